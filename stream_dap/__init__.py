"""Exact incremental assignment. The Kafka client is in `stream_dap.client`."""

from stream_dap.solver import Solution, Solver

__all__ = ["Solution", "Solver"]
