import json

import pytest

BOTH, ROWS = [["ann", "x", 4.5], ["bo", "y", 3]], [["ann", 0, 4.5], ["bo", 1, 3]]
COLS, NONE = [[0, "x", 4.5], [1, "y", 3]], [[0, 0, 4.5], [1, 1, 3]]


@pytest.mark.parametrize(
    ("content", "flags", "assignment"),
    [
        ("4.5,1\n,3\n", [], NONE),
        (",x,y\nann,4.5,1\nbo,,3\n", [], BOTH),
        ("courier,x,y\nann,4.5,1\nbo,,3", [], BOTH),
        ("#,x,y\nann,4.5,1\nbo,-inf,3", [], BOTH),
        ("x,y\n4.5,1\n,3\n", [], COLS),
        ("ann,4.5,1\nbo,,3\n", [], ROWS),
        ('"x" "y"\n"ann" 4.5 1\n"bo" 0 3\n'.replace(" ", "\t"), [], BOTH),
        (";x;y\r\nann;4,5;1\r\nbo;;3\r\n", [], BOTH),
        ("sep=;\n4,5;1\n;3\n", [], NONE),
        (',x,y\nann,"4,5",1\nbo,,3\n', [], BOTH),
        ("\tx\ty\nann\t4,5\t1\nbo\t\t3\n".encode("utf-16"), [], BOTH),
        ("Costs for Monday,,\n,,\n,x,y\nann, 4.5 , 1\n,,\nbo,,3\n,,\n", [], BOTH),
        ("Costs\n,,\n# in minutes, roughly\n4.5,1,\n,3,\n", [], NONE),
        (",,,\n,,x,y\n,ann,4.5,1\n,bo,,3\n", [], BOTH),
        (",x,y\n0,4.5,1\n1,,3\n", [], [["0", "x", 4.5], ["1", "y", 3]]),
        (",0,1\n0,4.5,1\n1,,3\n", ["--names", "both"], [["0", "0", 4.5], ["1", "1", 3]]),
        ("4.5,9\n,3\n", ["--minimize"], NONE),
        (",5\n6,\n", [], [[0, 1, 5], [1, 0, 6]]),
        ("1.234,5;1\n2;1 000\n", [], [[0, 0, 1234.5], [1, 1, 1000]]),
        ('"1,234.5",1\n2,"1,000"\n', [], [[0, 0, 1234.5], [1, 1, 1000]]),
        ("1.234;1\n2;3\n", ["--decimal", ","], [[0, 0, 1234], [1, 1, 3]]),
        ("1,5E+03;\u22122\n", [], [[0, 0, 1500]]),
        ("120 340\n560  100\n", [], [[0, 1, 340], [1, 0, 560]]),
        ("1.200\t9.500\n", [], [[0, 1, 9.5]]),
        ("10000000000000000,1\n1,2.5\n", [], [[0, 0, 1e16], [1, 1, 2.5]]),
        ("7\n9\n8\n", [], [[1, 0, 9]]),
        (',"a, b","c\nd"\n"#1",2,1\n', [], [["#1", "a, b", 2]]),
        (",x\nZoë,1\n".encode("cp1252"), [], [["Zoë", "x", 1]]),
        (",x\nИра,1\n".encode("cp1251"), ["--encoding", "cp1251"], [["Ира", "x", 1]]),
    ],
)
def test_what_spreadsheets_write(solve, content, flags, assignment):
    done = solve(content, *flags, name="m.csv")
    assert done.code == 0, done.err
    assert json.loads(done.out)["assignment"] == assignment


def test_a_guessed_code_page_is_said_aloud(solve):
    assert "line 2: not UTF-8, so read as Windows-1252" in solve(",x\nZoë,1\n".encode("cp1252"), name="m.csv").err


def test_a_guessed_decimal_mark_is_said_aloud(solve):
    content = "1.200\t9.500\n"
    assert "line 1: '1.200' is read as a fraction" in solve(content, name="m.csv").err
    told = solve(content, "--decimal", ",", name="m.csv")
    assert ("fraction" in told.err, json.loads(told.out)["weight"]) == (False, 9500)


def test_a_csv_without_its_suffix_is_recognised(solve):
    assert json.loads(solve(",x,y\nann,4.5,1\nbo,,3\n").out)["assignment"] == BOTH


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (",0,1\n0,4,1\n1,2,3\n", "line 1: the first row could be column numbers or weights"),
        ("0,1,2\n7,4,1\n1,2,3\n", "--names"),
        ("id,x,y\n7,4,1\n9,2,3\n", "could be row names or weights"),
        ("courier,101,102\nann,4,1\n", "could be column names or weights"),
        ("1.234;1\n2;3\n", "line 1: '1.234' could be a fraction or thousands"),
        ('1,2\n"1,234",3\n', "line 2: '1,234' could be"),
        ("1,5;2\n2.5;3\n", "line 2: '2.5' does not use this file's decimal mark"),
        ("1,2x,3\n4,5,6\n", "line 1: '2x' is not a number"),
        ("1,2\n3,4\nS,6\n", "line 3: 'S' is not a number"),
        ("x,y,z\n", "a header, but no rows"),
        (",x,Notes\nann,1,late\nbo,2,\n", "--skip-columns 'Notes'"),
        ("worker,job,cost\nann,x,1\nbo,x,2\nann,x,3\n", "line 4: the pair 'ann' and 'x' is on line 2 too"),
        ("id,courier,order,minutes\n1,7,8,9\n", "--columns ROW,COL,WEIGHT"),
        ("2,,\n1,1,30\n1,2,12\n2,1,15\n", "could be the size"),
        ("1,2\n3,N/A\n", "line 2: 'N/A' is not a number"),
        ("1,2\n3,inf\n", "line 2: 'inf' is out of range"),
        ("1,2,3\n4,5\n", "line 2: the row has 2 cells, but line 1 has 3"),
        (",x\nann,1\nTotal,1\n", "line 3: 'Total' looks like a sum"),
        ("1,2\n#N/A,#N/A\n", "line 2: this could be a comment or a row"),
        ("1,2,\n4,5,6\n7,8", "line 3: the row has 2 cells"),
        ("1.200\t950\n", "could be a fraction or thousands"),
        ("100000000000000000001,1\n", "an integer beyond 10^13"),
        ("1,2\n4,5,6\n", "line 2: the row has 3 cells"),
        (",x,x\nann,1,2\n", "two columns are named 'x'"),
        (",x\nann,1\nann,2\n", "line 3: two rows are named 'ann'"),
        (",x,y\nann,1,2\n#bo,3,4\n", "line 3: this could be a comment or a row"),
        ("1,2\n3,100000000000000\n", "line 2: add_row"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_said(solve, content, message):
    done = solve(content, name="m.csv")
    assert done.code == 1, done.err
    assert done.out == "", done.err
    assert message in done.err, done.err


@pytest.mark.parametrize(
    "content", ["Who,x,y\n1041,3,4\n1007,5,6\n", "Who,102,101\nann,1,2\n", ",205,101\n7,1,2\n3,4,5\n"]
)
def test_numbers_that_might_be_names_get_a_question(solve, content):
    done = solve(content, name="m.csv")
    assert done.code == 1
    assert done.out == ""
    assert "--names" in done.err
    assert solve(content, "--names", "both", name="m.csv").code == 0


@pytest.mark.parametrize(
    ("content", "total"),
    [
        ("1,2,3\n4,5,6\n7,8,9\n", 15),
        ("1,2,3\n2,4,6\n3,6,9\n", 14),
        ("1,0,0\n0,1,0\n0,0,1\n", 3),
        ("4,1,3\n2,0,5\n3,2,2\n", 11),
        ("0,1,2\n1,0,1\n2,1,0\n", 4),
        ("1,2\n3,4\n", 5),
        ("pizza,sushi\n4,9\n7,3\n", 16),
        ("job1,job2,job3\n4,9,1\n7,3,5\n2,8,6\n", 22),
        ("ann,4,9\nbo,4,3\n", 13),
        ("ann,1,2,3\nbo,4,5,6\n", 8),
        ("worker,pizza,sushi\nann,4,9\nbo,4,3\n", 13),
    ],
)
def test_plain_matrices_get_no_question(solve, content, total):
    assert json.loads(solve(content, name="m.csv").out)["weight"] == total


DAYS = "Ann,10,20,30{}\nBo,20,50,10{}\nCy,40,10,20{}\n"


@pytest.mark.parametrize(
    ("content", "flags", "words"),
    [
        ("Worker,Mon,Tue,Wed\n" + DAYS.format("", "", "") + "Total hours,70,80,60", [], "'Total hours' is the sum"),
        ("Worker,Mon,Tue\nAnn,10,20\nBo,20,50\nTOTAL (EUR),30,70", [], "is the sum"),
        (",Mon,Tue,Wed,All\n" + DAYS.format(",60", ",80", ",70"), [], "'All' is the sum"),
        (",Mon,Tue,Wed\n" + DAYS.format("", "", "") + "Yhteensä,70,80,60", [], "is the sum"),
        ("Worker,101,102,103\n" + DAYS.format("", "", "") + "Total,70,80,60", ["--names", "both"], "is the sum"),
        ("Worker,Task,Cost\nAnn,pizza,30\nBo,sushi,40\nAll workers,All tasks,70", [], "is the sum"),
        ("Worker,A,B,Supply\nAnn,4,6,1\nBo,5,3,1\nDemand,1,1,", [], "amounts to ship"),
        ("Fahrer;Auftrag;Kosten\nAnn;5012;7,5\nBo;5013;9,5\nCy;5014;8", [], "one pair a line"),
        ("Arzt,Fall,Fit,Alter\n11,501,7,40\n11,502,3,55\n12,501,4,40\n12,502,9,55", [], "--columns"),
        ("Name,Ausweis,Mon,Tue\nAnn,1041,10,20\nBo,1007,20,50\nCy,1113,40,10", [], "--skip-columns 'Ausweis'"),
        ("Store,North,South,East\n12,10,20,30\n47,20,50,10\n85,40,10,20", [], "--names"),
        ("Worker,Task,Cost\nAnn,pizza,30\nann,sushi,32\nBo,sushi,10", [], "'ann' looks like 'Ann'"),
        ("Name,A,B\nAnn,1.200,950\nBo,800,1.500", [], "--decimal"),
    ],
)
def test_sums_and_ids_do_not_pass_for_weights(solve, content, flags, words):
    done = solve(content, *flags, name="sheet.csv")
    assert (done.code, done.out) == (1, "")
    assert words in done.err


@pytest.mark.parametrize(
    ("content", "flags", "weight"),
    [
        ("1,2,3\n2,4,6\n3,6,9", [], 14),
        (",Mon,Tue,Wed\n" + DAYS.format("", "", "") + "Dee,70,80,60", ["--names", "both"], 150),
        ("worker,task,cost\nann,pizza,30\nann,cafe\u0301,12\nbo,pizza,15\nbo,café,40\ncy,café,25", [], 70),
        ("Worker,Task,Cost\nAnn,pizza,30\nann,sushi,32", ["--format", "pairs"], 62),
    ],
)
def test_what_only_resembles_those_is_read(solve, content, flags, weight):
    assert json.loads(solve(content, *flags, name="sheet.csv").out)["weight"] == weight
