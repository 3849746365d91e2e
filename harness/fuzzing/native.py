"""Builds the targets in this folder with Clang under AddressSanitizer and UBSan, and runs them."""

import os
import random
import subprocess
import sys
import sysconfig
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from stream_dap import Solver, _native

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
NATIVE = ROOT / "stream_dap" / "native"
WORK = ROOT / ".cache" / "fuzzing"
_WEIGHTS: list[list[float | None]] = [[0, 1, 2, None], [0.1, 7.5, None, None], [1, 10**13], [0.1, 1e18], [0.1, 1e100]]
_FLAGS = [
    *("-std=c++17", "-O1", "-gline-tables-only", "-mavx2", "-ffp-contract=off", "-D_GLIBCXX_ASSERTIONS"),
    *("-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all", f"-I{NATIVE}"),
]


def _compile(source: Path) -> Path:
    built = WORK / f"{source.parent.name}-{source.stem}.o"
    newest = max(path.stat().st_mtime for path in [source, *NATIVE.rglob("*.hpp"), *HERE.glob("*.hpp")])
    if not built.exists() or built.stat().st_mtime < newest:
        subprocess.run(["clang++", *_FLAGS, "-fsanitize=fuzzer-no-link", "-c", source, "-o", built], check=True)
    return built


def _seed(corpus: Path) -> None:
    """Random bytes make good calls, but would never make a dump that loads."""
    chance = random.Random(0)
    for number in range(200):
        values = chance.choice(_WEIGHTS)
        size = chance.randint(1, 5)
        _native.use_miniature(number % 2 == 1)
        solver = Solver([chance.choices(values, k=size) for _ in range(3)], switch_penalty=chance.randint(0, 1))
        if number % 3 == 0:
            solver.set_row_capacity(1, 2, chance.randint(0, 2))
        answer = _native.dump_solution(solver.solve())
        solver.remove_row(0)
        stored = _native.dump_state(solver) + _native.dump_rows(solver, 1000, 0)[0]
        mode = number % 8
        head = bytes([mode]) + (answer if mode >= 6 else b"") + (stored if mode >= 4 else b"")
        (corpus / f"seed-{number}").write_bytes(head + chance.randbytes(chance.choice([30, 80, 200])))
    _native.use_miniature(False)


def _seed_at_random(corpus: Path) -> None:
    chance = random.Random(0)
    for number in range(200):
        (corpus / f"seed-{number}").write_bytes(chance.randbytes(chance.choice([60, 200, 500])))


def run(seconds: float, seed: int) -> int:
    return _run_on_kernel("kernel", _seed, seconds, seed)


def run_space(seconds: float, seed: int) -> int:
    return _run_on_kernel("space", _seed_at_random, seconds, seed)


def _run_on_kernel(target: str, write_seeds: Callable[[Path], None], seconds: float, seed: int) -> int:
    corpus = WORK / f"{target}-corpus"
    corpus.mkdir(parents=True, exist_ok=True)
    folders = "core", "flow", "matching", "simplex", "kernel", "why", "costs"
    sources = [source for folder in folders for source in sorted((NATIVE / folder).glob("*.cpp"))]
    with ThreadPoolExecutor(2) as pool:
        objects = list(pool.map(_compile, [HERE / f"{target}.cpp", *sources]))
    program = WORK / target
    subprocess.run(["clang++", *_FLAGS, "-fsanitize=fuzzer", *objects, "-o", program], check=True)
    write_seeds(corpus)
    options = [f"-max_total_time={seconds:.0f}", f"-seed={seed}", "-max_len=600", "-timeout=60"]
    options.append("-entropic=0")  # with this many features, that schedule takes longer than the runs
    return subprocess.run([program, *options, f"-artifact_prefix={WORK}/", corpus]).returncode


def run_records(seconds: float, seed: int) -> int:
    """The scanner of Kafka's records, against a plain reader."""
    WORK.mkdir(parents=True, exist_ok=True)
    program = WORK / "records"
    source = Path(__file__).with_name("records.cpp")
    subprocess.run(["clang++", *_FLAGS, "-fsanitize=fuzzer", source, "-o", program], check=True)
    options = [f"-max_total_time={seconds:.0f}", f"-seed={seed}", "-max_len=200", f"-artifact_prefix={WORK}/"]
    return subprocess.run([program, *options]).returncode


def run_json(seconds: float, seed: int) -> int:
    """The reader of JSON, against Python's parser. It needs a Python with a shared library."""
    corpus = WORK / "json-corpus"
    corpus.mkdir(parents=True, exist_ok=True)
    (corpus / "line").write_text('{"op": "set_row", "row": "ann", "weights": [1,-23, 456789012,0]}')
    (corpus / "long").write_text(f'{{"weights":{list(range(-200, 300))}}}')  # too long for the stack
    (corpus / "move").write_text('{"op":"upsert_row","at":{"lat":-1.25,"lon":2},"tags":["a",null],"split":true}')
    (corpus / "odd").write_text('{"é\\n":["\\ud83d\\ude00\\u00e9€",1e-7,-0,18446744073709551615,[[1.5E+300]],{}]}')
    program = WORK / "json"
    library = sysconfig.get_config_var("LIBDIR")
    python = [f"-I{sysconfig.get_path('include')}", f"-L{library}", f"-Wl,-rpath,{library}"]
    python.append(f"-lpython{sysconfig.get_config_var('LDVERSION')}")
    source = Path(__file__).with_name("json.cpp")
    build = ["clang++", *_FLAGS, "-fsanitize=fuzzer", source, NATIVE / "json" / "document.cpp", *python, "-o", program]
    subprocess.run(list(map(str, build)), check=True)
    options = [f"-max_total_time={seconds:.0f}", f"-seed={seed}", "-max_len=3000", "-detect_leaks=0"]
    variables = os.environ | {"ASAN_OPTIONS": "detect_leaks=0", "PYTHONHOME": sys.base_prefix}
    return subprocess.run([program, *options, f"-artifact_prefix={WORK}/", corpus], env=variables).returncode
