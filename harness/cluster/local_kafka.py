"""Runs Apache Kafka on loopback, without Docker. The jars come from Maven and the settings from docker-compose.yml."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

import yaml

from harness import ROOT
from harness.cluster.processes import free_port, spawn, wait_until
from stream_dap.demo import kafka
from stream_dap.demo.kafka import VERSION, available, fetch, jars

__all__ = ["VERSION", "Cluster", "available", "borrow_from_image", "fetch", "jars"]

_SERVICE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]["kafka"]


def borrow_from_image(folder: Path) -> dict[str, str]:
    """Returns the variables under which Kafka's Docker image supplies the jars and Java, for a machine without Java.
    Each `java` is then a container on this machine's network, which ends when its command is killed."""
    image = _SERVICE["image"]
    cache = folder / "stream-dap"
    cache.mkdir()
    container = subprocess.check_output(["docker", "create", image], text=True).strip()
    try:
        subprocess.run(["docker", "cp", f"{container}:/opt/kafka/libs", cache / f"kafka-{VERSION}"], check=True)
    finally:
        subprocess.run(["docker", "rm", "--volumes", container], capture_output=True)
    shared = tempfile.gettempdir()
    java = folder / "java"
    java.write_text(
        f"""#!/bin/sh
name=stream-dap-java-$$
(while kill -0 $$; do sleep 0.1; done; docker kill $name) >/dev/null 2>&1 &
exec docker run --rm --name $name --network host --user $(id -u) --volume '{shared}:{shared}' \\
    --entrypoint java {image} "$@"
"""
    )
    java.chmod(0o755)
    return {"XDG_CACHE_HOME": str(folder), "PATH": f"{folder}{os.pathsep}{os.environ['PATH']}"}


class Cluster:
    """Runs Kafka nodes. `listeners` adds named listeners with their protocols, and `ports` says where they are."""

    def __init__(
        self,
        nodes: int = 1,
        port: int | None = None,
        settings: Mapping[str, str] | None = None,
        listeners: Mapping[str, str] | None = None,
        format_arguments: Sequence[str] = (),
        java_options: Sequence[str] = (),
        more_classes: str = "",
    ) -> None:
        self._java = kafka.java(*java_options, more_classes=more_classes)
        self._protocols = {
            "OUTSIDE": "PLAINTEXT",
            "INSIDE": "PLAINTEXT",
            "CONTROLLER": "PLAINTEXT",
            **(listeners or {}),
        }
        self.ports = [{name: free_port() for name in self._protocols} for _ in range(nodes)]
        self.ports[0]["OUTSIDE"] = port or self.ports[0]["OUTSIDE"]
        self.broker = ",".join(f"127.0.0.1:{ports['OUTSIDE']}" for ports in self.ports)
        self.advertised: list[dict[str, int]] = [{} for _ in range(nodes)]  # These are the ports of any proxies.
        self.keeps_folder = False  # If it is true, the brokers' data and logs outlast the cluster.
        self._settings = settings or {}
        self._format_arguments = format_arguments
        self._more_classes = more_classes
        self._processes: dict[int, subprocess.Popen[bytes]] = {}

    def _properties(self, node: int) -> str:
        found = {
            name.removeprefix("KAFKA_").lower().replace("_", "."): value
            for name, value in _SERVICE["environment"].items()
        }
        addresses = ",".join(f"{name}://127.0.0.1:{port}" for name, port in self.ports[node].items())
        advertised = self.ports[node] | self.advertised[node]
        found |= {
            "node.id": node,
            "log.dirs": self.folder / f"data-{node}",
            "listeners": addresses,
            "advertised.listeners": ",".join(f"{name}://127.0.0.1:{port}" for name, port in advertised.items()),
            "listener.security.protocol.map": ",".join(map(":".join, self._protocols.items())),
            "controller.quorum.voters": ",".join(
                f"{n}@127.0.0.1:{ports['CONTROLLER']}" for n, ports in enumerate(self.ports)
            ),
            "offsets.topic.replication.factor": min(3, len(self.ports)),
            "transaction.state.log.replication.factor": min(3, len(self.ports)),
            "broker.heartbeat.interval.ms": 500,  # A killed node is then soon noticed, and soon let back.
            "broker.session.timeout.ms": 3000,
            **self._settings,
        }
        return kafka.as_properties(found)

    def __enter__(self) -> Self:
        self.folder = Path(tempfile.mkdtemp(prefix="stream-dap-kafka-"))
        cluster_id = kafka.new_cluster_id()
        try:
            for node in range(len(self.ports)):
                command = kafka.format_command(self._configure(node), cluster_id, self._more_classes)
                subprocess.run([*command, *self._format_arguments], check=True, capture_output=True)
                self.start(node)
            self.wait()
        except BaseException:
            self.__exit__()
            raise
        return self

    def _configure(self, node: int) -> Path:
        config = self.folder / f"{node}.properties"
        config.write_text(self._properties(node))
        return config

    def start(self, node: int) -> None:
        self._processes[node] = spawn([*self._java, "kafka.Kafka", str(self._configure(node))], self._log(node))

    def wait(self) -> None:
        def started(node: int) -> bool:
            log = self._log(node).read_text(errors="replace")
            if self._processes[node].poll() is not None:
                raise RuntimeError(f"Kafka has stopped:\n{log[-3000:]}")
            return kafka.STARTED in log

        wait_until(lambda: all(map(started, self._processes)), "Kafka to start", 120)

    def _log(self, node: int) -> Path:
        return self.folder / f"{node}.log"

    def kill(self, node: int) -> None:
        process = self._processes.pop(node)
        process.kill()
        process.wait()

    def segment(self, node: int, topic: str, partition: int = 0) -> Path:
        """Returns the file that holds the start of a partition."""
        return self.folder / f"data-{node}" / f"{topic}-{partition}" / f"{0:020}.log"

    def __exit__(self, *_: object) -> None:
        for node in list(self._processes):
            self.kill(node)
        if not self.keeps_folder:
            shutil.rmtree(self.folder, ignore_errors=True)
