"""Reads a file as numbered lines of text, however it was saved: gzip, UTF-16, any line ends."""

import codecs
import io
import marshal
import os
import sys
import zlib
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

from stream_dap.errors import StreamDapError, printable

PIECE = 2**20  # A line of more characters than this comes in several pieces.
Piece = tuple[int, str]  # A piece is a line number and text, which ends with a newline unless the line goes on.

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a workbook, which this format cannot be",
    b"\xd0\xcf\x11\xe0": "a workbook of the old kind: save it as .xlsx or CSV",
    b"\x28\xb5\x2f\xfd": "compressed with zstd: unpack it first",
    b"\xfd7zX": "compressed with xz: unpack it first",
    b"PAR1": "Parquet: solve it in Python with Solver(pyarrow.parquet.read_table(path)), or save it as CSV",
    b"\x93NUM": "a NumPy array: solve it in Python with Solver(numpy.load(path))",
    b"BZh9": "compressed with bzip2: unpack it first",
}


class FileError(StreamDapError):
    """A fault of a file. `Text.error` makes it, and says where the fault is."""


class Text:
    def __init__(self, path: str, encoding: str | None = None) -> None:
        self.name = "standard input" if path == "-" else path
        self.layout = ""  # A sheet's reader says here how it has read the file, with {size} for its size.
        self.ranks: dict[tuple[str, str], int] = {}  # Choices leave their ranks here, by person and choice.
        self.rows: list[Any] = []  # A lottery leaves the rows' own order here.
        self._encoding = encoding
        self._is_zip: bool | None = None
        try:
            self._file: Any = open(sys.stdin.fileno() if path == "-" else path, "rb", closefd=path != "-")  # noqa: SIM115
        except OSError as error:
            raise self.error(None, error.strerror or "cannot be opened") from None
        self.size = os.fstat(self._file.fileno()).st_size if self._file.seekable() else None

    def tell(self) -> int:
        return self._file.tell() if self.size else 0

    def close(self) -> None:
        self._file.close()

    def error(self, line: int | None, cause: str) -> FileError:
        return FileError(f"{self.name}: {cause}" if line is None else f"{self.name}, line {line}: {cause}")

    def note(self, line: int, what: str) -> None:
        print(f"stream-dap: {printable(str(self.error(line, what)))}", file=sys.stderr)

    def is_zip(self) -> bool:
        if self._is_zip is None:
            self._is_zip = self._file.peek(4).startswith(b"PK\x03\x04")
        return self._is_zip

    def read_all(self) -> bytes:
        return bytes(self._file.read())

    def pieces(self) -> Iterator[Piece]:
        """Yields the text in pieces. Bytes that are not UTF-8 become surrogate escapes for each format to read."""
        number, whole = 1, True
        try:
            stream = self._decoded()
            while piece := stream.readline(PIECE):
                if whole:
                    piece = piece.lstrip("\ufeff").rstrip("\x1a")  # cat leaves inner BOMs; DOS ends with Ctrl-Z.
                whole = piece.endswith("\n")
                yield number, piece
                number += whole
            if not whole:
                yield number, "\n"
        except EOFError:
            raise self.error(number, "the gzip file is cut off") from None
        except UnicodeError as error:
            raise self.error(number, f"the text is damaged or cut off ({getattr(error, 'reason', error)})") from None
        except (OSError, zlib.error) as error:
            raise self.error(number, f"cannot be read: {error}") from None

    def _decoded(self) -> io.TextIOWrapper:
        binary = self._file
        self.is_zip()  # This caches the answer before the first bytes are consumed.
        if binary.peek(2).startswith(b"\x1f\x8b"):
            import gzip

            binary = gzip.GzipFile(fileobj=binary)
        head = binary.peek(4)[:4]
        if head in _NOT_TEXT:
            raise self.error(None, f"this is {_NOT_TEXT[head]}")
        encoding = next((name for mark, name in _BYTE_ORDER_MARKS if head.startswith(mark)), self._encoding)
        if encoding is None and b"\0" in head[:2]:
            encoding = "utf-16-be" if head[0] == 0 else "utf-16-le"
        lenient = encoding in (None, "utf-8-sig")
        return _NonClosingWrapper(binary, encoding or "utf-8", "surrogateescape" if lenient else "strict")


class _NonClosingWrapper(io.TextIOWrapper):
    def close(self) -> None:
        """Leaves the underlying file open, because `Text` owns it."""


class Rereadable:
    """Keeps the pieces already read, spilling to a temporary file, so that even a pipe can be read again."""

    def __init__(self, pieces: Iterator[Piece]) -> None:
        self._pieces = pieces
        self._spooled_batches = 0
        self._spool: Any = None
        self._held: list[Piece] = []
        self._held_size = 0

    def __iter__(self) -> Iterator[Piece]:
        yield from self._kept()
        for piece in self._pieces:
            self._keep(piece)
            yield piece

    def last_pass(self) -> Iterator[Piece]:
        return chain(self._kept(), self._pieces)

    def _kept(self) -> Iterator[Piece]:
        if self._spool is not None:
            self._spool.seek(0)
        for _ in range(self._spooled_batches):
            yield from marshal.load(self._spool)
        yield from self._held

    def _keep(self, piece: Piece) -> None:
        self._held.append(piece)
        self._held_size += len(piece[1]) + 100
        if self._held_size < 4 * PIECE:
            return
        if self._spool is None:
            import tempfile

            self._spool = tempfile.TemporaryFile()  # noqa: SIM115
        self._spool.seek(0, os.SEEK_END)
        marshal.dump(self._held, self._spool)
        self._spooled_batches += 1
        self._held = []
        self._held_size = 0


def whole_lines(pieces: Iterable[Piece], longest: int) -> Iterator[Piece]:
    """Joins the pieces of each line, and drops whatever comes well after `longest` characters."""
    held = ""
    for number, piece in pieces:
        if len(held) <= longest:
            held += piece
        if piece.endswith("\n"):
            yield number, held
            held = ""


def decode_cp1252(text: str) -> str:
    """Reads escaped bytes as Windows-1252, the code page that Western spreadsheets write."""
    try:
        text.encode()
    except UnicodeEncodeError:
        return text.encode(errors="surrogateescape").decode("cp1252", "replace")
    return text
