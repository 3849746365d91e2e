"""The Kafka records that answer an input record. Each is sure to fit its topic."""

from __future__ import annotations

from typing import TYPE_CHECKING

import orjson

from stream_dap.engine import Limits, Rejection, wire
from stream_dap.kafka.admin import Topic, Topics
from stream_dap.kafka.sending import Outgoing, size

if TYPE_CHECKING:
    from stream_dap.worker.partition import Record

_COPIED = ("correlation_id", "traceparent", "tracestate")
_LONGEST_KEY = 16_384  # the longest problem id that any limit allows


def fit_limits(limits: Limits, results: Topic) -> Limits:
    """Leaves room beside a result for its key and headers."""
    return limits._replace(result_bytes=min(limits.result_bytes, results.record_bytes - 2 * _LONGEST_KEY))


def _short_key(record: Record) -> bytes | None:
    return record.key if len(record.key or b"") <= _LONGEST_KEY else None


def result(record: Record, value: bytes, topic: Topic) -> Outgoing:
    key = _short_key(record)
    if not record.headers:
        return key, value, ()
    reply = key, value, [header for header in record.headers if header[0] in _COPIED]
    return reply if size(reply) <= topic.record_bytes else (key, value, ())


def dead_letter(record: Record, rejection: Rejection, topics: Topics, partition: int) -> Outgoing:
    source = {"topic": topics.events.name, "partition": partition, "offset": record.offset}
    facts = {"code": rejection.code, "message": rejection.message, **source}
    headers = [(name, str(fact).encode()) for name, fact in facts.items()]
    letter = record.key, record.value, [*record.headers, *headers]
    if size(letter) <= topics.dead_letters.record_bytes:
        return letter
    notice = {
        "type": "error",
        "problem": wire.read_reply(rejection.record)["problem"],
        "code": "dead_letter_too_large",
        "message": f"the refused record is too large for this topic; it is still in {topics.events.name}, at source",
        "source": {"partition": partition, "offset": record.offset, "index": 0},
    }
    return _short_key(record), orjson.dumps(notice), headers
