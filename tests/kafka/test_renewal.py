"""A password and a certificate are renewed in their files, the old ones end, and the broker restarts."""

from contextlib import ExitStack

import pytest
import trustme
from confluent_kafka.admin import ScramCredentialInfo, ScramMechanism, UserScramCredentialUpsertion
from operating import ONE, admin_of, patched_worker, pem

from harness.cluster.processes import Worker, wait_until
from stream_dap.client import Client

NO_RENEWAL = """
from stream_dap.worker import lifecycle
from stream_dap.worker.internals import membership
membership._Member.renew_secrets = lambda _: None
lifecycle._SILENT_SECONDS = 2
"""


def replace(file, content):
    file.with_suffix(".new").write_bytes(content)
    file.with_suffix(".new").rename(file)


@pytest.mark.timeout(400)
def test_every_connection_takes_up_new_secrets(own_cluster, tmp_path):
    servers = trustme.CA()
    (tmp_path / "ca").write_bytes(servers.cert_pem.bytes())
    server = servers.issue_cert("127.0.0.1")
    (tmp_path / "server").write_bytes(pem(server) + server.cert_chain_pems[0].bytes())

    def issue(password):
        authority = trustme.CA()
        replace(tmp_path / "trusted", authority.cert_pem.bytes())
        replace(tmp_path / "client", authority.issue_cert("client.test").private_key_and_cert_chain_pem.bytes())
        replace(tmp_path / "password", password)

    issue(b"first")
    settings = {"ssl.keystore.type": "PEM", "ssl.keystore.location": tmp_path / "server"}
    settings |= {"ssl.truststore.type": "PEM", "ssl.truststore.location": tmp_path / "trusted"}
    settings |= {"listener.name.both.ssl.client.auth": "required", "sasl.enabled.mechanisms": "SCRAM-SHA-256"}
    module = "org.apache.kafka.common.security.scram.ScramLoginModule required;"
    settings["listener.name.both.scram-sha-256.sasl.jaas.config"] = module
    user = "--add-scram", "SCRAM-SHA-256=[name=ann,password=first]"
    secrets = {"tls_ca": tmp_path / "ca", "tls_cert": tmp_path / "client", "sasl_password_file": tmp_path / "password"}
    secrets = {name: str(file) for name, file in secrets.items()}
    secrets |= {"sasl_mechanism": "SCRAM-SHA-256", "sasl_username": "ann"}
    flags = [*ONE, *(part for name, value in secrets.items() for part in (f"--{name.replace('_', '-')}", value))]
    with ExitStack() as exits:
        cluster = exits.enter_context(
            own_cluster(settings=settings, listeners={"BOTH": "SASL_SSL"}, format_arguments=user)
        )
        broker = f"127.0.0.1:{cluster.ports[0]['BOTH']}"
        worker = exits.enter_context(Worker(broker, "dap", *flags, "--standbys", "1"))
        deaf = exits.enter_context(
            Worker(broker, "deaf", *flags, "--stall-timeout", "1", command=patched_worker(NO_RENEWAL))
        )
        client = exits.enter_context(Client(broker, timeout=90, **secrets))
        city = client.problem("p")
        city.init([[1]], emit="on_change", wait=True)
        assignments = client.watch("p")
        assert next(assignments) == {0: 0}

        admin = admin_of(cluster.broker)
        renewed = UserScramCredentialUpsertion(
            "ann", ScramCredentialInfo(ScramMechanism.SCRAM_SHA_256, 4096), b"second"
        )
        admin.alter_user_scram_credentials([renewed])["ann"].result()
        issue(b"second")
        cluster.kill(0)
        cluster.start(0)
        cluster.wait()

        city.upsert_row("ann", {0: 5})
        assert next(assignments) == {"ann": 0}
        client.flush()
        wait_until(lambda: worker.metric("stream_dap_connected") == 1, "every connection")
        assert worker.get("/live")[0] == 200
        wait_until(lambda: deaf.get("/live")[0] == 503, "a worker that cannot reach its group to say so")
        assert deaf.metric("stream_dap_connected") == 0
