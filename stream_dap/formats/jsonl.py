"""Reads events as JSON Lines. Each line is passed on unchanged, so that the engine alone validates it."""

from collections.abc import Iterator

from stream_dap.engine import Limits, serde
from stream_dap.engine.errors import EventError
from stream_dap.engine.producers import whole
from stream_dap.formats.text import Piece, whole_lines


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
