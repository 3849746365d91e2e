"""The Kafka records that answer an input record. Each is made to fit its topic."""

import orjson

from stream_dap import _native
from stream_dap.engine import Limits, Rejection
from stream_dap.kafka.sending import Headers, Outgoing, size
from stream_dap.kafka.topics import Topic, Topics
from stream_dap.kafka.wire.records import Oversize, Record
from stream_dap.protocol import serde

_COPIED = ("correlation_id", "traceparent", "tracestate")
_LONGEST_KEY = 16_384  # No limit allows a longer problem id.


def fit_limits(limits: Limits, results: Topic) -> Limits:
    """Leaves room beside a result for its key and headers."""
    return limits._replace(result_bytes=min(limits.result_bytes, results.safe_bytes - 2 * _LONGEST_KEY))


def _short(key: bytes | None) -> bytes | None:
    return key if len(key or b"") <= _LONGEST_KEY else None


def _headers(raw: bytes | None, topic: Topic) -> Headers:
    return _native.read_headers(raw) if raw and len(raw) <= topic.safe_bytes else ()


def result(key: bytes | None, value: bytes, raw_headers: bytes | None, topic: Topic) -> Outgoing:
    key = _short(key)
    if raw_headers is None:
        return key, value, ()
    reply = key, value, [header for header in _headers(raw_headers, topic) if header[0] in _COPIED]
    return reply if size(reply) <= topic.safe_bytes else (key, value, ())


def dead_letter(record: Record, rejection: Rejection, topics: Topics, partition: int) -> tuple[Outgoing, Outgoing]:
    """Returns the dead letter, and the notice that takes its place if the broker finds it too large after all."""
    offset, _, key, value, raw_headers = record
    facts: dict[str, object] = {"code": rejection.code, "message": rejection.message, "topic": topics.events.name}
    facts |= {"partition": partition, "offset": offset}
    headers = [(name, str(fact).encode()) for name, fact in facts.items()]
    excuse = {
        "type": "error",
        "problem": serde.read_reply(rejection.record)["problem"],
        "code": "dead_letter_too_large",
        "message": f"the refused record is too large for this topic; it is still in {topics.events.name}, at source",
        "source": {"partition": partition, "offset": offset, "index": 0},
    }
    notice = _short(key), orjson.dumps(excuse), headers
    letter = key, value, [*_headers(raw_headers, topics.dead_letters), *headers]
    fits = max(size(letter), len(raw_headers or b"")) <= topics.dead_letters.safe_bytes
    was_kept = not isinstance(value, Oversize)
    return letter if fits and was_kept else notice, notice
