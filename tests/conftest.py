"""One broker for each test process: Docker's if it runs, else Apache Kafka from Maven, else the embedded one."""

import os
import secrets
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

# The source tree has no native module, so it must come after the installed package, here and in subprocesses.
CHECKOUT = str(Path(__file__).resolve().parent.parent)
sys.path[:] = [*(path for path in sys.path if path not in ("", CHECKOUT)), CHECKOUT]
os.environ["PYTHONSAFEPATH"] = "1"
# The tests start hundreds of short-lived processes. None should compile its modules again, spin BLAS threads, or warm
# up Java's optimiser.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ.setdefault("JAVA_TOOL_OPTIONS", "-XX:TieredStopAtLevel=1")

import programs
import pytest
from support import ROOT

from harness.cluster import local_kafka, released
from harness.cluster.interceptor import Interceptor
from harness.cluster.processes import Worker, free_port
from stream_dap import _native
from stream_dap.demo.broker import embedded_broker
from stream_dap.kafka.connection import Connection

NAMES = {
    "docker": "Apache Kafka from docker-compose.yml",
    "kafka": f"Apache Kafka {local_kafka.VERSION} from Maven",
    "embedded": "the embedded broker, which is no evidence about Apache Kafka",
}
SLOW_FIXTURES = {"broker", "own_cluster", "first_release", "second_release", "third_release"}
run = SimpleNamespace(backend=None, skipped=[])

for variable in [name for name in os.environ if name.startswith("STREAM_DAP_")]:
    del os.environ[variable]  # a developer's own cluster must never be the one under test

# A shell's background job ignores SIGINT, and so would the processes that the tests of Ctrl-C start.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    parser.addoption("--backend", choices=list(NAMES), help="the broker for the integration tests")
    parser.addoption("--quick", action="store_true", help="only those that need no broker, browser or earlier release")
    parser.addoption("--require-kafka", action="store_true", help="fail unless they all ran on Apache Kafka")


def pytest_collection_modifyitems(config, items):
    items.sort(key=lambda item: item.path.parent.name != "kafka")  # These take longest, so none should start last.
    if config.option.quick:
        slow = [
            item for item in items if SLOW_FIXTURES.intersection(item.fixturenames) or item.get_closest_marker("slow")
        ]
        config.hook.pytest_deselected(items=slow)
        items[:] = [item for item in items if item not in slow]


def pytest_runtest_logreport(report):
    if (
        report.skipped
        and report.nodeid.startswith(("tests/kafka", "tests/web", "tests/state"))
        and "public data" not in str(report.longrepr)
    ):
        run.skipped.append(report.nodeid)


@pytest.hookimpl(optionalhook=True)
def pytest_testnodedown(node):
    run.backend = run.backend or getattr(node, "workeroutput", {}).get("backend")


def pytest_sessionfinish(session):
    if hasattr(session.config, "workeroutput"):  # one of several processes, whose parent judges the run
        session.config.workeroutput["backend"] = run.backend
    elif session.config.option.require_kafka and (run.backend in (None, "embedded") or run.skipped):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


def pytest_terminal_summary(terminalreporter, config):
    terminalreporter.write_line(f"Integration tests ran on: {NAMES.get(run.backend, 'nothing')}")
    if config.option.require_kafka and (run.backend in (None, "embedded") or run.skipped):
        terminalreporter.write_line(f"FAILED: not every one ran on Apache Kafka {run.skipped}", red=True)


def docker_runs():
    docker = programs.find("docker")
    checks = ([docker, "compose", "version"], [docker, "info"])
    return docker and all(subprocess.run(check, capture_output=True).returncode == 0 for check in checks)


@pytest.fixture(scope="session", autouse=True)
def without_optional_programs(tmp_path_factory):
    if not docker_runs():  # Docker finds helpers of its own on the path.
        programs.narrow_path(tmp_path_factory.mktemp("path"))


@pytest.fixture(scope="session")
def broker(request):
    """Its address. A worker for the application `dap` runs on it."""
    run.backend = request.config.option.backend or (
        "docker" if docker_runs() else "kafka" if local_kafka.available() else "embedded"
    )
    port = free_port()
    address = f"127.0.0.1:{port}"
    with ExitStack() as exits:
        if run.backend == "docker":
            from testcontainers.compose import DockerCompose

            # The port is chosen first, because Kafka must advertise the one that is published.
            patch = exits.enter_context(pytest.MonkeyPatch.context())
            patch.setenv("KAFKA_PORT", str(port))
            patch.setenv("WEB_PORTS", str(free_port()))
            patch.setenv("GATEWAY_PORT", str(free_port()))
            patch.setenv("COMPOSE_PROJECT_NAME", f"test{port}")
            # Its own teardown leaves the images that it built.
            remove = ["docker", "compose", "down", "--volumes", "--rmi", "local"]
            exits.callback(subprocess.run, remove, cwd=ROOT, capture_output=True)
            exits.enter_context(DockerCompose(ROOT, build=True, wait=True))
        else:
            kafka = run.backend == "kafka"
            exits.enter_context(local_kafka.Cluster(port=port) if kafka else embedded_broker(Connection(address)))
            exits.enter_context(Worker(address, "dap", "--fetch-wait", "0.02"))
        yield address


@pytest.fixture
def kafka(broker):
    """The same broker, for tests of what only Apache Kafka does."""
    if run.backend == "embedded":
        pytest.skip("needs Apache Kafka: install Java 17 and Maven, or Docker")
    return broker


@pytest.fixture(scope="session")
def own_cluster(tmp_path_factory):
    """For tests that set up, or harm, a broker of their own. Without Java, that of Kafka's image does."""
    with pytest.MonkeyPatch.context() as patch:
        if not local_kafka.available():
            if not docker_runs():
                pytest.skip("needs Apache Kafka: install Java 17 and Maven, or Docker, then run `make test`")
            for name, value in local_kafka.borrow_from_image(tmp_path_factory.mktemp("image")).items():
                patch.setenv(name, value)
        yield local_kafka.Cluster


@pytest.fixture(scope="module")
def intercepted_cluster(own_cluster):
    """Clients of its `broker` are direct, and those of its `interceptor.address` are not."""
    cluster = own_cluster(listeners={"INTERCEPTED": "PLAINTEXT"})
    with Interceptor(cluster.ports[0]["INTERCEPTED"]) as cluster.interceptor:
        cluster.advertised[0]["INTERCEPTED"] = cluster.interceptor.port
        with cluster:
            yield cluster


@pytest.fixture
def interceptor(intercepted_cluster):
    yield intercepted_cluster.interceptor
    intercepted_cluster.interceptor.reset()


def require_release(version):
    if not released.available(version):
        pytest.skip(f"needs the release of format version {version}: run `make test` in a clone that has its history")


@pytest.fixture(scope="session")
def first_release():
    require_release(1)


@pytest.fixture(scope="session")
def second_release():
    require_release(2)


@pytest.fixture(scope="session")
def third_release():
    require_release(3)


@pytest.fixture
def name():
    """A fresh application id, or problem id."""
    return f"t{secrets.token_hex(4)}"


@pytest.fixture(params=["ordinary", "miniature"])
def tuning(request):
    """In miniature, small problems take the paths of large ones: sparse storage, shortlists, both ends, auctions."""
    _native.use_miniature(request.param == "miniature")
    yield request.param
    _native.use_miniature(False)


@pytest.fixture(params=["avx2", "portable"])
def kernel_path(request):
    wanted = request.param == "avx2"
    if _native.use_avx2(wanted) != wanted:
        pytest.skip("this processor has no AVX2")
    yield
    _native.use_avx2(True)
