"""A query's `explain` and `alternatives`, with what only the engine has: ids, positions, priorities and time."""

import json
import random

import jsonschema
import pytest
from support import ROOT, WEIGHTS, Driver, dump
from twins import MODES, Twins

from harness.judges.oracle import Instance
from stream_dap import sentences
from stream_dap.cli import report
from stream_dap.client import Changes, LocalClient
from stream_dap.engine import why
from stream_dap.web.explaining import Explainer


def city(**settings):
    driver = Driver()
    driver("init", metric="manhattan", radius=10, clock="event", **settings)
    rows = {"ann": {}, "far": {"at": [50]}, "bike": {"tags": []}, "no": {}, "busy": {}, "off": {"capacity": 0}}
    for at, (row, traits) in enumerate((rows | {"late": {"not_before": 99}}).items()):
        driver("add_row", row=row, **{"at": [at], "tags": ["van"]} | traits)
    for col, at in (("soup", 0), ("piano", -2), ("cake", 4)):
        driver("add_col", col=col, at=[at], needs=["van"])
        if col != "cake":
            driver("set_cell", row="no", col=col, weight=None)
    driver("pin", row="busy", col="cake")
    return driver


def loss(found):
    return found.get("minimums_lost", 0), found["pairs_lost"], found["margin"]


def test_a_waiting_order_is_told_why():
    result = city()("query", explain={"col": "piano"}, alternatives=5)
    assert result["explanation"] == {
        "col": "piano",
        "reason": "outbid",
        "candidates": [{"id": "ann", "weight": 2, "chosen": False, "margin": 2, "pairs_lost": 0, "has": ["soup"]}],
        "excluded": [
            {"id": row, "reason": reason}
            for row, reason in zip(
                ["bike", "no", "busy", "off", "late", "far"],
                ["missing_tags", "forbidden", "pinned", "no_capacity", "not_yet", "too_far"],
            )
        ],
    }
    moved = {"added": [["ann", "piano"]], "removed": [["ann", "soup"]]}
    assert result["alternatives"] == [
        {"weight": 2, "pairs": 2, "margin": 2, "pairs_lost": 0, "changes": moved},
        {"weight": 0, "pairs": 1, "margin": 0, "pairs_lost": 1, "changes": moved | {"added": []}},
    ]
    jsonschema.validate(result, json.loads((ROOT / "schemas/result.schema.json").read_text()))


def test_each_reason():
    driver = city(threshold=1)
    driver("add_col", col="lost")
    driver("add_row", row="dear", at=[-9], tags=["van"])
    reasons = {"ann": "assigned", "busy": "pinned", "far": "no_candidates", "off": "no_capacity", "late": "not_yet"}
    for row, reason in (reasons | {"dear": "not_worth_it"}).items():
        assert driver("query", explain={"row": row})["explanation"]["reason"] == reason
    assert driver("query", explain={"col": "lost"})["explanation"]["reason"] == "no_position"
    [pinned] = driver("query", explain={"row": "busy", "limit": 1})["explanation"]["candidates"]
    assert (pinned["id"], pinned["chosen"], pinned["margin"]) == ("cake", True, None)


@pytest.mark.parametrize("kind", ["ties", "signed", "fractions"])
def test_priorities_penalties_and_minimums_agree_with_a_list_of_every_matching(kind, tuning):
    for seed in range(25):
        chance = random.Random(seed)
        draw = WEIGHTS[kind]
        weights = [[None if chance.random() < 0.2 else draw(chance) for _ in range(3)] for _ in range(3)]
        modes = chance.choice([None, None, draw(chance)]), chance.choice([0, 1])
        driver = Driver()
        driver("init", weights=weights, objective="min", threshold=modes[0], switch_penalty=modes[1])
        previous = [tuple(pair[:2]) for pair in driver("query", include=["assignment"])["assignment"]]
        priorities = [
            {line: chance.choice([0, 0, 3, 0.5, 10**18 * (seed % 5 == 0)]) for line in range(3)} for _ in "rc"
        ]
        bounds = [[chance.choice([(1, 0), (1, 1), (2, 0), (2, 2)][: 1 + seed % 2 * 3]) for _ in range(3)] for _ in "rc"]
        for side, name in enumerate(("row", "col")):
            for line, (capacity, minimum) in enumerate(bounds[side]):
                traits = {"priority": priorities[side][line], "capacity": capacity, "minimum": minimum}
                driver(f"upsert_{name}", **{name: line}, **traits)
        instance = Instance(weights, 3, False, *modes, (), previous, *priorities, capacities=bounds)
        every = instance.every_matching()
        losses = [[a - b for a, b in zip(instance.score(every[0]), instance.score(pairs))] for pairs in every]

        result = driver("query", include=["assignment"], explain={"col": 1}, alternatives=30)
        chosen = {tuple(pair[:2]) for pair in result["assignment"]}
        assert len(result["alternatives"]) == len(losses[1:31])
        for found, right in zip(result["alternatives"], losses[1:]):
            assert loss(found) == pytest.approx(right, rel=1e-12, abs=1e-7)
            pairs = chosen ^ {tuple(pair) for some in found["changes"].values() for pair in some}
            assert losses[every.index(sorted(pairs))] == pytest.approx(right, rel=1e-12, abs=1e-7)
        for found in result["explanation"]["candidates"]:
            right = next(one for one, pairs in zip(losses, every) if ((found["id"], 1) in pairs) != found["chosen"])
            assert loss(found) == pytest.approx(right, rel=1e-12, abs=1e-7)


@pytest.mark.parametrize("sizes", [(4, 2), (3, 3), (2, 4)])
@pytest.mark.parametrize("mode", MODES)
def test_pairs_on_demand_have_the_margins_of_all_pairs(mode, sizes, tuning):
    scale = 8 if tuning == "miniature" else 25
    twins = Twins(1, sizes[0] * scale, sizes[1] * scale, MODES[mode])
    compared = 0
    for step in range(6):
        twins.send(twins.change())
        pairs = twins.compare(assume=[])["assignment"]
        explain = {("row", "col")[step % 2]: pairs[0][step % 2] if step < 2 else step, "limit": 30}
        query = {"op": "query", "include": ["assignment"], "explain": explain, "alternatives": 12}
        (ours,), (theirs,) = twins.send(query)
        twins.restore()
        if "code" in ours:
            continue
        assert [loss(one) for one in ours["alternatives"]] == [
            pytest.approx(loss(one), abs=1e-4) for one in theirs["alternatives"]
        ]
        right = {(one["id"], one["chosen"]): loss(one) for one in theirs["explanation"]["candidates"]}
        for one in ours["explanation"]["candidates"]:
            if (one["id"], one["chosen"]) in right and one["margin"] is not None:  # Either may have won a tie.
                assert loss(one) == pytest.approx(right[one["id"], one["chosen"]], abs=1e-4)
                compared += 1
        if twins.has_penalty and ours["assignment"] != theirs["assignment"]:
            break  # A tie has gone two ways, so other pairs have the rebate from now on.
    assert compared


@pytest.mark.parametrize("mode", ["penalty", "minimums"])
def test_neither_a_query_nor_the_page_leaves_a_trace(mode, tuning):
    plain, curious = (Twins(2, 60, 50, MODES[mode]) for _ in range(2))
    query = {"op": "query", "include": ["assignment", "prices", "changes"]}
    for _ in range(15):
        for _ in range(3):
            assert plain.lean.send(plain.change()) == curious.lean.send(curious.change())
        problem = curious.lean.engine.problems["p"]
        row = problem.rows.ids[problem.solver.slot(0, 0)]
        assert "candidates" in Explainer().explain(problem, "row", str(row))
        [ours] = curious.lean.send(query | {"explain": {"row": row}, "alternatives": 3})
        del ours["explanation"], ours["alternatives"]
        assert [ours] == plain.lean.send(query)
        assert dump(problem.solver) == dump(plain.lean.engine.problems["p"].solver)


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"explain": {"col": "nothing"}}, "unknown_col"),
        ({"explain": {"row": "gone"}, "time": 20}, "unknown_row"),
        ({"explain": {"row": "ann"}, "assume": [{"op": "remove_row", "row": "ann"}]}, "unknown_row"),
        ({"explain": {"row": []}}, "bad_id"),
        ({"explain": "ann"}, "bad_field"),
        ({"explain": {"row": "ann", "col": "soup"}}, "bad_field"),
        ({"explain": {"row": "ann", "limit": 1001}}, "bad_field"),
        ({"explain": {"row": "ann", "depth": 1}}, "unknown_field"),
        *(({"alternatives": count}, "bad_field") for count in (1001, -1, 1.5, True, "3")),
    ],
)
def test_a_bad_question_changes_nothing(fields, code):
    driver = city()
    driver("add_row", row="gone", ttl=10)
    problem = driver.engine.problems["p"]
    before = dump(problem.solver)
    assert driver("query", **fields)["code"] == code
    assert (dump(problem.solver), problem.last, problem.clock.now) == (before, None, 0)


def test_a_search_past_its_steps_gives_an_error_and_the_changes_stay_due(monkeypatch):
    driver = city()
    monkeypatch.setattr(why, "MOST_STEPS", 5)
    error = driver("query", include=["changes"], alternatives=3, id="q")
    assert (error["code"], error["id"]) == ("result_too_large", "q")
    assert "past 5 steps" in error["message"]
    assert len(driver("query", include=["changes"])["changes"]["added"]) == 2


def test_the_searches_of_a_record_share_its_steps(monkeypatch):
    driver = city()
    query = {"op": "query", "explain": {"col": "piano"}, "alternatives": 3}
    one = why.MOST_STEPS - driver.engine.apply("p", query, 0).steps.left
    monkeypatch.setattr(why, "MOST_STEPS", 3 * one + 1)
    for _ in range(2):
        replies = driver.send({"op": "batch", "events": [query] * 5})
        assert [reply.get("code") for reply in replies] == [None] * 3 + ["result_too_large"] * 2


def test_a_line_with_many_partners_lists_some_and_counts_the_rest():
    driver = Driver()
    driver("init", rows=0, cols=2, objective="min", col_capacity=1500)
    driver("batch", events=[{"op": "add_row", "row": row, "weights": [row, 3000]} for row in range(3000)])
    assert driver("query", explain={"col": 0, "limit": 0})["explanation"] == {
        "col": 0, "reason": "assigned", "candidates": [], "excluded": [], "chosen_omitted": 1500,
    }  # fmt: skip
    result = driver("query", explain={"col": 0, "limit": 2})
    found = result["explanation"]
    assert [(one["id"], one["margin"]) for one in found["candidates"]] == [(0, 1500), (1, 1499)]
    assert sentences.tell(found, {"objective": "min"}).headline == "Column 0 has row 0, row 1 and 1,498 more."
    jsonschema.validate(result, json.loads((ROOT / "schemas/result.schema.json").read_text()))
    found = driver("query", explain={"row": 0})["explanation"]
    assert [(len(one["has"]), one["has_omitted"]) for one in found["candidates"]] == [(1000, 500)] * 2
    assert "and 1,497 more" in report.explanation(found, {"objective": "min"})


def test_the_page_rests_after_a_look_and_does_no_long_solve(monkeypatch):
    problem = city().engine.problems["p"]
    explainer = Explainer()
    with monkeypatch.context() as patch:
        patch.setattr("stream_dap.web.explaining.time", type("Clock", (), {"monotonic": iter([0, 1, 9.9]).__next__}))
        assert explainer.explain(problem, "col", "soup")["headline"] == "Column soup has row ann."
        assert explainer.explain(problem, "col", "soup") == {"busy": True}
    monkeypatch.setattr("stream_dap.web.explaining._MOST_REPAIRED_PAIRS", 10)
    assert "Too much has changed" in Explainer().explain(problem, "col", "soup")["headline"]


def test_the_client_and_the_terminal():
    with LocalClient() as client:
        trips = client.problem("trips")
        trips.init([[4, 9], [3, None]], rows=["ann", "b\x1bo"], cols=["pizza", "sushi"], objective="min")
        trips.configure(row_name="courier", col_name="order")
        result = trips.query(
            "settings", explain={"col": "pizza"}, alternatives=1, assume=Changes().set_cell("ann", "sushi", 8)
        )
        assert result.alternatives[0]["changes"] == {"added": [], "removed": [("ann", "sushi")]}
        text = report.explanation(result.explanation, result.settings)
    assert "Courier ann weighs 4, and has order sushi. Giving it this one would make one pair fewer." in text
    assert "\x1b" not in text
