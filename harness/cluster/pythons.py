"""Finds the Pythons that stream-dap supports on this machine, and gives them other builds of it."""

import os
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Sequence
from pathlib import Path

from harness import ROOT

OLDEST = 11  # These are minor versions of Python 3.
STABLE_ABI = 12
_NEWEST_SOUGHT = 20
DIST = ROOT / "dist"
# With these arguments, pip installs the wheel in dist/ that suits it, and nothing else.
OUR_WHEEL = "--no-index", "--no-deps", "--only-binary", ":all:", "--find-links", str(DIST), "stream-dap"


def installed() -> dict[int, Path]:
    """Returns an interpreter for each minor version that is on the path or in pyenv."""
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    found = {}
    for minor in range(OLDEST, _NEWEST_SOUGHT + 1):
        name = f"python3.{minor}"
        candidates = [*filter(None, [shutil.which(name)]), *map(str, sorted(pyenv.glob(f"versions/*/bin/{name}")))]
        # A shim of pyenv's is on the path even when it cannot run.
        working = (one for one in candidates if not subprocess.run([one, "-c", ""], capture_output=True).returncode)
        if python := next(working, None):
            found[minor] = Path(python)
    return found


def pip_install(*arguments: str | Path, python: str = sys.executable, **variables: str) -> None:
    """Installs quietly with that Python's pip, and with these variables added to the environment."""
    pip = python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"
    subprocess.run([*pip, *arguments], check=True, env=os.environ | variables)


def run_native_tests(python: Sequence[str]) -> None:
    """Runs the quick tests of the solver and the engine. Their time limit allows for emulation."""
    options = "--quick", "--quiet", "--numprocesses", "auto", "--timeout", "3000", "-p", "no:cacheprovider"
    command = [*python, "-P", "-m", "pytest", *options, "tests/solver", "tests/engine"]
    if subprocess.run(command, cwd=ROOT).returncode:
        raise SystemExit("the wheel has failed its tests")


def importing(folder: Path) -> list[str]:
    """Returns a command for this Python with the stream_dap in that folder. -S and -P keep the checkout's away."""
    path = os.pathsep.join([str(folder), sysconfig.get_path("purelib"), sysconfig.get_path("platlib")])
    return ["env", f"PYTHONPATH={path}", sys.executable, "-S", "-P"]
