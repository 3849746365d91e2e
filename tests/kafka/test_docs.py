"""The docs' `python` and `console` blocks run, and print what they show."""

import os
import re
import subprocess
import sys
from pathlib import Path

import programs
import pytest
from support import ROOT

from harness.cluster import released
from harness.cluster.processes import Worker
from stream_dap.engine import Limits

PAGES = {
    path: path.read_text()
    for path in [*ROOT.glob("*.md"), ROOT / "stream_dap/native/README.md", *sorted(ROOT.glob("docs/*.md"))]
}
NODE_MODULES = ROOT / ".cache/node/node_modules"
BLOCK = re.compile(r"^```(python|console)\n(.*?)^```", re.M | re.S)


def test_the_examples_in_the_order_in_which_a_new_user_meets_them(kafka, name, tmp_path):
    """All pages share one worker, so none may trip over what another has left. The README is tried again at the end."""
    readme = ROOT / "README.md"
    index = ROOT / "docs/README.md"
    linked = [index.with_name(link) for link in re.findall(r"\]\(([\w-]+\.md)\)", PAGES[index])]
    assert {index, *linked} == set(ROOT.glob("docs/*.md"))
    pages = [readme, *dict.fromkeys(linked), *(PAGES.keys() - {readme, *linked}), readme]
    run_examples([PAGES[page] for page in pages], ROOT, kafka, name, tmp_path)


@pytest.mark.parametrize("page", ["events.md", "python.md", "commands.md"])
def test_the_examples_of_the_first_release(page, kafka, name, tmp_path, first_release):
    root = released.folder(1)
    run_examples([(root / "docs" / page).read_text()], root, kafka, name, tmp_path)


@pytest.mark.parametrize("page", ["events.md", "python.md", "dispatch.md", "weights.md"])
def test_the_examples_of_the_second_release(page, kafka, name, tmp_path, second_release):
    root = released.folder(2)
    run_examples([(root / "docs" / page).read_text()], root, kafka, name, tmp_path)


@pytest.mark.parametrize("pages", [["events.md", "python.md"], ["dispatch.md", "why.md", "following.md"]], ids=str)
def test_the_examples_of_the_third_release(pages, kafka, name, tmp_path, third_release):
    root = released.folder(3)
    run_examples([(root / "docs" / page).read_text() for page in pages], root, kafka, name, tmp_path)


def run_examples(pages, root, kafka, name, tmp_path):
    """It leaves out the pages that use a program that is missing, and then counts as skipped."""
    missing = set()
    for program in ("kcat", "node"):
        users = [page for page in pages if re.search(rf"^\$ (.*\| )?{program} ", page, re.M)]
        if users and programs.find(program) and (program != "node" or NODE_MODULES.exists()):
            (tmp_path / program).symlink_to(programs.find(program))
        elif users:
            missing.add(program)
            pages = [page for page in pages if page not in users]
    (tmp_path / "examples").symlink_to(root / "examples")
    path = os.pathsep.join([str(Path(sys.executable).parent), str(tmp_path), os.environ["PATH"]])
    variables = os.environ | {"PATH": path, "STREAM_DAP_BROKER": kafka, "STREAM_DAP_APP_ID": name}
    variables["NODE_PATH"] = str(NODE_MODULES)
    with Worker(kafka, name):
        for language, block in BLOCK.findall("\n".join(pages)):
            block = block.replace(":9092 dap\n", f":9092 {name}\n")
            block = block.replace("127.0.0.1:9092", kafka).replace("-t dap.", f"-t {name}.")
            command, shown = [sys.executable, "-c", block], None
            if language == "console":
                typed = re.findall(r"^\$ (.*)", block, re.M)
                command, shown = ["bash", "-ec", "\n".join(typed)], re.findall(r"^[^$\n].*", block, re.M)
            done = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True, timeout=60)
            complaints = [line for line in done.stderr.splitlines() if ": read as " not in line]
            assert (done.returncode, complaints) == (0, []), block
            printed = done.stdout
            if root == released.folder(1):  # Results have gained a field since.
                printed = printed.replace('"reset":true,', "")
            assert shown is None or [line for line in printed.splitlines() if line] == shown
    if missing:
        pytest.skip(f"some pages need {' and '.join(sorted(missing))}")


def test_links_lead_somewhere():
    for page, text in PAGES.items():
        for target, _, anchor in (link.partition("#") for link in re.findall(r"\]\((?!http)(.*?)\)", text)):
            assert (path := (page.parent / target).resolve() if target else page).exists()
            headings = re.findall(r"^#+ (.*)", PAGES.get(path, ""), re.M)
            assert not anchor or anchor in [heading.lower().replace(",", "").replace(" ", "-") for heading in headings]


def test_the_limits_are_the_stated_ones():
    stated = re.findall(r"^\| `--max-([\w-]+)` \| ([\d,]+)", PAGES[ROOT / "docs/operating.md"], re.M)
    assert [(name.replace("-", "_"), int(value.replace(",", ""))) for name, value in stated] == [
        *Limits()._asdict().items()
    ]
