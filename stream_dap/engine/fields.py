"""Checks of the fields that several ops share, and that do not depend on the problem."""

from collections.abc import Callable
from typing import Any

from stream_dap._native import Dispatcher
from stream_dap.engine import traits, why
from stream_dap.engine.context import RecordContext
from stream_dap.model.axis import MAX_ID
from stream_dap.protocol.errors import EventError, show
from stream_dap.protocol.limits import Limits, beyond
from stream_dap.protocol.parts import INCLUDES
from stream_dap.protocol.producers import whole
from stream_dap.protocol.serde import check_meta

Check = Callable[[str, Any, RecordContext], None]  # It gets a field's name and its value.


def _check_id(given: Any, limits: Limits) -> None:
    given = whole(given)
    if type(given) is str and len(given) > limits.id_length:
        raise EventError("limit_exceeded", f"the id is too long; {beyond(limits, 'id_length')}")
    if type(given) is not str and not (type(given) is int and -MAX_ID - 1 <= given <= 2 * MAX_ID + 1):
        raise EventError("bad_field", f"id must be a string or a 64-bit integer, not {show(given)}")


def _check_flag(field: str, given: Any, context: RecordContext) -> None:
    if type(given) is not bool:
        raise EventError("bad_field", f"{field} must be true or false, not {show(given)}")


def _check_problem(field: str, given: Any, context: RecordContext) -> None:
    given = whole(given)
    if type(given) not in (str, int) or str(given) != context.name:
        raise EventError("bad_field", f"problem is {show(given)}, but the record's key is {show(context.name)}")


def _check_include(field: str, given: Any, context: RecordContext) -> None:
    for part in listed(given, field):
        if type(part) is not str or part not in INCLUDES:
            raise EventError("bad_field", f"include takes {', '.join(INCLUDES)}; not {show(part)}")


def listed(given: Any, field: str) -> list[Any]:
    if type(given) is not list:
        raise EventError("bad_field", f"{field} must be a list, not {show(given)}")
    return given


# Their order decides which of two bad fields an error names.
CHECKS: dict[str, Check] = {
    "id": lambda _, given, context: _check_id(given, context.limits),
    "meta": lambda _, given, context: check_meta(given, context.limits),
    "problem": _check_problem,
    **dict.fromkeys(("ignore_unknown", "last", "quiet", "split", "if_absent", "table", "as_tombstone"), _check_flag),
    **dict.fromkeys(("if_exists", "final", "force"), _check_flag),
    "include": _check_include,
    "explain": why.check_explain,
    "alternatives": why.check_count,
    "time": traits.check_seconds,
    "as_of": traits.check_moment,
    **{field: trait.check for trait in reversed(traits.TRAITS) for field in trait.fields if field and trait.check},
}


def inner_events(event: dict[str, Any], field: str, limits: Limits) -> Any:
    events = event[field] if isinstance(event[field], Dispatcher) else listed(event[field], field)
    if len(events) > limits.batch_events:
        raise EventError("limit_exceeded", f"{field} has {len(events):,} events; {beyond(limits, 'batch_events')}")
    return events


def echo(limits: Limits, *events: Any) -> dict[str, Any]:
    """Returns `id` and `meta`, each from the first of these events that has a valid one."""
    found = {}
    for field, check in (("id", _check_id), ("meta", check_meta)):
        for event in events:
            if type(event) is dict and event.get(field) is not None and field not in found:
                try:
                    check(event[field], limits)
                except EventError:
                    continue
                found[field] = whole(event[field]) if field == "id" else event[field]
    return found
