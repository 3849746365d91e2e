"""Installs stream-dap as a user would, and runs `dev` and `replay` outside the checkout."""

import argparse
import os
import subprocess
import sys
import tarfile
import tempfile
import tomllib
import urllib.request
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from functools import partial
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parent.parent))  # It goes last, so that the installed package wins.

from harness import ROOT
from harness.cluster import pythons
from harness.cluster.processes import Connector, Worker, free_port
from harness.judges import same_bytes

_SOURCES = "a wheel of this checkout, the last commit, or the wheels in dist/ on each Python with no compiler"
_install = partial(pythons.pip_install, python="venv/bin/python")


@contextmanager
def _new_environment(python: str | Path) -> Iterator[None]:
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        subprocess.run([python, "-m", "venv", "venv"], check=True)
        yield


def _serves_a_query(broker: str) -> bool:
    with Connector("gateway", broker, "dap", program=["venv/bin/stream-dap"]) as gateway:
        url = f"http://127.0.0.1:{gateway.port}/problems/p/events?wait=true"
        with urllib.request.urlopen(url, b'{"op": "init", "weights": [[4]]}', 60) as reply:
            return b'"weight":4' in reply.read() and gateway.get("/openapi.json")[0] == 200


def _try_it() -> None:
    package = next(Path("venv/lib").glob("*/site-packages/stream_dap"))
    Path("day.dap").write_text("2\n1 5\n3 4\n1\nQ\n")
    broker = f"127.0.0.1:{free_port()}"
    with Worker(broker, "dap", command=["venv/bin/stream-dap", "dev"]) as dev:
        printed = subprocess.check_output(["venv/bin/stream-dap", "replay", "day.dap", "--broker", broker])
        checks = {
            "replay": printed == b"8\n",
            "the page": all(dev.get(path)[0] == 200 for path in ("/", "/page/page.js", "/page/page.css")),
            "the gateway": _serves_a_query(broker),
            "licence notices": any(package.parent.glob("stream_dap-*/licenses/THIRD_PARTY_NOTICES.txt")),
            "type information": all((package / name).exists() for name in ("py.typed", "_native.pyi")),
        }
    if failed := [name for name, passed in checks.items() if not passed]:
        raise SystemExit(f"failed: {', '.join(failed)}")


def _build_wheel() -> Path:
    """It reuses the objects of `make install`. So the source package is only checked for having all their sources."""
    build = [sys.executable, "-m", "build", "--no-isolation", "--sdist", "--wheel", "--outdir", "dist", str(ROOT)]
    subprocess.run(
        build, check=True, stdout=subprocess.DEVNULL, env=os.environ | {"SKBUILD_BUILD_DIR": "build/editable"}
    )
    with tarfile.open(next(Path("dist").glob("*.tar.gz"))) as archive:
        packed = {name.partition("/")[2] for name in archive.getnames()}
    needed = ["git", "ls-files", "stream_dap", "CMakeLists.txt", "pyproject.toml", "README.md", "LICENSE"]
    if missing := set(subprocess.check_output(needed, cwd=ROOT, text=True).splitlines()) - packed:
        raise SystemExit(f"the source package lacks {sorted(missing)}")
    return next(Path.cwd().glob("dist/*.whl"))


def _lowest_versions() -> list[str]:
    """The tests run on the newest, so this is where the oldest that pyproject.toml allows are tried."""
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    return [requirement.partition(",")[0].replace(">=", "==") for requirement in listed]


def _check_built_here(source: str) -> None:
    with _new_environment(sys.executable):
        address = "git+" + ROOT.as_uri().replace("///", "//localhost/", 1)  # Older pips want a host.
        if source == "wheel":
            address = _build_wheel().as_uri()
        _install("--no-compile", f"stream-dap[embedded] @ {address}", *_lowest_versions() if source == "wheel" else ())
        _try_it()
    print(f"The install from {source} works.")


def _check_dist() -> None:
    found = pythons.installed()
    for minor, base in found.items():
        with _new_environment(base):
            python = [os.path.abspath("venv/bin/python")]
            _install(*pythons.OUR_WHEEL)
            _install("stream-dap[embedded]", PATH=os.path.abspath("venv/bin"), CC="false", CXX="false")
            _try_it()
            replies = same_bytes.check(python)
            print(f"The wheel works on Python 3.{minor}, with this build's bytes in {replies:,} replies.", flush=True)
            if minor == max(found):  # Another compiler has made the wheels, so one of them gets the tests too.
                _install("stream-dap[test]")
                pythons.run_native_tests(python)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", choices=["wheel", "git", "dist"], help=_SOURCES)
    source = parser.parse_args().source
    if source == "dist":
        _check_dist()
    else:
        _check_built_here(source)


if __name__ == "__main__":
    main()
