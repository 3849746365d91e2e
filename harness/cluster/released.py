"""Builds an earlier release from this repository's history, for the tests of what it promised."""

import io
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from harness import ROOT
from harness.cluster import pythons

COMMITS = {1: "4e20d8c", 2: "5cddc98"}  # Each goes by the format version that it writes.
LATEST = max(COMMITS)


def folder(version: int) -> Path:
    return ROOT / ".cache" / f"release-{COMMITS[version]}-{sys.implementation.cache_tag}"


def available(version: int) -> bool:
    return (folder(version) / "stream_dap").exists()


def build(version: int) -> None:
    """It holds that commit's package, and its tests and tools beside it."""
    if available(version):
        return
    archive = subprocess.run(["git", "archive", COMMITS[version]], cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout
    folder(version).parent.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder(version).parent) as work:
        source, built = Path(work, "source"), Path(work, "built")
        with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
            tar.extractall(source, filter="data")
        install = ["install", "--quiet", "--disable-pip-version-check", "--no-deps", "--target", str(built)]
        subprocess.run([sys.executable, "-m", "pip", *install, str(source)], check=True)
        for part in ("tests", "tools", "docs", "examples"):
            shutil.move(source / part, built / part)
        built.rename(folder(version))


def python(version: int) -> list[str]:
    """Returns a command for a Python that imports that release."""
    return pythons.importing(folder(version))


if __name__ == "__main__":
    for released in COMMITS:
        build(released)
