"""Which problems take their partition's time."""

import math
import time
from collections.abc import Iterable

_MEMORY_SECONDS = 60  # Time that was spent this long ago counts about a third.
_LEAST_SHARE = 1e-4


class BusyTime:
    """The partition's thread writes it, and any thread may read it."""

    def __init__(self) -> None:
        self._shares: dict[str, tuple[float, float]] = {}  # Each has the time at which it held.
        self._swept_at = time.monotonic()

    def add(self, spent: Iterable[tuple[str, float]]) -> None:
        now = time.monotonic()
        for name, seconds in spent:
            self._shares[name] = _faded(*self._shares.get(name, (0, now)), now) + _share_of(seconds), now
        if now > self._swept_at + _MEMORY_SECONDS:
            self._shares = {name: one for name, one in self._shares.items() if _faded(*one, now) > _LEAST_SHARE}
            self._swept_at = now

    def shares(self, solving: tuple[str, float] | None) -> dict[str, float]:
        """Returns each problem's share of the recent time. `solving` is the solve that is going on, if any."""
        now = time.monotonic()
        found = {name: _faded(*one, now) for name, one in self._shares.copy().items()}
        if solving:
            found[solving[0]] = found.get(solving[0], 0) + _share_of(solving[1])
        return found


def _faded(share: float, then: float, now: float) -> float:
    return share * math.exp((then - now) / _MEMORY_SECONDS)


def _share_of(seconds: float) -> float:
    return -math.expm1(-seconds / _MEMORY_SECONDS)
