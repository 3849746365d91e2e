"""Runs Apache Kafka on loopback, without Docker. It needs Java, and Maven to fetch the jars once."""

import base64
import os
import shutil
import subprocess
import tempfile
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from stream_dap.demo.broker import broker_process, free_loopback_address, free_port
from stream_dap.errors import StreamDapError
from stream_dap.kafka.connection import Connection

VERSION = "4.3.1"
STARTED = "Kafka Server started"

_POM = """<project><modelVersion>4.0.0</modelVersion>
<groupId>local</groupId><artifactId>kafka</artifactId><version>1</version><dependencies>{}</dependencies></project>"""
_DEPENDENCY = "<dependency><groupId>{}</groupId><artifactId>{}</artifactId><version>{}</version></dependency>"
_LOGGER = "org.slf4j:slf4j-simple:1.7.36"


def jars() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "stream-dap" / f"kafka-{VERSION}"


def available() -> bool:
    return jars().exists() and shutil.which("java") is not None


def fetch() -> None:
    if available():
        return
    if not (shutil.which("java") and shutil.which("mvn")):
        raise StreamDapError("Apache Kafka needs Java 17 or later, and Maven to fetch it")
    fetch_jars(jars(), "Apache Kafka", f"org.apache.kafka:kafka_2.13:{VERSION}")


def fetch_jars(folder: Path, what: str, *artifacts: str) -> None:
    """Fills a new folder with these artifacts, each given as group:name:version, and all that they need."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent) as work:
        dependencies = (_DEPENDENCY.format(*artifact.split(":")) for artifact in (*artifacts, _LOGGER))
        Path(work, "pom.xml").write_text(_POM.format("".join(dependencies)))
        command = ["mvn", "--batch-mode", "--quiet", "dependency:copy-dependencies", "-DoutputDirectory=jars"]
        if subprocess.run(command, cwd=work).returncode:
            raise StreamDapError(f"Maven could not fetch {what}")
        Path(work, "jars").rename(folder)


def java(*options: str, more_classes: str = "") -> list[str]:
    classes = os.pathsep.join(filter(None, [f"{jars()}/*", more_classes]))
    return ["java", "-Xmx768m", "-XX:+UseSerialGC", "-XX:-UsePerfData", *options, "-cp", classes]


def new_cluster_id() -> str:
    return "A" + base64.urlsafe_b64encode(uuid.uuid4().bytes).decode()[1:22]


def format_command(config: Path, cluster_id: str, more_classes: str = "") -> list[str]:
    quick_java = java("-XX:TieredStopAtLevel=1", more_classes=more_classes)
    return [*quick_java, "kafka.tools.StorageTool", "format", "-t", cluster_id, "-c", str(config)]


def as_properties(settings: Mapping[str, object]) -> str:
    return "".join(f"{name}={value}\n" for name, value in settings.items())


def _settings(address: str, folder: Path) -> dict[str, object]:
    controller = f"127.0.0.1:{free_port()}"
    return {
        "node.id": 1,
        "process.roles": "broker,controller",
        "log.dirs": folder / "data",
        "listeners": f"PLAINTEXT://{address},CONTROLLER://{controller}",
        "advertised.listeners": f"PLAINTEXT://{address}",
        "controller.listener.names": "CONTROLLER",
        "controller.quorum.voters": f"1@{controller}",
        "offsets.topic.num.partitions": 1,
        "offsets.topic.replication.factor": 1,
        "transaction.state.log.num.partitions": 1,
        "transaction.state.log.replication.factor": 1,
        "transaction.state.log.min.isr": 1,
        "group.initial.rebalance.delay.ms": 0,
        "group.min.session.timeout.ms": 1000,
    }


@contextmanager
def apache_kafka(connection: Connection) -> Iterator[None]:
    """Runs one Kafka node until the block ends, and then deletes its data."""
    host, port = free_loopback_address(connection)
    fetch()
    with tempfile.TemporaryDirectory(prefix="stream-dap-kafka-") as name:
        config = Path(name, "server.properties")
        config.write_text(as_properties(_settings(f"{host}:{port}", Path(name))))
        log = Path(name, "log")
        with log.open("wb") as output:
            subprocess.run(format_command(config, new_cluster_id()), stdout=output, stderr=output)
            with broker_process([*java(), "kafka.Kafka", str(config)], output) as process:
                while STARTED not in (logged := log.read_text(errors="replace")):
                    if process.poll() is not None:
                        raise StreamDapError(f"Apache Kafka did not start (it needs Java 17): {logged.strip()[-300:]}")
                    time.sleep(0.1)
                yield
