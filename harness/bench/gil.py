"""For how long the engine's large jobs keep other threads waiting, and what a mass expiry costs."""

import ctypes
import gc
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from harness.bench.peers import apart
from harness.bench.report import duration, require_equal, resident_bytes, timed
from harness.bench.workloads import Rng
from harness.workloads import crowds
from stream_dap.engine import Engine
from stream_dap.state import snapshot

_STAMPS = {"as_of": 1, "ttl": 5, "time": 1}
_SIDE = 3000


def _longest_wait(work: Callable[[], Any]) -> tuple[float, float]:
    """Returns the seconds of the work, and the longest that a thread which only sleeps has waited meanwhile."""
    waits = [0.0]
    is_done = threading.Event()

    def watch() -> None:
        while not is_done.is_set():
            waits.append(timed(lambda: time.sleep(0.001))[0])

    thread = threading.Thread(target=watch)
    thread.start()
    seconds = timed(work)[0]
    is_done.set()
    thread.join()
    return seconds, max(waits)


def _city(rng: Rng) -> Engine:
    engine = Engine()
    engine.apply("p", {"op": "init", "metric": "haversine", "clock": "event"}, 0)
    for side, count in (("row", 200_000), ("col", 150_000)):
        for event in crowds.upserts(side, crowds.degrees(crowds.anywhere(rng, count))):
            engine.apply("p", event | _STAMPS, 0)
    return engine


def _matrix(rng: Rng) -> Engine:
    engine = Engine()
    engine.apply("p", {"op": "init", "cols": _SIDE, "clock": "event"}, 0)
    for row in range(_SIDE):
        engine.apply("p", {"op": "add_row", "row": row, "weights": rng.random(_SIDE).tolist()}, 0)
        engine.apply("p", {"op": "upsert_row", "row": row, **_STAMPS}, 0)
    return engine


def _measure(title: str, make: Callable[[Rng], Engine], rng: Rng) -> int:
    """Returns the rows that are left."""
    sys.setswitchinterval(0.001)  # These three are as in a worker.
    gc.freeze()
    gc.set_threshold(50_000)
    engine = make(rng)

    def send(op: str, **fields: Any) -> None:
        engine.apply("p", {"op": op, **fields}, 0)

    jobs: dict[str, Callable[[], Any]] = {
        "First solve": partial(send, "query"),
        "Explanation and alternatives": partial(send, "query", explain={"col": 0}, alternatives=3),
        "Snapshot": lambda: deque(snapshot.dump(engine), 0),
        "All stamped lines expire": partial(send, "tick", time=10),
        "Snapshot after that": lambda: deque(snapshot.dump(engine), 0),
    }
    for job, work in jobs.items():
        ctypes.CDLL(None).malloc_trim(0)  # Memory that is free would hide what the job takes.
        Path("/proc/self/clear_refs").write_text("5")  # The peak starts again from the present.
        before = resident_bytes()
        seconds, wait = _longest_wait(work)
        growth = (resident_bytes("VmHWM") - before) / 1e6
        print(f"| {title} | {job} | {duration(seconds)} | {duration(wait)} | {growth:,.0f} MB |", flush=True)
    return engine.problems["p"].solver.shape[0]


def run(rng: Rng, repeats: int) -> None:
    print("| Problem | Job | It takes | Another thread's longest wait | Peak growth |\n| --- | --- | --: | --: | --: |")
    sys.stdout.flush()
    for title, make in (("200,000 x 150,000 with positions", _city), ("3,000 x 3,000 floats", _matrix)):
        require_equal(apart(partial(_measure, title, make, rng)), 0)
