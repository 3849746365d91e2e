"""What the page lists, against the results of the same problem."""

import random
from collections import Counter

import pytest
from support import WEIGHTS, Driver

from harness.workloads.traffic import Traffic
from stream_dap.web import lines
from stream_dap.web.picture import draw
from stream_dap.web.searching import search


@pytest.mark.parametrize("seed", range(6))
def test_the_page_tells_one_story_after_any_event(seed):
    driver, traffic = Driver(), Traffic(random.Random(seed), WEIGHTS["signed"], 6)
    query = {"op": "query", "include": ["pins", "offers", "lines"], "assume": [], "ignore_unknown": True}
    for _ in range(300):
        driver.send(traffic.next("p"))
        driver.send(query)  # What is due by now then has happened.
        driver.seconds = driver.timestamp / 1000
        result = driver.send(query)[0]
        driver.seconds = None
        if (problem := driver.engine.problems.get("p")) is None:
            continue
        drawn = draw(problem, search(lines.roster(problem), "").entries, False, None, "")
        for mark, part in (("pinned", "pins"), ("until", "offers")):
            held = [one["ids"] for one in drawn["listed"] if mark in one]
            assert sorted(held) == sorted([str(row), str(col)] for row, col, *_ in result[part])
        assert drawn["planned"] + drawn["offered"] + drawn["pinned"] == len(drawn["listed"])
        for side, name in enumerate(("rows", "cols")):
            loads = Counter(one["ids"][side] for one in drawn["listed"])
            live = {str(line["id"]) for line in result["lines"][name]}
            assert (set(drawn["unassigned"][name]["ids"]), loads.keys() <= live) == (live - loads.keys(), True)
