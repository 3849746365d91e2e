"""Knows the wrappings that Kafka Connect and Debezium put around a row."""

from typing import Any

import orjson

UNAVAILABLE = b"__debezium_unavailable_value"  # It stands for a large column that an update has left as it was.
_REGISTRY_PREFIX_BYTES = 5


def unwrapped(record: Any) -> Any:
    """Takes off the JSON converter's schema, and the quotes that the outbox router puts around its payload."""
    if type(record) is dict and len(record) == 2 and "payload" in record and "schema" in record:
        record = record["payload"]
    return orjson.loads(record) if type(record) is str else record


def moment_of(record: Any) -> tuple[int, int] | None:
    """Returns a change's time in microseconds and its place in PostgreSQL's log, or None if this is no envelope."""
    source = record.get("source") if type(record) is dict else None
    if type(source) is not dict or "op" not in record or "ts_ms" not in source:
        return None
    place = source.get("lsn")
    return int(source.get("ts_us") or 1000 * source["ts_ms"]), place if type(place) is int else 0


def primary_key(key: bytes) -> bytes:
    """Returns a key without its schema, which may change while the row stays."""
    if key.startswith(b'{"schema":'):
        return orjson.dumps(unwrapped(orjson.loads(key)))
    return key[_REGISTRY_PREFIX_BYTES:] if key[0] == 0 else key
