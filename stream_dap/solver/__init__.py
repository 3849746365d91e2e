"""Exports the incremental Hungarian solver. Its rules are at the top of native/core/state.hpp."""

from stream_dap._native import Solution
from stream_dap.solver.solver import Solver

__all__ = ["Solution", "Solver"]
