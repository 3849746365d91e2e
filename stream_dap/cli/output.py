"""Writes data to standard output, and everything else to standard error."""

import re
import sys
from collections.abc import Iterator
from contextlib import closing
from time import monotonic

from stream_dap.errors import printable
from stream_dap.formats.options import SHEETS
from stream_dap.formats.source import Item, Source
from stream_dap.protocol import serde
from stream_dap.protocol.errors import ERROR_PREFIX
from stream_dap.protocol.parts import Record
from stream_dap.protocol.splitting import Joiner

PATIENCE = 1  # A progress bar shows after this many seconds.
_CONTROLS = re.compile(rb"\x7f|\xc2[\x80-\x9f]")  # JSON leaves these control characters unescaped.
_ERASE_BAR = b"\r\x1b[K"


def print_diagnostic(message: str) -> None:
    print(f"stream-dap: {printable(message)}", file=sys.stderr)


class Lines:
    """Writes JSON Lines to standard output."""

    def __init__(self, flush: bool) -> None:
        self._out = sys.stdout.buffer
        self._terminal = self._out.isatty()
        self._flush = flush or self._terminal

    def write(self, line: bytes) -> None:
        if self._terminal:
            line = _ERASE_BAR * ("tqdm" in sys.modules) + _CONTROLS.sub(lambda match: b"\\u%04x" % match[0][-1], line)
        self._out.write(line + b"\n")
        if self._flush:
            self._out.flush()


class Answers:
    """Prints the replies to a file's events, for `solve` and `replay` alike."""

    def __init__(self, source: Source, output: str | None) -> None:
        self.failed = False
        self._source = source
        self._lines = Lines(flush=source.text.size is None)  # Whoever feeds a pipe may wait for each answer.
        self._joiner = Joiner()
        is_sheet = source.format in SHEETS
        if output not in (None, "json") and not is_sheet:
            raise source.text.error(None, f"--output {output} is for a matrix or a list of pairs")
        if source.options.alternatives and (output == "csv" or not is_sheet):
            raise source.text.error(None, "--alternatives is for a sheet, with --output table or json")
        self._output = output or ("table" if is_sheet and sys.stdout.isatty() else "json")

    def write(self, line: int, reply: bytes) -> None:
        kind = self._source.format
        if reply.startswith(ERROR_PREFIX):
            self.failed = True
            error = self._source.text.error(line, serde.read_reply(reply)["message"])
            if kind != "jsonl":  # The rest of the file would be answered for the wrong matrix.
                raise error
            print_diagnostic(str(error))
        if kind == "dap":
            self._lines.write(b"%d" % serde.read_reply(reply)["weight"])
        elif kind == "jsonl":
            self._lines.write(reply)
        elif result := self._joiner.add(serde.read_reply(reply)):
            self._write_sheet(result)

    def _write_sheet(self, result: Record) -> None:
        from stream_dap.cli import report

        minimize = self._source.options.minimize
        print_diagnostic(f"{self._source.text.name}: {self._source.text.layout}")
        if order := {row: at for at, row in enumerate(self._source.text.rows)}:
            result["assignment"].sort(key=lambda pair: order[pair[0]])
        if self._output == "json":
            self._lines.write(serde.encode(result))
        elif self._output == "table":
            ranks = report.ranks(result, self._source.text.ranks) if self._source.format == "choices" else ""
            sys.stdout.buffer.write((report.as_table(result, minimize) + ranks + report.alternatives(result)).encode())
        else:
            text = report.as_csv(result, minimize, sys.stdout.isatty())
            # Without a byte order mark, Excel takes UTF-8 for its own code page.
            sys.stdout.buffer.write(text.encode("utf-8" if text.isascii() or sys.stdout.isatty() else "utf-8-sig"))


def items(source: Source) -> Iterator[Item]:
    """Yields the file's events, and shows a progress bar on a terminal if that takes long."""
    with closing(source.text):
        events, due = iter(source), monotonic() + PATIENCE
        if sys.stderr.isatty() and source.text.size:
            for item in events:
                yield item
                if monotonic() > due:
                    yield from _with_bar(source, events)
        yield from events


def _with_bar(source: Source, events: Iterator[Item]) -> Iterator[Item]:
    from tqdm import tqdm

    with tqdm(total=source.text.size, initial=source.text.tell(), unit="B", unit_scale=True, leave=False) as bar:
        for item in events:
            bar.update(source.text.tell() - bar.n)
            yield item
