"""The worker's Prometheus metrics. Only `BUSY` has a label that a sender chose, and few of those."""

import heapq
import math
import threading
from bisect import bisect_right

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from prometheus_client.core import HistogramMetricFamily
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from stream_dap.errors import printable
from stream_dap.protocol.errors import CODES

_BUSIEST = 3
_LEAST_BUSY = 0.01  # Quiet problems would take turns at the top, and each would start a series.
_LABEL_LENGTH = 100


class _BulkHistogram(Collector):
    """A histogram that takes many values at once. The library's adds a fifth to the time of a small solve."""

    def __init__(self, name: str, meaning: str, bounds: list[float]) -> None:
        self._name = name
        self._meaning = meaning
        self._bounds = [*bounds, math.inf]
        self._counts = [0] * len(self._bounds)
        self._sum = 0.0
        self._lock = threading.Lock()

    def observe_sorted(self, values: list[float]) -> None:
        with self._lock:
            for at, bound in enumerate(self._bounds):
                self._counts[at] += bisect_right(values, bound)
            self._sum += sum(values)

    def collect(self) -> list[HistogramMetricFamily]:
        with self._lock:
            buckets = list(zip(map(floatToGoString, self._bounds), self._counts))
            return [HistogramMetricFamily(self._name, self._meaning, buckets, self._sum)]


REGISTRY = CollectorRegistry()
ProcessCollector(registry=REGISTRY)

EVENTS = Counter("stream_dap_events", "Input records handled, refused ones included", registry=REGISTRY)
STALE_EVENTS = Counter("stream_dap_stale_events", "Events outranked by a newer as_of, or by final", registry=REGISTRY)
RESULTS = Counter("stream_dap_results", "Records made for the results topic", registry=REGISTRY)
STANDBY_RESULTS = Counter("stream_dap_standby_results", "Results sent in the place of their owner", registry=REGISTRY)
ERRORS = Counter("stream_dap_errors", "Error records", ["code"], registry=REGISTRY)
for _code in CODES:  # An alert on a rise needs the zero before it.
    ERRORS.labels(_code)
TOMBSTONES = Counter("stream_dap_tombstones", "Records without a value", ["outcome"], registry=REGISTRY)
for _outcome in ("dropped", "ignored"):
    TOMBSTONES.labels(_outcome)
SPLIT_PROBLEMS = Gauge("stream_dap_split_problems", "Problems whose id is on another partition too", registry=REGISTRY)
SNAPSHOTS = Counter("stream_dap_snapshots", "Snapshots completed", registry=REGISTRY)
CHANGELOG_BYTES = Counter("stream_dap_changelog_bytes", "Bytes written to the changelog", registry=REGISTRY)
SOLVE_SECONDS = _BulkHistogram("stream_dap_solve_seconds", "Time of a solve", [10.0**k for k in range(-5, 3)])
REGISTRY.register(SOLVE_SECONDS)
RECOVERY_SECONDS = Histogram(
    "stream_dap_recovery_seconds",
    "Time to restore a partition",
    buckets=(0.1, 0.3, 1, 3, 10, 30, 100),
    registry=REGISTRY,
)
LAG = Gauge("stream_dap_lag", "Input offsets that wait in this worker's partitions", registry=REGISTRY)
PROBLEMS = Gauge("stream_dap_problems", "Problems held", registry=REGISTRY)
CELLS = Gauge("stream_dap_partition_cells", "Cells charged to the fullest partition", registry=REGISTRY)
PARTITIONS = Gauge("stream_dap_partitions", "Partitions held", ["state"], registry=REGISTRY)
CONNECTED = Gauge("stream_dap_connected", "1 while the brokers answer on every kind of connection", registry=REGISTRY)
BUSY = Gauge(
    "stream_dap_problem_busy_ratio",
    "Share of its partition's recent time, for the busiest problems",
    ["partition", "problem"],
    registry=REGISTRY,
)


def show_busiest(shares: dict[int, dict[str, float]]) -> None:
    """Replaces the series of `BUSY`. The shares go by partition and problem."""
    BUSY.clear()
    for partition, own in shares.items():
        for name in heapq.nlargest(_BUSIEST, own, key=own.__getitem__):
            if own[name] >= _LEAST_BUSY:
                BUSY.labels(partition, printable(name)[:_LABEL_LENGTH]).inc(own[name])
