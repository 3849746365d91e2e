"""Applies the records on standard input, and prints the replies and the state. Any release from format 2 can run it."""

import json
import sys

from stream_dap.engine import Engine, Limits, Rejection
from stream_dap.state import snapshot


def process(engine, offset, timestamp, key, value):
    """Returns the record's replies, and what the journal would keep of its answers."""
    try:
        outcome = engine.process(key, value, offset, timestamp)
    except Rejection as rejection:
        return [rejection.record.decode()]
    return [*(result.decode() for result in outcome.results), *(repr(tuple(answer)) for answer in outcome.answers)]


def encoded(records):
    return [(at, time, key.encode(), value and value.encode()) for at, (time, key, value) in enumerate(records)]


def stored(engine):
    return [chunk.hex() for chunk in snapshot.dump(engine)]


def run(limits, records):
    engine = Engine(Limits(**limits))
    return [process(engine, *record) for record in encoded(records)], stored(engine)


if __name__ == "__main__":
    json.dump(run(*json.load(sys.stdin)), sys.stdout)
