"""Writes the sample for a new format version: `PYTHONPATH=tests:tools python tests/state/make_sample.py`."""

import base64
import gzip
import json
import random

from support import ROOT, WEIGHTS, Driver
from traffic import Traffic

from stream_dap.state.changelog import Changelog
from stream_dap.state.records import FORMAT_VERSION

chance, driver, live = random.Random(1), Driver(), {}
log = Changelog(driver.engine)
traffic = {f"{kind} {n}": Traffic(chance, draw, 4 + 8 * n) for kind, draw in WEIGHTS.items() for n in range(2)}
for step in range(60):
    accepted = []
    for name, source in traffic.items():
        value = json.dumps(source.next(name)).encode()
        if not any(b'"type":"error"' in reply for reply in driver.raw(value, name.encode())):
            accepted.append((driver.offset, name.encode(), value))
    for writes in log.store(accepted, driver.offset + 1, seconds=60 * (step == 50)):
        live.update(writes)
then = [[name, source.next(name)] for _ in range(30) for name, source in traffic.items()]
sample = {
    "changelog": {key.decode(): base64.b64encode(value).decode() for key, value in live.items() if value},
    "then": [[name, event, [reply.decode() for reply in driver.raw(event, name.encode())]] for name, event in then],
}
with (ROOT / f"tests/data/changelog-v{FORMAT_VERSION}.json.gz").open("xb") as file:  # never over a released one
    file.write(gzip.compress(json.dumps(sample).encode()))
