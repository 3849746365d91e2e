"""Starts the embedded broker and a worker, replays a DAP file through them, and stops them."""

import signal
import subprocess
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parent.parent))  # It goes last, so that the installed package wins.

from harness.processes import STREAM_DAP, Worker, free_port

EXAMPLE = Path(__file__).parent.parent / "examples" / "small.dap"


def main() -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    path, broker = Path(sys.argv[1]) if sys.argv[1:] else EXAMPLE, f"127.0.0.1:{free_port()}"
    print(f"Starting a broker and a worker at {broker}.", flush=True)
    with Worker(broker, "dap", command=[*STREAM_DAP, "dev"]):
        if path == EXAMPLE:
            print(f"\n{path.read_text()}")
        print(f"The answers to {path.name}, through the broker:", flush=True)
        return subprocess.run([*STREAM_DAP, "replay", str(path), "--broker", broker, "--app-id", "dap"]).returncode


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
