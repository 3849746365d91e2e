"""Makes up a city for tests and benchmarks, with uniform points and whole metres between those in reach."""

import math
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

REACH = 1000  # metres


class City:
    def __init__(self, rng: np.random.Generator, couriers: int, orders: int, in_reach: float = 30) -> None:
        self._rng = rng
        self._side = REACH * math.sqrt(math.pi * orders / in_reach)
        self._couriers = rng.random((couriers, 2)) * self._side
        self._orders = KDTree(rng.random((orders, 2)) * self._side)
        self.rows = [f"courier-{i}" for i in range(couriers)]
        self.cols = [f"order-{j}" for j in range(orders)]

    def matrix(self) -> Any:
        pairs = KDTree(self._couriers).sparse_distance_matrix(self._orders, REACH, output_type="ndarray")
        metres = np.ceil(pairs["v"]).astype(np.int64)
        return csr_array((metres, (pairs["i"], pairs["j"])), shape=(len(self.rows), len(self.cols)))

    def move(self, metres: float | None = None) -> tuple[int, dict[int, int]]:
        """Moves a random courier by `metres`, or to anywhere if None. Returns its row index and its new row."""
        courier = int(self._rng.integers(len(self.rows)))
        if metres is None:
            self._couriers[courier] = self._rng.random(2) * self._side
        else:
            heading = self._rng.random() * 2 * math.pi
            self._couriers[courier] += metres * math.cos(heading), metres * math.sin(heading)
        near = self._orders.query_ball_point(self._couriers[courier], REACH)
        distances = np.ceil(np.hypot(*(self._orders.data[near] - self._couriers[courier]).T))
        return courier, dict(zip(near, distances.astype(int).tolist()))

    def by_id(self, row: dict[int, int]) -> dict[str, int]:
        return {self.cols[j]: metres for j, metres in row.items()}


def random_square(rng: np.random.Generator, size: int, per_row: int = 20) -> Any:
    """Returns a random sparse square matrix that contains a permutation, so that every line can be matched."""
    cols = rng.integers(size, size=(size, per_row))
    cols[:, 0] = rng.permutation(size)
    cells = np.unique(np.arange(size)[:, None] * size + cols)
    return csr_array((rng.integers(1, 10**6, size=len(cells)), np.divmod(cells, size)), shape=(size, size))
