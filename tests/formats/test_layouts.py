"""Whatever the layout, a reader gives the right total or asks."""

import csv
import io
import json
import os
import random

import openpyxl
import pytest
from support import ROOT, public_data

from harness.judges.oracle import Instance

INPUTS = ROOT / "tests/data/inputs"
SEEDS = int(os.environ.get("WALK_SEEDS", "9")) * 12
NAMES = (
    ["ann", "bo", "cy", "dee", "eve", "fay", "gus", "hal"],
    ["pizza", "sushi", "soup", "tea", "pie", "egg", "jam", "nut"],
)


def total(done):
    assert done.code == 0, done.err
    return json.loads(done.out)["weight"]


@pytest.mark.parametrize(
    ("file", "flags", "expected"),
    [
        ("long_form_ids.csv", [], 27),
        ("long_form_bare.csv", ["--format", "pairs"], 27),
        ("long_form_names.csv", [], 27),
        ("numbered_header.csv", [], 60),
        ("size_then_matrix.txt", [], 60),
        ("rows_cols_then_matrix.txt", [], 60),
        ("size_then_triples.txt", [], 27),
        ("size_then_triples.txt", ["--format", "pairs"], 27),
        ("long_form_names.csv", ["--threshold", "13"], 12),
    ],
)
def test_the_reported_files(solve, file, flags, expected):
    assert total(solve((INPUTS / file).read_bytes(), "--minimize", *flags, name=file)) == expected


def test_a_bare_list_gets_a_question(solve):
    assert "--format pairs" in solve((INPUTS / "long_form_bare.csv").read_bytes(), name="m.csv").err


@pytest.mark.parametrize(("file", "expected"), [("100", 305), ("500", 991), ("700", 1362), ("p5000", 48533)])
@pytest.mark.slow
def test_or_library_as_it_is(solve, file, expected):
    assert total(solve(public_data(f"orlib/assign{file}.txt").read_bytes(), "--minimize", name="a.txt")) == expected


def ids(chance, kind, count, side):
    if kind == "words":
        return NAMES[side][:count]
    if kind == "series":
        return [f"{'WJ'[side]}{number}" for number in range(count)]
    if kind == "long":
        return chance.sample(range(1000, 9999), count)
    first = chance.choice([0, 1, 1, 101])
    return (
        chance.sample(range(first, first + count), count) if kind == "shuffled" else list(range(first, first + count))
    )


def as_matrix(chance, weights):
    """Numbers alone tell nothing if they are in no order, so those ids come with some other mark."""
    kinds = ["words", "series", "counting", "long", "shuffled", None]
    row_kind, col_kind = chance.choice(kinds), chance.choice(kinds)
    if None in (row_kind, col_kind):
        row_kind, col_kind = ("counting" if kind == "shuffled" else kind for kind in (row_kind, col_kind))
    rows = row_kind and ids(chance, row_kind, len(weights), 0)
    cols = col_kind and ids(chance, col_kind, len(weights[0]), 1)
    corner = [chance.choice(["", "Course", "worker", "ID", "Fleet", "who/what"])] if rows else []
    body = [[rows[at], *line] if rows else line for at, line in enumerate(weights)]
    names = {(0, 0): "none", (1, 0): "rows", (0, 1): "cols", (1, 1): "both"}[bool(rows), bool(cols)]
    return [[*corner, *cols], *body] if cols else body, ["--names", names]


def as_pairs(chance, weights):
    kinds = ["words", "series", "counting", "long", "shuffled"]
    rows = ids(chance, chance.choice(kinds), len(weights), 0)
    cols = ids(chance, chance.choice(kinds), len(weights[0]), 1)
    table = [[row, col, cell] for row, line in zip(rows, weights) for col, cell in zip(cols, line) if cell is not None]
    if chance.random() < 0.5:
        chance.shuffle(table)
    header = chance.choice([None, ["courier", "order", "minutes"], ["Fahrer", "Auftrag", "Dauer"], ["a", "b", "c"]])
    columns = "1,2,3"
    if chance.random() < 0.2:
        table, header = [[*line, chance.randint(1, 99)] for line in table], header and [*header, "fee"]
    elif chance.random() < 0.2:
        table, header = (
            [[at, *line] for at, line in enumerate(table, 1)],
            header and [chance.choice(["", "id"]), *header],
        )
        columns = "2,3,4"
    return [header, *table] if header else table, ["--columns", columns]


def as_sized(chance, weights):
    height, width = len(weights), len(weights[0])
    size = [height] if height == width and chance.random() < 0.7 else [height, width]
    if any(None in line for line in weights):
        pairs = [
            [i, j, cell] for i, line in enumerate(weights, 1) for j, cell in enumerate(line, 1) if cell is not None
        ]
        return [size, *pairs], ["--format", "pairs"]
    return [size, *weights], ["--format", "sized"]


def as_workbook(table, title=None):
    book = openpyxl.Workbook()
    for line in table:
        book.active.append([None if cell == "" else cell for cell in line])
    if title:
        book.create_sheet(title).append([1, 2])
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def saved(chance, table, layout):
    if layout is as_sized:
        return "".join(f" {' '.join(map(str, line))} \n" for line in table), "sheet.txt"
    table = [["Costs for Monday"], []] * (chance.random() < 0.2) + table + [[]] * chance.randint(0, 2)
    if chance.random() < 0.1:
        return as_workbook(table), "sheet.xlsx"
    separator = chance.choice(",,;\t")
    if separator == ";":
        table = [[str(cell).replace(".", ",") if type(cell) is float else cell for cell in line] for line in table]
    csv.writer(out := io.StringIO(), delimiter=separator).writerows(table)
    return out.getvalue().encode(chance.choice(["utf-8", "utf-8-sig", "utf-16"])), "sheet.csv"


@pytest.mark.parametrize("layout", [as_matrix, as_pairs, as_sized])
@pytest.mark.slow
def test_no_guess_gives_a_wrong_total(solve, layout):
    answered = 0
    for seed in range(2 * SEEDS):
        chance = random.Random(f"{seed} {layout.__name__}")
        height, width = chance.randint(3, 8), chance.randint(3, 8)
        step, gaps = chance.choice([1, 1, 1, 0.25]), chance.choice([0, 0, 0.3])
        weights = [
            [None if chance.random() < gaps and i != j % height else chance.randint(1, 99) * step for j in range(width)]
            for i in range(height)
        ]
        instance = Instance(weights, width, maximize=False)
        best = sum(weights[i][j] for i, j in instance.peer())
        table, flags = layout(chance, weights)
        content, name = saved(chance, table, layout)
        done = solve(content, "--minimize", name=name)
        answered += done.code == 0
        if done.code:
            assert done.out == "", (table, done.err)
            assert "--" in done.err, table
        assert total(solve(content, "--minimize", *flags, name=name) if done.code else done) == best, table
    assert answered > SEEDS / 2


def test_a_workbook(solve):
    table = [["", "x", "y", "Notes"], ["ann", 1.234, 1000, "late"], ["bo", 2, None, ""]]
    assert "--skip-columns" in solve(as_workbook(table)).err
    assert total(solve(as_workbook(table), "--skip-columns", "notes", "--minimize")) == 1002
    assert "leaves no column" in solve(as_workbook(table), "--skip-columns", "1,2,3,4").err
    assert total(solve(as_workbook(table[:2]), "--skip-columns", "4", "--minimize")) == 1.234
    assert "--sheet" in solve(as_workbook(table, "Other")).err
    assert total(solve(as_workbook([[9, 4]], "Other"), "--sheet", "Sheet")) == 9
    assert "the formula in B1 has no saved value" in solve(as_workbook([[1, "=A1+1"]])).err
    assert "other than .xlsx" in solve(as_workbook(table)[:500]).err


def test_a_table_and_csv_say_which_total_it_is_and_keep_names_as_text(solve):
    sheet = ',007,"@x\x1b"\n=1+1,4,-9\nbo,7,3\n日本,8,8\n'
    assert solve(sheet, "--names", "both", "--minimize", "--output", "table", name="m.csv").out.splitlines() == [
        "row   column      weight",
        "=1+1  @x\\x1b          -9",
        "bo    007              7",
        "日本  -       unassigned",
        "",
        "lowest total: -2, in 2 pairs",
    ]
    assert list(csv.reader(io.StringIO(solve(sheet, "--names", "both", "--output", "csv", name="m.csv").out))) == [
        ["\ufeffrow", "column", "weight"],
        ["bo", "'007", "7"],
        ["日本", "'@x\x1b", "8"],
        ["'=1+1", "", ""],
        ["highest total", "", "15"],
    ]
    assert "is for a matrix" in solve("1\n5\n1\nQ\n", "--output", "csv").err
