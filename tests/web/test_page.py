"""The page in a real browser, as support and operators use it."""

import re
import signal
import uuid
from contextlib import closing
from urllib.parse import urlencode

import pytest
from operating import ONE, patched_worker
from pages import Page
from selenium.webdriver import ActionChains, Keys

from harness.cluster.processes import Worker, wait_until
from stream_dap.client import Client
from stream_dap.sentences import amount

NEVER_RESTORES = "from stream_dap.worker.runner import Runner\nRunner._read_changelog = lambda _: None"


@pytest.fixture(scope="module")
def site(broker):
    with Worker(broker, "page") as worker, Client(broker, "page") as client:
        yield worker, client


@pytest.fixture
def problem(site, name):
    return site[1].problem(name)


@pytest.fixture
def show(site, browser, name):
    def show(**line):
        site[1].flush()
        page = Page(browser, site[0], "#" + urlencode({"problem": name} | line))
        page.shows("name", name)
        return page

    return show


def test_a_silent_or_recovering_worker_is_never_taken_for_a_quiet_one(broker, browser, name):
    with closing(Worker(broker, name, *ONE).ready()) as worker, Client(broker, name) as client:
        client.problem("p").init([[1]], emit="on_change", wait=True)
        page = Page(browser, worker, "#problem=typo")
        page.shows("notice", "There is no problem typo.")
        page.open("p")
        page.shows("status", "live")
        worker.process.send_signal(signal.SIGSTOP)
        page.shows("notice", "The worker does not answer. These figures are stale")
        assert (page.text("status"), page.all("body.stale") != []) == ("out of reach", True)
        age = page.text("age")
        wait_until(lambda: int(page.text("age").split()[0]) > int(age.split()[0]), "the age to grow")
        worker.process.send_signal(signal.SIGCONT)
        page.shows("status", "live")
        assert (page.visible("notice"), page.all("body.stale")) == (False, [])
        worker.stop()
        page.shows("status", "out of reach")
        with closing(Worker(broker, name, "--web-port", str(worker.port), command=patched_worker(NEVER_RESTORES))):
            page.shows("notice", "Recovering")
            assert (page.text("weight"), "stale" in page.text("notice")) == ("1", True)
            Page(browser, worker).shows("notice", "Recovering")


def test_a_search_opens_only_the_id_that_was_meant(problem, show):
    composed, decomposed = "Zo\u00eb", "Zoe\u0308"
    problem.init(rows=["Ann", "ann", composed, "Ren\u00e9"], cols=["o-2299", decomposed])
    page = show()
    box = page.browser.find_element("id", "find")
    box.send_keys("o-2299")
    page.shows("why-headline", "Column o-2299 ")
    box.send_keys("0")
    page.shows("not-found", "No such id")
    wait_until(lambda: not page.visible("why"), "the other explanation to close")
    meant = {"ann": "Row ann", "Ann": "Row Ann", "o-2299 ": "Column o-2299", decomposed: f"Column {decomposed}"}
    meant |= {composed: f"Row {composed}", "Rene\u0301": "Row Ren\u00e9", "ann ": "Row ann", "RENE": "Row Ren\u00e9"}
    for text, subject in meant.items():
        page.paste(text)
        page.shows("why-headline", f"{subject} ")
    page.paste("Ann")
    wait_until(lambda: page.all("#listed button") == ["Ann", "ann"], "the exact id first, and the near one")


def test_the_address_keeps_the_line_and_back_goes_back(site, problem, show, browser, name):
    site[1].problem("0-first").init()
    problem.init(rows=["ann", "b&o #1"])
    site[1].flush()
    page = Page(browser, site[0])
    page.shows("name", "0-first")
    page.open(name)
    for line in ("ann", "b&o #1"):
        page.click(line)
        page.shows("why-headline", f"Row {line} ")
    browser.refresh()
    page.shows("why-headline", "Row b&o #1 ")
    browser.back()
    page.shows("why-headline", "Row ann ")
    browser.back()
    browser.back()
    page.shows("name", "0-first")


def test_dots_answer_and_a_zoomed_map_stays(problem, show, browser):
    problem.init(metric="haversine", radius=10, emit="on_change")
    for row, lat in (("south", 52.4), ("north", 52.6)):
        problem.upsert_row(row, at={"lat": lat, "lon": 13.4})
    for col in ("pizza", "sushi"):
        problem.upsert_col(col, at={"lat": 52.5, "lon": 13.41})
    page = show()
    canvas = browser.find_element("id", "map")
    spots = page.spots("waiting")
    ActionChains(browser).move_to_element_with_offset(canvas, *spots[len(spots) // 2]).perform()
    page.shows("tip", "Column pizza is waiting")
    for col in ("pizza", "sushi"):
        ActionChains(browser).pause(0.6).click().perform()
        page.shows("why-headline", f"Column {col} ")
    canvas.send_keys("+")
    wait_until(lambda: page.spots("waiting") != spots, "the zoom")
    spots = page.spots("waiting")
    problem.upsert_row("far", at={"lat": 53.5, "lon": 15})
    page.shows("shape", "3 ")
    assert max(abs(then - now) for then, now in zip(spots[0], page.spots("waiting")[0])) <= 1


def test_the_focus_stays_and_the_map_is_near(problem, show, browser):
    problem.init(metric="euclidean", emit="on_change")
    for line in range(150):
        problem.upsert_row(f"r{line}", at=[line, 0])
        problem.upsert_col(f"c{line}", at=[line, 1])
    page = show()

    def focus():
        return page.run("return document.activeElement.id || document.activeElement.textContent")

    browser.find_element("id", "find").send_keys(Keys.TAB, Keys.ARROW_DOWN, Keys.ARROW_DOWN)
    line = focus()
    assert re.fullmatch(r"[rc]\d", line)
    for row in range(3):
        problem.upsert_row(f"r{row}", at=[row, -1])
    page.shows("weight", "153")
    assert focus() == line
    stops = []
    for _ in range(3):
        ActionChains(browser).send_keys(Keys.TAB).perform()
        stops.append(focus())
    assert "map" in stops


def test_long_ids_and_an_explanation_fit_a_phone(problem, show, browser):
    metrics = {"width": 390, "height": 700, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    agent, ticket, other = (str(uuid.UUID(int=number)) for number in range(3))
    problem.init([[1, None]], rows=[agent], cols=[ticket, other], row_capacity=2, emit="on_change")
    page = show()
    script = """return [...document.querySelectorAll(arguments[0])].map((one) => {
        const { left, right, top, bottom } = one.getBoundingClientRect();
        return [left >= 0 && right <= 390 && one.scrollWidth <= one.clientWidth + 1, top >= 0 && bottom <= 700] })"""
    assert [fits for fits, _ in page.run(script, "#listed button, #listed .load")] == [True] * 3
    page.click(other)
    page.shows("why-headline", f"Column {other} ")
    assert page.run(script, "#why-headline") == [[True, True]]


def test_minimums_loads_and_a_pin_without_a_query(problem, show):
    problem.init([[1.001, None, None], [1.004, 1234567.25, None]], rows=["ann", "bo"], cols=["a", "b", "c"])
    problem.upsert_row("bo", capacity=3, minimum=3)
    problem.query()
    page = show()
    assert page.all("#table td") == ["1.001", "", "", "1.004", "1,234,567.25", ""]
    assert (page.text("short"), page.all("#loads tr"), page.all("#rows li")) == ("1", ["bo 2 of 3, 1 short"], ["ann"])
    problem.pin("ann", "a")
    page.shows("pinned", "1")
    assert page.all("#listed tr") == ["annapinned", "bo 1 of 3, 2 shortb1,234,567.25"]
    assert (page.text("planned"), page.all("#rows li"), page.all(".is-chosen")) == ("1", [], ["1,234,567.25"])
    page.click("ann")
    page.shows("why-headline", "Row ann is pinned")


def test_offers_times_routes_and_a_growing_wait(problem, show):
    problem.init(
        metric="euclidean",
        cost="time",
        speed=1,
        pickup_weight=0,
        routes=1,
        route_wait=0,
        offer_ttl=300,
        emit="on_change",
        clock="event",
    )
    problem.upsert_row("ann", at=[0, 0])
    problem.upsert_col("soup", at=[90, 0])
    problem.set_routes([{"row": "ann", "col": "soup", "from": [0, 0], "to": [90, 0], "seconds": 125}], time=20)
    page = show()
    assert [page.text(part) for part in ("planned", "offered", "pinned", "routed")] == ["0", "1", "0", "100%"]
    page.shows("listed", "annsoupoffered 4 min 40 s left")
    assert re.fullmatch(r"(2 min 5|1 min 30) s", page.text("weight"))
    assert "offer" in page.painted("map")
    for order in range(3):
        problem.upsert_col(order, at=[order, 9])
    page.shows("trend", "▲ 3 in ")


def test_sentences_and_the_page_write_numbers_alike(site, browser):
    written = {1.001: "1.001", 1.004 - 1.001: "0.003", 1234567.25: "1,234,567.25", 2**0.5: "1.414214", 0.1 + 0.2: "0.3"}
    written |= {1.00000000001: "1.00000000001", 10**13: "10,000,000,000,000", 1e7 / 3: "3,333,333.33", -0.5: "-0.5"}
    script = "return import('./page/common.js').then(({ number }) => arguments[0].map(number))"
    assert Page(browser, site[0]).run(script, list(written)) == list(written.values())
    assert [amount(value, {}) for value in written] == list(written.values())
    assert [amount(value, {"cost": "time"}) for value in (0, 120, -61.5)] == ["0 s", "2 min", "-1 min 1.5 s"]
