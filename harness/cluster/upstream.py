"""Runs PostgreSQL, Kafka Connect with Debezium, and a schema registry on loopback. Run it to fetch the jars."""

import os
import shutil
import signal
import subprocess
import tarfile
import tempfile
import urllib.request
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from harness import ROOT
from harness.cluster.processes import free_port, spawn, wait_until
from stream_dap.demo import kafka

_CONNECT = kafka.jars().with_name("debezium-3.7.1")
_REGISTRY = kafka.jars().with_name("apicurio-2.3.1")
_JAVA = "java", "-Xmx400m", "-XX:+UseSerialGC", "-XX:-UsePerfData"


def has_jars() -> bool:
    return _CONNECT.exists() and _REGISTRY.exists()


def fetch() -> None:
    if not _CONNECT.exists():
        parts = (
            f"org.apache.kafka:connect-{part}:{kafka.VERSION}" for part in ("runtime", "json", "transforms", "file")
        )
        kafka.fetch_jars(_CONNECT, "Debezium", "io.debezium:debezium-connector-postgres:3.7.1.Final", *parts)
    if not _REGISTRY.exists():
        with tempfile.TemporaryDirectory(dir=_REGISTRY.parent) as work:
            artifact = "-Dartifact=io.apicurio:apicurio-registry-app:2.3.1.Final:tar.gz:all"
            subprocess.run(["mvn", "-B", "-q", "dependency:copy", artifact, f"-DoutputDirectory={work}"], check=True)
            with tarfile.open(next(Path(work).glob("*.tar.gz"))) as archive:
                archive.extractall(Path(work, "registry"), filter="data")
            Path(work, "registry").rename(_REGISTRY)


def postgres_programs() -> Path | None:
    """Debian keeps them off the path."""
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    return Path(found).resolve().parent if found else None


class Postgres:
    def __enter__(self) -> Self:
        self.port = free_port()
        self._folder = Path(tempfile.mkdtemp(prefix="stream-dap-postgres-"))
        self._options: dict[str, Any] = {"cwd": self._folder}
        if os.geteuid() == 0:  # It refuses to run as root.
            self._options["user"] = "nobody"
            shutil.chown(self._folder, "nobody")
        command = self._command("initdb", "-D", "data", "-U", "postgres", "-A", "trust", "-E", "UTF8", "--no-sync")
        subprocess.run(command, check=True, capture_output=True, **self._options)
        self.start()
        return self

    def _command(self, program: str, *arguments: str) -> list[str]:
        return [f"{postgres_programs()}/{program}", *arguments]

    def start(self) -> None:
        settings = "--wal_level=logical", "--listen_addresses=127.0.0.1", "--unix_socket_directories=", "--fsync=off"
        command = self._command("postgres", "-D", "data", "-p", str(self.port), *settings)
        self._process = subprocess.Popen(command, stderr=subprocess.DEVNULL, start_new_session=True, **self._options)
        probe = self._command("pg_isready", "-q", "-h", "127.0.0.1", "-p", str(self.port))
        wait_until(lambda: subprocess.run(probe).returncode == 0, "PostgreSQL to start")

    def run(self, sql: str) -> list[list[str]]:
        command = self._command("psql", "-XAtq", "-v", "ON_ERROR_STOP=1", "-h", "127.0.0.1", "-p", str(self.port))
        printed = subprocess.check_output([*command, "-U", "postgres"], input=sql, text=True)
        return [line.split("|") for line in printed.splitlines()]

    def kill(self) -> None:
        """Each of its children has a process group of its own."""
        pid = self._process.pid
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        for one in (pid, *map(int, children)):
            with suppress(ProcessLookupError):
                os.kill(one, signal.SIGKILL)
        self._process.wait()

    def __exit__(self, *_: object) -> None:
        self._process.send_signal(signal.SIGQUIT)
        self._process.wait()
        shutil.rmtree(self._folder)


class Connect:
    """Runs the example's Debezium connector, and a sink that writes what the JSON converter reads in a topic."""

    def __init__(self, broker: str, database: Postgres, folder: Path, sink_topic: str) -> None:
        self.sunk = folder / "sunk"
        self.log = folder / "connect.log"
        converter = "org.apache.kafka.connect.json.JsonConverter"
        worker = {"bootstrap.servers": broker, "listeners": f"http://127.0.0.1:{free_port()}"}
        worker |= {"key.converter": converter, "value.converter": converter, "plugin.discovery": "service_load"}
        worker |= {"offset.storage.file.filename": str(folder / "offsets"), "offset.flush.interval.ms": "3000"}
        sink = {"name": f"sink-{sink_topic}", "connector.class": "FileStreamSink", "topics": sink_topic}
        sink |= {"file": str(self.sunk), "consumer.override.session.timeout.ms": "6000"}
        for part in ("key", "value"):
            sink |= {f"{part}.converter": converter, f"{part}.converter.schemas.enable": "false"}
        debezium = (ROOT / "examples/tickets/debezium.properties").read_text().replace("5432", str(database.port))
        texts = kafka.as_properties(worker), debezium, kafka.as_properties(sink)
        self._files = [folder / f"{number}.properties" for number in range(len(texts))]
        for file, text in zip(self._files, texts):
            file.write_text(text)

    def __enter__(self) -> Self:
        main = "org.apache.kafka.connect.cli.ConnectStandalone"
        self._process = spawn([*_JAVA, "-cp", f"{_CONNECT}/*", main, *map(str, self._files)], self.log)
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.wait()


class Registry:
    """Runs Apicurio, which has Confluent's API too. It keeps its schemas in memory."""

    def __enter__(self) -> Self:
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}/apis/ccompat/v6"
        options = "-Dquarkus.http.host=127.0.0.1", f"-Dquarkus.http.port={self.port}"
        self.process = spawn([*_JAVA, *options, "-jar", str(next(_REGISTRY.rglob("*-runner.jar")))], Path(os.devnull))
        wait_until(self._answers, "the registry to start", 180)
        return self

    def _answers(self) -> bool:
        with suppress(OSError), urllib.request.urlopen(f"{self.url}/subjects", timeout=30):
            return True
        return False

    def __exit__(self, *_: object) -> None:
        self.process.kill()
        self.process.wait()


if __name__ == "__main__":
    fetch()
