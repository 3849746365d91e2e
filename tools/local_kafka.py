"""Apache Kafka on loopback, without Docker: the jars come from Maven and the settings from docker-compose.yml.

python tools/local_kafka.py [--port 9092] [--nodes 1]
"""

import argparse
import base64
import os
import shutil
import signal
import subprocess
import tempfile
import uuid
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

import yaml
from processes import free_port, spawn, wait_until

_SERVICE = yaml.safe_load((Path(__file__).parent.parent / "docker-compose.yml").read_text())["services"]["kafka"]
VERSION = _SERVICE["image"].rpartition(":")[2]
_POM = f"""<project><modelVersion>4.0.0</modelVersion>
<groupId>local</groupId><artifactId>kafka</artifactId><version>1</version><dependencies>
<dependency><groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId><version>{VERSION}</version></dependency>
<dependency><groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>1.7.36</version></dependency>
</dependencies></project>"""
JARS = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "stream-dap" / f"kafka-{VERSION}"


def available() -> bool:
    return JARS.exists() and shutil.which("java") is not None


def fetch() -> None:
    if JARS.exists():
        return
    if not (shutil.which("java") and shutil.which("mvn")):
        raise SystemExit("Apache Kafka needs Java 17 or later, and Maven to fetch it")
    JARS.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=JARS.parent) as work:
        Path(work, "pom.xml").write_text(_POM)
        command = ["mvn", "--batch-mode", "--quiet", "dependency:copy-dependencies", "-DoutputDirectory=jars"]
        subprocess.run(command, cwd=work, check=True)
        Path(work, "jars").rename(JARS)


class Cluster:
    """`listeners` adds named listeners with their protocols; `ports` then says where they are."""

    def __init__(
        self,
        nodes: int = 1,
        port: int | None = None,
        settings: Mapping[str, str] | None = None,
        listeners: Mapping[str, str] | None = None,
        format_arguments: Sequence[str] = (),
    ) -> None:
        self._java = ["java", "-Xmx768m", "-XX:+UseSerialGC", "-XX:-UsePerfData", "-cp", f"{JARS}/*"]
        self._protocols = {
            "OUTSIDE": "PLAINTEXT",
            "INSIDE": "PLAINTEXT",
            "CONTROLLER": "PLAINTEXT",
            **(listeners or {}),
        }
        self.ports = [{name: free_port() for name in self._protocols} for _ in range(nodes)]
        self.ports[0]["OUTSIDE"] = port or self.ports[0]["OUTSIDE"]
        self.broker = ",".join(f"127.0.0.1:{ports['OUTSIDE']}" for ports in self.ports)
        self._settings, self._format_arguments = settings or {}, format_arguments
        self._processes: dict[int, subprocess.Popen[bytes]] = {}

    def _properties(self, node: int) -> str:
        found = {
            name.removeprefix("KAFKA_").lower().replace("_", "."): value
            for name, value in _SERVICE["environment"].items()
        }
        addresses = ",".join(f"{name}://127.0.0.1:{port}" for name, port in self.ports[node].items())
        found |= {
            "node.id": node,
            "log.dirs": self.folder / f"data-{node}",
            "listeners": addresses,
            "advertised.listeners": addresses,
            "listener.security.protocol.map": ",".join(map(":".join, self._protocols.items())),
            "controller.quorum.voters": ",".join(
                f"{n}@127.0.0.1:{ports['CONTROLLER']}" for n, ports in enumerate(self.ports)
            ),
            "offsets.topic.replication.factor": min(3, len(self.ports)),
            "transaction.state.log.replication.factor": min(3, len(self.ports)),
            "broker.heartbeat.interval.ms": 500,  # so that a killed node is noticed, and let back, soon
            "broker.session.timeout.ms": 3000,
            **self._settings,
        }
        return "".join(f"{name}={value}\n" for name, value in found.items())

    def __enter__(self) -> Self:
        self.folder = Path(tempfile.mkdtemp(prefix="stream-dap-kafka-"))
        cluster_id = "A" + base64.urlsafe_b64encode(uuid.uuid4().bytes).decode()[1:22]
        try:
            for node in range(len(self.ports)):
                (config := self.folder / f"{node}.properties").write_text(self._properties(node))
                prepare = [
                    "kafka.tools.StorageTool",
                    "format",
                    "-t",
                    cluster_id,
                    "-c",
                    str(config),
                    *self._format_arguments,
                ]
                subprocess.run([*self._java, *prepare], check=True, capture_output=True)
                self.start(node)
            self.wait()
        except BaseException:
            self.__exit__()
            raise
        return self

    def start(self, node: int) -> None:
        self._processes[node] = spawn(
            [*self._java, "kafka.Kafka", str(self.folder / f"{node}.properties")], self._log(node)
        )

    def wait(self) -> None:
        def started(node: int) -> bool:
            log = self._log(node).read_text(errors="replace")
            if self._processes[node].poll() is not None:
                raise RuntimeError(f"Kafka has stopped:\n{log[-3000:]}")
            return "Kafka Server started" in log

        wait_until(lambda: all(map(started, self._processes)), "Kafka to start", 120)

    def _log(self, node: int) -> Path:
        return self.folder / f"{node}.log"

    def kill(self, node: int) -> None:
        process = self._processes.pop(node)
        process.kill()
        process.wait()

    def __exit__(self, *_: object) -> None:
        for node in list(self._processes):
            self.kill(node)
        shutil.rmtree(self.folder, ignore_errors=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--port", type=int, default=9092)
    parser.add_argument("--nodes", type=int, default=1)
    parser.add_argument("--fetch", action="store_true", help="only fetch the jars")
    arguments = parser.parse_args()
    fetch()
    if arguments.fetch:
        return
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), Cluster(arguments.nodes, arguments.port) as cluster:
        print(f"Apache Kafka {VERSION} is at {cluster.broker}. Ctrl-C stops it and deletes its data.", flush=True)
        signal.pause()


if __name__ == "__main__":
    main()
