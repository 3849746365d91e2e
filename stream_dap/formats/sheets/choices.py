"""Reads a sheet in which each line is a person and their choices, best first. A pair's weight is its rank."""

from collections import Counter

from stream_dap.formats.options import Events, Options
from stream_dap.formats.sheets import names, pairs
from stream_dap.formats.sheets.cells import Cells, Row
from stream_dap.formats.sheets.heuristics import are_longer_ids, are_numbered, integers, is_text
from stream_dap.formats.sheets.table import Table, find_columns
from stream_dap.formats.text import Text
from stream_dap.protocol.errors import show

_ADVICE = "If each line is a person's choices, give --format choices, and --columns NAME,FIRST,SECOND,... to pick them"


def check_is_none(table: Table) -> None:
    """Raises if a table's cells look like the names of choices: none twice in a line, and the same in many columns."""
    top, *body = (row.cells for row in table.sample())
    columns = list(zip(*body))
    shared = [cells for at, cells in enumerate(columns) if at and _shares_cells(at, columns)]
    filled = [cell for cells in shared for cell in cells if cell]
    lines = [[cell for cell in line if cell] for line in zip(*shared)]
    if len(shared) < 2 or any(len(set(line)) < len(line) for line in lines):
        return
    are_names = 2 * sum(map(is_text, filled)) > len(filled)
    numbers = integers(filled)
    are_ranks = max(numbers, default=0) <= len(top)
    recur = 3 * len(set(filled)) <= 2 * len(filled) and len(shared) == len(top) - 1
    look_like_ids = are_numbered(top[1:]) or are_longer_ids(sorted(set(filled)), [])
    if are_names:
        raise table.text.error(table.top.line, f"{show(filled[0])} is not a number. {_ADVICE}")
    if numbers and not are_ranks and recur and look_like_ids and is_text(top[-1]):
        cause = f"the numbers could be weights, or name what people chose. {_ADVICE}; for a matrix, give --names"
        raise table.text.error(table.top.line, cause)


def _shares_cells(at: int, columns: list[tuple[str, ...]]) -> bool:
    own = set(columns[at]) - {""}
    return any(not own.isdisjoint(other) for other in columns[1:at] + columns[at + 1 :])


def read(text: Text, cells: Cells, options: Options) -> Events:
    rows = [row for row in cells.rows() if any(row.cells)]
    top = next((row for row in rows if sum(map(bool, row.cells)) > 1), None)
    if top is None:
        raise text.error(None, "no line has a name and a choice; is the separator a comma or a tab?")
    chosen = _choose_columns(text, top, rows, options)
    rows = [Row(line, [own[at] if at < len(own) else "" for at in chosen]) for line, own in rows]
    has_header = _has_header(text, [row for row in rows if row.line >= top.line], options)
    rows = [row for row in rows if (row.line > top.line or not has_header) and any(row.cells)]
    if not rows:
        raise text.error(top.line, "there is a header, but no rows below it")

    people: pairs.ByRow = {}
    for line, own in rows:
        person, *choices = (names.checked(text, line, cell) for cell in own)
        if not person:
            raise text.error(line, "a person has no name")
        if person in people:
            raise text.error(line, f"{show(person)} is on line {people[person][0]} too; keep one of them")
        ranks: dict[str, float | None] = {}
        for rank, choice in enumerate(choices, 1):
            if choice:
                ranks.setdefault(choice, rank)
        people[person] = line, ranks
    advice = "spell it one way, or tell them apart by more than case"
    names.check_spellings(text, ((line, person) for person, (line, _) in people.items()), advice)
    names.check_spellings(text, ((line, choice) for line, ranks in people.values() for choice in ranks), advice)
    header = f"below the header on line {top.line}" if has_header else "with no header"
    text.layout = f"choices, {{size}}, with people's names from column {chosen[0] + 1}, {header}"
    yield from pairs.events(top.line, people, (choice for _, ranks in people.values() for choice in ranks), options)


def _choose_columns(text: Text, top: Row, rows: list[Row], options: Options) -> list[int]:
    if options.columns:
        chosen = find_columns(text, top, options.columns, "--columns")
        if len(set(chosen)) < max(len(chosen), 2) or options.skip_columns:
            cause = "--columns takes different columns, NAME,FIRST,SECOND,..., and no --skip-columns"
            raise text.error(None, cause)
        return chosen
    skipped = find_columns(text, top, options.skip_columns, "--skip-columns") if options.skip_columns else []
    used = sorted({at for row in rows for at, cell in enumerate(row.cells) if cell}.difference(skipped))
    if len(used) < 2:
        raise text.error(None, "--skip-columns leaves no choices")
    chosen = [at for at in range(used[0], used[-1] + 1) if at not in skipped]
    _check_first_choices(text, top, [row.cells for row in rows if row.line > top.line], chosen)
    return chosen


def _check_first_choices(text: Text, top: Row, body: list[list[str]], chosen: list[int]) -> None:
    """In a form's export the names follow a timestamp, and would pass for first choices that nobody shares."""
    columns = [tuple(cells[at] if at < len(cells) else "" for cells in body) for at in chosen]
    are_all_different = len(set(columns[1])) == len(body) and not _shares_cells(1, columns)
    if are_all_different and any(_shares_cells(at, columns) for at in range(2, len(columns))):
        cause = f"column {chosen[1] + 1} does not look like first choices: give --columns NAME,FIRST,SECOND,..."
        raise text.error(top.line, cause)


def _has_header(text: Text, rows: list[Row], options: Options) -> bool:
    """A heading is something that nobody else has chosen. That tells only if everyone else shares a choice."""
    if options.names:
        return options.names in ("cols", "both")
    if options.columns and any(is_text(name.strip()) for name in options.columns.split(",")):
        return True
    choosers = Counter(cell for row in rows for cell in set(row.cells[1:]) if cell)
    is_alone = [all(choosers[cell] == 1 for cell in row.cells[1:] if cell) for row in rows if any(row.cells[1:])]
    if is_alone[0] and not are_numbered(rows[0].cells[1:]) and (any(is_alone[1:]) or len(rows) == 1):
        cause = "this line could be a header or a person. Say which with --names both or --names rows"
        raise text.error(rows[0].line, cause)
    return is_alone[0]
