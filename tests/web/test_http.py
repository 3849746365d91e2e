import json
import os
import re
import shutil

import numpy as np
import pytest
from processes import Worker, wait_until
from prometheus_client.parser import text_string_to_metric_families

from stream_dap.client import Client, RefusedEvent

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
    assert (worker.metric("stream_dap_problems"), "huge" in text) == (3, False)


def test_it_answers_to_loopback_names_only(site):
    worker, _ = site
    assert [worker.get("/health", Host=host)[0] for host in ("localhost:1", "[::1]:1", "[::1]", "site.test")] == [
        200,
        200,
        200,
        403,
    ]


@pytest.fixture
def browser(tmp_path):
    if not (driver := shutil.which("chromedriver")):
        pytest.skip("needs Chromium and chromedriver")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync"
    for flag in [
        *flags.split(),
        f"user-data-dir={tmp_path}",
        "window-size=1300,850",
        *["no-sandbox"] * (os.geteuid() == 0),
    ]:
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome


def test_the_page(site, browser):
    worker, client = site

    def shown(element):
        return browser.execute_script("return document.getElementById(arguments[0]).textContent", element)

    def pixel(x, y):
        script = """const map = document.getElementById("map");
            return [...map.getContext("2d").getImageData(
                map.width * arguments[0], map.height * arguments[1], 1, 1).data]"""
        return "#{:02x}{:02x}{:02x}".format(*browser.execute_script(script, x, y))

    browser.get(origin := f"http://127.0.0.1:{worker.port}/")
    wait_until(lambda: shown("name") == MARKUP, "the first problem")
    assert (shown("weight"), shown("pinned"), shown("rows"), shown("status")) == ("3", "1", "<b>cy</b>", "live")
    assert "<script>x</script>" in shown("errors")
    assert browser.execute_script("return document.querySelectorAll('body img, body script, #rows b').length") == 0
    colours = dict(reversed(re.findall(r"--(\w+): (#\w{6})", worker.get("/page/page.css")[1].decode())))
    assert [pixel(1 / 4, 1 / 6), pixel(3 / 4, 1 / 2), pixel(3 / 4, 1 / 6)] == [
        colours[kind] for kind in ("pin", "chosen", "forbidden")
    ]

    client.problem(MARKUP).set_cell("bo", 1, 40)
    client.problem(MARKUP).query()
    wait_until(lambda: shown("weight") == "41", "the page to follow")
    for problem, shape in (("empty", "0 \u00d7 0"), ("huge", "2,000 \u00d7 2,000")):
        browser.find_element("partial link text", problem).click()
        wait_until(lambda shape=shape: shown("shape") == shape, problem)
    loaded = browser.execute_script(
        "return performance.getEntriesByType('resource').map((e) => [e.name, e.decodedBodySize])"
    )
    assert all(address.startswith(origin) and size < 400_000 for address, size in loaded)
    assert [entry for entry in browser.get_log("browser") if entry["source"] != "rendering"] == []
