"""Reads events as JSON Lines. Each line is passed on unchanged, so that the engine alone validates it.

A file's event may have two fields that stand for its record: `problem` for the key, and `timestamp`.
"""

import json
from collections.abc import Iterator
from typing import Any

from stream_dap.formats.text import Piece, whole_lines
from stream_dap.model.clock import NO_TIMESTAMP
from stream_dap.protocol import serde
from stream_dap.protocol.errors import EventError, show
from stream_dap.protocol.limits import HIGHEST, Limits
from stream_dap.protocol.producers import TOMBSTONE, whole


def read(pieces: Iterator[Piece], default: str, limits: Limits) -> Iterator[tuple[int, str, bytes]]:
    """Yields each event's line number, problem id and bytes."""
    for number, line in whole_lines(pieces, limits.record_bytes):
        line = line.strip()
        if line and not line.startswith("#"):
            value = line.encode(errors="surrogateescape")
            yield number, _problem(value, limits) or default, value


def _problem(value: bytes, limits: Limits) -> str | None:
    if b'"problem"' not in value and b"\\u00" not in value:
        return None
    try:
        event = serde.decode(value, limits)
    except EventError as error:
        event = error.event
    named = whole(event.get("problem")) if isinstance(event, dict) else None
    return str(named) if type(named) in (str, int) else None


def take_timestamp(value: bytes, limits: Limits) -> tuple[bytes, int]:
    """Returns a line without its `timestamp`, and that in milliseconds. Raises EventError if it is no timestamp."""
    if b'"timestamp"' not in value:
        return value, NO_TIMESTAMP
    try:
        event = serde.decode(value, limits)
    except EventError:
        return value, NO_TIMESTAMP
    if type(event) is not dict or "timestamp" not in event:
        return value, NO_TIMESTAMP
    timestamp = whole(event.pop("timestamp"))
    if timestamp is not None and (type(timestamp) is not int or not NO_TIMESTAMP <= timestamp < 2**63):
        raise EventError("bad_field", f"timestamp must be whole milliseconds since 1970, not {show(timestamp)}")
    return encode(event), NO_TIMESTAMP if timestamp is None else timestamp


def exported(problem: str, value: bytes | None, timestamp: int) -> dict[str, Any]:
    """Returns a record as a file's event. Raises EventError for one that no worker takes and no such event can hold."""
    event = TOMBSTONE if value is None else serde.decode(value, HIGHEST)
    if type(event) is not dict:
        raise EventError("bad_event", "it is not a JSON object")
    if "timestamp" in event:
        raise EventError("unknown_field", "it has a field 'timestamp'")
    if event.get("problem") is not None and str(whole(event["problem"])) != problem:
        raise EventError("bad_field", f"its field 'problem' is {show(event['problem'])}")
    return {"problem": problem, "timestamp": max(timestamp, NO_TIMESTAMP)} | event | {"problem": problem}


def encode(event: dict[str, Any]) -> bytes:
    """Encodes an event as it was sent. orjson would write NaN as null, and so turn a refusal into a forbidden pair."""
    return json.dumps(event, ensure_ascii=False, separators=(",", ":")).encode()
