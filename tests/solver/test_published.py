"""Public matrices give their published optima. They are not in the repository: see docs/design.md."""

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from support import Driver, public_data

from stream_dap import Solver


def load(name):
    if name.endswith(".gz"):
        return np.loadtxt(public_data(name), delimiter=",")
    numbers = np.array(public_data(name).read_text().split(), dtype=np.int64)
    if "assignp" not in name:
        return numbers[1:].reshape(numbers[0], numbers[0])
    matrix, (rows, cols, costs) = np.full((numbers[0], numbers[0]), np.inf), numbers[1:].reshape(-1, 3).T
    matrix[rows - 1, cols - 1] = costs
    return matrix


OPTIMA = {
    "orlib/assign100.txt": 305,
    "orlib/assign500.txt": 991,
    "orlib/assign700.txt": 1362,
    "orlib/assignp5000.txt": 48533,
    "lap/cost_eps.csv.gz": pytest.approx(224.8899507294651, rel=1e-12),
}


@pytest.mark.parametrize("name", OPTIMA)
def test_whole(name, kernel_path):
    assert Solver(load(name), maximize=False).solve().weight == OPTIMA[name]


@pytest.mark.parametrize("name", OPTIMA)
def test_row_by_row_through_the_engine(name):
    matrix, driver = load(name), Driver()
    driver("init", cols=len(matrix), objective="min")
    for i, row in enumerate(matrix):
        (allowed,) = np.nonzero(np.isfinite(row))
        driver("add_row", row=i, weights=dict(zip(allowed.tolist(), row[allowed].tolist())))
        weight = driver("query")["weight"]
        if i in (10, 50, 300):
            assert weight == pytest.approx(matrix[linear_sum_assignment(matrix[: i + 1])].sum(), rel=1e-12)
    assert weight == OPTIMA[name]
