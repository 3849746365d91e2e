"""Who has a column: pins and their stamps, `pinned_to`, and offers."""

import itertools
import json
import random
from collections import Counter

import pytest
from support import WEIGHTS, Driver, Stored

from harness.judges.model import Model
from harness.judges.oracle import Instance
from harness.workloads.traffic import Traffic
from stream_dap._native import SECOND
from stream_dap.client import Happening, LocalClient, StreamDapError
from stream_dap.client.happenings import OfferFollower
from stream_dap.client.records import Replies
from stream_dap.sentences import tell


def city(driver=None, given=False, **settings):
    """Ann is 1 from the pizza, and Bo 6."""
    driver = driver or Driver()
    driver.seconds = 1000
    driver("init", **({"objective": "min"} if given else {"metric": "manhattan", "radius": 20}) | settings)
    for row, place in (("ann", 0), ("bo", 7)):
        driver("upsert_row", row=row, as_of=900, **({} if given else {"at": [place]}))
    driver("upsert_col", col="pizza", as_of=900, **({"weights": {"ann": 1, "bo": 6}} if given else {"at": [1]}))
    return driver


def ask(driver, *parts):
    return driver("query", include=["changes", "assignment", *parts])


def offer_traffic(seed, kind, driver):
    """Yields events and their replies. Every problem makes offers, and many events answer one."""
    chance = random.Random(seed)
    traffic = Traffic(chance, WEIGHTS[kind], 4)
    for _ in range(200):
        event = traffic.next("p")
        problem = driver.engine.problems.get("p")
        if event["op"] == "init":
            event |= {"offer_ttl": 4, "offer_cooldown": 3}
        elif event["op"] == "query" and "changes" not in event["include"]:
            event["include"].append("changes")
        elif event["op"] in ("set_cell", "pin") and problem and problem.offers.until.times:
            row, col = chance.choice(sorted(problem.offers.until.times))
            event = chance.choice([event, {"op": "pin"}]) | {"row": row, "col": col}
        yield event, driver.raw(event)


@pytest.mark.usefixtures("tuning")
def test_every_way_for_an_offer_or_a_pin_to_end_agrees_with_the_model():
    reasons = Counter()
    for seed, kind in itertools.product(range(8), ("ties", "fractions")):
        driver, model = Driver(), Model(Instance.exhaustive)
        for event, replies in offer_traffic(seed, kind, driver):
            replies = list(map(json.loads, replies))
            model.follow("p", event, replies, driver.timestamp)
            for reply, name in itertools.product(replies, ("offers_ended", "released")):
                reasons.update((name, reason) for *_, reason in reply.get(name, ()))
    assert len(reasons) == 7 + 4


def test_a_follower_that_joins_at_any_time_knows_what_is_open():
    compared = 0
    for seed in range(6):
        driver, replies, followers = Driver(), Replies(), []
        for number, (_, records) in enumerate(offer_traffic(seed, "ties", driver)):
            problem = driver.engine.problems.get("p")
            if not problem or not problem.settings.offer_ttl:
                followers = []
            elif number % 10 == 0:
                followers.append((OfferFollower(), set()))
            while records or any(follower.has_question() for follower, _ in followers):
                for reply, (follower, _) in itertools.product(list(map(replies.add, records)), followers):
                    follower.hear(reply)
                asking = [follower for follower, _ in followers if follower.has_question()]
                records = [record for follower in asking for record in driver.raw(follower.question())]
            for follower, held in followers:
                while follower.ready:
                    kind, row, col, *_ = follower.ready.popleft()
                    entry = kind in ("pinned", "released"), str(row), str(col)
                    assert (entry in held) == (kind in ("offers_ended", "released"))
                    held ^= {entry}
                if not problem.happenings.entries and problem.reported:
                    due = {(False, *pair) for pair in problem.offers.until.times}
                    assert held == due | {(True, *problem.pair_at(*pair)) for pair in problem.solver.pins()}
                    compared += bool(held)
    assert compared > 500


@pytest.mark.parametrize("given", [False, True])
def test_offers_and_cooldowns_go_on_after_a_restore_by_ticks_that_a_worker_plans(given):
    driver = city(Stored(), given, offer_ttl=30, offer_cooldown=100, emit="on_change")
    for has_snapshot, now, due in ((False, 1030, ["bo"]), (True, 1060, []), (True, 1130, ["ann"])):
        if has_snapshot:
            driver.write(driver.log.checkpoint())
        driver = Stored.resumed(driver.live, driver.told)
        assert driver.engine.problems["p"].next_tick() == now * SECOND
        driver.seconds = now
        assert driver("tick").get("offered", []) == [[row, "pizza", now + 30] for row in due]


@pytest.mark.parametrize("given", [False, True])
def test_a_pair_that_is_cooling_down_keeps_its_weight_and_can_be_pinned(given):
    driver = city(given=given, offer_ttl=30)
    ask(driver)
    driver.seconds = 1030
    driver("remove_row", row="ann", as_of=1030)
    driver("upsert_row", row="ann", as_of=1031)
    assert ask(driver)["assignment"] == [["bo", "pizza", 6]]
    assert driver("pin", row="ann", col="pizza") is None
    assert ask(driver)["assignment"] == [["ann", "pizza", 1]]


def test_a_result_that_was_not_sent_makes_no_offer():
    driver = city(Driver(result_bytes=400), offer_ttl=30)
    assert driver("query", include=["changes"], meta="x" * 300)["code"] == "result_too_large"
    assert driver("query", include=["offers"])["offers"] == []
    assert driver("query", include=["changes", "offers"])["offers"] == [["ann", "pizza", 1030]]


def test_a_break_an_accept_and_a_login_book_one_courier_in_any_order():
    events = [
        {"op": "remove_row", "row": "ann", "as_of": 950},
        {"op": "upsert_row", "row": "ann", "as_of": 960},
        {"op": "pin", "row": "ann", "col": "pizza", "as_of": 970},
    ]
    for order in itertools.product(events, repeat=4):
        driver = city()
        has_won = "pin" in [event["op"] for event in order if not driver.send(event)]
        assert (driver("pin", row="bo", col="pizza", as_of=980) is not None) == has_won


@pytest.mark.parametrize("final", [False, True])
def test_a_row_whose_removal_waits_gets_nothing_more_and_leaves_with_its_pin(final):
    driver = city(row_capacity=2)
    driver("pin", row="ann", col="pizza", as_of=970)
    driver("remove_row", row="ann", as_of=950, final=final)
    driver("upsert_col", col="soup", at=[0])
    assert ask(driver)["assignment"] == [["ann", "pizza", 1], ["bo", "soup", 7]]
    assert "has been removed" in driver("pin", row="ann", col="soup")["message"]
    driver("unpin", row="ann", col="pizza")
    assert driver("query", include=["lines"])["lines"]["rows"] == [{"id": "bo", "at": [7], "capacity": 2}]
    driver("upsert_row", row="ann", as_of=990)
    assert len(driver("query", include=["lines"])["lines"]["rows"]) == 2 - final


@pytest.mark.parametrize("ending", [{"op": "unpin", "row": "ann"}, {"op": "remove_row", "row": "ann", "as_of": 980}])
def test_a_repeated_accept_does_not_take_an_order_back(ending):
    driver = city()
    driver("pin", row="ann", col="pizza", as_of=970)
    driver.send(ending)
    driver("upsert_row", row="ann", as_of=990)
    assert driver("pin", row="ann", col="pizza", as_of=970)["code"] == "pin_conflict"


def test_a_plain_accept_passes_the_radius_but_not_a_need_that_came_later():
    for change, code in (({"at": [500]}, None), ({"needs": ["van"]}, "pin_conflict")):
        driver = city(offer_ttl=30)
        ask(driver)
        driver("upsert_col", col="pizza", **change)
        assert (driver("pin", row="ann", col="pizza") or {}).get("code") == code


def test_facts_give_the_same_pins_in_any_order():
    events = [
        {"op": "upsert_col", "col": "pizza", "pinned_to": "bo", "as_of": 950},
        {"op": "upsert_col", "col": "pizza", "pinned_to": 7, "as_of": 960},
        {"op": "upsert_col", "col": "soup", "pinned_to": ["7"], "needs": ["van"], "as_of": 940},
        {"op": "upsert_row", "row": 7, "at": [900], "as_of": 930},
        {"op": "set_cell", "row": "bo", "col": "pizza", "weight": 3},
    ]
    for order in itertools.permutations(events):
        driver = city()
        assert not any(map(driver.send, order * 2))
        assert ask(driver)["assignment"] == [[7, "pizza", 899], [7, "soup", 0]]


@pytest.mark.parametrize(("given", "weight"), [(False, 6), (True, 0)])
def test_a_fact_overrules_a_decline_only_while_it_holds(given, weight):
    driver = city(given=given)
    driver("set_cell", row="bo", col="pizza", weight=None)
    driver("remove_row", row="ann")
    driver("upsert_col", col="pizza", pinned_to="bo")
    assert ask(driver)["assignment"] == [["bo", "pizza", weight]]
    driver("upsert_col", col="pizza", pinned_to=[])
    assert ask(driver)["assignment"] == []


@pytest.mark.parametrize(
    ("event", "code", "cause"),
    [
        ({"op": "configure", "offer_ttl": -1}, "bad_field", "offer_ttl must be a number of seconds"),
        ({"op": "init", "offer_cooldown": "1"}, "bad_field", "offer_cooldown must be"),
        ({"op": "upsert_col", "col": "pizza", "at": [9], "pinned_to": ["ann", "bo"]}, "bad_field", "capacity is 1"),
        ({"op": "upsert_col", "col": "new", "pinned_to": [1, 2], "as_of": 5}, "bad_field", "has 2 rows"),
        ({"op": "add_col", "col": "new", "pinned_to": 1, "capacity": 0}, "bad_field", "has 1 row,"),
        ({"op": "upsert_col", "col": "pizza", "pinned_to": [True]}, "bad_id", "pinned_to: a row id must be"),
        ({"op": "upsert_col", "col": "pizza", "pinned_to": {"id": 1}}, "bad_id", "pinned_to: a row id must be"),
        ({"op": "upsert_col", "col": "pizza", "pinned_to": "x" * 300}, "limit_exceeded", "too long"),
        ({"op": "upsert_col", "col": "pizza", "pinned_to": "bo", "weights": {"bo": "1"}}, "bad_weight", "'bo'"),
        ({"op": "upsert_row", "row": "ann", "pinned_to": "pizza"}, "unknown_field", "'pinned_to'"),
        ({"op": "pin", "row": "bo", "col": "pizza", "as_of": 1.7e12}, "bad_field", "milliseconds"),
    ],
)
def test_bad_input_names_its_cause_and_changes_nothing(event, code, cause):
    driver = city(offer_ttl=30)
    ask(driver)
    before = ask(driver, "lines", "offers", "settings") | {"source": None}
    (error,) = driver.send(event)
    assert (error["code"], cause in error["message"]) == (code, True)
    assert ask(driver, "lines", "offers", "settings") | {"source": None} == before


def test_rows_that_are_waited_for_count_against_the_partition():
    driver = Driver(partition_cells=1000)
    driver("init", cols=["talk"], col_capacity=100)
    assert driver("upsert_col", col="talk", pinned_to=list(range(100)))["code"] == "limit_exceeded"
    assert driver("upsert_col", col="talk", pinned_to=list(range(10))) is None


def test_happenings_that_nobody_asks_for_are_bounded_and_counted():
    driver = city(include=["pins"])
    for _ in range(7):
        driver("batch", events=[{"op": "pin", "row": "ann", "col": "pizza"}, {"op": "unpin", "row": "ann"}] * 1000)
    result = ask(driver)
    assert (len(result["pinned"]), len(result["released"]), result["happenings_omitted"]) == (5000, 5000, 4000)


def test_explanations_tell_offers_cooldowns_and_waits_apart():
    driver = city(offer_ttl=30)

    def why(**line):
        explanation = driver("query", explain=line)["explanation"]
        story = tell(explanation, {"objective": "min"})
        assert len(story.excluded) == len(explanation["excluded"])
        return explanation["reason"], {one["id"]: one["reason"] for one in explanation["excluded"]}, story

    ask(driver)
    assert why(col="pizza")[:2] == ("offered", {"bo": "offered"})
    assert why(col="pizza")[2][:2] == (
        "Column pizza has an open offer of row ann.",
        ["Row ann weighs 1, and the offer is open."],
    )
    driver.seconds = 1030
    assert why(col="pizza")[:2] == ("assigned", {"ann": "cooling_down"})
    driver("upsert_col", col="pizza", pinned_to="cy")
    assert why(col="pizza")[0] == "awaits_row"
    assert why(row="bo")[:2] == ("no_candidates", {"pizza": "awaits_row"})
    driver("upsert_row", row="bo", capacity=2)
    driver("upsert_col", col="pizza", pinned_to="bo")
    driver("remove_row", row="bo", as_of=950)
    driver("upsert_col", col="soup", at=[7])
    assert why(col="soup")[:2] == ("assigned", {"bo": "leaving"})


def test_on_change_sends_a_large_reset_in_parts():
    driver = Driver(result_bytes=600)
    parts = driver.send({"op": "init", "weights": [[1] * 70] * 70, "emit": "on_change", "offer_ttl": 5})
    assert sum(len(part["offered"]) for part in parts) == sum(len(part["changes"]["added"]) for part in parts) == 70


def test_the_client_tells_what_is_open_and_then_each_happening_once():
    with LocalClient() as client:
        depot = client.problem("depot")
        depot.init([[7, 5], [2, 8]], rows=["ann", "bo"], cols=["pizza", "soup"], clock="event", offer_ttl=30)
        depot.query("changes")
        depot.pin("bo", "soup", as_of=0)
        happenings = client.offers("depot")
        depot.unpin("bo")
        depot.pin("bo", "soup")
        depot.upsert_col("soup", pinned_to="ann")
        depot.query("changes")
        assert [one[:3] + one[4:] for one in happenings] == [
            ("offered", "ann", "pizza", None),
            ("pinned", "bo", "soup", None),
            ("offers_ended", "ann", "pizza", "taken"),
            ("released", "bo", "soup", "unpinned"),
            ("pinned", "bo", "soup", None),
            ("released", "bo", "soup", "reassigned"),
            ("pinned", "ann", "soup", None),
            ("offered", "bo", "pizza", None),
        ]
        happenings = client.offers("depot")
        depot.init(offer_ttl=30, emit="on_change")
        assert list(happenings)[2:] == [
            Happening("offers_ended", "bo", "pizza", reason="reset"),
            Happening("released", "ann", "soup", reason="reset"),
        ]
        depot.init()
        with pytest.raises(StreamDapError, match="neither an offer_ttl nor pins"):
            next(client.offers("depot"))
