"""Reads a file that holds one problem: finds its layout, and adds the capacities and the query."""

import random
import unicodedata
from collections.abc import Iterator
from typing import Any

from stream_dap.formats.options import Events, Options
from stream_dap.formats.sheets import capacities, choices, matrix, pairs
from stream_dap.formats.sheets.table import Table
from stream_dap.formats.sheets.workbook import open_cells
from stream_dap.formats.text import Piece, Text
from stream_dap.protocol.limits import Limits


def read(text: Text, pieces: Iterator[Piece], options: Options, limits: Limits) -> Events:
    """Reads a CSV file or a workbook."""
    with open_cells(text, pieces, options, limits) as cells:
        table = Table(text, cells, options, may_be_ragged=options.format == "choices")
        if options.format == "choices":
            yield from choices.read(table, options)
            return
        pairs_requested = options.format == "pairs" or options.columns is not None
        if pairs_requested and options.names:
            raise text.error(None, "--names is for a matrix, and not for one pair a line")
        if pairs_requested or (not options.names and pairs.is_list(table)):
            yield from pairs.read(table, options)
            return
        table.set_aside(capacities.HEADINGS)
        if not options.names:
            choices.check_is_none(table)
            pairs.check_is_none(table)
        yield from matrix.read(table, options)


def finished(text: Text, events: Events, options: Options, limits: Limits) -> Events:
    """Passes on the events that load a sheet, and adds those that follow them."""
    ids: capacities.Ids = {"row": {}, "col": {}}
    line = 1
    if options.capacities or options.seed is not None:  # A bad name must show before anything has been sent.
        loading = list(events)
        for _, event in loading:
            _note_ids(event, ids)
        upserts = list(capacities.from_file(text, ids, options, limits)) if options.capacities else []
        if options.seed is not None:
            loading = _drawn(loading, list(ids["col"].values()), random.Random(options.seed))
            text.rows = list(ids["row"].values())
        events = iter(loading + [(line, event) for event in upserts])
    has_minimums = False
    for line, event in events:
        _note_ids(event, ids)
        has_minimums |= any(event.get(field) for field in ("minimum", "row_minimum", "col_minimum"))
        yield line, event
    size = f"{len(ids['row']):,} by {len(ids['col']):,}"
    best = "lowest" if options.minimize else "highest"
    text.layout = f"read as {text.layout.replace('{size}', size, 1)}; the {best} total is best"
    query = {"op": "query", "include": ["assignment", "unassigned", *["shortfalls"] * has_minimums], "split": True}
    yield line, query | ({"alternatives": options.alternatives} if options.alternatives else {})


def _drawn(events: list[tuple[int, Any]], cols: list[Any], chance: random.Random) -> list[tuple[int, Any]]:
    """Ties go by the order in which lines come, so this shuffles both sides."""
    line, init = events[0]
    rows = [(line, event) for line, event in events if event["op"] == "add_row"]
    for _, event in rows:
        if isinstance(event["weights"], list):
            event["weights"] = dict(zip(map(str, cols), event["weights"]))
    added = [(line, {"op": "add_col", "col": col}) for col in chance.sample(cols, len(cols))]
    seats = [(line, event) for line, event in events if event["op"] == "upsert_col"]
    return [(line, init | {"cols": []}), *added, *seats, *chance.sample(rows, len(rows))]


def _note_ids(event: dict[str, Any], ids: capacities.Ids) -> None:
    cols = event.get("cols", ())
    found = [("col", col) for col in (range(cols) if isinstance(cols, int) else cols)]
    for side, line in found + [(side, event[side]) for side in ids if side in event]:
        ids[side][unicodedata.normalize("NFC", str(line))] = line
