"""Judges problems too large for model.py, by folding `changes` as a subscriber does and asking SciPy's sparse solver.

It knows one init or load, minimising, positive integer weights by id, and rows that come and go.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from harness.judges.model import Event, Wrong

SPARE = 10**8  # Leaving a column out costs more than any path that would bring one more pair.


def with_spares(matrix: Any) -> Any:
    """Returns the transposed matrix with a spare partner for each column, so that all columns can be matched."""
    spares = sparse.identity(matrix.shape[1]) * SPARE
    return sparse.csr_array(sparse.hstack([matrix.T, spares]), dtype=float)


def best(matrix: Any) -> tuple[int, int]:
    """Returns the largest possible number of pairs, and the lowest total of that many."""
    wide = with_spares(matrix)
    weights = wide[min_weight_full_bipartite_matching(wide)]
    real = weights[weights < SPARE]
    return len(real), int(real.sum())


def fold(pairs: set[Any], changes: Event) -> None:
    added, removed = (set(map(tuple, changes[part])) for part in ("added", "removed"))
    if added & pairs or not removed <= pairs:
        raise Wrong("the changes do not follow from those before")
    pairs -= removed
    pairs |= added


def require_matching(pairs: set[Any]) -> None:
    if not len(dict(pairs)) == len({col for _, col in pairs}) == len(pairs):
        raise Wrong("a line is in two pairs")


class SparseModel:
    def __init__(self) -> None:
        self._rows: dict[str, dict[str, int]] = {}
        self._cols: dict[str, int] = {}
        self._pairs: set[tuple[str, str]] = set()

    def follow(self, event: Event, replies: list[Event]) -> None:
        """Applies an event and checks its replies. A record may end in one query, which must include `changes`."""
        if any(reply["type"] == "error" for reply in replies):
            raise Wrong("a valid event was refused")
        events = event.get("events", [event])
        for one in events:
            self._apply(one)
        if bool(replies) != (events[-1]["op"] == "query"):
            raise Wrong("there must be a result for each query, and no other")
        for reply in replies:
            fold(self._pairs, reply["changes"])
        if replies:
            self._judge(replies[-1])

    def _apply(self, event: Event) -> None:
        if event["op"] in ("init", "load"):
            for col in event.get("cols", ()):
                self._cols[col] = len(self._cols)
            self._rows.update(zip(event.get("rows", ()), event.get("weights", ())))
        elif event["op"] == "remove_row":
            del self._rows[event["row"]]
        elif event["op"] != "query":
            self._rows[event["row"]] = event["weights"]

    def _judge(self, result: Event) -> None:
        try:
            held = len(self._pairs), sum(self._rows[row][col] for row, col in self._pairs)
        except KeyError as error:
            raise Wrong(f"the answer holds {error}, which is not allowed") from None
        require_matching(self._pairs)
        lines = self._rows.values()
        starts = np.cumsum([0, *map(len, lines)])
        cols = [self._cols[col] for line in lines for col in line]
        weights = [weight for line in lines for weight in line.values()]
        expected = best(sparse.csr_array((weights, cols, starts), shape=(len(lines), len(self._cols))))
        if not held == (result["pairs"], result["weight"]) == expected:
            raise Wrong(f"it holds {held} and says {result['pairs'], result['weight']}, but {expected} is best")
