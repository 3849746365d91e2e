"""Sheets of choices and of capacities, and the line that says how a sheet was read."""

import csv
import datetime
import io
import json
import re
import shlex
import zipfile
from collections import Counter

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
        ("Clubs\nwho,First choice,Second choice\nann,chess,go\nbo,chess,go\n", [], (3, 2)),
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
        ((INPUTS / "choices_form.csv").read_text(), "give --columns 2,3,4"),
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
        ("Rowing,2\nChes,3\n", "line 2: the sheet has no 'Ches'"),
        ("Chess,2\nRowing,\n", "'Rowing' has no capacity"),
        ("Chess,2\nTotal,2\n", "line 2: the sheet has no 'Total'"),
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
    assert "the formula in B5 has the value 0" in solve(packed.getvalue()).err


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


def reported(solve, file, flags, as_workbook=False):
    flags = [str(INPUTS / flag) if flag.endswith((".csv", ".xlsx")) else flag for flag in shlex.split(flags)]
    content = (INPUTS / file).read_bytes()
    if as_workbook and file.endswith(".csv"):
        content = workbook(list(csv.reader(content.decode().splitlines())))
    return solve(content, *flags, name="sheet.csv")


CHOICES = "--format choices"
SEATS = f"{CHOICES} --capacities"
LOADS = "--format pairs --col-capacity 2 --capacities numbered_loads.csv"


@pytest.mark.parametrize("as_workbook", [False, True])
@pytest.mark.parametrize(
    ("file", "flags", "weight", "remark"),
    [
        ("export_surnames.csv", f"{CHOICES} --col-capacity 2 --columns 1,4,5,6", 8, "'Kiln' (6), 'Chess' (6)"),
        ("grid_of_ranks.csv", "--skip-columns Timestamp --minimize --col-capacity 2", 8, "1st is 1"),
        ("ranking_in_one_cell.csv", f"{CHOICES} --columns 'Name,Rank the clubs' --col-capacity 2", 8, "6 by 3"),
        ("no_choice_na.csv", CHOICES, 3, "5 by 3"),
        ("clubs.csv", f"{SEATS} seats_third_column.csv", 6, "capacity from column 2;"),
        ("clubs.csv", f"{SEATS} seats_min_first.csv", 7, "capacity from column 3, minimum from column 2"),
        ("clubs.csv", f"{SEATS} seats_min_first.csv --capacities-columns 1,max", 7, "capacity from column 3;"),
        ("clubs.csv", f"{SEATS} seats_with_notes.csv", 7, "3 lines of"),
        ("clubs.csv", f"{SEATS} seats_unchosen.csv", 7, "nobody chose 'Latin'"),
        ("two_sheets.xlsx", f"{SEATS} two_sheets.xlsx --sheet Choices", 7, "3 lines of"),
        ("numbered_pairs.csv", f"{LOADS} --capacities-side row", 8, "3 lines of"),
        ("times_with_na.csv", "--minimize", 37, "2 by 2"),
        ("rank_costs.csv", f"{CHOICES} --rank-costs 0,2,5", 4, "3 by 3"),
        ("late_answer.csv", f"{CHOICES} --col-capacity 2 --default-weight 9", 11, "3 by 2"),
    ],
)
def test_forms_and_seats_as_people_save_them(solve, file, flags, weight, remark, as_workbook):
    done = reported(solve, file, flags, as_workbook)
    assert totals(done)[0] == weight
    assert remark in done.err


@pytest.mark.parametrize(
    ("file", "flags", "question"),
    [
        ("export_surnames.csv", CHOICES, "give --columns 1,4,5,6;"),
        ("grid_of_ranks.csv", f"{CHOICES} --columns 2,3,4,5", "look like ranks"),
        ("ranks_matrix.csv", CHOICES, "look like ranks"),
        ("numbered_pairs.csv", LOADS, "--capacities-side"),
        ("transport_available.csv", "--minimize", "a pair is chosen only once"),
        ("rank_costs.csv", f"{CHOICES} --rank-costs 0,2", "no cost for the rank 3"),
        ("clubs.csv", f"{SEATS} numbered_pairs.csv", "--capacities-columns"),
    ],
)
def test_what_is_in_doubt_is_asked(solve, file, flags, question):
    done = reported(solve, file, flags)
    assert (done.code, done.out) == (1, "")
    assert question in done.err


@pytest.mark.parametrize(
    "content",
    [
        "Name,Email,Email again,A,B\nann,a@x,a@x,go,chess\nbo,b@x,b@x,chess,go\n",
        "Name,Email\nann,a@x\nbo,b@x\n",
        "Name,Mon A,Mon B,Tue A,Tue B\nann,go,chess,kiln,film\nbo,chess,go,film,kiln\n",
        'Name,Clubs\nann,"go, chess"\nbo,"chess, go"\ncy,go\n',
    ],
)
def test_nobody_is_placed_in_what_is_no_choice(solve, content):
    assert solve(content, "--format", "choices", "--names", "both").code == 1


def test_a_load_penalty_shares_out_what_falls_short(solve):
    done = reported(solve, "equal_shifts.csv", "--row-capacity 3 --row-minimum 3 --row-load-penalty 1")
    assert sorted(Counter(row for row, _, _ in json.loads(done.out)["assignment"]).values()) == [1, 1, 2, 2]


def test_a_lottery_is_repeatable_and_gives_everyone_a_chance(solve):
    def winners(seed):
        result = json.loads(reported(solve, "same_wishes.csv", f"{CHOICES} --col-capacity 3 --seed {seed}").out)
        assert (result["weight"], result["assignment"][0][0]) == (9, "Ann")
        return [row for row, col, _ in result["assignment"] if col == "Kiln"]

    assert winners(1) == winners(1)
    counts = Counter(row for seed in range(60) for row in winners(seed))
    assert len(counts) == 6
    assert min(counts.values()) > 18
    assert totals(reported(solve, "seats_row.csv", "--minimize --seed 3")) == (22, 4)


def test_the_table_counts_ranks_and_not_their_costs(solve):
    done = reported(
        solve, "late_answer.csv", f"{CHOICES} --col-capacity 2 --default-weight 9 --rank-costs 0,4 --output table"
    )
    assert done.out.splitlines()[-3:] == ["first choice: 2", "not among their choices: 1", "none: 0"]


def test_a_merged_duration_counts_in_each_cell(solve):
    rows = [
        TABLE[0],
        ["ann", datetime.time(0, 1), None],
        ["bo", datetime.time(0, 2), datetime.time(1)],
        ["cy", None, datetime.time(2)],
    ]
    assert totals(solve(workbook(rows, lambda book: book.active.merge_cells("B2:C2")), "--minimize")) == (180, 2)


def test_a_column_of_no_width_is_hidden_and_one_saved_formula_excuses_no_other(solve):
    def changed(content, *replacements):
        packed = io.BytesIO()
        with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(packed, "w") as new:
            for name in old.namelist():
                member = old.read(name)
                for pattern, replacement in replacements:
                    member = re.sub(pattern, replacement, member, count=1)
                new.writestr(name, member)
        return packed.getvalue()

    narrow = workbook(TABLE, lambda book: setattr(book.active.column_dimensions["B"], "width", 77))
    assert "is hidden" in solve(changed(narrow, (b'width="77"', b'width="0"'))).err
    values = [(b"<v />|<v></v>", b"<v>%d</v>" % value) for value in (5, 0)]
    assert "C5 has the value 0" in solve(changed(workbook([*TABLE, ["dee", "=B2+1", "=C2"]]), *values)).err


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"PAR1\x15\x04", "Parquet"),
        (b"\x93NUMPY\x01\x00", "NumPy"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 1\n1 1 5\n", "Matrix Market"),
        ("c a comment\np asn 4 2\nn 1\na 1 3 5\n", "DIMACS"),
        ("# FILE NAME: a.soi\n# DATA TYPE: soi\n2: 1,2\n", "PrefLib"),
    ],
)
def test_other_formats_are_named(solve, content, name):
    assert name in solve(content).err
