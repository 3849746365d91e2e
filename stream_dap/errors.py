"""Failures that have a plain message and a way out, so they need no traceback."""


class StreamDapError(Exception):
    """The base of every error that stream-dap raises on purpose, bad arguments aside."""


def printable(text: str) -> str:
    """Escapes control characters, so that users' text cannot drive a terminal or forge a log line."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
