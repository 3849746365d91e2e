"""Whole processes: start-up, memory, and what ten times the events cost."""

import compileall
import random
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import stream_dap
from harness.bench.report import resident_bytes
from harness.bench.workloads import Rng
from harness.cluster import local_kafka, topics
from harness.cluster.processes import STREAM_DAP, Worker, harness_module
from harness.judges.oracle import best_weight
from stream_dap import Solver
from stream_dap.client import Client
from stream_dap.engine import Engine
from stream_dap.formats.workload import generate
from stream_dap.protocol import serde
from stream_dap.state import snapshot

_LEAN = [sys.executable, str(Path(__file__).with_name("lean_scipy.py"))]


def _process(command: list[str]) -> tuple[float, bytes]:
    start = time.perf_counter()
    output = subprocess.run(command, capture_output=True, check=True).stdout
    return time.perf_counter() - start, output


def process(rng: Rng, repeats: int) -> None:
    times = []
    compileall.compile_dir(Path(stream_dap.__file__).parent, quiet=1)  # as pip has done for SciPy
    with tempfile.NamedTemporaryFile("w", suffix=".dap") as file:
        print(*generate(seed=int(rng.integers(2**32))), sep="\n", file=file, flush=True)
        for _ in range(3 * repeats):
            (ours, answers), (lean, expected) = (
                _process([*STREAM_DAP, "solve", file.name]),
                _process([*_LEAN, file.name]),
            )
            if answers != expected:
                raise AssertionError("solve and SciPy disagree")
            times.append((ours, lean))
    ours, lean = map(statistics.median, zip(*times))
    print(f"`stream-dap solve` takes {ours:.2f} s and the SciPy script {lean:.2f} s: {lean / ours:.1f}x.")


def _probe_sparse(rng: Rng, size: int = 200_000, per_row: int = 30) -> None:
    """The lines come first, with no pairs. Then each row is written, and later replaced."""
    engine = Engine()

    def send(event: dict[str, object]) -> None:
        engine.process(b"p", serde.encode(event), 0)

    start = resident_bytes()
    send({"op": "init"})
    for line in range(size):
        send({"op": "add_row", "row": f"courier-{line}"})
        send({"op": "add_col", "col": f"order-{line}"})
    send({"op": "query", "include": ["changes"]})
    with_lines = resident_bytes()
    for line in [*range(size)] * 2:
        cols = rng.integers(size, size=per_row).tolist()
        weights = {f"order-{col}": weight for col, weight in zip(cols, rng.random(per_row).tolist())}
        send({"op": "set_row", "row": f"courier-{line}", "weights": weights})
    with_pairs = resident_bytes()
    send({"op": "query"})
    a_line = (resident_bytes() - with_pairs + with_lines - start) / (2 * size)
    print(f"{(with_pairs - with_lines) / (size * per_row):.1f} bytes a pair, and {a_line:.0f} a line")


def probe(case: str) -> None:
    """Runs in a process of its own, so that freed memory cannot hide anything."""
    rng, engine, n = np.random.default_rng(), Engine(), 3000
    before = resident_bytes()
    if case == "sparse":
        return _probe_sparse(rng)
    if case == "small":
        for number in range(10_000):
            engine.apply(str(number), {"op": "init", "weights": rng.integers(10**6, size=(10, 10)).tolist()}, 0)
            engine.apply(str(number), {"op": "query", "include": ["changes"]}, 0)
        return print(f"{(resident_bytes() - before) / 1e6:.0f} MB")
    engine.apply("p", {"op": "init", "cols": 0 if case == "grown" else n}, 0)
    for i in range(n):
        engine.apply(
            "p",
            {"op": "add_row", "row": i, "weights": rng.integers(2**31 - 1, size=i if case == "grown" else n).tolist()},
            0,
        )
        if case == "grown":
            engine.apply("p", {"op": "add_col", "col": i, "weights": rng.integers(2**31 - 1, size=i + 1).tolist()}, 0)
    engine.apply("p", {"op": "query"}, 0)
    if case == "snapshot":
        sum(map(len, snapshot.dump(engine)))
    print(f"{(resident_bytes('VmHWM') - before) / n**2:.2f} bytes a cell")


def memory(rng: Rng, repeats: int) -> None:
    cases = {
        "rows": "3000x3000, 31-bit weights, added row by row",
        "grown": "The same, grown from nothing by rows and columns",
        "snapshot": "The first, during a snapshot",
        "sparse": "200,000 a side with string ids, 30 floats a row, each row written twice",
        "small": "Ten thousand 10x10 problems",
    }
    print("| Held | Peak resident memory |\n| --- | --: |")
    for case, title in cases.items():
        command = [*harness_module("bench.scale"), case]
        print(f"| {title} | {subprocess.check_output(command, text=True).strip()} |")


def backlog(rng: Rng, repeats: int) -> None:
    """Cell changes to 16 problems of 30x30, every tenth event a query. The last answers are checked."""
    print("| Backlog | Drained in | Worker's peak memory |\n| --: | --: | --: |")
    local_kafka.fetch()
    with local_kafka.Cluster() as cluster:
        for count in (1_000_000, 10_000_000):
            app_id, chance = f"backlog-{count}", random.Random(int(rng.integers(2**32)))
            matrices = rng.integers(10**6, size=(16, 30, 30)).tolist()
            with Client(cluster.broker, app_id) as client:
                for number, matrix in enumerate(matrices):
                    client.problem(str(number)).init(matrix)
            producer = topics.producer(
                cluster.broker, queue_buffering_max_messages=0, partitioner="murmur2_random", linger_ms=50
            )
            for at in range(count):
                number, value = at % 16, b'{"op":"query"}'
                if at // 16 % 10:
                    i, j, weight = (int(30 * chance.random()), int(30 * chance.random()), int(10**6 * chance.random()))
                    matrices[number][i][j] = weight
                    value = b'{"op":"set_cell","row":%d,"col":%d,"weight":%d}' % (i, j, weight)
                producer.produce(f"{app_id}.events", value, b"%d" % number)
                if at % 10_000 == 0:
                    producer.poll(0)
            producer.flush()
            with Worker(cluster.broker, app_id) as worker:
                start = time.perf_counter()
                topics.wait_for_workers(cluster.broker, app_id, 900)
                seconds = time.perf_counter() - start
                with Client(cluster.broker, app_id) as client:
                    for number, matrix in enumerate(matrices):
                        if client.problem(str(number)).query().weight != best_weight(np.array(matrix)):
                            raise AssertionError("a wrong answer after the backlog")
                print(f"| {count:,} | {seconds:.1f} s | {worker.peak_bytes() / 1e6:.0f} MB |", flush=True)


def drift(rng: Rng, repeats: int) -> None:
    """Ten million line changes to an 8x8 problem, each followed by a solve."""
    for scale in (10**6, 10**13, 1.0):
        solver, largest = Solver(np.zeros((8, 8), dtype=int)), 0.0
        for _ in range(100):
            matrix = np.empty((8, 8), dtype=type(scale))
            lines, places = (
                (rng.random((100_000, 8)) * scale).astype(type(scale)),
                rng.integers(8, size=100_000).tolist(),
            )
            for step, (at, line) in enumerate(zip(places, lines.tolist())):
                (solver.set_row if step % 2 else solver.set_col)(at, line)
                solver.solve()
                if step > 99_000:
                    (matrix if step % 2 else matrix.T)[at] = line
            if abs(solver.solve().weight - best_weight(matrix)) > 1e-12:
                raise AssertionError("a wrong answer after many changes")
            largest = max(largest, *(abs(price) for side in solver.prices() for price in side))
        print(f"Weights below {scale:g}: right throughout, with prices within {largest / scale:.0f} times that.")


if __name__ == "__main__":
    probe(sys.argv[1])
