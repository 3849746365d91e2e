"""Makes up a city whose cost is time, and judges its answers with NumPy and SciPy alone."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from harness.workloads import crowds

START = 1_800_000_000  # This is a multiple of the usual `time_step`.
_PAST_THE_RADIUS = 1e9


def _degrees(place: Any) -> dict[str, float]:
    return dict(zip(("lat", "lon"), place))


class TimedCity:
    """Couriers walk, cycle or drive. A busy one is free within 20 minutes, and an order is ready within 20."""

    def __init__(
        self, rng: np.random.Generator, couriers: int, orders: int, in_hot_spots: float = 0, busy: float = 0.5
    ) -> None:
        self.couriers = crowds.degrees(crowds.anywhere(rng, couriers))
        self.speeds = rng.choice([3.5, 5, 7], couriers)
        self.busy = rng.permutation(couriers)[: int(busy * couriers)]
        self.drop_offs = crowds.degrees(crowds.anywhere(rng, len(self.busy)))
        self.free = START + rng.integers(1, 1200, len(self.busy))
        kitchens = crowds.with_hot_spots(rng, orders, in_hot_spots)
        self.kitchens = crowds.degrees(kitchens)
        self.doors = crowds.degrees(kitchens + rng.normal(0, 1200, (orders, 2)))
        self.ready = START + rng.integers(-120, 1200, orders)

    def events(self, **settings: Any) -> Iterator[dict[str, Any]]:
        """The columns of the trips under way have no `at`, so their pins weigh nothing."""
        yield {"op": "init", "metric": "haversine", "cost": "time", "clock": "event", "time": START, **settings}
        for event, speed in zip(crowds.upserts("row", self.couriers), self.speeds.tolist()):
            yield event | {"speed": speed}
        for event, door, ready in zip(crowds.upserts("col", self.kitchens), self.doors.tolist(), self.ready.tolist()):
            yield event | {"to": _degrees(door), "ready_at": ready}
        for row, door, free in zip(self.busy.tolist(), self.drop_offs.tolist(), self.free.tolist()):
            yield {"op": "upsert_col", "col": f"trip-{row}", "to": _degrees(door), "done_at": free, "pinned_to": row}

    def weights(self, now: int, radius: float | None = None, rides: Mapping[tuple[int, int], int] | None = None) -> Any:
        """Returns the formula's weights at the default settings. Like `rides`, they go by order and courier."""
        starts = self.couriers.copy()
        starts[self.busy] = self.drop_offs
        waits = np.zeros(len(starts))
        waits[self.busy] = np.maximum(self.free - now, 0)
        trips = crowds.to_metres(np.linalg.norm(crowds.on_sphere(self.kitchens) - crowds.on_sphere(self.doors), axis=1))
        matrix = crowds.metres_between(self.kitchens, starts)
        by_order: dict[int, dict[int, int]] = defaultdict(dict)
        for (order, courier), seconds in (rides or {}).items():
            by_order[order][courier] = seconds
        for order, (line, trip, ready) in enumerate(zip(matrix, trips, self.ready)):
            ride = np.floor(line / self.speeds + 0.5)
            ride[list(by_order[order])] = list(by_order[order].values())
            arrival = waits + ride
            weight = arrival + 2 * np.maximum(arrival, ready - now) + 2 * np.floor(trip / self.speeds + 0.5)
            line[:] = weight if radius is None else np.where(line > radius, _PAST_THE_RADIUS, weight)
        return matrix

    def best(self, weights: Any) -> tuple[int, int]:
        """Returns the number of pairs, with the pins, and their weight."""
        chosen = weights[linear_sum_assignment(weights)]
        chosen = chosen[chosen < _PAST_THE_RADIUS]
        return len(chosen) + len(self.busy), int(chosen.sum())
