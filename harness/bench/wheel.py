"""The wheel in dist/ against the local build. Two processes take turns at the same inputs."""

import pickle
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np
import orjson

from harness.bench import solver, workloads
from harness.bench.crowded import Island
from harness.bench.report import duration, timed
from harness.bench.workloads import Rng
from harness.cluster import pythons
from harness.cluster.processes import harness_module
from harness.workloads import capacitated, structured
from harness.workloads.city import City
from stream_dap import Solver
from stream_dap._native import Records
from stream_dap.engine import Engine, Run

_TURNS_A_REPEAT = 4


def _first_solve(matrix: object) -> float:
    return timed(lambda: Solver(matrix, maximize=False).solve())[0]


def _students(rng: Rng) -> float:
    case = capacitated.students(rng)
    return timed(lambda: case.solver().solve())[0]


def _save_and_restore(rng: Rng) -> float:
    solved = Solver(workloads.uniform(rng, 1000, 1000))
    solved.solve()
    return timed(lambda: pickle.loads(pickle.dumps(solved)))[0]


def _plain_events(rng: Rng, count: int = 20_000, size: int = 90) -> float:
    engine = Engine()
    engine.apply("p", {"op": "init", "weights": rng.random((size, size)).tolist()}, 0)
    events = (
        {"op": "set_row", "row": at % size, "weights": rng.uniform(1, 1000, size).tolist()} for at in range(count)
    )
    records = [(at + 1, 0, b"p", orjson.dumps(event), None) for at, event in enumerate(events)]
    run = Run(engine)
    seconds, _ = timed(partial(run.apply, Records(records)))
    if run.refusals:
        raise AssertionError(f"{len(run.refusals)} events were refused")
    return seconds / count


_WORKLOADS: dict[str, Callable[[Rng], float]] = {
    "The paper's (n=90)": lambda rng: solver.ours(workloads.paper(rng))[0],
    "n=1000, one row or column replaced": lambda rng: solver.ours(workloads.lines(rng))[0],
    "n=1000, first solve": lambda rng: _first_solve(workloads.uniform(rng, 1000, 1000)),
    "n=1000, saved and restored": _save_and_restore,
    "`skills`, n=1000, first solve": lambda rng: _first_solve(structured.skills(rng, 1000)),
    "City of 20,000 x 15,000, first solve": lambda rng: _first_solve(City(rng, 20_000, 15_000).matrix()),
    "Students, first solve": _students,
    "2,200 x 2,000 with hot spots, first answer": lambda rng: timed(Island(rng, 2200, 2000, 0.7, None).answer)[0],
    "An event of 90 floats, from its JSON": _plain_events,
}


def _serve() -> None:
    for request in sys.stdin:
        seed, title = request.rstrip("\n").split(" ", 1)
        print(_WORKLOADS[title](np.random.default_rng(int(seed))), flush=True)


def _seconds(process: "subprocess.Popen[str]", title: str, seed: int) -> float:
    assert process.stdin
    assert process.stdout
    print(seed, title, file=process.stdin, flush=True)
    return float(process.stdout.readline())


def compare(rng: Rng, repeats: int, package: Path) -> None:
    """Holds the stream_dap in that folder to the installed one."""
    commands = harness_module("bench.wheel"), harness_module("bench.wheel", pythons.importing(package))
    print("| Workload | Local build | Wheel | The wheel's speed | Its range |\n| --- | --: | --: | --: | --: |")
    with ExitStack() as exits:
        local, wheel = (
            exits.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True))
            for command in commands
        )
        for title in _WORKLOADS:
            seeds = rng.integers(2**32, size=_TURNS_A_REPEAT * repeats).tolist()
            turns = [(_seconds(local, title, seed), _seconds(wheel, title, seed)) for seed in seeds]
            ratios = [local_seconds / wheel_seconds for local_seconds, wheel_seconds in turns]
            cells = [duration(statistics.median(seconds)) for seconds in zip(*turns)]
            cells += [f"**{statistics.median(ratios):.2f}x**", f"{min(ratios):.2f}x to {max(ratios):.2f}x"]
            print(f"| {title} | {' | '.join(cells)} |", flush=True)


def run(rng: Rng, repeats: int) -> None:
    if not any(pythons.DIST.glob("*.whl")):
        print("There is no wheel to measure: run `make dist` first.")
        return
    with tempfile.TemporaryDirectory() as folder:
        pythons.pip_install("--target", folder, *pythons.OUR_WHEEL)
        compare(rng, repeats, Path(folder))


if __name__ == "__main__":
    _serve()
