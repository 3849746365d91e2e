"""A problem in a form that the kernel and every peer can take. Low costs are best."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array, find, issparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from harness.judges.model_positions import EARTH_RADIUS
from harness.workloads import crowds
from stream_dap import _native
from stream_dap.solver.values import plain_matrix

Pairs = tuple[Any, Any]  # These are the rows and the columns of some pairs.


@dataclass
class Lines:
    """One side. Each array has an entry for each line."""

    capacities: Any
    minimums: Any
    priorities: Any
    places: Any = None  # They are in metres.
    tags: Any = None  # It has a flag for each tag that a row offers, or that a column needs.

    @classmethod
    def of(cls, count: int, capacity: Any = 1, minimum: Any = 0, priorities: Any = 0, **more: Any) -> Self:
        return cls(*(np.broadcast_to(values, count).copy() for values in (capacity, minimum, priorities)), **more)

    def __len__(self) -> int:
        return len(self.capacities)


class Score(NamedTuple):
    """The first difference decides, and less is better."""

    minimums_missed: int
    minus_pairs: int
    cost: float  # The priorities of its lines are taken off.


@dataclass
class Case:
    rows: Lines
    cols: Lines
    given: Any = None  # It is an array, in which infinity forbids, or a sparse one. Without it the lines have places.
    metric: str = "haversine"
    radius: float = np.inf
    shape: list[str] = field(default_factory=list)  # It says in words what the case is like.

    @classmethod
    def of(cls, given: Any, row_capacity: Any = 1, col_capacity: Any = 1, col_minimum: Any = 0) -> Self:
        height, width = given.shape
        return cls(Lines.of(height, row_capacity), Lines.of(width, col_capacity, col_minimum), given)

    @property
    def sides(self) -> tuple[Lines, Lines]:
        return self.rows, self.cols

    def coordinates(self, lines: Lines) -> Any:
        return crowds.degrees(lines.places) if self.metric == "haversine" else lines.places

    @cached_property
    def costs(self) -> Any:
        """It is a matrix. Within a radius it is the rows, the columns and the costs of the allowed pairs instead."""
        if self.given is not None:
            return self.given
        places = list(map(self.coordinates, self.sides))
        offered, needed = self.rows.tags, self.cols.tags
        if self.radius < np.inf:
            rows, cols, costs = self._pairs_within(*places)
            if needed is None:
                return rows, cols, costs
            is_allowed = ~(np.packbits(needed, axis=1)[cols] & ~np.packbits(offered, axis=1)[rows]).any(axis=1)
            return rows[is_allowed], cols[is_allowed], costs[is_allowed]
        costs = (crowds.metres_between if self.metric == "haversine" else cdist)(*places)
        if needed is not None:
            costs[(~offered).astype(np.float32) @ needed.T.astype(np.float32) > 0] = np.inf
        return costs

    def _pairs_within(self, *places: Any) -> tuple[Any, Any, Any]:
        is_round = self.metric == "haversine"
        rows, cols = (KDTree(crowds.on_sphere(some) if is_round else some) for some in places)
        reach = (self.radius + 1) / EARTH_RADIUS if is_round else self.radius
        found = rows.sparse_distance_matrix(cols, reach, output_type="ndarray")
        costs = crowds.to_metres(found["v"]) if is_round else found["v"]
        is_near = costs <= self.radius
        return found["i"][is_near], found["j"][is_near], costs[is_near]

    def as_matrix(self) -> Self:
        return replace(self, given=self.costs)

    @cached_property
    def allowed(self) -> tuple[Any, Any, Any]:
        """Returns the row, the column and the cost of each allowed pair, ascending."""
        if isinstance(self.costs, np.ndarray):
            is_allowed = np.isfinite(self.costs)
            rows, cols = np.nonzero(is_allowed)
            return rows, cols, self.costs[is_allowed]
        rows, cols, costs = find(self.costs) if issparse(self.costs) else self.costs
        order = np.argsort(self._cells((rows, cols)))
        return rows[order], cols[order], costs[order]

    def _cells(self, pairs: Pairs) -> Any:
        return len(self.cols) * np.asarray(pairs[0], np.int64) + pairs[1]

    def costs_of(self, pairs: Pairs) -> Any:
        """A pair that is not allowed costs infinity."""
        if isinstance(self.costs, np.ndarray) or not len(pairs[0]):
            return self.costs[pairs].astype(float) if len(pairs[0]) else np.zeros(0)
        cells = np.append(self._cells(self.allowed[:2]), 2**62)
        places = np.searchsorted(cells, self._cells(pairs))
        return np.where(cells[places] == self._cells(pairs), np.append(self.allowed[2], 0)[places], np.inf)

    def score(self, pairs: Pairs) -> Score:
        """It refuses pairs that are no answer."""
        costs = self.costs_of(pairs)
        loads = self._loads(pairs)
        are_allowed = np.isfinite(costs).all()
        are_distinct = len(np.unique(self._cells(pairs))) == len(costs)
        if not (
            are_allowed and are_distinct and all((load <= one.capacities).all() for load, one in zip(loads, self.sides))
        ):
            raise AssertionError("these pairs are no answer")
        return self.rank(pairs, float(costs.sum()))

    def rank(self, pairs: Pairs, weight: float) -> Score:
        """Returns the score of an answer whose weight is known."""
        loads = self._loads(pairs)
        missed = sum(np.maximum(lines.minimums - load, 0).sum() for load, lines in zip(loads, self.sides))
        priorities = sum(load @ lines.priorities for load, lines in zip(loads, self.sides))
        return Score(int(missed), -len(pairs[0]), float(weight - priorities))

    def _loads(self, pairs: Pairs) -> list[Any]:
        return [np.bincount(ends, minlength=len(lines)) for ends, lines in zip(pairs, self.sides)]

    def solver(self) -> _native.ProblemSolver:
        """Returns the engine's solver, as the public one takes neither places nor priorities."""
        geometry = (self.metric, self.radius, 0) if self.given is None else None
        floats = self.given is None and self.metric != "haversine"
        solver = _native.ProblemSolver.create(len(self.rows), len(self.cols), False, None, 0, floats, geometry)
        if self.given is not None:
            solver.fill(plain_matrix(self.given)[0])
        for side, lines in enumerate(self.sides):
            if (lines.capacities != 1).any() or lines.minimums.any():
                _native.set_capacities(solver, side, 1, 0, lines.capacities.tolist(), lines.minimums.tolist())
            for line in np.flatnonzero(lines.priorities).tolist():
                solver.set_priority(side, line, float(lines.priorities[line]))
            if self.given is None:
                self.write(solver, side, np.arange(len(lines)))
        return solver

    def write(self, solver: _native.ProblemSolver, side: int, some: Any) -> None:
        """Tells the solver these lines' places and tags, or else their costs."""
        lines = self.sides[side]
        if self.given is None:
            for line, at in zip(some.tolist(), self.coordinates(lines)[some].tolist()):
                tags = None if lines.tags is None else [f"tag-{tag}" for tag in np.flatnonzero(lines.tags[line])]
                solver.update_line(side, line, None, at, tags)
            return
        costs = self.given.T if side else self.given
        costs = csr_array(costs) if issparse(costs) else costs
        for line in some.tolist():
            if issparse(costs):
                cells = slice(*costs.indptr[line : line + 2])
                weights: Any = _native.SlottedWeights(
                    dict(zip(costs.indices[cells].tolist(), costs.data[cells].tolist()))
                )
            else:
                weights = np.ascontiguousarray(costs[line])
            solver.set_line(side, line, weights)
