"""Result and error records."""

from collections.abc import Collection
from typing import Any

from stream_dap.engine import fields, splitting, wire
from stream_dap.engine.answer import Answer
from stream_dap.engine.errors import EventError, Rejection
from stream_dap.engine.limits import beyond
from stream_dap.engine.problem import Problem
from stream_dap.engine.turn import Event, Shared, Turn


def parts(problem: Problem, answer: Answer, include: Collection[str], prices: Any) -> dict[str, Any]:
    """The optional parts of a result."""
    found: dict[str, Any] = {}
    if "assignment" in include:
        found["assignment"] = answer.assignment()
    if "unassigned" in include:
        found["unassigned"] = answer.unassigned()
    if "changes" in include:
        added, removed = answer.since(problem.reported)
        if problem.reset_due:
            found["reset"] = True
            added = answer.pairs()
        found["changes"] = {"added": added, "removed": removed}
    if "prices" in include:
        rows, cols = map(zip, answer.lines(), prices)
        found["prices"] = {"rows": list(rows), "cols": list(cols)}
    return found


def emit(turn: Turn, answer: Answer, event: Event, parts: dict[str, Any] | None, split: bool) -> bool:
    """Adds a result, in several records if `split` allows, or else an error. Returns whether it was the result."""
    result: dict[str, Any] = {"type": "result", "problem": turn.name}
    for field in ("id", "meta"):
        if field in event:
            result[field] = event[field]
        elif field in turn.record:
            result[field] = turn.record[field]
    result["version"] = answer.version
    result["weight"] = answer.solution.weight
    result["pairs"] = answer.solution.pairs
    if parts:
        result.update(parts)
    index = turn.index if turn.index > turn.next_index else turn.next_index
    result["source"] = {"partition": turn.shared.partition, "offset": turn.offset, "index": index}

    limits = turn.shared.limits
    whole = wire.encode(result)
    records = [whole]
    if len(whole) > limits.result_bytes:
        records = splitting.split(result, limits.result_bytes) if split else []
    sent = bool(records)
    if not sent:
        error = EventError("result_too_large", f"the result has {len(whole):,} bytes; {beyond(limits, 'result_bytes')}")
        error.index = index
        records = [reject(turn.shared, error, turn.name, result, turn.offset).record]
    turn.results += records
    turn.next_index = index + len(records)
    return sent


def reject(shared: Shared, error: EventError, name: str | None, event: Any, offset: int) -> Rejection:
    record = {"type": "error", "problem": name, **fields.echo(shared.limits, event, error.event)}
    record["code"] = error.code
    record["message"] = error.message
    record["source"] = {"partition": shared.partition, "offset": offset, "index": error.index}
    encoded = wire.encode(record)
    if len(encoded) > shared.limits.result_bytes and "meta" in record:
        del record["meta"]
        record["message"] = f"{error.message} (meta is too large to echo)"
        encoded = wire.encode(record)
    return Rejection(error.code, error.message, encoded)
