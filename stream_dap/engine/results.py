"""Result and error records."""

from typing import Any

from stream_dap._native import Answer, write_result
from stream_dap.engine import fields
from stream_dap.engine.context import Event, RecordContext
from stream_dap.model.partition import Problems
from stream_dap.protocol import serde, splitting
from stream_dap.protocol.errors import EventError, Rejection
from stream_dap.protocol.limits import beyond
from stream_dap.protocol.producers import whole


def emit(context: RecordContext, answer: Answer, query: Event | None, parts: dict[str, Any], split: bool) -> bool:
    """Adds a result, in several records if `split` allows, or else an error. Returns whether it was the result."""
    echo = {}
    record = context.record
    if query is not None or record["op"] != "query":  # Only a query's own answer may echo its id.
        given = record | query if query else record
        echo = {
            field: whole(given[field]) if field == "id" else given[field] for field in ("id", "meta") if field in given
        }
    index = max(context.batch_index, context.next_result_index)
    source = context.engine.partition, context.offset, index
    encoded = write_result(context.name, serde.encode(echo), answer, serde.encode(parts), *source)

    limits = context.limits
    records = [encoded]
    if len(encoded) > limits.result_bytes:
        records = splitting.split(serde.read_reply(encoded), limits.result_bytes) if split else []
    if not records:
        message = f"the result has {len(encoded):,} bytes; {beyond(limits, 'result_bytes')}"
        withhold(context, EventError("result_too_large", message), echo)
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


def reject(engine: Problems, error: EventError, name: str | None, event: Any, offset: int) -> Rejection:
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
