import io
import math
import os
import random
import struct

import pytest
from support import WEIGHTS, dump

from stream_dap import Solver, _native


@pytest.mark.parametrize("kind", WEIGHTS)
def test_damaged_bytes_are_refused_or_load_as_a_sound_solver(kind):
    chance, refused = random.Random(kind), 0
    for _ in range(int(os.environ.get("WALK_SEEDS", "25")) * 20):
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
        best = loaded.solve()
        assert len(set(best.cols.tolist())) == best.pairs <= 4
    assert refused > 100


@pytest.mark.parametrize("cell", [math.nan, -math.inf, 1e308])
def test_a_wild_cell_is_refused_before_any_arithmetic_on_it(cell):
    solver = Solver([[1e100, None], [None, 1e-200]])
    solver.solve()
    with pytest.raises(ValueError, match="a weight out of range"):
        _native.load(io.BytesIO(dump(solver)[:-8] + struct.pack("d", cell)).read)
