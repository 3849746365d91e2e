"""Large sparse problems against LEMON, OR-Tools and SciPy, with every answer checked."""

import statistics
from collections.abc import Callable, Mapping
from time import perf_counter
from typing import Any

from scipy.sparse import csr_array

from harness.bench import sparse_peers as peers
from harness.bench.peers import with_flows
from harness.bench.report import Comparison, require_equal, table
from harness.bench.workloads import Rng
from harness.workloads.city import City, random_square
from stream_dap import Solver
from stream_dap.client import LocalClient

CITIES = [(20_000, 15_000), (200_000, 150_000)]
MOVES = 200
SQUARE = 100_000
REPLACED = 10

Move = tuple[int, dict[int, int]]


def _our_moves(city: City, matrix: Any, moves: list[Move]) -> tuple[float, list[int]]:
    """Seconds a move, and the cost of each answer."""
    problem = LocalClient().problem("city")
    problem.init(matrix, rows=city.rows, cols=city.cols, objective="min")
    pairs = set((problem.query("changes").changes or {})["added"])
    seconds = 0.0
    costs = []
    for courier, row in moves:
        weights = city.by_id(row)
        start = perf_counter()
        problem.set_row(city.rows[courier], weights)
        result = problem.query("changes")
        seconds += perf_counter() - start
        changes = result.changes or {}
        pairs.difference_update(changes["removed"])
        pairs.update(changes["added"])
        costs.append(peers.cost_of(result.weight, result.pairs, len(city.cols)))
    require_equal(pairs, {triple[:2] for triple in problem.query("assignment").assignment or ()})
    return seconds / len(moves), costs


def _lemons_moves(matrix: Any, moves: list[Move]) -> tuple[float, list[int]]:
    """It cannot add pairs, so it has all that are to come from the start, at a forbidding cost."""
    coming = {(courier, j) for courier, row in moves for j in row if not matrix[courier, j]}
    lemon = peers.Lemon(matrix + csr_array(([peers.FORBIDDEN] * len(coming), tuple(zip(*coming))), shape=matrix.shape))
    lemon.solve()
    rows: dict[int, Any] = {}
    solved = []
    for courier, row in moves:
        before = rows.get(courier, matrix[[courier]].indices.tolist())
        lemon.change(courier, dict.fromkeys(before, peers.FORBIDDEN) | row)
        rows[courier] = row
        solved.append(lemon.solve())
    return statistics.fmean(one.seconds for one in solved), [one.cost for one in solved]


def _city_step(rng: Rng, couriers: int, orders: int) -> dict[str, float]:
    city = City(rng, couriers, orders)
    matrix = city.matrix()
    moves = [city.move(30) for _ in range(MOVES)]
    ours, costs = _our_moves(city, matrix, moves)
    lemons, expected = _lemons_moves(matrix, moves)
    require_equal(costs, expected)
    return {"ours": ours, "LEMON, warm": lemons}


def _first_solve(matrix: Any, contenders: Mapping[str, Callable[[Any], peers.Solved]]) -> dict[str, float]:
    start = perf_counter()
    best = Solver(matrix, maximize=False).solve()
    times = {"ours": perf_counter() - start}
    for name, solve in contenders.items():
        times[name], cost = solve(matrix)
        require_equal(peers.cost_of(best.weight, best.pairs, matrix.shape[1]), cost)
    return times


def _first_square(matrix: Any) -> dict[str, float]:
    best = Solver(matrix, maximize=False).solve()
    return with_flows(_first_solve(matrix, {"OR-Tools": peers.ortools_square}), matrix, (best.rows, best.cols))


def _row_replaced(rng: Rng) -> dict[str, float]:
    matrix = random_square(rng, SQUARE)
    solver = Solver(matrix, maximize=False)
    solver.solve()
    ours = []
    theirs = []
    for row in rng.integers(SQUARE, size=REPLACED).tolist():
        cells = slice(*matrix.indptr[row : row + 2])
        count = cells.stop - cells.start
        matrix.indices[cells] = sorted(rng.choice(SQUARE, count, replace=False))
        matrix.data[cells] = rng.integers(1, 10**6, size=count)
        weights = dict(zip(matrix.indices[cells].tolist(), matrix.data[cells].tolist()))
        start = perf_counter()
        solver.set_row(row, weights)
        weight = solver.solve().weight
        ours.append(perf_counter() - start)
        theirs.append(peers.ortools_square(matrix))
        require_equal(weight, theirs[-1].cost)
    return {"ours": statistics.fmean(ours), "OR-Tools": statistics.fmean(one.seconds for one in theirs)}


def cities(rng: Rng, repeats: int) -> None:
    flows = {"LEMON": peers.lemon, "OR-Tools": peers.ortools_flow}
    table()
    steps = []
    for couriers, orders in CITIES:
        title = f"City of {couriers:,} x {orders:,}"
        steps.append(Comparison([_city_step(rng, couriers, orders) for _ in range(repeats)]))
        steps[-1].print(f"{title}: one move and its `changes`")
        # SciPy's time grows with the square of the size.
        contenders = flows | ({"SciPy": peers.scipy} if couriers < 100_000 else {})
        firsts = [_first_solve(City(rng, couriers, orders).matrix(), contenders) for _ in range(repeats)]
        Comparison(firsts).print(f"{title}: first solve")
    print(f"\nA move in the larger city takes {steps[1].ours() / steps[0].ours():.1f} times as long as in the smaller.")


def square(rng: Rng, repeats: int) -> None:
    table()
    firsts = [_first_square(random_square(rng, SQUARE)) for _ in range(repeats)]
    Comparison(firsts).print(f"Random square of {SQUARE:,}, 20 a row: first solve")
    Comparison([_row_replaced(rng) for _ in range(repeats)]).print("The same: one row replaced")
