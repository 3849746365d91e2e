"""Every op and mode together, against the model in tools/."""

import json
import os
import random

import pytest
from support import ROOT, WEIGHTS, Driver, check_prices

from harness.judges.model import Model
from harness.judges.oracle import Instance
from harness.workloads.traffic import Traffic
from stream_dap import _native
from stream_dap.engine import Engine
from stream_dap.state import snapshot

pytestmark = pytest.mark.usefixtures("tuning")

SEEDS = int(os.environ.get("WALK_SEEDS", "9"))


def events(seed, kind, largest, count):
    traffic = Traffic(random.Random(f"{seed} {kind}"), WEIGHTS[kind], largest)
    return [traffic.next("p") for _ in range(count)]


@pytest.mark.parametrize("kind", WEIGHTS)
def test_small_problems_agree_with_exhaustive_search(kind):
    for seed in range(SEEDS):
        driver, model = Driver(), Model(Instance.exhaustive)
        for event in events(seed, kind, 5, 200):
            model.follow("p", event, driver.send(event), driver.timestamp)


@pytest.mark.parametrize("kind", ["ties", "signed", "lane edge", "huge", "tenths", "fractions"])
def test_prices_certify_every_answer(kind):
    certified = []

    def certify(instance, pairs, result):
        if "prices" in result:
            rows, cols = ([price for _, price in side] for side in result["prices"].values())
            exact = all(type(price) is int for price in rows + cols)
            sizes = rows + cols + [instance.weights[i][j] for i, j in pairs]
            check_prices(instance, pairs, rows, cols, 0 if exact else 1e-9 * max([1, *map(abs, sizes)]))
            certified.append(bool(instance.row_priorities or instance.col_priorities))

    for seed in range(SEEDS // 2):
        driver, model = Driver(), Model(Instance.exhaustive)
        model.on_answer = certify
        for event in events(seed, kind, 5, 200):
            model.follow("p", event, driver.send(event), driver.timestamp)
    assert sum(certified) > 5


@pytest.mark.parametrize("kind", ["ties", "signed", "fractions"])
def test_larger_problems_agree_with_scipy(kind):
    for seed in range(SEEDS // 3):
        driver, model = Driver(), Model()
        for event in events(seed, kind, 45, 200):
            model.follow("p", event, driver.send(event), driver.timestamp)


@pytest.mark.parametrize("kind", WEIGHTS)
def test_a_restored_engine_on_the_portable_path_gives_the_same_bytes(kind):
    for seed in range(SEEDS // 2):
        steady, restored = Driver(), Driver()
        for number, event in enumerate(events(seed, kind, 4 + 7 * (seed % 4), 150)):
            if number % 3 == 0:
                chunks, restored.engine = list(snapshot.dump(restored.engine)), Engine()
                snapshot.load(map(memoryview, chunks), restored.engine)
            expected = steady.raw(event)
            _native.use_avx2(False)
            assert restored.raw(event) == expected
            _native.use_avx2(True)


@pytest.mark.parametrize("kind", ["ties", "tenths", "turning", "mixed scales"])
def test_assumptions_and_refused_records_leave_no_trace(kind):
    for seed in range(SEEDS):
        busy, spared = Driver(), Driver()
        for event in events(seed, kind, 7, 200):
            replies = busy.raw(event)
            if any(b'"type":"error"' in reply for reply in replies):
                spared.offset += 1
            elif "assume" in event:  # it is a record, so it moves the clock
                spared.raw({"op": "tick"} | {field: event[field] for field in event if field == "time"})
            else:
                assert spared.raw(event) == replies


@pytest.mark.parametrize(("cases", "least"), [("hard", 40), ("dispatch", 20), ("offers", 30)])
def test_the_cases_give_the_values_in_their_meta(cases, least, kernel_path):
    driver, checked = Driver(), 0
    for line in (ROOT / f"tests/data/{cases}.jsonl").read_bytes().splitlines():
        event = json.loads(line)
        replies = driver.send(line, event["problem"].encode())
        assert len(replies) == ("meta" in event)
        for reply in replies:
            assert {field: reply.get(field) for field in event["meta"]} == event["meta"]
            checked += 1
    assert checked > least


@pytest.mark.parametrize(("capacities", "is_valid"), [([2], True), ([2, 2], False)])
def test_both_check_an_init_that_has_nothing_to_do(capacities, is_valid):
    driver, model = Driver(), Model()
    for event in ({"op": "init"}, {"op": "init", "rows": 1, "row_capacity": capacities, "if_absent": True}):
        replies = [json.loads(reply) for reply in driver.raw(event)]
        model.follow("p", event, replies)
    assert [reply["code"] for reply in replies] == ([] if is_valid else ["wrong_length"])
