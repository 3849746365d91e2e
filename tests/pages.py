"""Reads the live page as a person sees it."""

import re

from harness.cluster.processes import wait_until


class Page:
    def __init__(self, browser, worker, address=""):
        self.browser, self.origin = browser, f"http://127.0.0.1:{worker.port}/"
        self.colours = dict(reversed(re.findall(r"--(\w+): (#\w{6})", worker.get("/page/page.css")[1].decode())))
        browser.get(self.origin + address)

    def all(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map((element) => element.textContent)"
        return self.browser.execute_script(script, selector)

    def text(self, element):
        return self.all(f"#{element}")[0]

    def visible(self, element):
        return self.browser.find_element("id", element).is_displayed()

    def open(self, problem):
        wait_until(lambda: self.browser.find_elements("partial link text", problem), problem)[0].click()
        wait_until(lambda: self.text("name") == problem, problem)

    def painted(self, canvas):
        """The names of the colours that it has."""
        script = """const canvas = document.getElementById(arguments[0]);
            const pixels = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
            return [...new Set(new Uint32Array(pixels.data.buffer))]"""
        found = {"#" + pixel.to_bytes(4, "little")[:3].hex() for pixel in self.browser.execute_script(script, canvas)}
        return {name for name, colour in self.colours.items() if colour in found}

    def check_loads(self, most_bytes):
        script = "return performance.getEntriesByType('resource').map((e) => [e.name, e.decodedBodySize])"
        loaded = self.browser.execute_script(script)
        assert loaded
        assert all(address.startswith(self.origin) and size < most_bytes for address, size in loaded)
        assert [entry for entry in self.browser.get_log("browser") if entry["source"] != "rendering"] == []

    def run(self, script, *arguments):
        return self.browser.execute_script(script, *arguments)

    def shows(self, element, start):
        """Waits until the element is visible, and its text starts so."""
        wait_until(lambda: self.visible(element) and self.text(element).startswith(start), f"{element} to be {start!r}")

    def click(self, line):
        script = (
            "return [...document.querySelectorAll('#detail button')].find((one) => one.textContent === arguments[0])"
        )
        wait_until(lambda: self.run(script, line), line).click()

    def paste(self, text):
        script = """const box = document.getElementById("find");
            box.value = arguments[0];
            box.dispatchEvent(new Event("input"))"""
        self.run(script, text)

    def spots(self, colour):
        """Returns the pixels of the map that have this colour, from its middle."""
        script = """const { width, height } = map = document.getElementById("map");
            const pixels = new Uint32Array(map.getContext("2d").getImageData(0, 0, width, height).data.buffer);
            const found = [...pixels.keys()].filter((at) => pixels[at] === arguments[0]);
            return found.map((at) => [at % width - (width >> 1), Math.floor(at / width) - (height >> 1)])"""
        return self.run(script, int.from_bytes(bytes.fromhex(self.colours[colour][1:] + "ff"), "little"))
