"""Measures stream-dap beside its peers in one run, on fresh seeds, and prints docs/performance.md's tables."""

import argparse
import os
import secrets
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # its idle threads would spin beside the measurements

sys.path.append(str(Path(__file__).resolve().parent.parent))  # last, so that the installed package wins

import numpy as np

from harness.bench import (
    capacities,
    client,
    connectors,
    crowded,
    desk,
    dispatch,
    failover,
    fleet,
    gil,
    growth,
    large,
    moves,
    neighbour,
    offers,
    roads,
    round_trips,
    scale,
    shapes,
    solver,
    sparse,
    storage,
    stream,
    structured,
    timed,
    wheel,
    why,
    worst_cases,
)

PARTS: dict[str, Callable[..., None]] = {
    "solver": solver.run,
    "shapes": shapes.run,
    "structured": structured.matrices,
    "cliffs": worst_cases.cliffs,
    "draws": worst_cases.random_draws,
    "repairs": worst_cases.repairs,
    "embeddings": structured.embeddings,
    "priorities": structured.priorities,
    "crowds": crowded.first_answers,
    "waves": crowded.waves,
    "scarce": crowded.scarce,
    "crowd-memory": crowded.memory,
    "region": crowded.region,
    "time": timed.run,
    "roads": roads.run,
    "capacities": capacities.run,
    "desk": desk.run,
    "why": why.run,
    "cities": sparse.cities,
    "square": sparse.square,
    "large": partial(large.run, couriers=200_000, orders=150_000, in_reach=30),
    "million": partial(large.run, couriers=1_000_000, orders=1_000_000, in_reach=20),
    "process": scale.process,
    "throughput": stream.run_throughput,
    "sustained": stream.run_sustained,
    "round-trips": round_trips.run,
    "client": client.run,
    "connectors": connectors.run,
    "neighbour": neighbour.run,
    "gil": gil.run,
    "failover": failover.run,
    "fleet": fleet.run,
    "dispatch": dispatch.run,
    "moves": moves.run,
    "offers": offers.run,
    "day": dispatch.day,
    "memory": scale.memory,
    "growth": growth.run,
    "backlog": scale.backlog,
    "storage": storage.run,
    "drift": scale.drift,
    "wheel": wheel.run,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(PARTS)} (default: all)")
    parser.add_argument("--seed", type=int, default=secrets.randbelow(10**6))
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)}")
    print(f"seed {arguments.seed}")
    for part in arguments.parts or PARTS:
        print(f"\n## {part}\n", flush=True)
        start = time.monotonic()
        PARTS[part](np.random.default_rng(arguments.seed), arguments.repeats)
        print(f"\nThis part took {time.monotonic() - start:.0f} s.")


if __name__ == "__main__":
    main()
