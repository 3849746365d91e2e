"""Makes up matrices of costs whose structure gives solvers long searches, or strains their numbers."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

Rng = np.random.Generator

_GATE = 0.02


def tracker(rng: Rng, far: float, size: int = 1000) -> Any:
    """Tracks against detections. A tenth have nothing of their own within the gate."""
    tracks = rng.random((size, 2))
    detections = tracks + rng.normal(scale=_GATE / 5, size=tracks.shape)
    detections[: size // 10] += 2
    distances = cdist(tracks, rng.permutation(detections))
    return np.where(distances < _GATE, distances, far)


def skills(rng: Rng, size: int, rank: int = 1) -> Any:
    """Every task gains most from the ablest workers."""
    workers, tasks = rng.random((size, rank)), rng.random((rank, size))
    return -(workers @ tasks)


def squared_gaps(rng: Rng, size: int) -> Any:
    """Each cost is the squared difference of two scores."""
    first, second = rng.random(size), rng.random(size)
    return 1e8 * (first[:, None] - second) ** 2


def _distances(rng: Rng, size: int, side: float) -> Any:
    return cdist(*(rng.random((2, size, 2)) * side))


def revenue(rng: Rng, size: int) -> Any:
    """A fare falls off with distance, as a bell curve does. A square must choose some fares of nearly nothing."""
    metres = _distances(rng, size, 20_000 * np.sqrt(size / 5000))
    return -10_000 * np.exp(-0.5 * (metres / 100) ** 2)


def products(rng: Rng, size: int) -> Any:
    """Machol and Wien's integers, on which every search is as long as it can be."""
    return np.outer(rng.permutation(size), rng.permutation(size))


def lateness(rng: Rng, size: int) -> Any:
    """Jobs have a weight and a due time, and slots have a time. Most costs are zero."""
    slots, due, weights = rng.integers(size, size=(3, size))
    return (1 + weights[:, None] % 10) * np.maximum(slots - due[:, None] // 2, 0)


def sums(rng: Rng, size: int) -> Any:
    """Each line has a cost of its own, and a pair adds little."""
    return 1000 * (rng.random((size, 1)) + rng.random(size)) + rng.random((size, size))


def far_apart(rng: Rng, size: int) -> Any:
    """The rows are in one town, and the columns in the next."""
    return cdist(rng.normal(size=(size, 2)), rng.normal(size=(size, 2)) + 8)


def ratings(rng: Rng, size: int) -> Any:
    """Everyone gives one to five stars, and most agree."""
    return -np.clip(np.rint(3 + rng.normal(size=size) + 0.5 * rng.normal(size=(size, size))), 1, 5).astype(int)


def likelihoods(rng: Rng, size: int) -> Any:
    """The costs span many orders of magnitude."""
    return np.exp(rng.normal(0, 12, size=(size, size)))


KINDS: dict[str, Callable[[Rng, int], Any]] = {
    kind.__name__: kind
    for kind in (skills, squared_gaps, revenue, products, lateness, sums, far_apart, ratings, likelihoods)
}


def embeddings(rng: Rng, size: int, dimensions: int = 512, topics: int = 20) -> Any:
    """Returns unit vectors for each side, which lie around a few topics."""
    points = rng.choice(rng.normal(size=(topics, dimensions)), (2, size)) + rng.normal(size=(2, size, dimensions))
    return points / np.linalg.norm(points, axis=2, keepdims=True)


def oldest_first(rng: Rng, count: int) -> Any:
    """Returns priorities that are minus the times of some orders, which came within ten minutes."""
    return -1.8e9 - rng.uniform(0, 600, count)
