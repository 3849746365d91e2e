"""Failures that have a way out."""


class StreamDapError(Exception):
    """The base of every error that stream-dap raises on purpose, bad arguments aside. It needs no traceback."""


class RecordFailure(Exception):
    """Applying the record at this offset has raised the exception that is its cause. That is a fault of ours."""

    def __init__(self, offset: int) -> None:
        super().__init__(offset)
        self.offset = offset


def printable(text: str) -> str:
    """Escapes control characters, so that users' text cannot drive a terminal or forge a log line."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
