import os

import programs
import pytest


@pytest.fixture
def browser(tmp_path, monkeypatch):
    driver = programs.require("chromedriver")
    monkeypatch.setenv("PATH", programs.WHOLE_PATH)  # The driver looks for the browser there.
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
