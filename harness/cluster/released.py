"""Builds an earlier release from this repository's history, for the tests of what it promised."""

import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from harness import ROOT
from harness.cluster import pythons

COMMITS = {1: "4e20d8c", 2: "5cddc98", 3: "1183538"}  # Each goes by the format version that it writes.
LATEST = max(COMMITS)
# A commit's build never changes, so all clones share it.
_CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "stream-dap"
_QUICK = f"CMAKE_CXX_FLAGS_RELEASE=-O0;CMAKE_PROJECT_INCLUDE={Path(__file__).with_name('quick_build.cmake')}"


def folder(version: int, optimised: bool = False) -> Path:
    name = f"release-{COMMITS[version]}-{sys.implementation.cache_tag}"
    return _CACHE / (name if optimised else f"{name}-quick")


def available(version: int) -> bool:
    return (folder(version) / "stream_dap").exists()


def build(version: int, optimised: bool = False) -> None:
    """Its folder holds that commit's package, and its tests and tools. Only a benchmark needs the optimiser's time."""
    target = folder(version, optimised)
    if target.exists():
        return
    archive = subprocess.run(["git", "archive", COMMITS[version]], cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=target.parent) as work:
        source, built = Path(work, "source"), Path(work, "built")
        with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
            tar.extractall(source, filter="data")
        variables = {} if optimised else {"SKBUILD_CMAKE_DEFINE": _QUICK}
        pythons.pip_install(
            "--no-deps", "--no-build-isolation", "--target", built, source, python=sys.executable, **variables
        )
        for part in ("tests", "tools", "docs", "examples"):
            shutil.move(source / part, built / part)
        built.rename(target)


def python(version: int, optimised: bool = False) -> list[str]:
    """Returns a command for a Python that imports that release."""
    return pythons.importing(folder(version, optimised))


if __name__ == "__main__":
    for released in COMMITS:
        build(released)
