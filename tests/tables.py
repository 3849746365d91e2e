"""Reads a table's topic as its users would."""

import json

from harness.cluster import topics


def read_table(broker, topic):
    """Returns the pairs of each line, as a dictionary from partner to state."""
    found = {}
    for record in topics.read(broker, topic):
        found[record.key()] = record.value()
    return as_pairs(found)


def as_pairs(records):
    found = {}
    for key, value in records.items():
        if value is not None:
            key, value = json.loads(key), json.loads(value)
            pairs = value.pop("pairs")
            assert value == key
            found[tuple(key.values())] = dict(pair.values() for pair in pairs)
    return found
