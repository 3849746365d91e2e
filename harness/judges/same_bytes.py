"""Holds another build to this one's bytes, on a seeded stream of every op that is full of ties.

All builds of one source have one release stamp, so their workers answer side by side and must never differ.
"""

import json
import random
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np

from harness import ROOT
from harness.judges import crowd_model
from harness.judges.model import Event
from harness.workloads.traffic import PACE, Traffic
from stream_dap.client.loading import Init
from stream_dap.engine.ops import OPS
from stream_dap.state.records import FORMAT_VERSION
from stream_dap.state.release import stamp

_REPLAY = ROOT / "tests" / "state" / "replay_stream.py"
_PARTS = ["assignment", "changes", "prices"]
_SMALL_EVENTS = 1500
_DRAWS: list[Callable[[random.Random], float]] = [
    lambda chance: chance.randint(0, 2),
    lambda chance: chance.randint(-9, 9) / 10,
    lambda chance: chance.choice([1e-30, 1.0, 3e25]) * chance.randint(1, 3),
]


def _small_problems(chance: random.Random, release: int) -> Iterator[tuple[str, Event]]:
    for number, draw in enumerate(_DRAWS):
        traffic = Traffic(chance, draw, 12, release)
        for _ in range(_SMALL_EVENTS):
            event = traffic.next("p")
            yield f"small-{number}", event
            if event["op"] == "upsert_row":
                why = {"explain": {"row": event["row"]}, "alternatives": 4, "assume": []}
                yield f"small-{number}", {"op": "query", **why}


def _large_problems(rng: np.random.Generator) -> Iterator[tuple[str, Event]]:
    """Yields problems that take the shortlists, the auctions, the flows and the k-d tree."""
    query = {"op": "query", "include": _PARTS, "explain": {"row": 0}, "alternatives": 3}
    sizes = rng.integers(1, 30, 700)
    matrices: dict[str, tuple[Any, Event]] = {
        "ties": (rng.integers(0, 50, (700, 700)), {}),
        "products": (np.outer(sizes, rng.permutation(sizes)), {}),
        "seats": (rng.integers(0, 4, (900, 40)) + np.arange(40) // 8, {"col_capacity": 20, "col_minimum": 5}),
        "reviews": (rng.integers(0, 9, (200, 150)) / 8, {"row_capacity": 3, "col_capacity": 5}),
    }
    for name, (matrix, settings) in matrices.items():
        for value in Init({"op": "init", **settings}, matrix).records(lambda: 500_000):
            yield name, json.loads(value)
        for row in range(6):
            yield name, {"op": "set_row", "row": row, "weights": rng.permutation(matrix[row]).tolist()}
            yield name, query
    city = crowd_model.CrowdTraffic(1, 3000)
    for value in (*city.start(), *(value for _ in range(6) for value in city.next())):
        event = json.loads(value)
        yield "city", event | ({"include": _PARTS, "alternatives": 3} if event["op"] == "query" else {})


@cache
def job(release: int = FORMAT_VERSION) -> bytes:
    """Its events are those that the release of this format version takes."""
    events = [*_small_problems(random.Random(1), release), *_large_problems(np.random.default_rng(1))]
    later_ops = {"set_routes"} if release < 4 else set()
    if missing := OPS.keys() - later_ops - {event["op"] for _, event in events}:
        raise AssertionError(f"the stream has no {missing}")
    return json.dumps([{}, [(at * PACE, name, json.dumps(event)) for at, (name, event) in enumerate(events)]]).encode()


@cache
def _replay(python: tuple[str, ...], in_miniature: bool) -> list[Any]:
    """Returns each record's replies, and last the stored state."""
    program = "import runpy, stream_dap._native as native; "
    program += f"native.use_miniature({in_miniature}); runpy.run_path({str(_REPLAY)!r}, run_name='__main__')"
    replies, state = json.loads(subprocess.check_output([*python, "-P", "-c", program], input=job()))
    return [*replies, state]


def check(python: Sequence[str]) -> int:
    """Returns how many replies the build under that interpreter has in common with ours, which must be all."""
    ask = "-P", "-c", "from stream_dap.state.release import stamp; print(stamp().hex())"
    if subprocess.check_output([*python, *ask], text=True).strip() != stamp().hex():
        raise SystemExit("that build has another release stamp, so it is of other source: run `make dist` again")
    count = 0
    for in_miniature in (False, True):
        ours, theirs = _replay((sys.executable,), in_miniature), _replay(tuple(python), in_miniature)
        for offset, (due, found) in enumerate(zip(ours, theirs, strict=True)):
            if due != found:
                raise SystemExit(f"the builds differ at offset {offset}:\n{str(due)[:600]}\n{str(found)[:600]}")
        count += sum(reply.startswith("{") for replies in ours[:-1] for reply in replies)
    return count
