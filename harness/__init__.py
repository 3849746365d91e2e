"""Holds what the tests and the tools share: the judges, the traffic, and real processes. It is not installed."""

from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
