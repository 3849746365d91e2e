import io
import math
import os
import random
import struct

import pytest
from support import WEIGHTS, dump

from harness.judges.oracle import Instance
from stream_dap import Solver, _native


def stored_instance(core):
    """Returns the problem that a solver holds, whatever damage has made of it. docs/storage.md has the format."""
    data = dump(core)
    threshold, penalty, *_, slots, _, _, _, maximize, mode = struct.unpack_from("<4dq6i2B", data)
    answer = struct.unpack_from(f"<{slots}i", data, 72 + 5 * slots)
    solver = _native.ProblemSolver.load(io.BytesIO(data).read, None, False)
    rows, cols = ([slot for slot, is_live in enumerate(side) if is_live] for side in solver.alive())
    weights = [[solver.given_weights(0, row).get(col) for col in cols] for row in rows]
    pinned = [(rows.index(row), cols.index(col)) for row, col in solver.pins()]
    previous = [(at, cols.index(answer[row])) for at, row in enumerate(rows) if answer[row] in cols]
    threshold = (-threshold if maximize else threshold) if mode == 1 else None
    return Instance(weights, len(cols), bool(maximize), threshold, penalty, pinned, previous)


@pytest.mark.parametrize("kind", WEIGHTS)
def test_damaged_bytes_are_refused_or_load_as_a_solver_whose_answer_is_the_best(kind):
    chance, refused = random.Random(kind), 0
    tries = int(os.environ.get("WALK_SEEDS", "25")) * 20
    for _ in range(tries):
        solver = Solver(
            [[WEIGHTS[kind](chance) for _ in range(4)] for _ in range(3)], switch_penalty=chance.randint(0, 1)
        )
        solver.solve()
        solver.remove_col(chance.randrange(4))
        data = bytearray(dump(solver))
        data[chance.randrange(len(data))] = chance.choice([0, 1, 2, 127, 255, chance.randrange(256)])
        try:
            loaded = _native.load(io.BytesIO(data[: chance.choice([None] * 9 + [chance.randrange(len(data))])]).read)
        except ValueError:
            refused += 1
            continue
        loaded.add_vertex()
        instance = stored_instance(loaded)
        best = loaded.solve()
        assert (
            instance.fault(list(zip(best.rows.tolist(), best.cols.tolist())), best.weight, instance.exhaustive())
            is None
        )
    assert tries / 5 < refused < tries


@pytest.mark.parametrize("cell", [math.nan, -math.inf, 1e308])
def test_a_wild_cell_is_refused_before_any_arithmetic_on_it(cell):
    solver = Solver([[1e100, None], [None, 1e-200]])
    solver.solve()
    with pytest.raises(ValueError, match="a weight out of range"):
        _native.load(io.BytesIO(dump(solver)[:-8] + struct.pack("d", cell)).read)
