"""Why a record is refused. The fault is always the sender's; any other exception is ours."""

from typing import Any

ERROR_PREFIX = b'{"type":"error"'  # Every error record starts with these bytes.
CODES = (
    *("bad_key", "bad_json", "bad_event", "unknown_op", "unknown_field", "missing_field", "bad_field", "bad_id"),
    *("bad_weight", "weight_out_of_range", "wrong_length", "unknown_problem", "unknown_row", "unknown_col"),
    *("duplicate_id", "pin_conflict", "limit_exceeded", "load_incomplete", "result_too_large", "dead_letter_too_large"),
    "skipped",
)


class EventError(Exception):
    """Refuses an event, before anything has changed. docs/errors.md lists the codes."""

    def __init__(self, code: str, message: str, event: Any = None) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message
        self.event = event  # The error echoes this event's `id` and `meta`, if the record has none of its own.
        self.index = 0


class Rejection(Exception):
    """A refused record, with the error record that answers it."""

    def __init__(self, code: str, message: str, record: bytes) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message
        self.record = record


def show(value: object) -> str:
    """Returns a sender's value for use in a message: short, and with control characters escaped."""
    if isinstance(value, str):
        return repr(value) if len(value) <= 60 else f"{value[:57]!r}..."
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "an object"
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return text if len(text := str(value)) <= 60 else f"{text[:57]}..."
