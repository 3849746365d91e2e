"""Keeps the programs that the README does not name off the path, so a test that needs one must say so and can skip.

Without this, a machine that has them all would hide a test that fails on a new one.
"""

import os
import shutil

import pytest

# Every Unix has the first of these. The tests choose their broker by whether the last two are there.
_ALWAYS = "bash", "diff", "env", "grep", "sed", "sh", "sleep", "tail", "tr", "uname", "java", "mvn"
WHOLE_PATH = os.environ.setdefault("TESTS_WHOLE_PATH", os.environ["PATH"])  # The processes of a run inherit it.


def narrow_path(folder):
    for name in _ALWAYS:
        if found := find(name):
            (folder / name).symlink_to(found)
    os.environ["PATH"] = str(folder)


def find(name):
    return shutil.which(name, path=WHOLE_PATH)


def require(name):
    """Returns the program's path, or skips the test."""
    return find(name) or pytest.skip(f"needs {name}")
