"""Feeds damaged input to each reader, and wild calls to the kernel. Anything but a clear refusal is a fault.

With --sanitize it first builds the native module under AddressSanitizer and UBSan (GCC on Linux).
With --guided it runs the targets in fuzzing/ instead, which need Clang with libFuzzer, and the extra `fuzz`.
"""

import argparse
import gzip
import io
import json
import math
import os
import random
import site
import subprocess
import sys
import tempfile
import time
import zlib
from collections.abc import Callable
from contextlib import redirect_stderr, suppress
from pathlib import Path
from typing import Any
from unittest import mock

import cramjam

sys.path.append(str(Path(__file__).resolve().parent.parent))  # It goes last, so that the installed package wins.

from harness.cluster.processes import harness_module
from harness.fuzzing import native
from harness.workloads.traffic import Traffic
from stream_dap import Solver, _native
from stream_dap._native import Records
from stream_dap.engine import Engine, Limits, Rejection, Run
from stream_dap.engine.ops import OPS
from stream_dap.formats import workload
from stream_dap.formats.options import Options
from stream_dap.formats.source import Source
from stream_dap.formats.text import FileError
from stream_dap.protocol import serde
from stream_dap.state import snapshot
from stream_dap.state.changelog import EPOCH, MANIFEST
from stream_dap.state.published import PublishedResults
from stream_dap.state.records import CorruptState, Key, seal
from stream_dap.state.restoring import restore

ROOT = Path(__file__).parent.parent
LIMITS = Limits(cells=10_000, lines=1000)
_SCRAPS = [
    *(bytes([byte]) for byte in b'\0\xff\n\r\t ,;"#-.[]{}:eQAC09\\'),
    *(
        b"NaN",
        b"1e999",
        b"null",
        b"true",
        b"[]",
        b"{}",
        b"-1",
        b"9" * 25,
        b"9" * 400,
        b"9" * 5000,
        b"\\ud800",
        b"\xef\xbb\xbf",
        b"\xc2\xb2",
    ),
    *(b"\xd9\xa3", b"sep=", b"inf", b"1.000", b'"id":', b'"meta":', b'"assume":', b"\xff\xff\xff\x7f", b"\0\0\0\0"),
]
_EDGES = [0, 1, 2**26, 10**8, 10**8 + 1, 2**31 - 1, 2**31, 10**13, 0.1, 5e-324, 1e-17, 1e18, 1e100, None]

_WILD: list[Any] = [*_EDGES, -1, -0.0, 2**53, 2**63 - 1, 2**63, 2**64, -(2**64), 10**100, 10**4300 - 1, 10**11, 1e308]
_WILD += [True, "", "7", "\0é", [], {}]


def damage(chance: random.Random, clean: bytes) -> bytes:
    data = bytearray(clean)
    for _ in range(chance.choice([1, 1, 1, 2, 5])):
        at, other = chance.randint(0, len(data)), chance.randint(0, len(data))
        scrap = chance.choice([b"", chance.randbytes(1), chance.choice(_SCRAPS), bytes(data[other : other + 9])])
        data[at : at + chance.choice([0, 1, len(scrap), len(scrap), 4])] = scrap
    return bytes(data[: chance.randint(0, len(data))] if chance.random() < 0.05 else data)


def _edge(chance: random.Random) -> Any:
    value = chance.choice(_EDGES[: chance.choice([2, 5, 8, 99])])
    return value and value * chance.choice([1, -1])


def _apply(engine: Engine, value: bytes) -> list[bytes]:
    try:
        replies = engine.process(b"p", value, 0).results
    except Rejection as rejection:
        replies = [rejection.record]
    for reply in replies:
        # int("NaN") fails, as NaN in a reply should.
        if serde.read_reply(reply) != json.loads(reply, parse_constant=int):
            raise AssertionError(f"the worker would misread {reply!r}")
    return replies


def _traffic(chance: random.Random, count: int) -> list[bytes]:
    traffic = Traffic(chance, lambda chance: _edge(chance) or 0, 4)
    return [json.dumps(traffic.next("p")).encode() for _ in range(count)]


def files(chance: random.Random) -> None:
    suffix, clean = chance.choice(
        [
            (".dap", "\n".join(workload.generate(2, 8, 3, 4, chance.randrange(99))).encode()),
            (".csv", (ROOT / "examples/couriers.csv").read_bytes()),
            (".csv", b"1,5;;2\n3;1.000;\n"),
            (".jsonl", b"\n".join(_traffic(chance, 3))),
        ]
    )
    wrap: Callable[[bytes], bytes] = chance.choice(
        [bytes] * 4 + [gzip.compress, lambda b: b.decode("latin1").encode("utf-16")]
    )
    with tempfile.NamedTemporaryFile(suffix=chance.choice([suffix, ""])) as file, suppress(FileError):
        file.write(wrap(damage(chance, clean)) if chance.random() < 0.8 else damage(chance, wrap(clean)))
        file.flush()
        engine, names = Engine(LIMITS), chance.choice([None] * 8 + ["both", "rows"])
        with redirect_stderr(io.StringIO()):
            for _, _, event in Source(file.name, Options(names=names), LIMITS):
                _apply(engine, event if isinstance(event, bytes) else json.dumps(event).encode())


def events(chance: random.Random) -> None:
    engine = Engine(LIMITS)
    for value in _traffic(chance, 30):
        _apply(engine, damage(chance, value))
        _apply(engine, value)
    snapshot.load(map(memoryview, list(snapshot.dump(engine))), Engine())


def _with_wild_values(chance: random.Random, value: Any) -> Any:
    if type(value) is dict and value:
        field = chance.choice(list(value))
        return value | {field: _with_wild_values(chance, value[field])}
    if type(value) is list and value and chance.random() < 0.9:
        at = chance.randrange(len(value))
        return [*value[:at], _with_wild_values(chance, value[at]), *value[at + 1 :]]
    return chance.choice(_WILD)


def restores(chance: random.Random) -> None:
    """Sends sound JSON with wild values. A copy that is restored after every record must answer and store the same."""
    engine = Engine(LIMITS)
    copy = Engine(LIMITS)
    steps: list[dict[str, Any]] = [{"init": {}}, {"cols": ["a"]}, {"rows": [1], "weights": [[2]]}]
    events = [json.loads(value) for value in _traffic(chance, 25)]
    events[10:10] = [{"op": "load", "load": "a", "step": number, **step} for number, step in enumerate(steps)]
    for event in events:
        extra = {chance.choice(sorted(OPS[event["op"]].allowed)): chance.choice(_WILD)}
        for one in (_with_wild_values(chance, event), event | extra, event):
            value = json.dumps(one).encode()
            is_same = _apply(engine, value) == _apply(copy, value)
            stored = list(snapshot.dump(copy))
            if not is_same or stored != list(snapshot.dump(engine)):
                raise AssertionError(f"a restored engine differs after {value[:300]!r}")
            copy = Engine(LIMITS)
            snapshot.load(map(memoryview, stored), copy)


def simple_events(chance: random.Random) -> None:
    """Checks that a run gives the replies and the state that the standard library's parser and the general ops give."""
    engine = Engine(LIMITS)
    plain = Engine(LIMITS)
    for clean in _traffic(chance, 30):
        values = [damage(chance, clean), damage(chance, b'{"op":"query","meta":[1e5,"\\u00e9"],"id":7}'), clean]
        run = Run(engine)
        run.apply(Records([(0, -1, b"p", value, None) for value in values]))
        with mock.patch.object(serde, "read_json", return_value=None):
            due = [reply for value in values for reply in _apply(plain, value)]
        if [reply for _, reply, _ in run.replies] != due:
            raise AssertionError(f"the two ways answer {values} differently")
    if list(snapshot.dump(engine)) != list(snapshot.dump(plain)):
        raise AssertionError("the two ways leave different states")


def stored(chance: random.Random) -> None:
    """Restores damaged state. The damage goes in under valid checksums, or the readers would never see it."""
    engine, values = Engine(LIMITS), _traffic(chance, 20)
    for value in values[:12]:
        _apply(engine, value)
    (chunk,) = snapshot.dump(engine)
    run = Run(engine)
    run.apply(Records([(offset, -1, b"p", value, None) for offset, value in enumerate(values[12:16], 1)]))
    entry = bytes(Key("journal", 1, 5, "a", 0, 1))
    for _ in range(20):
        bodies = [chunk, EPOCH.pack(0) + run.journal()]
        if chance.random() < 0.8:
            bodies[0] = bytes(cramjam.lz4.compress_block(damage(chance, bytes(cramjam.lz4.decompress_block(chunk)))))
        else:
            at = chance.randrange(2)
            bodies[at] = damage(chance, bodies[at])
        manifest = MANIFEST.pack(1, zlib.crc32(bodies[0]), 0)
        writes = [seal(bytes(Key("snapshot", 0, 1, "a")), bodies[0]), seal(bytes(Key("manifest", 0, 1, "a")), manifest)]
        writes += [seal(entry, bodies[1])] * (bodies[0] == chunk)
        with suppress(CorruptState):
            restored = restore(
                {key: value or b"" for key, value in writes}, LIMITS, 0, lambda start: PublishedResults()
            ).engine
            for value in values[12:]:
                _apply(restored, value)


def kernel(chance: random.Random) -> None:
    """Makes random solver calls, and proves optimality by loading dumps, which checks the duals against every cell."""
    _native.use_avx2(chance.random() < 0.5)
    _native.use_miniature(chance.random() < 0.5)
    modes = {
        "threshold": chance.choice([None, None, _edge(chance)]),
        "switch_penalty": abs(chance.choice([0, _edge(chance)]) or 0),
    }
    solver, open_savepoints = Solver([], chance.random() < 0.5, **modes), 0
    largest = chance.choice([3, 9, 40, 140])
    for step in range(4 * largest + 40):
        (rows, cols), roll = solver.shape, chance.random()
        i, j = chance.randint(-1, rows), chance.randint(-1, cols)
        row, col = ([_edge(chance) for _ in range(count)] for count in (cols, rows))
        growing: list[Any] = [("add_row", row), ("add_col", col), ("add_vertex",), ("add_col",)]
        calls = [("set_cell", i, j, chance.choice([_edge(chance), math.nan])), ("set_row", i, row), ("set_col", j, col)]
        calls += [("pin", i, j), ("unpin", i), ("solve",), *(growing * 2 if step < 3 * largest else [])]
        name, *arguments = chance.choice(
            calls + [("remove_row", i), ("remove_col", j)] * (1 if step < 3 * largest else 9)
        )
        with suppress(ValueError, IndexError):
            getattr(solver, str(name))(*arguments)
        if roll < 0.03:
            _native.begin(solver, False)
            open_savepoints += 1
        elif roll < 0.2 and open_savepoints:
            chance.choice([_native.commit, _native.rollback])(solver)
            open_savepoints -= 1
        elif roll > 0.9:
            chance.choice([Solver.prices, _native.repair])(solver)
            _native.load(io.BytesIO(_native.dump_state(solver) + _native.dump_rows(solver, 60_000, 0)[0]).read)


TARGETS = {target.__name__: target for target in (files, events, restores, simple_events, stored, kernel)}


def _sanitized(command: list[str]) -> int:
    with tempfile.TemporaryDirectory() as folder:
        flags = "-fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all -D_GLIBCXX_ASSERTIONS"
        install = [
            "install",
            "--quiet",
            "--no-deps",
            "--target",
            folder,
            f"-Ccmake.define.CMAKE_CXX_FLAGS={flags}",
            ROOT,
        ]
        install.append("-Ccmake.build-type=Debug")  # optimising the instrumented code takes many minutes
        subprocess.run([sys.executable, "-m", "pip", *map(str, install)], check=True)
        libraries = [subprocess.getoutput(f"g++ -print-file-name={name}") for name in ("libasan.so", "libstdc++.so")]
        variables = {"LD_PRELOAD": " ".join(libraries), "ASAN_OPTIONS": "detect_leaks=0", "PYTHONMALLOC": "malloc"}
        variables["PYTHONPATH"] = os.pathsep.join([folder, *site.getsitepackages()])
        # Without -S, an editable install would win.
        return subprocess.run([sys.executable, "-S", __file__, *command], env=os.environ | variables).returncode


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--target", choices=list(TARGETS), action="append")
    parser.add_argument("--seconds", type=float, default=30, help="for each target")
    parser.add_argument("--seed", type=int, default=random.randrange(10**9))
    parser.add_argument("--sanitize", action="store_true")
    parser.add_argument("--guided", action="store_true")
    arguments = parser.parse_args()
    if arguments.guided:
        options = [f"-max_total_time={arguments.seconds:.0f}", f"-seed={arguments.seed}"]
        snapshots = [*harness_module("fuzzing.snapshots"), *options]
        targets = native.run, native.run_space, native.run_records, native.run_json
        failed = any(target(arguments.seconds, arguments.seed) for target in targets)
        return failed or subprocess.run(snapshots).returncode
    if arguments.sanitize:
        return _sanitized([word for word in sys.argv[1:] if word != "--sanitize"])
    for name in arguments.target or TARGETS:
        seed, deadline = arguments.seed, time.monotonic() + arguments.seconds
        try:
            while time.monotonic() < deadline:
                TARGETS[name](random.Random(seed))
                seed += 1
        finally:
            print(f"{name}: {seed - arguments.seed:,} rounds passed; the next is --seed {seed}", flush=True)
    return 0


if __name__ == "__main__":
    sys.exit(main())
