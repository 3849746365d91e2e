"""Sheets of choices and of capacities, and the line that says how a sheet was read."""

import datetime
import io
import json
import zipfile

import openpyxl
import pytest
from support import ROOT

INPUTS = ROOT / "tests/data/inputs"
FORM = "Name,Pick 1,Pick 2\nIlka,Pottery,Chess\nJoss,Pottery,Rowing\nKemi,Pottery,Chess\nLior,Pottery\n"


def totals(done):
    assert done.code == 0, done.err
    return json.loads(done.out)["weight"], json.loads(done.out)["pairs"]


def workbook(table, change=lambda book: None):
    book = openpyxl.Workbook()
    for line in table:
        book.active.append(line)
    change(book)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


@pytest.mark.parametrize("as_workbook", [False, True])
@pytest.mark.parametrize(
    ("file", "flags", "expected", "reading"),
    [
        ("choices_numbered", ["--format", "choices"], (6, 4), "choices, 4 by 5, with people's names from column 1"),
        ("choices_form", ["--format", "choices", "--columns", "Name,Pick 1,Pick 2"], (4, 3), "from column 2"),
        ("seats_row", ["--minimize"], (22, 4), "capacities from line 2; the lowest total is best"),
        ("reviewers", ["--row-capacity", "2", "--col-capacity", "2"], (33, 6), "the highest total is best"),
        ("ranks_matrix", ["--minimize"], (4, 4), "a matrix of 5 by 4, with names from its first row and its first"),
        ("pairs_in_french", ["--minimize"], (9.0, 2), "one pair a line, 2 by 2, with names from columns 1 and 2"),
        ("yes_no", [], (3, 3), "yes is 1 and no forbids"),
    ],
)
def test_the_reported_sheets(solve, file, flags, expected, reading, as_workbook):
    content = (INPUTS / f"{file}.csv").read_text()
    table = [line.split(";" if ";" in content else ",") for line in content.splitlines()]
    done = solve(workbook(table) if as_workbook else content, *flags, name="sheet.csv")
    assert totals(done) == expected
    assert len(done.err.splitlines()) == 1
    assert reading in done.err


@pytest.mark.parametrize("file", ["choices_numbered", "choices_form"])
def test_choices_without_the_flag_get_a_question(solve, file):
    done = solve((INPUTS / f"{file}.csv").read_bytes(), name="sheet.csv")
    assert (done.code, done.out) == (1, "")
    assert "--format choices" in done.err


@pytest.mark.parametrize(
    ("seats", "complaint"),
    [
        ("Autumn term\nclub,seats\nPottery,0\n", None),
        ("Pottery,none\nChess,1\n", "line 1: the capacity of 'Pottery' must be a whole number"),
        ("club,seats\n,2\n", "line 2: a line must have a name"),
    ],
)
def test_only_titles_and_a_header_of_the_capacities_are_skipped(solve, tmp_path, seats, complaint):
    (path := tmp_path / "seats.csv").write_text(seats)
    done = solve(FORM, "--format", "choices", "--capacities", str(path), "--output", "csv")
    assert done.code == (1 if complaint else 0)
    assert complaint in done.err if complaint else "\n,Pottery," in done.out


def test_the_table_counts_the_ranks_and_names_who_got_none(solve, tmp_path):
    (seats := tmp_path / "seats.csv").write_text("club,seats,at least\nPottery,1\nChess,1\nRowing,3,2\n")
    content = FORM.replace("Kemi,Pottery,Chess", "Kemi,Pottery")
    done = solve(
        content.replace("Lior,Pottery", "Lior"), "--format", "choices", "--capacities", str(seats), "--output", "table"
    )
    assert done.out.splitlines()[-5:] == [
        "lowest total: 5, in 3 pairs",
        "Rowing is 1 short of its minimum",
        "first choice: 1",
        "second choice: 2",
        "none: 1 (Lior)",
    ]


@pytest.mark.parametrize(
    ("content", "flags", "expected"),
    [
        ("ann,chess,chess,go\nbo,,go,chess\n", [], (3, 2)),
        ("Clubs\nwho,best,next\nann,chess,go\nbo,chess,go\n", [], (3, 2)),
        ("ann,chess\nbo,go\n", ["--names", "rows"], (2, 2)),
        (FORM, ["--col-capacity", "4"], (4, 4)),
        (FORM, ["--row-capacity", "2", "--col-capacity", "2"], (8, 5)),
    ],
)
def test_choices_are_read_by_their_structure(solve, content, flags, expected):
    assert totals(solve(content, "--format", "choices", *flags)) == expected


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("ann,chess\nbo,go\n", "could be a header or a person"),
        (FORM + "Ilka,Chess,Rowing\n", "line 6: 'Ilka' is on line 2 too"),
        (FORM + "Mato,chess\n", "'chess' looks like 'Chess'"),
        (FORM + "Mato,#N/A\n", "formula's error"),
        (FORM + ",Chess\n", "a person has no name"),
        ((INPUTS / "choices_form.csv").read_text(), "column 2 does not look like first choices"),
    ],
)
def test_what_is_wrong_with_choices_is_said(solve, content, words):
    done = solve(content, "--format", "choices")
    assert (done.code, done.out) == (1, "")
    assert words in done.err


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("Chess,1.5\n", "seats.csv, line 1: the capacity of 'Chess' must be a whole number"),
        ("Chess,-1\n", "must be a whole number"),
        ("Rowing,1\nChess,two\n", "line 2: the capacity of 'Chess' must be a whole number"),
        ("Chess,2,3\n", "its minimum is 3, but it must be at most its capacity, which is 2"),
        ("Chess,2\nChess,3\n", "is on line 1 too"),
        ("Chess,2\nChes,3\n", "line 2: the sheet has no 'Ches'"),
        ("Chess,2\nRowing,\n", "'Rowing' has no capacity"),
        ("club,seats\n", "no capacities"),
    ],
)
def test_what_is_wrong_with_capacities_is_said(solve, tmp_path, content, words):
    (seats := tmp_path / "seats.csv").write_text(content)
    done = solve(FORM, "--format", "choices", "--capacities", str(seats))
    assert (done.code, done.out) == (1, "")
    assert words in done.err


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("who,x,y,Capacity\nann,5,7,2\nbo,4,1,0\n", (12, 2)),
        ("who,seats,x,y\nann,2,5,7\nbo,1,4,1\nSeats,,2,1\n", (16, 3)),
        ("guest,table,seats\nann,window,2\nann,door,3\n", (3, 1)),
    ],
)
def test_a_matrix_may_hold_the_capacities_of_either_side(solve, content, expected):
    assert totals(solve(content, name="m.csv")) == expected


def test_yes_and_no_beside_numbers_are_notes(solve):
    assert "--skip-columns 'Van'" in solve(",x,Van\nann,4,yes\nbo,3,no\n", name="m.csv").err


TABLE = [[None, "x", "y"], ["ann", 4, 9], ["bo", 3, 20], ["cy", 1, 1]]


def test_formulas_that_were_never_calculated_get_a_question(solve):
    packed = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(workbook([*TABLE, ["dee", "=B2+1", 7]]))) as old,
        zipfile.ZipFile(packed, "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"<v />", b"<v>0</v>").replace(b"<v></v>", b"<v>0</v>"))
    assert "every formula, as in B5, has the value 0" in solve(packed.getvalue()).err


@pytest.mark.parametrize(("kind", "key", "visible"), [("row", 4, (12, 2)), ("column", "B", (1, 1))])
def test_hidden_lines_get_a_question(solve, kind, key, visible):
    content = workbook(TABLE, lambda book: setattr(getattr(book.active, f"{kind}_dimensions")[key], "hidden", True))
    assert "is hidden" in solve(content, "--minimize").err
    assert totals(solve(content, "--minimize", "--hidden", "skip")) == visible
    assert totals(solve(content, "--minimize", "--hidden", "read")) == (4, 2)


def test_a_hidden_sheet_is_skipped(solve):
    def add_hidden(book):
        sheet = book.create_sheet("Lookup", 0)
        sheet.append([1, 2])
        sheet.sheet_state = "hidden"
        book.active = 1

    assert totals(solve(workbook(TABLE, add_hidden), "--minimize")) == (4, 2)


@pytest.mark.parametrize("table", [[*TABLE, ["#N/A", 0, 0]], [["ann", "x", 1], ["ann", "#REF!", 2]]])
def test_a_formulas_error_is_no_name(solve, table):
    assert "is a formula's error" in solve(workbook(table)).err


def test_durations_count_in_seconds_and_dates_and_times_are_names(solve):
    days = [None, datetime.datetime(2026, 3, 2), datetime.date(2026, 3, 3)]
    rows = [["ann", datetime.time(0, 25), datetime.timedelta(hours=30)], ["bo", datetime.time(0, 5), datetime.time(1)]]
    done = solve(workbook([days, *rows]), "--minimize")
    assert json.loads(done.out)["assignment"] == [["ann", "2026-03-02", 1500], ["bo", "2026-03-03", 3600]]
    assert "durations in seconds" in done.err
    slots = solve(workbook([["who", datetime.time(9), datetime.time(10)], *TABLE[1:3]]), "--minimize")
    assert json.loads(slots.out)["assignment"] == [["ann", "10:00:00", 9], ["bo", "09:00:00", 3]]


def test_a_sheet_gets_its_next_best_answers(solve):
    sheet = ",pizza,sushi\nann,4,9\nbo,3,\n"
    done = solve(sheet, "--minimize", "--alternatives", "1", "--output", "table", name="sheet.csv")
    assert done.out.splitlines()[-1].split() == ["second", "3", "loses", "1", "pair", "-", "ann:", "sushi"]
    assert "--alternatives is for" in solve(sheet, "--alternatives", "1", "--output", "csv", name="sheet.csv").err
