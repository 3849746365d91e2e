"""Small float weights and their prices, beside huge ones."""

import math

import pytest

from stream_dap import Solver


def test_prices_add_up_to_the_weight_after_a_huge_pair_has_ceased_to_matter():
    solver = Solver([[1e18, None], [2.3, None]], maximize=False)
    solver.solve()
    solver.set_cell(0, 1, 1.5)
    rows, cols = solver.prices()
    assert solver.solve().weight == 3.8
    assert [rows[0] + cols[1], rows[1] + cols[0]] == pytest.approx([1.5, 2.3], rel=1e-15)
    assert math.fsum([*rows, *cols]) == pytest.approx(3.8, rel=1e-15)


@pytest.mark.parametrize("maximize", [True, False])
@pytest.mark.parametrize("weight", [0.1, -0.1, 1e-300, 123456.789, 1e99])
def test_the_price_of_a_lone_pair_is_its_weight(weight, maximize):
    rows, cols = Solver([[weight]], maximize).prices()
    assert rows[0] + cols[0] == weight


@pytest.mark.parametrize("huge", [1e12, 1e18, 1e100])
@pytest.mark.parametrize("write", ["set_cell", "set_row", "set_col"])
def test_a_later_small_pair_with_no_rival_is_chosen_beside_a_huge_one(huge, write):
    solver = Solver([[huge, None], [None, None]], threshold=0.0)
    assert solver.solve().pairs == 1
    getattr(solver, write)(1, *((1, 0.9) if write == "set_cell" else ([None, 0.9],)))
    assert solver.solve().pairs == 2


@pytest.mark.parametrize("huge", [1e12, 1e18, 1e100])
@pytest.mark.parametrize("threshold", [None, 0.0])
def test_a_pinned_weight_hides_no_gain_among_the_rest(huge, threshold):
    solver = Solver([[huge, None, None], [None, None, None]], threshold=threshold)
    solver.pin(0, 0)
    solver.solve()
    solver.set_cell(1, 1, 0.5)
    assert solver.solve().cols.tolist() == [0, 1]
    solver.set_cell(1, 2, 0.9)
    assert solver.solve().cols.tolist() == [0, 2]


def test_a_free_row_has_the_threshold_for_its_price_when_the_last_column_has_left():
    solver = Solver([[1e18]], threshold=0.8)
    solver.solve()
    solver.remove_col(0)
    assert solver.prices() == ([0.8], [])
