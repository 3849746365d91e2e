"""Generates the random workload of Amalia, Saikhu and Soelaiman (2021) as a DAP file."""

import random
from collections.abc import Iterator

WEIGHT_LIMIT = 10**6


def generate(
    size: int = 90, ops: int = 10_000, query_every: int = 10, add_every: int = 999, seed: int | None = None
) -> Iterator[str]:
    """Yields the file's lines. A period of 0 means never; a query wins where both fall due."""
    rng = random.Random(seed)

    def weights(count: int) -> str:
        return " ".join([str(int(rng.random() * WEIGHT_LIMIT)) for _ in range(count)])

    yield str(size)
    for _ in range(size):
        yield weights(size)
    yield str(ops)
    for step in range(1, ops + 1):
        if query_every and step % query_every == 0:
            yield "Q"
        elif add_every and step % add_every == 0:
            size += 1
            yield "A"
        elif (letter := rng.choice("CXY")) == "C":
            yield f"C {rng.randrange(size)} {rng.randrange(size)} {weights(1)}"
        else:
            yield f"{letter} {rng.randrange(size)} {weights(size)}"
