"""Measures stream-dap beside its peers in one run, on fresh seeds, and prints docs/performance.md's tables."""

import argparse
import os
import secrets
import sys
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # its idle threads would spin beside the measurements

sys.path.append(str(Path(__file__).resolve().parent.parent))  # last, so that the installed package wins

import numpy as np

from harness.bench import client, dispatch, growth, large, neighbour, scale, shapes, solver, sparse, storage, stream

PARTS = {
    "solver": solver.run,
    "shapes": shapes.run,
    "sparse": sparse.run,
    "large": large.run,
    "process": scale.process,
    "kafka": stream.run,
    "client": client.run,
    "neighbour": neighbour.run,
    "dispatch": dispatch.run,
    "day": dispatch.day,
    "memory": scale.memory,
    "growth": growth.run,
    "backlog": scale.backlog,
    "storage": storage.run,
    "drift": scale.drift,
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
        PARTS[part](np.random.default_rng(arguments.seed), arguments.repeats)


if __name__ == "__main__":
    main()
