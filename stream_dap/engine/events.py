"""The shape of each event: schemas/event.schema.json, as code."""

from typing import Any

from stream_dap.engine.axis import MAX_ID
from stream_dap.engine.errors import EventError, show
from stream_dap.engine.limits import Limits, beyond
from stream_dap.engine.wire import check_meta

_FIELDS = {  # required, optional
    "init": ("", "weights rows cols objective threshold switch_penalty emit"),
    "set_cell": ("row col weight", ""),
    "set_row": ("row weights", "ignore_unknown"),
    "set_col": ("col weights", "ignore_unknown"),
    "add_vertex": ("", ""),
    "add_row": ("row", "weights ignore_unknown"),
    "add_col": ("col", "weights ignore_unknown"),
    "remove_row": ("row", ""),
    "remove_col": ("col", ""),
    "pin": ("row col", ""),
    "unpin": ("row", ""),
    "query": ("", "include assume"),
    "batch": ("events", ""),
    "drop": ("", ""),
}
_BARE = {op: ("op", *required.split()) for op, (required, _) in _FIELDS.items()}
REQUIRED = {op: frozenset(fields) for op, fields in _BARE.items()}
ALLOWED = {op: REQUIRED[op] | {"id", "meta", "problem", *more.split()} for op, (_, more) in _FIELDS.items()}
INCLUDES = ("assignment", "unassigned", "changes", "prices")


def check(event: Any, name: str, limits: Limits) -> str:
    """Check all that does not depend on the problem, and return the op."""
    if type(event) is not dict:
        raise EventError("bad_event", f"an event must be a JSON object, not {show(event)}")
    op = event.get("op")
    if type(op) is not str or op not in REQUIRED:
        if "op" not in event:
            raise EventError("missing_field", "the event has no 'op'")
        raise EventError("unknown_op", f"{show(op)} is not an op; the ops are {', '.join(REQUIRED)}")
    if tuple(event) != _BARE[op]:
        _check_fields(event, op, name, limits)
    return op


def _check_fields(event: dict[str, Any], op: str, name: str, limits: Limits) -> None:
    if not event.keys() <= ALLOWED[op]:
        unknown = next(field for field in event if field not in ALLOWED[op])
        known = ", ".join(sorted(ALLOWED[op] - {"op", "problem"}))
        raise EventError("unknown_field", f"there is no field {show(unknown)}; the fields are {known}")
    if not event.keys() >= REQUIRED[op]:
        raise EventError("missing_field", f"the field {min(REQUIRED[op] - event.keys())!r} is missing")
    if "id" in event:
        _check_id(event["id"], limits)
    if "meta" in event:
        check_meta(event["meta"], limits)
    if "problem" in event and (type(event["problem"]) not in (str, int) or str(event["problem"]) != name):
        raise EventError("bad_field", f"problem is {show(event['problem'])}, but the record's key is {show(name)}")
    if type(event.get("ignore_unknown", False)) is not bool:
        raise EventError("bad_field", f"ignore_unknown must be true or false, not {show(event['ignore_unknown'])}")
    if "include" in event:
        for part in listed(event, "include", limits):
            if part not in INCLUDES:
                raise EventError("bad_field", f"include takes {', '.join(INCLUDES)}; not {show(part)}")


def _check_id(given: Any, limits: Limits) -> None:
    if type(given) is str and len(given) > limits.id_length:
        raise EventError("limit_exceeded", f"the id is too long; {beyond(limits, 'id_length')}")
    if type(given) is not str and not (type(given) is int and -MAX_ID - 1 <= given <= 2 * MAX_ID + 1):
        raise EventError("bad_field", f"id must be a string or a 64-bit integer, not {show(given)}")


def listed(event: dict[str, Any], field: str, limits: Limits) -> list[Any]:
    items = event[field]
    if type(items) is not list:
        raise EventError("bad_field", f"{field} must be a list, not {show(items)}")
    if len(items) > limits.batch_events and field != "include":
        raise EventError("limit_exceeded", f"{field} has {len(items):,} events; {beyond(limits, 'batch_events')}")
    return items


def sides(event: dict[str, Any]) -> tuple[int | list[Any], int | list[Any]]:
    """An `init`'s rows and columns, each a count or a list of ids."""
    weights = event.get("weights", [])
    if type(weights) is not list:
        raise EventError("bad_field", f"weights must be a list of rows, not {show(weights)}")
    for at, line in enumerate(weights):
        if type(line) is not list and not (type(line) is dict and "cols" in event):
            raise EventError("bad_field", f"weights[{at}] must be a list, not {show(line)}")
    rows = event.get("rows", len(weights))
    cols = event.get("cols", len(weights[0]) if weights else 0)
    for field, given in (("rows", rows), ("cols", cols)):
        if type(given) is not list and not (type(given) is int and given >= 0):
            raise EventError("bad_field", f"{field} must be a list of ids or a count, not {show(given)}")
    if "weights" in event and length(rows) != len(weights):
        raise EventError("wrong_length", f"weights has {len(weights)} rows, but rows says {show(length(rows))}")
    return rows, cols


def length(side: int | list[Any]) -> int:
    return side if isinstance(side, int) else len(side)


def echo(limits: Limits, *events: Any) -> dict[str, Any]:
    """`id` and `meta`, each from the first of these events that has a valid one."""
    found = {}
    for field, check_value in (("id", _check_id), ("meta", check_meta)):
        for event in events:
            if type(event) is dict and field in event and field not in found:
                try:
                    check_value(event[field], limits)
                except EventError:
                    continue
                found[field] = event[field]
    return found
