"""The worker's Prometheus metrics. No label holds anything that a sender chose."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from stream_dap.engine.errors import CODES

REGISTRY = CollectorRegistry()
ProcessCollector(registry=REGISTRY)

EVENTS = Counter("stream_dap_events", "Input records handled, refused ones included", registry=REGISTRY)
RESULTS = Counter("stream_dap_results", "Records made for the results topic", registry=REGISTRY)
ERRORS = Counter("stream_dap_errors", "Error records", ["code"], registry=REGISTRY)
for _code in CODES:  # an alert on a rise needs the zero before it
    ERRORS.labels(_code)
SNAPSHOTS = Counter("stream_dap_snapshots", "Snapshots completed", registry=REGISTRY)
CHANGELOG_BYTES = Counter("stream_dap_changelog_bytes", "Bytes written to the changelog", registry=REGISTRY)
SOLVE_SECONDS = Histogram(
    "stream_dap_solve_seconds", "Time of a solve", buckets=[10.0**k for k in range(-5, 3)], registry=REGISTRY
)
RECOVERY_SECONDS = Histogram(
    "stream_dap_recovery_seconds",
    "Time to restore a partition",
    buckets=(0.1, 0.3, 1, 3, 10, 30, 100),
    registry=REGISTRY,
)
LAG = Gauge("stream_dap_lag", "Input offsets that wait in this worker's partitions", registry=REGISTRY)
PROBLEMS = Gauge("stream_dap_problems", "Problems held", registry=REGISTRY)
CELLS = Gauge("stream_dap_partition_cells", "Cells charged to the fullest partition", registry=REGISTRY)
PARTITIONS = Gauge("stream_dap_partitions", "Partitions assigned", ["state"], registry=REGISTRY)
CONNECTED = Gauge("stream_dap_connected", "1 while a broker answers", registry=REGISTRY)
