"""Result and error records."""

from typing import Any

from stream_dap.engine import fields
from stream_dap.engine.context import Event, RecordContext
from stream_dap.model.answer import Answer
from stream_dap.model.partition import PartitionState
from stream_dap.protocol import serde, splitting
from stream_dap.protocol.errors import EventError, Rejection
from stream_dap.protocol.limits import beyond
from stream_dap.protocol.producers import whole


def emit(context: RecordContext, answer: Answer, query: Event | None, parts: dict[str, Any], split: bool) -> bool:
    """Adds a result, in several records if `split` allows, or else an error. Returns whether it was the result."""
    result: dict[str, Any] = {"type": "result", "problem": context.name}
    record = context.record
    if query is not None or record["op"] != "query":  # Only a query's own answer may echo its id.
        for field in ("id", "meta"):
            if query is not None and field in query:
                result[field] = query[field]
            elif field in record:
                result[field] = record[field]
        if "id" in result:
            result["id"] = whole(result["id"])
    result["version"] = answer.version
    result["weight"] = answer.solution.weight
    result["pairs"] = answer.solution.pairs
    if parts:
        result.update(parts)
    index = max(context.batch_index, context.next_result_index)
    result["source"] = {"partition": context.engine.partition, "offset": context.offset, "index": index}

    limits = context.limits
    encoded = serde.encode(result)
    records = [encoded]
    if len(encoded) > limits.result_bytes:
        records = splitting.split(result, limits.result_bytes) if split else []
    if not records:
        message = f"the result has {len(encoded):,} bytes; {beyond(limits, 'result_bytes')}"
        withhold(context, EventError("result_too_large", message), result)
        return False
    context.results += records
    context.next_result_index = index + len(records)
    return True


def withhold(context: RecordContext, error: EventError, *echoed: Event) -> None:
    """Adds an error in the place of one result. The record itself stays applied."""
    error.index = max(context.batch_index, context.next_result_index)
    echo = fields.echo(context.limits, *echoed)
    context.results.append(reject(context.engine, error, context.name, echo, context.offset).record)
    context.next_result_index = error.index + 1


def reject(engine: PartitionState, error: EventError, name: str | None, event: Any, offset: int) -> Rejection:
    record = {"type": "error", "problem": name, **fields.echo(engine.limits, event, error.event)}
    record["code"] = error.code
    record["message"] = error.message
    record["source"] = {"partition": engine.partition, "offset": offset, "index": error.index}
    encoded = serde.encode(record)
    if len(encoded) > engine.limits.result_bytes and "meta" in record:
        del record["meta"]
        record["message"] = f"{error.message} (meta is too large to echo)"
        encoded = serde.encode(record)
    return Rejection(error.code, error.message, encoded)
