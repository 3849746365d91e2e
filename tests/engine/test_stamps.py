"""Events that are late or repeated: `as_of`, `if_exists`, `final` and what a problem remembers."""

import gc
import random
import re
import tracemalloc

import numpy as np
import pytest
from support import Driver

from stream_dap.protocol.limits import LINE_CHARGE
from stream_dap.state import snapshot

NOW = 1000


def city(**settings):
    driver = Driver(**settings.pop("limits", {}))
    driver("init", metric="manhattan", clock="event", time=NOW, **settings)
    return driver


def lines(driver):
    found = driver("query", include=["lines"])["lines"]
    return {side: {line.pop("id"): line for line in described} for side, described in found.items()}


def stamped_events(chance):
    """Each has a stamp of its own, as of equal stamps the later record wins."""
    for as_of in range(NOW - 60, NOW):
        side = chance.choice(["row", "col"])
        event = {side: chance.randrange(4), "as_of": as_of}
        if chance.random() < 0.25:
            yield {"op": f"remove_{side}", **event, "final": chance.random() < 0.1}
            continue
        traits = {"at": [chance.randrange(9)], "priority": chance.randrange(3), "ttl": chance.choice([5, 30, 90, 90])}
        traits |= {"tags" if side == "row" else "needs": chance.sample("ab", chance.randrange(2))}
        traits |= {"not_before": chance.choice([0, NOW - 1, NOW + 1]), "if_exists": True}
        yield {"op": f"upsert_{side}", **event} | dict(chance.sample(sorted(traits.items()), chance.randint(0, 4)))


def lines_by_the_rule(events):
    """Says what events in the order of their stamps leave, with no stamps and no memory."""
    found = {"rows": {}, "cols": {}}
    for side in ("row", "col"):
        for line in {event[side] for event in events if side in event}:
            own = [event for event in events if event.get(side) == line]
            upserts = [event for event in own if event["op"].startswith("upsert")]
            decisive = [event for event in own if not event.get("if_exists")]
            traits = {field: value for event in upserts for field, value in event.items()}
            is_open = decisive and decisive[-1] in upserts and not any(event.get("final") for event in own)
            if is_open and traits["as_of"] + traits.get("ttl", NOW) > NOW:
                fields = ("at", "tags", "needs", "priority", "ttl", "not_before")
                found[f"{side}s"][line] = {field: traits[field] for field in fields if traits.get(field)}
    return found


def test_stamped_events_give_the_same_lines_in_any_order_however_often_they_come():
    live = 0
    for seed in range(60):
        chance = random.Random(seed)
        events = list(stamped_events(chance))
        expected = lines_by_the_rule(events)
        live += len(expected["rows"])
        repeated = events + chance.choices(events, k=40)
        totals = set()
        for order in (events, events[::-1], chance.sample(repeated, len(repeated))):
            driver = city()
            assert not [reply for event in order for reply in driver.send(event)]
            assert lines(driver) == expected
            totals.add(driver("query")["pairs"])
        assert len(totals) == 1
    assert live > 60


def test_of_equal_stamps_the_later_field_wins_and_a_removal_beats_an_upsert():
    driver = city()
    for priority in (1, 2):
        driver("upsert_row", row="ann", priority=priority, as_of=NOW)
    driver("remove_row", row="bo", as_of=NOW)
    driver("upsert_row", row="bo", as_of=NOW)
    assert lines(driver)["rows"] == {"ann": {"priority": 2}}


def test_a_stale_event_is_counted_and_is_no_change():
    driver = city()
    driver("upsert_row", row="ann", at=[1], as_of=NOW)
    driver("remove_col", col="soup", final=True)
    stale = [
        {"op": "upsert_row", "row": "ann", "at": [2], "as_of": NOW - 1},
        {"op": "remove_row", "row": "ann", "as_of": NOW - 1},
        {"op": "upsert_col", "col": "soup"},
        {"op": "upsert_row", "row": "bo", "ttl": 1, "as_of": NOW - 1},
    ]
    assumed = {"op": "query", "assume": stale}
    assert driver.engine.apply("p", {"op": "batch", "events": [*stale, assumed]}, 9).stale_events == len(stale)
    assert driver("query")["version"] == 1


def test_a_decline_outlasts_the_absence_of_either_line_or_of_both():
    for away in (["row"], ["col"], ["row", "col"], ["col", "row"]):
        for declines_first in (True, False):
            driver = city()
            arrivals = {side: {"op": f"upsert_{side}", side: "x", "at": [0]} for side in ("row", "col")}
            decline = [{"op": "set_cell", "row": "x", "col": "x", "weight": None, "ignore_unknown": True}]
            removals = [{"op": f"remove_{side}", side: "x", "as_of": NOW - 1} for side in away]
            events = [event | {"as_of": NOW - 2} for event in arrivals.values()]
            events += decline + removals if declines_first else removals + decline
            driver("batch", events=events + [arrivals[side] | {"as_of": NOW} for side in away])
            result = driver("query", include=["overrides"])
            assert (result["pairs"], result["overrides"]) == (0, [["x", "x", None]])
            assert driver.engine.problems["p"].memory.charge == 0


def test_without_a_metric_a_line_comes_back_with_its_weights():
    driver = Driver()
    driver("init", cols=["a", "b"])
    driver("upsert_row", row="ann", weights={"a": 3, "b": 5}, as_of=1)
    driver("remove_row", row="ann", as_of=2)
    driver("remove_col", col="b")
    driver("add_col", col="b")
    driver("upsert_row", row="ann", as_of=3)
    assert driver("query", include=["assignment"])["assignment"] == [["ann", "a", 3]]


def test_a_removal_without_a_stamp_also_stops_the_pings_of_a_line_that_had_expired():
    driver = city()
    driver("upsert_row", row="ann", ttl=1, as_of=NOW)
    driver("remove_row", row="ann", ignore_unknown=True, time=NOW + 5)
    driver("upsert_row", row="ann", as_of=NOW + 5, if_exists=True)
    assert lines(driver)["rows"] == {}


def test_a_final_id_is_forgotten_at_the_very_time_and_repeats_do_not_put_that_off():
    driver = city(remember=10)
    for time in (NOW, NOW + 9):
        driver("remove_col", col=3, final=True, time=time)
    assert driver("add_col", col="3", time=NOW + 9.999)["code"] == "duplicate_id"
    assert driver("add_col", col=3, time=NOW + 10) is None


def test_remember_can_be_changed_for_lines_that_have_left():
    driver = city()
    driver("remove_col", col="soup", final=True)
    assert driver("query", assume=[{"op": "configure", "remember": 0}, {"op": "add_col", "col": "soup"}])["assumed"]
    driver("configure", remember=7200)
    assert driver("add_col", col="soup", time=NOW + 3600)["code"] == "duplicate_id"


def test_the_first_move_of_the_clock_does_not_forget_a_recent_removal():
    driver = Driver()
    driver("init", clock="event")
    driver("remove_row", row="ann", as_of=1.7e9)
    driver("upsert_row", row="bo", as_of=1.7e9 - 1)
    driver("remove_row", row="bo", final=True)
    for row in ("ann", "bo"):
        driver("upsert_row", row=row, as_of=1.7e9 - 1, time=1.7e9 + 1)
    assert lines(driver)["rows"] == {}


def test_what_is_remembered_counts_against_the_partition_until_it_is_forgotten():
    driver = city(remember=10, limits={"partition_cells": 20 * LINE_CHARGE})
    codes = [(driver("remove_row", row=row, as_of=NOW) or {}).get("code") for row in range(12)]
    assert codes[0] is None
    assert codes[-1] == "limit_exceeded"
    assert [driver("add_col", col=col) for col in range(3)][-1]["code"] == "limit_exceeded"
    assert driver("remove_row", row="late", as_of=NOW, time=NOW + 10) is None
    driver("tick", time=NOW + 20)
    assert driver.engine.charge == LINE_CHARGE * len(lines(driver)["cols"])


def test_lines_whose_expiry_has_passed_the_limit_can_all_come_back():
    driver = Driver(partition_cells=2000)
    driver("init", cols=20, clock="event", time=NOW)
    for row in range(20):
        driver("upsert_row", row=row, weights=dict.fromkeys(map(str, range(20)), 1), ttl=5, as_of=NOW)
    driver("tick", time=NOW + 5)
    assert driver.engine.charge > 2000
    events = [{"op": "upsert_row", "row": 0, "as_of": NOW + 5}, {"op": "add_col", "col": "new"}]
    assert driver("batch", events=events)["code"] == "limit_exceeded"
    assert not any(driver("upsert_row", row=row, as_of=NOW + 5) for row in range(20))
    assert (driver("query")["pairs"], driver.engine.charge) == (20, 400 + 40 * LINE_CHARGE)


def test_memory_stays_flat_over_a_day_of_new_ids():
    driver = city(radius=3, emit_every=600)
    held = np.zeros((24 * 60, 2))  # A list of the figures would itself grow.
    tracemalloc.start()
    try:
        for minute in range(24 * 60):
            now = NOW + 60 * minute
            events = [
                {"op": "upsert_row", "row": f"r{minute}", "at": [minute % 9], "ttl": 900, "as_of": now},
                {"op": "upsert_col", "col": f"c{minute}", "at": [minute % 7], "not_before": now + 90, "as_of": now},
                {
                    "op": "set_cell",
                    "row": f"r{minute - 14}",
                    "col": f"c{minute}",
                    "weight": None,
                    "ignore_unknown": True,
                },
                {"op": "remove_col", "col": f"c{minute - 20}", "as_of": now, "final": minute % 2 == 0},
            ]
            assert "code" not in (driver("batch", events=events, time=now) or {})
            if minute % 120 == 0:
                gc.collect()  # That empties Python's lists of free objects, which tracemalloc counts.
            held[minute] = tracemalloc.get_traced_memory()[0], driver.engine.charge
    finally:
        tracemalloc.stop()
    morning, night = held[4 * 60 : 6 * 60], held[-2 * 60 :]
    assert max(size for size, _ in night) < 1.1 * max(size for size, _ in morning)
    assert max(charge for _, charge in night) < 1.05 * max(charge for _, charge in morning)


@pytest.mark.parametrize(
    ("event", "code", "words"),
    [
        ({"op": "upsert_row", "row": "ann", "as_of": 1_766_000_000_000}, "bad_field", "as_of .* milliseconds"),
        ({"op": "remove_row", "row": "ann", "as_of": "noon"}, "bad_field", "as_of must be a number"),
        ({"op": "remove_row", "row": "ann", "as_of": -1}, "bad_field", "as_of must be a number"),
        ({"op": "remove_row", "row": "x" * 300, "final": True}, "limit_exceeded", "row .* is too long"),
        ({"op": "remove_row", "row": "ann", "final": 1}, "bad_field", "final must be true or false"),
        ({"op": "upsert_row", "row": [], "if_exists": True}, "bad_id", "row id"),
        ({"op": "upsert_col", "col": "soup", "not_before": 1.7e12}, "bad_field", "not_before .* milliseconds"),
        ({"op": "upsert_row", "row": "ann", "at": [1, 2], "as_of": 1}, "wrong_length", "at has 2"),
        ({"op": "upsert_row", "row": "ann", "weights": {"soup": "x"}, "as_of": 1}, "bad_weight", "col 'soup'"),
        ({"op": "upsert_row", "row": "bo", "at": "here", "if_exists": True}, "bad_field", "at must be"),
        ({"op": "set_cell", "row": "bo", "col": "x", "weight": [], "ignore_unknown": True}, "bad_weight", "weight"),
        ({"op": "add_row", "row": "bo", "as_of": NOW}, "unknown_field", "'as_of'"),
        ({"op": "init", "remember": -1}, "bad_field", "remember must be"),
        ({"op": "configure", "radius": 1, "remember": -1}, "bad_field", "remember must be"),
        ({"op": "configure", "radius": 1, "switch_penalty": -1}, "bad_field", "switch_penalty must be"),
        ({"op": "configure", "metric": "euclidean"}, "unknown_field", "'metric'"),
        ({"op": "configure", "unset": ["metric"]}, "bad_field", "unset takes .* not 'metric'"),
        ({"op": "configure", "unset": "radius"}, "bad_field", "unset must be a list"),
        ({"op": "configure", "radius": 1, "unset": ["radius"]}, "bad_field", "radius is both"),
        ({"op": "configure", "include": ["all"]}, "bad_field", "include takes"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(event, code, words):

    driver = city()
    driver("upsert_col", col="soup", at=[5])
    driver("upsert_row", row="ann", at=[0], weights={}, as_of=NOW)
    before = list(snapshot.dump(driver.engine))
    (error,) = driver.send(event)
    assert error["code"] == code
    assert re.search(words, error["message"])
    assert list(snapshot.dump(driver.engine)) == before
