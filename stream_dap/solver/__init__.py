"""The incremental Hungarian solver. Its rules are at the top of kernel/state.hpp."""

from stream_dap.solver._native import Solution
from stream_dap.solver.solver import Solver

__all__ = ["Solution", "Solver"]
