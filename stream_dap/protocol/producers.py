"""What other people's producers do to a record: the habits that are accepted, and the advice for those that are not."""

from typing import Any

from stream_dap.protocol.errors import EventError, show

FAUST_MARK = "__faust"  # A faust.Record adds this to its fields.
TOMBSTONE: dict[str, Any] = {"op": "drop", "as_tombstone": True}  # A record without a value means this event.
_SAFE_FLOATS = 2**53  # From here on, a float may stand for its neighbour.
_TEXT_CONTROLS = b"\t\n\r"
_SEND_TEXT = "it must be the problem's id as plain UTF-8 text, as Java's StringSerializer writes it"


def whole(value: Any) -> Any:
    """Returns a whole float as an integer, since Protobuf's JSON writes 1 as 1.0, and anything else as it is."""
    return int(value) if type(value) is float and value.is_integer() and abs(value) < _SAFE_FLOATS else value


def check_new_key(key: bytes) -> None:
    """Refuses the binary keys that happen to be valid UTF-8 as well."""
    has_controls = any(byte < 32 and byte not in _TEXT_CONTROLS for byte in key)
    if key[0] == 0 or (len(key) in (4, 8) and has_controls):
        raise binary_key(key)


def binary_key(key: bytes) -> EventError:
    if len(key) in (4, 8):
        found = f"looks like the binary integer {int.from_bytes(key, signed=True)}"
    elif key[0] == 0:
        found = "seems to start with a schema registry's prefix"
    else:
        found = "is not UTF-8"
    return EventError("bad_key", f"the record's key {found}; {_SEND_TEXT}")


def not_an_event(event: Any, ops: list[str]) -> EventError:
    if event is None:
        message = 'an event must be a JSON object, not the text null; to delete the problem, send {"op": "drop"}'
        return EventError("bad_event", message)
    if type(event) is str and event.lstrip().startswith("{"):
        advice = "it has been encoded twice. With Debezium's outbox router, set table.expand.json.payload=true"
        return EventError("bad_event", f"an event must be a JSON object, not a string that holds one: {advice}")
    if type(event) is not dict:
        return EventError("bad_event", f"an event must be a JSON object, not {show(event)}", event)
    if "op" not in event:
        return EventError("missing_field", f"the event has no 'op'{_envelope(event)}", event)
    advice = _envelope(event) or f"; the ops are {', '.join(sorted(ops))}"
    return EventError("unknown_op", f"{show(event['op'])} is not an op{advice}", event)


def _envelope(event: dict[str, Any]) -> str:
    if "schema" in event and "payload" in event:
        return ": this is a Kafka Connect envelope; send its payload alone, with value.converter.schemas.enable=false"
    if "specversion" in event:
        return ": this is a CloudEvents envelope; send its data alone, as the binary content mode does"
    if "after" in event and "source" in event:
        return ": this is a Debezium change record; turn it into one of our events first, as `stream-dap source` does"
    return ""
