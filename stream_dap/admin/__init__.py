"""Holds what an operator does to the stored state while the workers are stopped: `repair` and `grow`."""
