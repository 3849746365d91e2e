"""Reads a sheet in which each line is a person and their choices, best first. A pair's weight goes by its rank."""

from collections import Counter

from stream_dap.formats.options import Events, Options
from stream_dap.formats.sheets import names, pairs
from stream_dap.formats.sheets.cells import Row
from stream_dap.formats.sheets.heuristics import RANK, are_longer_ids, are_numbered, drawn_together, integers, is_text
from stream_dap.formats.sheets.table import Table, find_columns
from stream_dap.protocol.errors import show

_ADVICE = "If each line is a person's choices, give --format choices, and --columns NAME,FIRST,SECOND,... to pick them"
_AS_MATRIX = "Read it as a matrix: --minimize without --format choices, and --skip-columns for all but names and ranks"
_NO_CHOICE = "", "-", "na", "n/a", "nan", "null", "none", "no preference", "no choice"
_MOST_SHOWN = 30


def check_is_none(table: Table) -> None:
    """Raises if a table's cells look like the names of choices: none twice in a line, and the same in many columns."""
    top, *body = (row.cells for row in table.sample())
    columns = list(zip(*body))
    shared = [columns[at] for at in drawn_together(columns)]
    filled = [cell for cells in shared for cell in cells if cell]
    lines = [[cell for cell in line if cell] for line in zip(*shared)]
    if len(shared) < 2 or any(len(set(line)) < len(line) for line in lines):
        return
    if 2 * sum(map(is_text, filled)) > len(filled):
        raise table.text.error(table.top.line, f"{show(filled[0])} is not a number. {_ADVICE}")
    recur = 3 * len(set(filled)) <= 2 * len(filled) and len(shared) == len(top) - 1
    look_like_ids = are_numbered(top[1:]) or are_longer_ids(sorted(set(filled)), [])
    if max(integers(filled), default=0) > len(top) and recur and look_like_ids and is_text(top[-1]):
        cause = f"the numbers could be weights, or name what people chose. {_ADVICE}; for a matrix, give --names"
        raise table.text.error(table.top.line, cause)


def read(table: Table, options: Options) -> Events:
    text, top = table.text, table.top
    chosen = _choose_columns(table, options)
    rows = [Row(line, [own[at] for at in chosen]) for line, own in table.rows() if any(own[at] for at in chosen)]
    has_header = _has_header(table, rows, options)
    headings = rows.pop(0).cells[1:] if has_header else []
    if not rows:
        raise text.error(top.line, "there is a header, but no rows below it")
    people = names.lines_by_name(text, ((line, own[0]) for line, own in rows), "a person has no name")
    weights: pairs.ByRow = {person: (line, {}) for person, line in people.items()}
    for person, (line, (_, *cells)) in zip(people, rows):
        for rank, cell in enumerate(cells[0].split(";") if len(cells) == 1 else cells, 1):
            choice = names.checked(text, line, cell.strip())
            if choice.lower() not in _NO_CHOICE and text.ranks.setdefault((person, choice), rank) == rank:
                if options.rank_costs and rank > len(options.rank_costs):
                    raise text.error(line, f"--rank-costs has no cost for the rank {rank}")
                weights[person][1][choice] = options.rank_costs[rank - 1] if options.rank_costs else rank
    counts = Counter(choice for _, choice in text.ranks)
    _check_choices(table, counts, headings)
    advice = "spell it one way, or tell them apart by more than case"
    for side in (0, 1):
        names.check_spellings(text, ((people[pair[0]], pair[side]) for pair in text.ranks), advice)
    header = f"below the header on line {top.line}" if has_header else "with no header"
    shown = [f"{show(choice)} ({count:,})" for choice, count in counts.most_common(_MOST_SHOWN)]
    text.layout = f"choices, {{size}}, with people's names from column {chosen[0] + 1}, {header}"
    text.layout += f"; the choices are {', '.join(shown)}{' and others' * (len(counts) > _MOST_SHOWN)}"
    yield from pairs.events(top.line, weights, counts, options)


def _check_choices(table: Table, counts: Counter[str], headings: list[str]) -> None:
    are_few_numbers = 0 < max(integers(list(counts)), default=0) <= len(headings) and not are_numbered(headings)
    if counts and (all(map(RANK.fullmatch, counts)) or are_few_numbers):
        raise table.text.error(
            table.top.line, f"the cells look like ranks, and the headings like choices. {_AS_MATRIX}"
        )
    parts = Counter(part for choice in counts for part in set(choice.split(", ")))
    if lists := [choice for choice in counts if ", " in choice and all(parts[one] > 1 for one in choice.split(", "))]:
        raise table.text.error(None, f"{show(lists[0])} looks like several choices: put ; between them, best first")


def _choose_columns(table: Table, options: Options) -> list[int]:
    """A form's export has timestamps, surnames and addresses too, and each would pass for a choice."""
    text, top = table.text, table.top
    if options.columns:
        chosen = find_columns(text, top, options.columns, "--columns")
        if len(set(chosen)) < max(len(chosen), 2) or options.skip_columns:
            cause = "--columns takes different columns, NAME,FIRST,SECOND,..., and no --skip-columns"
            raise text.error(None, cause)
        return chosen
    columns = table.columns()[table.margin :]
    if len(columns) < 2:
        raise text.error(None, "no line has a name and a choice; is the separator a comma or a tab?")
    cells = [["" if cell.lower() in _NO_CHOICE else cell for cell in column] for column in columns]
    together = drawn_together(cells, first=0)
    others = [at for at, own in enumerate(cells) if at not in together and any(own[1:])]
    is_one_choice = len(columns) == 2 and not any("@" in cell for cell in columns[1])
    headings = [column[0] for column in columns[1:]]
    if any(others) and not (is_one_choice or are_numbered(headings) or all(map(RANK.fullmatch, headings))):
        people = [at for at in others if len(set(cells[at])) == len(cells[at])] or [0]
        name = next((at for at in people if "name" in cells[at][0].lower()), people[0])
        offer = ",".join(str(table.place(table.margin + at) + 1) for at in (name, *together))
        cause = f"not every column looks like choices: give --columns {offer if together else 'NAME,FIRST,SECOND,...'}"
        raise text.error(top.line, f"{cause}; the first row has {', '.join(map(show, top.cells[:20]))}")
    return list(range(table.margin, table.margin + len(columns)))


def _has_header(table: Table, rows: list[Row], options: Options) -> bool:
    """A heading is something that nobody else has chosen. That tells only if everyone else shares a choice."""
    if options.names:
        return options.names in ("cols", "both")
    if options.columns and any(is_text(name.strip()) for name in options.columns.split(",")):
        return True
    choices = [set(";".join(row.cells[1:]).split(";")) - {""} for row in rows if any(row.cells[1:])] or [set()]
    choosers = Counter(choice for own in choices for choice in own)
    is_alone = [all(choosers[choice] == 1 for choice in own) for own in choices]
    if is_alone[0] and not are_numbered(rows[0].cells[1:]) and (any(is_alone[1:]) or len(rows) == 1):
        cause = "this line could be a header or a person. Say which with --names both or --names rows"
        raise table.text.error(rows[0].line, cause)
    return is_alone[0]
