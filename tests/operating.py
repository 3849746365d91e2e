"""What an operator does, for the tests on a real broker."""

import re
import sys

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient, NewTopic
from cryptography.hazmat.primitives import serialization
from support import cli

from harness.cluster.processes import Worker, wait_until

ONE = ("--partitions", "1")


def admin_of(broker):
    return AdminClient({"bootstrap.servers": broker, "log_level": 0})


def create(broker, topic, partitions=1, **config):
    admin, named = admin_of(broker), {key.replace("_", "."): value for key, value in config.items()}
    admin.create_topics([NewTopic(topic, partitions, 1, config=named)])[topic].result()


def recreate(broker, topic, **config):
    admin = admin_of(broker)
    admin.delete_topics([topic])[topic].result()

    def is_created():
        try:
            create(broker, topic, **config)
        except KafkaException as error:  # With ZooKeeper, a topic goes some time after its deletion.
            if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                raise
            return False
        return True

    wait_until(is_created, "the topic to be gone")


def patched_worker(patch):
    """Returns the command for a worker that runs this code before it starts."""
    return [sys.executable, "-P", "-c", f"import stream_dap.cli\n{patch}\nstream_dap.cli.main()", "worker"]


def last_words(worker):
    try:
        assert worker.process.wait(60) == 1
    finally:
        worker.kill()
    assert "Traceback" not in worker.log()
    return worker.log()


def refusal(broker, app, *flags):
    return last_words(Worker(broker, app, *flags))


def follow_advice(broker, app, log):
    advice = re.search(r"stream-dap ((repair|grow) .*)", log)[1].split()
    done = cli(*advice, "--broker", broker, "--app-id", app)
    assert done.returncode == 0, done.stderr


def pem(certificate, password=None):
    key = serialization.load_pem_private_key(certificate.private_key_pem.bytes(), None)
    sealed = serialization.BestAvailableEncryption(password.encode()) if password else serialization.NoEncryption()
    return key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, sealed)
