"""Measurements, and rows of the tables that compare us with peers."""

import statistics
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter
from typing import Any, TypeVar

T = TypeVar("T")


def timed(work: Callable[[], T]) -> tuple[float, T]:
    start = perf_counter()
    result = work()
    return perf_counter() - start, result


def resident_bytes(field: str = "VmRSS") -> int:
    return 1024 * int(Path("/proc/self/status").read_text().partition(f"{field}:")[2].split()[0])


def times(ratio: float) -> str:
    if ratio >= 20:
        return f"{ratio:,.0f}x"
    return f"{ratio:.1f}x" if ratio >= 1 else f"{ratio:.2f}x"


def duration(seconds: float) -> str:
    if seconds >= 1:
        return f"{seconds:.1f} s"
    value, unit = (seconds * 1e3, "ms") if seconds >= 1e-3 else (seconds * 1e6, "µs")
    return f"{value:.0f} {unit}" if value >= 10 else f"{value:.1f} {unit}"


def require_equal(ours: Any, theirs: Any) -> None:
    if ours != theirs:
        raise AssertionError(f"we say {str(ours)[:200]}, and the judge {str(theirs)[:200]}")


def table() -> None:
    print("| Workload | Ours | Fastest peer | Times faster | Its range |\n| --- | --: | --- | --: | --: |")


@dataclass
class Comparison:
    runs: list[dict[str, float]]  # seconds, for "ours" and for each peer

    def ours(self) -> float:
        return statistics.median(run["ours"] for run in self.runs)

    def print(self, title: str) -> None:
        bests = [min((seconds, name) for name, seconds in run.items() if name != "ours") for run in self.runs]
        ratios = [seconds / run["ours"] for (seconds, _), run in zip(bests, self.runs)]
        seconds, fastest = sorted(bests)[len(bests) // 2]
        cells = [title, duration(self.ours()), f"{fastest}, {duration(seconds)}"]
        cells += [f"**{times(statistics.median(ratios))}**", f"{times(min(ratios))} to {times(max(ratios))}"]
        print(f"| {' | '.join(cells)} |", flush=True)
