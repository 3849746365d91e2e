"""JSON in and out, exactly.

The native reader takes all sound JSON but for integers past 64 bits. Where it gives up, the standard library reads the
record, and says what is wrong with it.
"""

import json
import re
from itertools import accumulate
from typing import Any

import orjson

from stream_dap._native import read_json, without_registry_prefix
from stream_dap.protocol.errors import EventError, show
from stream_dap.protocol.limits import Limits, beyond

_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_CONTROLS = re.compile(rb"[\0-\x08\x0e-\x1f]")
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def decode(value: bytes, limits: Limits) -> Any:
    if len(value) > limits.record_bytes:
        raise EventError("limit_exceeded", f"the record is too large; {beyond(limits, 'record_bytes')}")
    bare = without_registry_prefix(value)
    if (event := read_json(bare)) is not None:
        return event
    try:
        return _decode_carefully(bare, limits)
    except EventError as error:
        if error.code == "bad_json" and _CONTROLS.search(value, 0, 16) and not bare.lstrip().startswith(b"{"):
            error.message += (
                "; if it is Avro or Protobuf, send JSON, or let `stream-dap source` read it from your topic"
            )
        raise


def _decode_carefully(value: bytes, limits: Limits) -> Any:
    brackets = _STRING.sub(b"", value).translate(None, _NOT_BRACKETS)
    if any(depth > limits.nesting for depth in accumulate(1 if mark in b"[{" else -1 for mark in brackets)):
        raise _too_deep(limits)
    repeated: list[str] = []

    def collect(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        members: dict[str, Any] = {}
        for key, member in pairs:
            if key in members:
                repeated.append(key)
            members[key] = member
        return members

    try:
        event = json.loads(value.decode(), object_pairs_hook=collect)
        json.dumps(event, ensure_ascii=False).encode()  # This fails on half a surrogate pair.
    except json.JSONDecodeError as error:
        raise EventError("bad_json", f"the value is not JSON: {error.msg} at character {error.pos}") from None
    except UnicodeError:
        raise EventError("bad_json", "the value is not valid UTF-8 text") from None
    except ValueError:
        raise EventError("bad_json", "the value holds an integer of thousands of digits") from None
    if repeated:
        raise EventError("duplicate_id", f"the key {show(repeated[0])} is given twice in one object", event)
    return event


def _too_deep(limits: Limits) -> EventError:
    return EventError("limit_exceeded", f"the event is nested too deeply; {beyond(limits, 'nesting')}")


def check_meta(meta: Any, limits: Limits) -> None:
    """Raises an error unless `meta` can be echoed as JSON."""
    level = [meta]
    for _ in range(limits.nesting):
        deeper: list[Any] = []
        nested = False
        for value in level:
            if type(value) is float and value - value != 0:
                raise EventError("bad_field", "meta holds NaN or an infinity, which JSON does not have")
            if type(value) is dict or type(value) is list:
                deeper.extend(value.values() if type(value) is dict else value)
                nested = True
        if not nested:
            return
        level = deeper
    raise _too_deep(limits)


def encode(record: Any) -> bytes:
    try:
        return orjson.dumps(record)
    except orjson.JSONEncodeError:  # orjson refuses an integer past 64 bits.
        return json.dumps(record, ensure_ascii=False, separators=(",", ":")).encode()


def read_reply(reply: bytes) -> Any:
    """Decodes a reply. Its `meta` and prices may hold integers past 64 bits."""
    record = read_json(reply)
    return json.loads(reply) if record is None else record


def read_source(reply: bytes | None) -> tuple[int, int, int] | None:
    """Returns the partition, offset and index that a reply answers, or None if it is no reply."""
    try:
        source = read_reply(reply or b"")["source"]
        return int(source["partition"]), int(source["offset"]), int(source["index"])
    except (ValueError, TypeError, LookupError, ArithmeticError, RecursionError):
        return None
