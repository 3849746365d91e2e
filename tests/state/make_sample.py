"""Writes the sample for a new format version: `PYTHONPATH=tests:. python tests/state/make_sample.py`."""

import base64
import gzip
import json
import random

from support import ROOT, WEIGHTS, Stored

from harness.workloads.traffic import Traffic
from stream_dap.state.records import FORMAT_VERSION

chance, driver, history = random.Random(1), Stored(), []
traffic = {f"{kind} {n}": Traffic(chance, draw, 4 + 2 * n) for kind, draw in WEIGHTS.items() for n in range(2)}
for step in range(60):
    for name, source in traffic.items():
        event = source.next(name)
        replies = driver.raw(event, name.encode(), seconds=60 * (step == 50))
        history.append([name, event, [reply.decode() for reply in replies]])
sample = {
    "changelog": {key.decode(): base64.b64encode(value).decode() for key, value in driver.live.items()},
    "history": history,
    "then": [[name, source.next(name)] for _ in range(30) for name, source in traffic.items()],
}
with (ROOT / f"tests/data/changelog-v{FORMAT_VERSION}.json.gz").open("xb") as file:  # never over a released one
    file.write(gzip.compress(json.dumps(sample).encode()))
