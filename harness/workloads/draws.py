"""Draws problems that cross size, aspect, capacities, spare room, ties, clusters, identical points, tags, priorities
and minimums, and changes to them. It is how cliffs are found: shapes on which the kernel is far slower than a peer."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from scipy.sparse import csr_array, issparse
from scipy.spatial.distance import cdist

from harness.workloads import crowds
from harness.workloads.cases import Case, Lines
from stream_dap._native import ProblemSolver

Rng = np.random.Generator
T = TypeVar("T")

_MOST_CELLS = 4_000_000  # The peers need every pair in memory.
_MOST_CELLS_IF_FEW_ALLOWED = 40_000_000


def _pick(rng: Rng, options: Sequence[T]) -> T:
    return options[int(rng.integers(len(options)))]


def ranks(rng: Rng, students: int, courses: int, noise: float = 1) -> Any:
    """Every student ranks all courses. The first are the most popular, and with little noise all agree on that."""
    liking = rng.gumbel(scale=noise, size=(students, courses)) - np.log1p(np.arange(courses))
    return 1 + np.argsort(np.argsort(-liking, axis=1), axis=1)


def to_centres(rng: Rng, points: int, centres: int) -> Any:
    """Each cost is the distance from a point of a cloud to one of a few others."""
    cloud = rng.standard_normal((points, 50))
    return cdist(cloud, cloud[:centres])


_MATRICES: dict[str, Callable[[Rng, int, int], Any]] = {
    "uniform weights": lambda rng, *shape: rng.integers(10**6, size=shape),
    "uniform floats": lambda rng, *shape: rng.random(shape),
    "ranks": lambda rng, height, width: ranks(rng, height, width, noise=_pick(rng, [0.1, 1])),
    "skills": lambda rng, height, width: 3 - rng.random((height, 3)) @ rng.random((3, width)),
    "distances to centres": to_centres,
    "squared gaps": lambda rng, height, width: (
        (rng.integers(10**4, size=(height, 1)) - rng.integers(10**4, size=width)) ** 2
    ),
}


def _choices(rng: Rng, height: int, width: int, words: list[str]) -> Any:
    """Each row is allowed a few columns, of which the first may be far more popular."""
    each, skew = _pick(rng, [5, 20]), _pick(rng, [0, 0.5, 1])
    appeal = np.arange(1.0, width + 1) ** -skew
    cells = np.unique(np.arange(height)[:, None] * width + rng.choice(width, (height, each), p=appeal / appeal.sum()))
    words.append(f"{each} choices of skew {skew}")
    return csr_array((rng.integers(1, 10**4, size=len(cells)), np.divmod(cells, width)), shape=(height, width))


def _with_ties(costs: Any) -> Any:
    values = costs.data if issparse(costs) else costs
    tied = 1 + (5 * (values - values.min()) / (np.ptp(values) * 1.001)).astype(int)
    return csr_array((tied, costs.indices, costs.indptr), shape=costs.shape) if issparse(costs) else tied


def _places(rng: Rng, count: int, words: list[str], name: str) -> Any:
    kind = _pick(rng, ["anywhere"] * 4 + ["in hot spots"] * 2 + ["in a yard", "at five points", "a tenth at one point"])
    words.append(f"{name} {kind}")
    places = crowds.with_hot_spots(rng, count, 0.7 if kind == "in hot spots" else 0)
    if kind == "in a yard":
        return places[0] + rng.normal(0, 20, (count, 2))
    if kind == "at five points":
        return rng.choice(places[:5], count)
    if kind == "a tenth at one point":
        places[rng.random(count) < 0.1] = _pick(rng, [places[0], -20 * crowds.ISLAND])
    return places


def _give_tags(rng: Rng, case: Case, count: int) -> None:
    case.rows.tags = rng.random((len(case.rows), count)) < max(0.02, 3 / count)
    case.cols.tags = rng.integers(count, size=(len(case.cols), 1)) == np.arange(count)
    case.shape.append(f"{count} tags")


def _sides(rng: Rng, most_lines: int, most_cells: int, words: list[str]) -> tuple[Lines, Lines]:
    """The first is the longer."""
    aspect = _pick(rng, [1, 1, 1.1, 2, 10, 100, 1000])
    many = int(min(most_lines * 30 ** -rng.random(), (most_cells * aspect) ** 0.5))
    few = min(max(int(many / aspect), 3), many)
    each = _pick(rng, [1, 1, 1, 3])
    if each == 1 and rng.random() < (0.7 if aspect < 10 else 0.1):
        return Lines.of(many), Lines.of(few)
    room = _pick(rng, [0.8, 1, 1, 1.05, 1.5, 3])
    seats = rng.multinomial(int(room * each * many), rng.dirichlet(np.full(few, _pick(rng, [3, 1000]))))
    words.append(f"capacities of {each} and about {seats.mean():,.1f}")
    has_minimums = rng.random() < 0.25
    words += ["minimums"] * has_minimums
    return Lines.of(many, each), Lines.of(few, seats, seats // 2 * has_minimums)


def draw(rng: Rng, most_lines: int = 30_000) -> Case:
    words: list[str] = []
    form = _pick(rng, ["matrix", "matrix", "choices", "places", "places", "places within a radius"])
    most_cells = _MOST_CELLS_IF_FEW_ALLOWED if form in ("choices", "places within a radius") else _MOST_CELLS
    case = Case(*_sides(rng, most_lines, most_cells, words), shape=words)
    if form == "choices":
        case.given = _choices(rng, len(case.rows), len(case.cols), words)
    elif form == "matrix":
        words.append(_pick(rng, list(_MATRICES)))
        case.given = _MATRICES[words[-1]](rng, len(case.rows), len(case.cols))
    if case.given is not None and rng.random() < 0.3:
        case.given = _with_ties(case.given)
        words.append("five different weights")
    if rng.random() < 0.5:
        case = Case(case.cols, case.rows, None if case.given is None else _transposed(case.given), shape=words)
    if case.given is None:
        case.metric = _pick(rng, ["haversine", "euclidean"])
        case.radius = np.inf if form == "places" else _pick(rng, [300, 1000])
        words.append(case.metric if form == "places" else f"{case.metric} within {case.radius} m")
        case.rows.places = _places(rng, len(case.rows), words, "rows")
        case.cols.places = _places(rng, len(case.cols), words, "columns")
        if tags := _pick(rng, [0, 0, 0, 8, 200]):
            _give_tags(rng, case, tags)
    if rng.random() < 0.25:
        case.cols.priorities = rng.integers(_pick(rng, [4, 10_000]), size=len(case.cols))
        words.append("priorities")
    words.insert(0, f"{len(case.rows):,} x {len(case.cols):,}")
    return case


def _transposed(costs: Any) -> Any:
    return csr_array(costs.T) if issparse(costs) else np.ascontiguousarray(costs.T)


def _moved(rng: Rng, case: Case, side: int, some: Any) -> None:
    """Places move about 100 m. Given costs change by about a tenth of their range."""
    if case.given is None:
        case.sides[side].places[some] += rng.normal(0, 70, (len(some), 2))
        return
    is_sparse = issparse(case.given)
    values = case.given.data if is_sparse else (case.given.T if side else case.given)
    cells = np.isin(case.given.tocoo().coords[side], some) if is_sparse else some
    span = np.ptp(values[np.isfinite(values)])
    values[cells] += (
        np.ceil(rng.random(values[cells].shape) * span / 10).astype(int)
        if values.dtype.kind == "i"
        else rng.random(values[cells].shape) * span / 10
    )


CHANGES = "one line changes", "a twentieth of a side changes", "a whole side changes", "a line closes", "a line doubles"


def change(rng: Rng, case: Case, solver: ProblemSolver, kind: str, side: int) -> Case:
    """Makes one of `CHANGES` in the solver, and returns the case as it is then."""
    fresh = replace(case, **{name: deepcopy(getattr(case, name)) for name in ("rows", "cols", "given")})
    lines = fresh.sides[side]
    if kind in CHANGES[:3]:
        count = [1, 1 + len(lines) // 20, len(lines)][CHANGES.index(kind)]
        some = np.sort(rng.choice(len(lines), count, replace=False))
        _moved(rng, fresh, side, some)
        fresh.write(solver, side, some)
        return fresh
    line = int(rng.integers(len(lines)))
    lines.capacities[line] *= 0 if kind == "a line closes" else 2
    lines.minimums[line] = min(lines.minimums[line], lines.capacities[line])
    solver.update_line(side, line, None, None, None, (int(lines.capacities[line]), int(lines.minimums[line])))
    return fresh
