"""Provides the brokers and the simulation that `stream-dap dev` runs beside the worker."""
