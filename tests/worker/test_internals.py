"""The private parts that stream_dap/worker/internals relies on. An upgrade that moves one fails here."""

import inspect
import re

import faust
import pytest
from aiokafka import AIOKafkaClient, AIOKafkaConsumer
from aiokafka.conn import AIOKafkaConnection
from aiokafka.consumer.group_coordinator import BaseCoordinator, GroupCoordinator
from faust.tables.manager import TableManager
from faust.transport.consumer import Fetcher
from faust.transport.drivers import aiokafka as driver
from support import ROOT


@pytest.mark.parametrize(
    ("user", "used"),
    [
        (Fetcher, "consumer._drain_messages(self)"),
        (driver.AIOKafkaConsumerThread._create_consumer, "self._create_worker_consumer(transport)"),
        (driver.Consumer.__init__, "self._new_consumer_thread()"),
        (driver.Consumer.threadsafe_partitions_assigned, "self.on_partitions_assigned"),
        (driver.Consumer.threadsafe_partitions_revoked, "self.on_partitions_revoked"),
        (faust.transport.consumer.Consumer, "await self.commit()"),
        (faust.App.on_first_start, "self._create_directories()"),
        (faust.App, "self._new_transport()"),
        (faust.tables.Collection, "self._new_store()"),
        (TableManager.wait_until_tables_registered, "self._tables_registered"),
        (AIOKafkaConsumer.start, "self._client.bootstrap()"),
        (AIOKafkaConsumer.stop, "self._coordinator.close()"),
        (AIOKafkaConsumer.stop, "self._fetcher.close()"),
        (AIOKafkaConsumer.getmany, "self._coordinator.check_errors()"),
        (AIOKafkaConsumer.getmany, "self._subscription.fetch_context()"),
        (GroupCoordinator.__init__, "self._coordination_task = create_task(self._coordination_routine())"),
        (BaseCoordinator.__init__, "add_listener(self._handle_metadata_update)"),
        (AIOKafkaClient._get_conn, "ssl_context=self._ssl_context"),
        (AIOKafkaClient._get_conn, "sasl_plain_password=self._sasl_plain_password"),
        (AIOKafkaConnection.connect, "loop.create_connection("),
        (AIOKafkaConnection._do_sasl_handshake, "self.authenticator_oauth()"),
        (AIOKafkaConnection.authenticator_oauth, "self._sasl_oauth_token_provider"),
        (AIOKafkaConnection.close, "self._writer"),
        (AIOKafkaConnection.send, "request.prepare(self._versions)"),
    ],
)
def test_it_is_still_used_that_way(user, used):
    assert used in inspect.getsource(user)


def test_only_the_agent_and_the_internals_import_faust():
    worker = ROOT / "stream_dap" / "worker"
    users = [path for path in worker.parent.rglob("*.py") if re.search("^(import|from) faust", path.read_text(), re.M)]
    assert [path for path in users if path.parent != worker / "internals"] == [worker / "app.py"]


def test_only_the_wire_package_speaks_the_protocol_and_only_the_worker_fetches_with_it():
    def users(pattern):
        package = ROOT / "stream_dap"
        found = [path for path in package.rglob("*.py") if re.search(f"^from {pattern}", path.read_text(), re.M)]
        return {str(path.parent.relative_to(package)) for path in found}

    assert users(r"aiokafka\.(protocol|record|conn)") == {"kafka/wire"}
    assert users(r"stream_dap\.kafka\.wire\.fetching") == {"worker"}
