"""Installs stream-dap as a user would, and runs `dev` and `replay` outside the checkout."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parent.parent))  # It goes last, so that the installed package wins.

from harness.processes import Worker, free_port

ROOT = Path(__file__).resolve().parent.parent


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", choices=["wheel", "git"], help="a wheel built from the sdist, or the last commit")
    source = parser.parse_args().source
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        address = "git+" + ROOT.as_uri().replace("///", "//localhost/", 1)  # older pips want a host
        if source == "wheel":
            subprocess.run(
                [sys.executable, "-m", "build", "--outdir", "dist", ROOT], check=True, stdout=subprocess.DEVNULL
            )
            address = next(Path(folder, "dist").glob("*.whl")).as_uri()
        subprocess.run([sys.executable, "-m", "venv", "venv"], check=True)
        subprocess.run(["venv/bin/pip", "install", "--quiet", f"stream-dap[embedded] @ {address}"], check=True)
        package = next(Path("venv/lib").glob("*/site-packages/stream_dap"))
        Path("day.dap").write_text("2\n1 5\n3 4\n1\nQ\n")
        broker = f"127.0.0.1:{free_port()}"
        with Worker(broker, "dap", command=["venv/bin/stream-dap", "dev"]) as dev:
            printed = subprocess.check_output(["venv/bin/stream-dap", "replay", "day.dap", "--broker", broker])
            checks = {
                "replay": printed == b"8\n",
                "the page": all(dev.get(path)[0] == 200 for path in ("/", "/page/page.js", "/page/page.css")),
                "type information": all((package / name).exists() for name in ("py.typed", "_native.pyi")),
            }
    if failed := [name for name, passed in checks.items() if not passed]:
        raise SystemExit(f"failed: {', '.join(failed)}")
    print(f"The install from {source} works.")


if __name__ == "__main__":
    main()
