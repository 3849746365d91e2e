"""TLS, mutual TLS and SASL, against Apache Kafka with certificates made here."""

import time
from types import SimpleNamespace

import pytest
import trustme
from cryptography.hazmat.primitives import serialization
from processes import Worker, free_port, wait_until
from support import ROOT, cli

from stream_dap.client import Client, StreamDapError

SECRET, KEY_SECRET = "correct-horse", "battery-staple"
SMALL = ROOT / "examples/small.dap"


def pem(certificate, password=None):
    key = serialization.load_pem_private_key(certificate.private_key_pem.bytes(), None)
    sealed = serialization.BestAvailableEncryption(password.encode()) if password else serialization.NoEncryption()
    return key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, sealed)


@pytest.fixture(scope="module")
def secured(own_cluster, tmp_path_factory):
    folder, authority = tmp_path_factory.mktemp("tls"), trustme.CA()
    server, client = authority.issue_cert("127.0.0.1"), authority.issue_cert("client.test")
    files = {
        "ca": authority.cert_pem.bytes(),
        "server": pem(server) + server.cert_chain_pems[0].bytes(),
        "cert": client.cert_chain_pems[0].bytes(),
        "key": pem(client, KEY_SECRET),
        "password": f"{SECRET}\n".encode(),
    }
    for file, content in files.items():
        (folder / file).write_bytes(content)
    settings = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "server",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": folder / "ca",
        "listener.name.mutual.ssl.client.auth": "required",
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
    }
    modules = "org.apache.kafka.common.security"
    for listener in ("sasl", "both"):
        prefix = f"listener.name.{listener}"
        settings[f"{prefix}.plain.sasl.jaas.config"] = f'{modules}.plain.PlainLoginModule required user_ann="{SECRET}";'
        for bits in (256, 512):
            settings[f"{prefix}.scram-sha-{bits}.sasl.jaas.config"] = f"{modules}.scram.ScramLoginModule required;"
    users = [part for bits in (256, 512) for part in ("--add-scram", f"SCRAM-SHA-{bits}=[name=ann,password={SECRET}]")]
    listeners = {"TLS": "SSL", "MUTUAL": "SSL", "SASL": "SASL_PLAINTEXT", "BOTH": "SASL_SSL"}
    with own_cluster(settings=settings, listeners=listeners, format_arguments=users) as cluster:
        addresses = {listener: f"127.0.0.1:{port}" for listener, port in cluster.ports[0].items()}
        yield SimpleNamespace(cluster=cluster, folder=folder, **addresses)


def modes(secured):
    ca, folder = {"tls_ca": str(secured.folder / "ca")}, secured.folder
    user = {"sasl_username": "ann"}
    return {
        "TLS": (secured.TLS, ca),
        "mutual TLS": (secured.MUTUAL, ca | {"tls_cert": str(folder / "cert"), "tls_key": str(folder / "key")}),
        "PLAIN": (secured.BOTH, ca | user | {"sasl_mechanism": "PLAIN"}),
        "SCRAM-SHA-256": (secured.SASL, user | {"sasl_mechanism": "SCRAM-SHA-256"}),
        "SCRAM-SHA-512": (
            secured.BOTH,
            ca | user | {"sasl_mechanism": "scram-sha-512", "sasl_password_file": str(folder / "password")},
        ),
    }


def as_flags(settings):
    return [part for setting, value in settings.items() for part in (f"--{setting.replace('_', '-')}", value)]


@pytest.mark.parametrize("mode", ["TLS", "mutual TLS", "PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"])
def test_every_command_and_the_client_get_in_and_no_secret_gets_out(secured, mode, name, monkeypatch):
    address, settings = modes(secured)[mode]
    servers = f"127.0.0.1:{free_port()},{address}"  # the first is down
    monkeypatch.setenv("STREAM_DAP_TLS_KEY_PASSWORD", KEY_SECRET)
    if "sasl_password_file" not in settings:
        monkeypatch.setenv("STREAM_DAP_SASL_PASSWORD", SECRET)
    flags = [*as_flags(settings), "--log-level", "debug"]
    common = ["--broker", servers, "--app-id", name, *flags]
    with Worker(servers, name, *flags, "--partitions", "1") as worker:
        runs = [cli("publish", SMALL, *common), cli("replay", SMALL, *common), cli("results", "--no-follow", *common)]
        with Client(servers, name, **settings) as client:
            assert client.problem("small").query().weight == 59
        pages = b"".join(
            worker.get(path)[1] for path in ("/health", "/metrics", "/problems", "/page/overview")
        ).decode()
    runs.append(cli("repair", "--partition", 0, "--skip-lost-input", *common))
    assert [(run.returncode, len(run.stdout.splitlines())) for run in runs] == [(0, 0), (0, 4), (0, 8), (0, 0)]
    said = pages + worker.log() + "".join(run.stderr for run in runs)
    assert SECRET not in said
    assert KEY_SECRET not in said


@pytest.mark.parametrize(
    ("mode", "dropped", "command", "cause"),
    [
        ("PLAIN", None, "worker", "wrong password"),
        ("SCRAM-SHA-256", None, "results", "wrong password"),
        ("mutual TLS", None, "publish", "is the key's password right"),
        ("TLS", "tls_ca", "results", "check the TLS"),
        ("SCRAM-SHA-512", "tls_ca", "results", "check the TLS"),
    ],
)
def test_being_refused_says_why(secured, mode, dropped, command, cause):
    address, settings = modes(secured)[mode]
    settings.pop(dropped, None)
    wrong = {
        "STREAM_DAP_SASL_PASSWORD": "tr0ub4dor",
        "STREAM_DAP_TLS_KEY_PASSWORD": "tr0ub4dor",
        "STREAM_DAP_WEB_PORT": "0",
    }
    done = cli(command, "--broker", address, *as_flags(settings), variables=wrong)
    assert (done.returncode, cause in done.stderr, "tr0ub4dor" in done.stderr) == (1, True, False), done.stderr


def test_the_client_needs_a_trusted_broker_and_its_own_certificate(secured):
    with pytest.raises(StreamDapError, match="not trusted"):
        Client(secured.TLS, tls=True)
    with pytest.raises(StreamDapError, match="client certificate"):
        Client(secured.MUTUAL, tls_ca=str(secured.folder / "ca"))


def test_health_notices_a_lost_broker_and_its_return(secured, name):
    with Worker(secured.OUTSIDE, name, "--stall-timeout", "1") as worker:
        time.sleep(1.5)
        assert worker.get("/health")[0] == 200  # idle is not stalled
        secured.cluster.kill(0)
        wait_until(lambda: b"stalled" in worker.get("/health")[1], "the stall to show")
        assert worker.get("/health")[0] == 503
        secured.cluster.start(0)
        worker.ready()
