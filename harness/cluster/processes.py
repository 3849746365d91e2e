"""Starts real workers for the tools and the tests."""

import http.client
import os
import random
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Self, TypeVar

from harness import ROOT

T = TypeVar("T")
STREAM_DAP = [sys.executable, "-P", "-m", "stream_dap"]  # Without -P, the unbuilt source tree would be imported.


def harness_module(name: str, python: Sequence[str] = (sys.executable, "-P")) -> list[str]:
    """Returns a command that runs a harness module, and still finds the installed stream_dap first."""
    code = f"import runpy, sys; sys.path.append({str(ROOT)!r}); runpy.run_module('harness.{name}', run_name='__main__')"
    return [*python, "-c", code]


_PORTS = random.sample(range(20_000, 30_000), 10_000)  # These lie below the ports that outgoing connections take.
_MOST_CLAIMS = 100
_claims: deque[socket.socket] = deque()


def free_port() -> int:
    """Returns a free TCP port. A broker binds it seconds later, so holding its UDP twin keeps other tests off it."""
    while True:
        port = _PORTS.pop()
        claim = socket.socket(type=socket.SOCK_DGRAM)
        try:
            claim.bind(("127.0.0.1", port))
            socket.create_server(("127.0.0.1", port)).close()
        except OSError:
            claim.close()
            continue
        _claims.append(claim)
        if len(_claims) > _MOST_CLAIMS:
            _claims.popleft().close()
        return port


def spawn(command: Sequence[str], log: Path, variables: dict[str, str] | None = None) -> subprocess.Popen[bytes]:
    with log.open("wb") as output:
        environment = os.environ | (variables or {})
        return subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, env=environment)


def wait_until(condition: Callable[[], T], what: str, seconds: float = 60) -> T:
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds} s for {what}")
        time.sleep(0.05)
    return found


class Worker:
    """Runs a `stream-dap worker` or `stream-dap dev` process."""

    usual_flags: tuple[str, ...] = ("--session-timeout", "3")
    port_flag = "--web-port"

    def __init__(
        self,
        broker: str,
        app_id: str,
        *flags: str,
        command: Sequence[str] = (*STREAM_DAP, "worker"),
        variables: dict[str, str] | None = None,
    ) -> None:
        self.port = free_port()
        self._log = tempfile.NamedTemporaryFile(prefix="stream-dap-worker-")  # noqa: SIM115
        common = ["--broker", broker, "--app-id", app_id, self.port_flag, str(self.port), *self.usual_flags]
        self.process = spawn([*command, *common, *flags], Path(self._log.name), variables)

    def __enter__(self) -> Self:
        try:
            return self.ready()
        except BaseException:
            self.kill()
            raise

    def __exit__(self, *_: object) -> None:
        try:
            self.stop()
        finally:
            self.kill()

    def get(self, path: str, **headers: str) -> tuple[int, bytes]:
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=10)
        try:
            connection.request("GET", path, headers=headers)
            reply = connection.getresponse()
            return reply.status, reply.read()
        except OSError:
            return 0, b""
        finally:
            connection.close()

    def metric(self, name: str) -> float:
        lines = self.get("/metrics")[1].decode().splitlines()
        return sum(float(line.rpartition(" ")[2]) for line in lines if line.startswith((f"{name} ", f"{name}{{")))

    def ready(self, seconds: float = 60) -> Self:
        def healthy() -> bool:
            if self.process.poll() is not None:
                raise RuntimeError(f"the worker has stopped:\n{self.log()}")
            return self.get("/health")[0] == 200

        wait_until(healthy, "the worker to be ready", seconds)
        return self

    def log(self) -> str:
        return Path(self._log.name).read_text(errors="replace")

    def peak_bytes(self) -> int:
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return 1024 * int(status.partition("VmHWM:")[2].split()[0])

    def stop(self, number: int = signal.SIGTERM) -> int:
        self.process.send_signal(number)
        return self.process.wait(30)

    def kill(self) -> None:
        self.stop(signal.SIGKILL)

    close = kill


class Connector(Worker):
    """Runs one of the processes at the edge."""

    usual_flags = ()

    def __init__(self, name: str, broker: str, app_id: str, *flags: str, program: Sequence[str] = STREAM_DAP) -> None:
        self.port_flag = "--port" if name == "gateway" else "--web-port"
        super().__init__(broker, app_id, *flags, command=(*program, name))
