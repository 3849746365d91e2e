"""DAP and JSON Lines files as people save them."""

import gzip
import json

import pytest
from support import ROOT, scipy_answers

from stream_dap.formats import text, workload

DAP = "2\n1 20\n3 -4\n5\nQ\nC 1 1 100\nA\nX 2 5 6 7\nQ\n"
JSONL = '{"op":"init","rows":["zoë"],"weights":[[2]]}\n{"op":"query","include":["assignment"]}\n'
SAVED = {
    "bom": lambda s: s.encode("utf-8-sig"),
    "utf-16": lambda s: s.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": lambda s: s.encode("utf-16-le"),
    "utf-16 big-endian": lambda s: s.encode("utf-16-be"),
    "utf-32": lambda s: s.encode("utf-32"),
    "old mac": lambda s: s.replace("\n", "\r").encode(),
    "no last newline": lambda s: s.rstrip().encode(),
    "comments": lambda s: ("# notes, 1 2\n\n" + s.replace("\n", "\n\n  # 3 Q\n")).encode(),
    "gzip": lambda s: gzip.compress(s.encode("utf-16")),
}
TYPED = {
    "lower case": DAP.lower(),
    "end mark of DOS": DAP.rstrip() + "\x1a",
    "tabs": DAP.replace(" ", "\t"),
    "commas": DAP.replace(" ", ", "),
    "one line": DAP.replace("\n", " "),
    "one line of tabs": "\t".join(DAP.split()),
    "one token a line": DAP.replace(" ", "\n"),
    "no-break spaces": DAP.replace(" ", "\xa0").replace("-", "\u2212"),
    "title": "Depot 7, Monday\n" + DAP,
    "title with a year first": "2021 sample\n" + DAP,
    "from a spreadsheet": DAP.replace(" ", ";").replace("\n", ";;\n"),
}


@pytest.mark.parametrize("how", SAVED)
@pytest.mark.parametrize("clean", [DAP, JSONL], ids=["dap", "jsonl"])
def test_any_way_of_saving_gives_the_clean_result(solve, clean, how):
    expected = solve(clean)
    assert solve(SAVED[how](clean)) == expected
    assert expected.code == 0
    assert expected.out


@pytest.mark.parametrize("how", TYPED)
def test_any_way_of_typing_a_dap_file(solve, how):
    assert solve(TYPED[how]).out == scipy_answers(DAP) == "23\n108\n"


def test_a_dap_file_in_a_code_page_or_named_csv(solve):
    assert solve(("Dépôt\n" + DAP.replace(" ", "\xa0")).encode("cp1252")).out == "23\n108\n"
    assert solve(TYPED["from a spreadsheet"], name="day.csv").out == "23\n108\n"


@pytest.mark.parametrize("piece", [5, 6, 7, 11])
def test_long_lines_are_read_in_pieces(solve, monkeypatch, piece):
    monkeypatch.setattr(text, "PIECE", piece)
    whole = " ".join(workload.generate(6, 50, seed=piece))
    assert solve(f"{whole} # a comment of 7 words or so\n", "--format", "dap").out == scipy_answers(whole)
    assert json.loads(solve(JSONL).out)["weight"] == 2


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        ("2\n1 2\n3", "line 3: the file ends early: matrix row 1"),
        ("3\n1 2 3\n2 3 1\n3 1 2\n", "--format pairs"),
        ("1\n1\n3\nQ\nQ\n", "line 5: the file ends after 2 of its 3 operations"),
        ("1\n1\n1\nQ\nQ\n", "line 5: 'Q' comes after the last of the 1 operations"),
        ("2\n1 2\n3 4\n2\nX 0 1\nQ\n", "line 6: 'Q' is not an integer: operation X, from line 5, has only 2 of its 3"),
        ("1\n1\n2\nX 0 1 2\nQ\n", "line 4: '2' is not an operation"),
        ("1\n1\n1\nC 0 1 5\n", "line 4: column 1 is out of range"),
        ("1\n1\n1\nY -1 5\n", "line 4: column -1 is out of range"),
        ("999999999\n1 2\n", "line 1: the size N is 999999999, which is too large"),
        ("-1\n", "line 1: the size N is -1"),
        ("1\n1.5\n0\n", "line 2: '1.5' is not an integer"),
        ("1\n1_0\n0\n", "line 2: '1_0' is not an integer"),
        ("1\n\x1b[31m\n0\n", "line 2: '\\x1b[31m' is not an integer"),
        ("1\n" + "9" * 5000 + "\n0\n", "is too large: the limit is 10^13"),
        (gzip.compress(DAP.encode())[:-12], "the gzip file is cut off"),
        (DAP.encode("utf-16")[:-1], "damaged or cut off"),
        (b"PK\x03\x04rest", "a workbook"),
        ('[\n{"op": "init"}]', "a JSON document"),
    ],
    ids=range(19),
)
def test_a_bad_file_gets_its_line_and_cause(solve, content, message):
    done = solve(content)
    assert done.code == 1, done.err
    assert message in done.err, done.err


def test_a_bad_json_line_is_an_error_record_and_the_rest_goes_on(solve):
    done = solve(
        b'{"op":"init","problem":7}\n\n{"op":\n{"op":"\xe9"}\n{"op":"query","problem":"7"}\n', name="city.jsonl"
    )
    replies = [json.loads(line) for line in done.out.splitlines()]
    assert [(r["problem"], r.get("code"), r["source"]["offset"]) for r in replies] == [
        ("city", "bad_json", 1),
        ("city", "bad_json", 2),
        ("7", None, 3),
    ]
    assert done.code == 1
    assert "line 3" in done.err
    assert "line 4" in done.err


def test_a_dap_file_that_is_cut_off_does_not_pass_for_a_matrix(solve):
    assert "the file ends early: the number of operations" in solve("2\n1 2\n3 4\n", name="day.dap").err


def test_the_example(solve):
    assert solve((ROOT / "examples/small.dap").read_text()).out == "24\n32\n32\n59\n"


def test_the_generator_follows_the_paper():
    lines = list(workload.generate(10, seed=1))
    letters = [line[0] for line in lines[12:]]
    assert lines == list(workload.generate(10, seed=1))
    assert (len(letters), letters[9::10], letters[998::999][:9]) == (10_000, ["Q"] * 1000, ["A"] * 9)
    assert all(2800 < letters.count(letter) < 3200 for letter in "CXY")
