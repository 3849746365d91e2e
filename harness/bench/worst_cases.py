"""Known cliffs, a few hundred random draws, and repairs of both, against the fastest of all peers."""

import math
import statistics
import time
from functools import partial
from typing import NamedTuple

import numpy as np

from harness.bench import peers
from harness.bench.report import duration, require_equal, timed, times
from harness.bench.workloads import Rng
from harness.workloads import draws
from harness.workloads.cases import Case, Pairs
from harness.workloads.cliffs import CLIFFS
from stream_dap import Solution

_DRAWS_A_REPEAT = 80
_LONG_RACE_SECONDS = 30  # Such a race, most of which goes on setting the peers up, is run once.
_LEAST_PEER_SECONDS = 0.02
_LEAST_REPAIR_SECONDS = 0.002  # Shorter ones are within the noise.


class _Race(NamedTuple):
    shape: str
    ours: float
    peer: str
    theirs: float
    listing: float  # SciPy takes so long to find the pairs from the positions, which a peer needs first.


class _Repair(NamedTuple):
    ratio: float
    seconds: float
    shape: str


def _pairs(solution: Solution) -> Pairs:
    return np.array(solution.rows), np.array(solution.cols)


def _first_solve(case: Case) -> tuple[float, Pairs]:
    return peers.timed_within(peers.PATIENCE, lambda: (case.solver().solve, _pairs))


def _race(case: Case, shape: str) -> _Race:
    found = peers.apart(partial(_first_solve, case))
    if found is None:
        raise TimeoutError(f"we have no answer for {shape}")
    listing = timed(lambda: case.costs)[0]
    return _Race(shape, found[0], *peers.fastest(case, found[1]), listing)


def _repairs(rng: Rng, case: Case, shape: str, kinds: list[str]) -> list[_Repair]:
    """Makes the changes in turn. Each answer must be as good as that of a first solve."""
    solver = case.solver()
    solver.solve()
    found = []
    for kind in kinds:
        side = int(rng.integers(2))
        case = draws.change(rng, case, solver, kind, side)
        seconds, repaired = timed(solver.solve)
        first, fresh = timed(case.solver().solve)
        ours, due = (case.rank(_pairs(one), one.weight) for one in (repaired, fresh))
        require_equal(ours, ours if ours[:2] == due[:2] and math.isclose(ours.cost, due.cost, rel_tol=1e-8) else due)
        found.append(_Repair(seconds / first, seconds, f"{shape}: {kind} among the {('rows', 'columns')[side]}"))
    return found


def cliffs(rng: Rng, repeats: int) -> None:
    print("| Workload | Ours | Fastest peer | Times faster | Its range |\n| --- | --: | --- | --: | --: |")
    for title, make in CLIFFS.items():
        start = time.monotonic()
        races = [_race(make(rng), title)]
        if time.monotonic() < start + _LONG_RACE_SECONDS:
            races += [_race(make(rng), title) for _ in range(repeats - 1)]
        races.sort(key=lambda race: race.theirs / race.ours)
        low, middle, high = (times(race.theirs / race.ours) for race in (races[0], races[len(races) // 2], races[-1]))
        race = races[len(races) // 2]
        cells = title, duration(race.ours), f"{race.peer}, {duration(race.theirs)}", f"**{middle}**", f"{low} to {high}"
        print(f"| {' | '.join(cells)} |", flush=True)


def random_draws(rng: Rng, repeats: int) -> None:
    races = []
    for own in rng.spawn(_DRAWS_A_REPEAT * repeats):
        case = draws.draw(own)
        races.append(_race(case, ", ".join(case.shape)))
    print(f"| {len(races)} draws | Median | Slower than 0.5x | Worst | Its shape |\n| --- | --: | --: | --: | --- |")
    for title, has_listing in (("The peer's solve alone", False), ("With listing the pairs for it", True)):
        ratios = [((race.theirs + has_listing * race.listing) / race.ours, race) for race in races]
        long = sorted(one for one in ratios if one[1].theirs > _LEAST_PEER_SECONDS)
        worst, race = long[0]
        cells = [title, times(statistics.median(ratio for ratio, _ in ratios))]
        cells += [f"{sum(ratio < 0.5 for ratio, _ in long)} of {len(long)}", times(worst)]
        print(f"| {' | '.join(cells)} | {race.shape}: {duration(race.ours)}; {race.peer}, {duration(race.theirs)} |")


def repairs(rng: Rng, repeats: int) -> None:
    """Each cliff gets every kind of change, and each draw two."""
    found = []
    for title, make in CLIFFS.items():
        found += _repairs(rng, make(rng), title, list(draws.CHANGES))
    for own in rng.spawn(_DRAWS_A_REPEAT * repeats // 2):
        case = draws.draw(own)
        found += _repairs(own, case, ", ".join(case.shape), [str(kind) for kind in own.choice(draws.CHANGES, 2)])
    long = sorted((one for one in found if one.seconds > _LEAST_REPAIR_SECONDS), reverse=True)
    median = statistics.median(one.ratio for one in found)
    print(f"Of {len(found)} repairs the median takes {median:.2f} of the time of a first solve.")
    print(f"{sum(one.ratio > 2 for one in long)} take over twice as long, and these are the worst:\n")
    for one in long[:12]:
        print(f"- {one.ratio:.1f} times, {duration(one.seconds)}. {one.shape}")
