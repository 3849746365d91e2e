"""Figure 10 of the paper, and on to n=5000."""

import statistics
from pathlib import Path

import numpy as np

from harness.bench.solver import measure
from harness.bench.workloads import Rng, paper

PLOT = Path(__file__).parent.parent.parent / "docs" / "images" / "growth.png"


def run(rng: Rng, repeats: int) -> None:
    from matplotlib.figure import Figure

    def seconds(size: int, ops: int, count: int) -> tuple[float, float]:
        runs = [measure(paper(rng, size, ops, add_every=0), with_peers=False) for _ in range(count)]
        return statistics.median(run["ours"] for run in runs), statistics.median(run["SciPy"] for run in runs)

    sizes, counts, large = range(10, 91, 10), range(1000, 10_001, 1000), [100, 200, 500, 1000, 2000, 5000]
    panels = [
        ("10,000 operations", "n", "ms in all", sizes, [np.multiply(seconds(n, 10_000, repeats), 1e6) for n in sizes]),
        (
            "n = 90",
            "operations",
            "ms in all",
            counts,
            [np.multiply(seconds(90, ops, repeats), 100 * ops) for ops in counts],
        ),
        (
            "Beyond the paper",
            "n",
            "ms a query",
            large,
            [np.multiply(seconds(n, 100 if n > 1000 else 500, 1), 1e3) for n in large],
        ),
    ]
    figure = Figure(figsize=(11, 3.3), layout="constrained")
    for axes, (title, across, up, xs, points) in zip(figure.subplots(1, 3), panels):
        ours, scipy = np.transpose(points)
        axes.plot(xs, scipy, "s-", color="#8a8f99", label="SciPy, afresh", markersize=4)
        axes.plot(xs, ours, "o-", color="#1d5fb8", label="stream-dap", markersize=4)
        axes.set(title=title, xlabel=across, ylabel=up, xscale="log", yscale="log")
        axes.grid(alpha=0.25)
        axes.legend(frameon=False)
        slopes = [np.polyfit(np.log(xs), np.log(ys), 1)[0] for ys in (ours, scipy)]
        print(f"{title}: time grows as {across}^{slopes[0]:.2f}, SciPy's as ^{slopes[1]:.2f}; at the end", end=" ")
        print(f"{ours[-1]:.1f} against {scipy[-1]:.0f} {up}.", flush=True)
    PLOT.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(PLOT, dpi=110)
