"""TLS, mutual TLS and SASL, against Apache Kafka with certificates made here."""

import base64
import json
import os
import ssl
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qs

import pytest
import trustme
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from operating import pem
from support import ROOT, cli

from harness.cluster.interceptor import SASL_AUTHENTICATE, Interceptor
from harness.cluster.processes import Worker, free_port, wait_until
from stream_dap.client import Client, StreamDapError
from stream_dap.kafka import security, tokens
from stream_dap.kafka.connection import Connection, Unavailable

SECRET, KEY_SECRET = "correct-horse", "battery-staple"
SMALL = ROOT / "examples/small.dap"
SHORT_TOKEN_SECONDS = 10  # by the broker's clock, so it must leave a busy machine the time to log in


def without_key_identifiers(authority, certificate):
    """As Strimzi has issued them."""
    signer = serialization.load_pem_private_key(authority.private_key_pem.bytes(), None)
    old = x509.load_pem_x509_certificate(certificate.cert_chain_pems[0].bytes())
    fields = old.issuer, old.subject, old.public_key(), 1, old.not_valid_before_utc, old.not_valid_after_utc
    names = old.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    fresh = x509.CertificateBuilder(*fields).add_extension(names, True).sign(signer, hashes.SHA256())
    return fresh.public_bytes(serialization.Encoding.PEM)


def unsigned_token(seconds):
    """What Kafka's own validator takes, unless it is given a key server."""
    claims = {"sub": "ann", "iat": int(time.time()) - 5, "exp": time.time() + seconds}
    parts = (base64.urlsafe_b64encode(json.dumps(part).encode()).rstrip(b"=") for part in ({"alg": "none"}, claims))
    return b".".join([*parts, b""]).decode()


class TokenServer(BaseHTTPRequestHandler):
    is_down = False

    def do_POST(self):
        form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
        is_known = self.headers["Authorization"] == f"Basic {base64.b64encode(f'ann:{SECRET}'.encode()).decode()}"
        status = 200 if is_known and form["grant_type"] == ["client_credentials"] else 401
        self.send_response(503 if self.is_down else status)
        self.end_headers()
        seconds = SHORT_TOKEN_SECONDS if form.get("scope") == ["short"] else 600
        token = unsigned_token(-600 if form.get("scope") == ["expired"] else seconds)
        self.wfile.write(json.dumps({"access_token": token, "expires_in": seconds}).encode())

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def token_url():
    with ThreadingHTTPServer(("127.0.0.1", 0), TokenServer) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/token"
        server.shutdown()


@pytest.fixture(scope="module")
def secured(own_cluster, token_url, tmp_path_factory):
    folder, authority = tmp_path_factory.mktemp("tls"), trustme.CA()
    server, client = authority.issue_cert("127.0.0.1"), authority.issue_cert("client.test")
    files = {
        "ca": authority.cert_pem.bytes(),
        "server": pem(server) + server.cert_chain_pems[0].bytes(),
        "sloppy": pem(server) + without_key_identifiers(authority, server),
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
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER",
        "listener.name.sloppy.ssl.keystore.location": folder / "sloppy",
        "connections.max.reauth.ms": 3_600_000,
    }
    modules = "org.apache.kafka.common.security"
    for listener in ("sasl", "both", "watched"):
        prefix = f"listener.name.{listener}"
        settings[f"{prefix}.plain.sasl.jaas.config"] = f'{modules}.plain.PlainLoginModule required user_ann="{SECRET}";'
        settings[f"{prefix}.oauthbearer.sasl.jaas.config"] = f"{modules}.oauthbearer.OAuthBearerLoginModule required;"
        for bits in (256, 512):
            settings[f"{prefix}.scram-sha-{bits}.sasl.jaas.config"] = f"{modules}.scram.ScramLoginModule required;"
    users = [part for bits in (256, 512) for part in ("--add-scram", f"SCRAM-SHA-{bits}=[name=ann,password={SECRET}]")]
    listeners = {"TLS": "SSL", "MUTUAL": "SSL", "SLOPPY": "SSL", "SASL": "SASL_PLAINTEXT", "BOTH": "SASL_SSL"}
    cluster = own_cluster(
        settings=settings, listeners=listeners | {"WATCHED": "SASL_PLAINTEXT"}, format_arguments=users
    )
    interceptor = Interceptor(cluster.ports[0]["WATCHED"])
    cluster.advertised[0]["WATCHED"] = interceptor.port
    with interceptor, cluster:
        addresses = {listener: f"127.0.0.1:{port}" for listener, port in cluster.ports[0].items()}
        yield SimpleNamespace(interceptor=interceptor, folder=folder, token_url=token_url, **addresses)


def modes(secured):
    ca, folder = {"tls_ca": str(secured.folder / "ca")}, secured.folder
    user = {"sasl_username": "ann"}
    return {
        "TLS": (secured.TLS, ca),
        "mutual TLS": (secured.MUTUAL, ca | {"tls_cert": str(folder / "cert"), "tls_key": str(folder / "key")}),
        "PLAIN": (secured.BOTH, ca | user | {"sasl_mechanism": "PLAIN"}),
        "SCRAM-SHA-256": (secured.SASL, user | {"sasl_mechanism": "SCRAM-SHA-256"}),
        "OAUTHBEARER": (
            secured.BOTH,
            ca | user | {"sasl_mechanism": "OAUTHBEARER", "oauth_token_url": secured.token_url},
        ),
        "SCRAM-SHA-512": (
            secured.BOTH,
            ca | user | {"sasl_mechanism": "scram-sha-512", "sasl_password_file": str(folder / "password")},
        ),
    }


def as_flags(settings):
    return [part for setting, value in settings.items() for part in (f"--{setting.replace('_', '-')}", value)]


@pytest.mark.parametrize("mode", ["mutual TLS", "PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"])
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
        served = [worker.get(path) for path in ("/health", "/metrics", "/problems", "/page/overview")]
        assert [status for status, _ in served] == [200] * 4
        pages = b"".join(body for _, body in served).decode()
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
        ("OAUTHBEARER", None, "worker", "the token server answered 401"),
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
    assert done.returncode == 1, done.stderr
    assert cause in done.stderr, done.stderr
    assert "tr0ub4dor" not in done.stderr, done.stderr


def test_the_client_needs_a_trusted_broker_and_its_own_certificate(secured):
    with pytest.raises(StreamDapError, match="not trusted"):
        Client(secured.TLS, tls=True)
    with pytest.raises(StreamDapError, match="client certificate"):
        Client(secured.MUTUAL, tls_ca=str(secured.folder / "ca"))


@pytest.fixture
def callback_module(secured, tmp_path, monkeypatch):
    text = f"import time\ndef token():\n    return {unsigned_token(600)!r}, 1000 * (time.time() + 600)\n"
    (tmp_path / "signer.py").write_text(text)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    return "signer:token"


def test_a_token_callback_as_for_msk(secured, callback_module, name):
    flags = ["--sasl-mechanism", "OAUTHBEARER", "--oauth-token-callback", callback_module]
    settings = {
        "sasl_mechanism": "OAUTHBEARER",
        "oauth_token_callback": lambda: (unsigned_token(600), time.time() + 600),
    }
    with Worker(secured.SASL, name, *flags), Client(secured.SASL, name, **settings) as client:
        client.problem("p").init([[3]])
        assert client.problem("p").query().weight == 3


def test_tokens_are_renewed_even_after_their_server_was_down_past_their_end(secured, name, monkeypatch):
    """The broker ends each session when its token does."""
    address, settings = modes(secured)["OAUTHBEARER"]
    settings["oauth_scope"] = "short"
    monkeypatch.setenv("STREAM_DAP_SASL_PASSWORD", SECRET)
    with Worker(address, name, *as_flags(settings)) as worker, Client(address, name, **settings) as client:
        client.problem("p").init([[3]])
        client.flush()
        with monkeypatch.context() as outage:
            outage.setattr(TokenServer, "is_down", True)
            wait_until(lambda: b"the token server answered 503" in worker.get("/health")[1], "the outage to show")
            time.sleep(3)  # Every library has now asked in vain.
        client.problem("p").set_cell(0, 0, 4)
        assert client.problem("p").query().weight == 4


@pytest.mark.parametrize("command", ["worker", "results"])
def test_a_token_that_the_broker_refuses_is_named(secured, command):
    address, settings = modes(secured)["OAUTHBEARER"]
    variables = {"STREAM_DAP_SASL_PASSWORD": SECRET, "STREAM_DAP_WEB_PORT": "0"}
    done = cli(command, "--broker", address, *as_flags(settings), "--oauth-scope", "expired", variables=variables)
    assert done.returncode == 1
    assert "the token was refused for 'ann'" in done.stderr
    assert "invalid_token" in done.stderr


def test_every_connection_sends_the_extensions(secured, name, monkeypatch):
    monkeypatch.setenv("STREAM_DAP_SASL_PASSWORD", SECRET)
    logins = []

    def note(api, message):
        logins.extend([message] * (api == SASL_AUTHENTICATE))
        return message

    secured.interceptor.on_request = note
    settings = {"sasl_mechanism": "OAUTHBEARER", "sasl_username": "ann", "oauth_token_url": secured.token_url}
    settings["oauth_extensions"] = "logicalCluster=lkc-1, identityPoolId=pool-2"
    address = secured.interceptor.address
    with Worker(address, name, *as_flags(settings)), Client(address, name, **settings) as client:
        client.problem("p").init([[3]])
        assert client.problem("p").query().weight == 3
    assert len(logins) > 8
    assert all(b"\x01logicalCluster=lkc-1\x01identityPoolId=pool-2\x01" in login for login in logins)


@pytest.mark.parametrize("extensions", ["pool", "a=", "auth=x", "a1=x", "a=x\x01b=y", {"a": "x"}])
def test_extensions_that_sasl_cannot_carry_are_refused(extensions):
    with pytest.raises(ValueError, match="NAME=VALUE"):
        Connection(sasl_mechanism="OAUTHBEARER", oauth_token_callback="a:b", oauth_extensions=extensions)


@pytest.mark.parametrize(
    ("url", "warnings"),
    [("http://login.invalid/t", 1), ("https://login.invalid/t", 0), ("http://127.0.0.9/t", 0), ("http://[::1]/t", 0)],
)
def test_a_secret_in_the_clear_is_warned_of_once(url, warnings, caplog):
    connection = Connection(sasl_mechanism="OAUTHBEARER", sasl_username="ann", oauth_token_url=url)
    for _ in range(2):
        tokens.source_for(connection, lambda: SECRET)  # Nothing is sent until a token is wanted.
    assert caplog.text.count("IN THE CLEAR to login.invalid") == len(caplog.records) == warnings


def test_the_authorities_are_loaded_once_until_their_file_changes(tmp_path):
    def context():
        return security.for_aiokafka(Connection(tls_ca=str(tmp_path / "ca")))["ssl_context"]

    trustme.CA().cert_pem.write_to_path(tmp_path / "ca")
    first = context()
    assert context() is first
    os.utime(tmp_path / "ca", (1, 1))
    assert context() is not first


def test_lenient_tls_drops_only_the_strict_checks(secured, monkeypatch):
    def as_python_3_13(**options):
        context = create_default_context(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    create_default_context = ssl.create_default_context
    monkeypatch.setattr(ssl, "create_default_context", as_python_3_13)
    trusting = {"broker": secured.SLOPPY, "tls_ca": str(secured.folder / "ca")}
    with pytest.raises(StreamDapError, match="--tls-lenient"):
        Client(**trusting)
    Client(**trusting, tls_lenient=True).close()
    with pytest.raises(StreamDapError, match="not trusted"):
        Client(secured.SLOPPY, tls=True, tls_lenient=True)


def test_a_token_serves_to_its_end_while_its_server_is_down(monkeypatch):
    clock, granted = SimpleNamespace(time=lambda: 0), [("first", 100)]
    monkeypatch.setattr(tokens, "time", clock)

    def fetch():
        if not granted:
            raise Unavailable("down")
        return granted.pop()

    source = tokens.Source(fetch)
    source.get()
    clock.time = lambda: 90
    assert source.get() == ("first", 100)
    clock.time = lambda: 100
    with pytest.raises(Unavailable):
        source.get()
