"""Starts docker-compose.yml, and checks that a problem outlives a restart and a replacement of every container."""

import os
import subprocess
import sys
import urllib.request
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parent.parent))  # It goes last, so that the installed package wins.

import numpy as np
from scipy.optimize import linear_sum_assignment

from harness import ROOT
from harness.cluster.processes import free_port
from stream_dap.client import Client

_UP = "up", "--detach", "--wait", "--scale", "worker=2"
_STEPS: dict[str, list[tuple[str, ...]]] = {
    "the start": [(*_UP, "--build")],
    "a restart": [("restart",), _UP],
    "kill -9": [("kill",), _UP],
    "down and up": [("down",), _UP],
}
_PROBLEMS = 8  # These are enough to give each worker some.
_SIZE = 30


class Compose:
    """A project of its own on free ports, so that a developer's running one is left alone."""

    def __init__(self) -> None:
        self.kafka_port = free_port()
        self.web_port = free_port()
        self.gateway_port = free_port()

    def run(self, *arguments: str) -> None:
        ports = {"KAFKA_PORT": str(self.kafka_port), "WEB_PORTS": str(self.web_port)}
        ports["GATEWAY_PORT"] = str(self.gateway_port)
        command = ["docker", "compose", "--progress", "quiet", "--project-name", f"check{self.kafka_port}", *arguments]
        subprocess.run(command, check=True, cwd=ROOT, env=os.environ | ports)


def _change_and_check(client: Client, matrices: dict[str, np.ndarray], rng: np.random.Generator) -> None:
    """Changes one row of each problem. The best total then depends on all the rows that were sent before."""
    for name, matrix in matrices.items():
        row = int(rng.integers(_SIZE))
        matrix[row] = rng.integers(0, 10**6, _SIZE)
        client.problem(name).set_row(row, matrix[row])
        found = client.problem(name).query().weight
        due = matrix[linear_sum_assignment(matrix, maximize=True)].sum()
        if found != due:
            raise SystemExit(f"{name} has a total of {found}, and SciPy finds {due}")


def main() -> None:
    rng = np.random.default_rng(1)
    matrices = {f"problem-{number}": rng.integers(0, 10**6, (_SIZE, _SIZE)) for number in range(_PROBLEMS)}
    compose = Compose()
    try:
        for number, (step, commands) in enumerate(_STEPS.items()):
            for command in commands:
                compose.run(*command)
            with Client(f"127.0.0.1:{compose.kafka_port}", "dap", timeout=120) as client:
                if number == 0:
                    for name, matrix in matrices.items():
                        client.problem(name).init(matrix)
                _change_and_check(client, matrices, rng)
            urllib.request.urlopen(f"http://127.0.0.1:{compose.web_port}/", timeout=30).close()
            print(f"After {step}, the page is served and all {_PROBLEMS} answers agree with SciPy.", flush=True)
    finally:
        compose.run("down", "--volumes", "--rmi", "local")


if __name__ == "__main__":
    main()
