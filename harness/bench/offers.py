"""A city whose pairs are offers, beside the same city without them. It times the engine alone."""

import statistics
import time
from collections import deque
from typing import Any

import orjson

from harness.bench.dispatch import KEY, PERIOD, Fleet
from harness.bench.report import duration, times
from harness.bench.workloads import Rng
from stream_dap._native import Records
from stream_dap.engine import Engine, Run

_OFFER_TTL = 30
_ORDERS = 5000
_PERIODS = 60


class _City:
    def __init__(self) -> None:
        self.engine = Engine()
        self._offset = 0

    def apply(self, events: list[bytes], seconds: float) -> tuple[float, Any]:
        """Returns how long the events took, and their last result."""
        records = Records([(self._offset + at, round(1000 * seconds), KEY, one, None) for at, one in enumerate(events)])
        self._offset += len(events)
        run = Run(self.engine)
        start = time.perf_counter()
        run.apply(records)
        spent = time.perf_counter() - start
        if run.errors:
            raise SystemExit(run.errors[0].decode())
        return spent, orjson.loads(run.replies[-1][1]) if run.replies else None


def _play(rng: Rng) -> list[float]:
    """Returns a period's mean time without offers and with them, and the mean number of open offers.
    The orders arrive over one `offer_ttl` and nobody answers, so a fifteenth of the offers time out in each period."""
    fleet = Fleet(rng, orders=_ORDERS, in_reach=10)
    *lines, query = fleet.start()
    waiting = deque(lines[-_ORDERS:])
    cities = _City(), _City()
    for city in cities:
        city.apply(lines[:-_ORDERS], 1)
    cities[1].apply([b'{"op":"configure","offer_ttl":%d}' % _OFFER_TTL], 1)
    for period in range(_OFFER_TTL // PERIOD):
        orders = [waiting.popleft() for _ in range(min(len(waiting), _ORDERS * PERIOD // _OFFER_TTL + 1))]
        for city in cities:
            city.apply([*orders, query], PERIOD * (period + 1))
    spent: tuple[list[float], list[float]] = [], []
    open_offers = []
    for period in range(_PERIODS):
        events = fleet.period()
        for city, own in zip(cities, spent):
            own.append(city.apply(events, _OFFER_TTL + PERIOD * (period + 1))[0])
        open_offers.append(len(cities[1].engine.problems[KEY.decode()].offers.until.times))
    return [*map(statistics.mean, spent), statistics.mean(open_offers)]


def run(rng: Rng, repeats: int) -> None:
    runs = [_play(rng) for _ in range(repeats)]
    ratios = [offering / plain for plain, offering, _ in runs]
    plain, offering, count = map(statistics.median, zip(*runs))
    print("| Open offers | A period without offers | With them | Times as long | Its range |")
    print("| --: | --: | --: | --: | --: |")
    cells = [f"{count:,.0f}", duration(plain), duration(offering)]
    cells += [f"**{times(statistics.median(ratios))}**", f"{times(min(ratios))} to {times(max(ratios))}"]
    print(f"| {' | '.join(cells)} |")
