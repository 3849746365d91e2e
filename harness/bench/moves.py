"""Couriers' moves alone through Kafka, beside the last release. Orders and queries would hide their time."""

import statistics
import time
from collections import defaultdict
from contextlib import ExitStack

import orjson

from harness.bench.dispatch import KEY, PERIOD, Fleet
from harness.bench.report import require_equal
from harness.bench.rig import QUERY, rig
from harness.bench.workloads import Rng
from harness.cluster import local_kafka, topics

_MARKER = b'{"op":"tick","time":0}'  # Its dead letter shows that all before it is done, and needs no solve.
_KINDS = "ours", "released"
_TURNS = 5


def _stamped(events: list[bytes], as_of: float) -> list[bytes]:
    """Returns the events with each move as a real service sends it."""
    fields = b',"as_of":%.3f,"ttl":3600,"id":"ping-%%d"}' % as_of
    return [event[:-1] + fields % at if b"upsert_row" in event else event for at, event in enumerate(events)]


def _rates_in_turns(broker: str, start: list[bytes], moves: list[bytes]) -> list[float]:
    """Returns the moves a second of each kind of worker. They take turns, as the machine's speed drifts."""
    seconds = [0.0] * len(_KINDS)
    results = []
    size = len(moves) // _TURNS
    parts = [moves[size * turn : size * (turn + 1)] for turn in range(_TURNS)]
    with ExitStack() as stack:
        rigs = [stack.enter_context(rig(broker, kind)) for kind in _KINDS]
        for turn, events in enumerate([start, *parts, [QUERY]]):
            for number, one in enumerate(rigs):
                dead_letters = topics.partitions(one.reader, f"{one.app_id}.dead-letters")
                spent = one.drain([(KEY, event) for event in (*events, _MARKER)], 1, dead_letters)
                seconds[number] += spent if 0 < turn <= _TURNS else 0
        for one in rigs:
            topics.wait_for_workers(broker, one.app_id)
            found = [record.value() for record in topics.read(broker, one.places[0].topic) if record.key() == KEY]
            results.append([result["weight"] for result in map(orjson.loads, found) if "weight" in result][-1])
    require_equal(*results)
    return [len(moves) / spent for spent in seconds]


def run(rng: Rng, repeats: int) -> None:
    rates = defaultdict(list)
    local_kafka.fetch()
    with local_kafka.Cluster() as cluster:
        for _ in range(repeats):
            fleet = Fleet(rng)
            bare = [fleet.start(), *([event for event in fleet.period() if b"upsert_row" in event] for _ in range(100))]
            first = time.time() - PERIOD * len(bare)
            stamped = [_stamped(events, first + PERIOD * number) for number, events in enumerate(bare)]
            emitting = [*stamped[0], b'{"op":"configure","emit":"on_change"}']
            cases = {
                "Only `at`": bare,
                "With `as_of`, `ttl` and `id`": stamped,
                "The same, with `on_change`": [emitting, *stamped[1:11]],
            }
            for title, (start, *periods) in cases.items():
                rates[title].append(_rates_in_turns(cluster.broker, start, [move for one in periods for move in one]))
    print("| Moves | Events a second | The last release | Times faster | Its range |\n| --- | --: | --: | --: | --: |")
    for title, runs in rates.items():
        ours, release = map(statistics.median, zip(*runs))
        ratios = [new / old for new, old in runs]
        spread = f"{min(ratios):.1f}x to {max(ratios):.1f}x"
        print(f"| {title} | {ours:,.0f} | {release:,.0f} | **{statistics.median(ratios):.1f}x** | {spread} |")
