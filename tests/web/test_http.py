import json
import re
from types import SimpleNamespace

import numpy as np
import pytest
from pages import Page
from prometheus_client.parser import text_string_to_metric_families

from harness.cluster.processes import Worker, wait_until
from stream_dap.client import Client, RefusedEvent
from stream_dap.web.server import _Routes

MARKUP = '<img src=x onerror="document.title=1">/../&#'


@pytest.fixture(scope="module")
def site(broker):
    with Worker(broker, "web") as worker, Client(broker, "web") as client:
        city = client.problem(MARKUP)
        city.init([[1, None], [5, 2], [None, None]], rows=["ann", "bo", "<b>cy</b>"])
        city.pin("ann", 0)
        city.query()
        city.remove_row("<script>x</script>")
        with pytest.raises(RefusedEvent):
            client.flush()
        client.problem("empty").init()
        client.problem("huge").init(np.random.default_rng(1).integers(100, size=(2000, 2000)))
        client.problem("huge").query()
        yield worker, client


def get(worker, path):
    status, body = worker.get(path)
    assert status == 200
    return json.loads(body)


def test_a_look_up_gives_the_last_answer_and_changes_nothing(site, name):
    worker, client = site
    problem = client.problem(name)
    problem.init([[1, 0], [0, 1]])
    client.flush()
    assert get(worker, f"/problems/{name}")["weight"] is None
    problem.query()
    problem.set_cell(0, 1, 9)
    problem.query(assume=[{"op": "add_vertex"}])
    found = get(worker, f"/problems/{name}")
    assert (found["version"], found["weight"], found["assignment"]) == (0, 2, [[0, 0, 1], [1, 1, 1]])
    assert problem.query("changes").changes["added"] == [(0, 1), (1, 0)]
    problem.drop()
    client.flush()
    assert worker.get(f"/problems/{name}")[0] == 404


def test_metrics_parse_and_hold_nothing_that_a_sender_chose(site):
    worker, _ = site
    text = worker.get("/metrics")[1].decode()
    names = {family.name.removeprefix("stream_dap_") for family in text_string_to_metric_families(text)}
    assert names >= {
        "events",
        "errors",
        "solve_seconds",
        "lag",
        "problems",
        "snapshots",
        "recovery_seconds",
        "process_resident_memory_bytes",
    }
    assert 'stream_dap_errors_total{code="unknown_row"} 1.0' in text
    assert worker.metric("stream_dap_problems") == 3
    assert "huge" not in text


def test_it_answers_to_loopback_names_only(site):
    worker, _ = site
    codes = [worker.get("/health", Host=host)[0] for host in ("localhost:1", "[::1]:1", "[::1]", "site.test")]
    assert codes == [200, 200, 200, 403]


def test_the_page(site, browser):
    worker, client = site
    page = Page(browser, worker)
    wait_until(lambda: page.text("status") == "live", "the first problem")
    assert [page.text(part) for part in ("name", "weight", "pinned", "rows")] == [MARKUP, "3", "1", "<b>cy</b>"]
    assert "<script>x</script>" in page.text("errors")
    assert page.all("body img, body script, main b:not(.errors b)") == []
    assert page.all("#table th") == ["", "0", "1", "ann", "bo", "<b>cy</b>"]
    assert (page.all(".is-pinned"), page.all(".is-chosen"), page.all("#listed tr")) == (
        ["1"],
        ["2"],
        ["ann0pinned1", "bo12"],
    )

    client.problem(MARKUP).set_cell("bo", 1, 10**12)
    wait_until(lambda: page.visible("outdated"), "the mark")
    assert (page.text("worst"), page.text("best")) == ("1", "1,000,000,000,000")
    client.problem(MARKUP).query()
    wait_until(lambda: page.text("weight") == "1,000,000,000,001", "the page to follow")
    assert page.visible("outdated") is False
    assert browser.find_element("id", "weight").size["height"] < 40

    page.open("empty")
    wait_until(lambda: page.text("errors") == "", "another problem's errors to go")
    page.open("huge")
    assert page.text("shape") == "2,000 \u00d7 2,000"
    assert "chosen" in page.painted("heat")
    page.check_loads(500_000)


def test_the_map(site, browser, name):
    worker, client = site
    city, rng = client.problem(name), np.random.default_rng(1)
    city.init(metric="haversine", radius=300)
    for number, (lat, lon) in enumerate(rng.uniform(-0.1, 0.1, (20_000, 2)).tolist()):  # across the date line
        upsert = city.upsert_row if number % 2 else city.upsert_col
        upsert(f"line-{number}", at={"lat": lat, "lon": lon - np.sign(lon) * 180})
    row, col, _ = city.query("assignment").assignment[-1]
    page = Page(browser, worker)
    page.open(name)
    assert "waiting" in page.painted("map")
    assert "found" not in page.painted("map")
    browser.find_element("id", "find").send_keys(row.upper())
    wait_until(lambda: page.all("#listed td")[:2] == [row, col], "the search")
    wait_until(lambda: "found" in page.painted("map"), "the map to go there")
    page.check_loads(500_000)
    city.drop()
    client.flush()


def test_support_finds_a_waiting_order_and_reads_why(site, browser, name):
    worker, client = site
    city = client.problem(name)
    city.init(metric="haversine", radius=1000, row_name="<i>courier</i>", col_name="order", switch_penalty=5)
    for courier, lat, traits in (("Ann", 0, {"tags": ["van"]}), ("Bo", 0.003, {"capacity": 2}), ("Cy", 0.5, {})):
        city.upsert_row(courier, at={"lat": lat, "lon": 0}, **traits)
    city.upsert_col(17, at={"lat": 0.001, "lon": 0}, needs=["van"])
    city.upsert_col("soup", at={"lat": 0.004, "lon": 0})
    city.upsert_col("<b>piano</b>", at={"lat": 0.002, "lon": 0}, needs=["van"])
    city.query()
    page = Page(browser, worker)
    page.open(name)
    assert (page.text("cols-waiting"), page.text("rows-waiting"), page.text("weight")) == ("1", "1", "222 m")
    assert re.fullmatch(r"\d+ s ago", page.text("age"))
    assert page.all("#listed tr") == ["Ann17111 m", "Bo 1 of 2soup111 m"]

    browser.find_element("id", "find").send_keys("PIANO\n")
    wait_until(lambda: page.all("#why-candidates li"), "the explanation")
    assert page.all("#listed tr") == ["waiting<b>piano</b>"]
    assert page.all("#why-headline, #why li") == [
        "Order <b>piano</b> is waiting, as every <i>courier</i> that it could have is of more use elsewhere.",
        "<i>courier</i> Ann is 222 m away, and has order 17. Giving it this one would add 116 m in all.",
        "<i>courier</i> Bo is ruled out: a tag that is needed is missing.",
        "<i>courier</i> Cy is ruled out: it is outside the radius.",
    ]
    assert page.all("main b:not(.errors b), main i:not(.legend i, dt i)") == []

    def moves_the_map(action):
        def picture():
            return browser.execute_script("return document.getElementById('map').toDataURL()")

        before = picture()
        action()
        wait_until(lambda: picture() != before, "the map to move")

    def touch(*steps):
        box = browser.execute_script("return document.getElementById('map').getBoundingClientRect().toJSON()")
        for kind, gaps in zip(("touchStart", "touchMove", "touchEnd"), (*steps, [])):
            fingers = [{"x": box["x"] + 200 + gap, "y": box["y"] + 100, "id": at} for at, gap in enumerate(gaps)]
            browser.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})

    for key in ("\ue012", "+", "0"):  # The first is the left arrow.
        moves_the_map(lambda key=key: browser.find_element("id", "map").send_keys(key))
    moves_the_map(lambda: touch([0], [50]))
    moves_the_map(lambda: touch([-20, 20], [-60, 60]))
    page.check_loads(500_000)
    city.drop()
    client.flush()


def test_a_list_of_names_holds_on_every_address():
    def allows(host, path="/problems"):
        settings = SimpleNamespace(web_host="0.0.0.0", web_url=None, web_allowed_hosts="localhost, dap.test")
        routes = SimpleNamespace(_worker=SimpleNamespace(settings=settings))
        return _Routes._is_allowed(routes, SimpleNamespace(host=host, path=path))

    assert all(map(allows, ["localhost:6066", "DAP.test", "172.18.0.3:6066", "[fd00::3]:6066"]))
    assert not any(map(allows, ["site.test", "dap.test.site.test", ""]))
    assert allows("site.test", "/health")
