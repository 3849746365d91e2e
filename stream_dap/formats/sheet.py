"""Finds the table in a CSV file or a workbook, and reads it as a matrix or as a list of pairs."""

import tempfile
from collections.abc import Iterator

from stream_dap.engine import Limits
from stream_dap.formats import matrix, pairs
from stream_dap.formats.cells import Cells, Delimited
from stream_dap.formats.options import Events, Options
from stream_dap.formats.table import Table
from stream_dap.formats.text import Piece, Text
from stream_dap.formats.workbook import Worksheet


def read(text: Text, pieces: Iterator[Piece], options: Options, limits: Limits) -> Events:
    with tempfile.SpooledTemporaryFile(2**24, "w+", encoding="utf-8", newline="") as spool:
        cells: Cells = Worksheet(text, options.sheet) if text.is_zip() else Delimited(text, pieces, spool, limits)
        table = Table(text, cells, options)
        pairs_requested = options.format == "pairs" or options.columns is not None
        if pairs_requested and options.names:
            raise text.error(None, "--names is for a matrix, and not for one pair a line")
        if pairs_requested or (not options.names and pairs.is_list(table)):
            yield from pairs.read(table, options)
        else:
            yield from matrix.read(table, options)
