"""The private parts that stream_dap/worker/internals.py relies on. An upgrade that moves one fails here."""

import inspect

import faust
import pytest
from aiokafka import AIOKafkaConsumer
from aiokafka.consumer import fetcher, subscription_state
from aiokafka.record.default_records import _DefaultRecordBatchPy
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
        (fetcher.Fetcher._proc_fetch_request, "MemoryRecords(part_data[-1])"),
        (fetcher.PartitionRecords._unpack_records, "self._consumer_record(tp, record)"),
        (AIOKafkaConsumer.stop, "self._coordinator.close()"),
        (AIOKafkaConsumer.getmany, "self._coordinator.check_errors()"),
        (AIOKafkaConsumer.__init__, "self._subscription ="),
        (subscription_state.TopicPartitionState, "self.lso"),
        (subscription_state.TopicPartitionState, "self.timestamp"),
        (_DefaultRecordBatchPy.__iter__, "self._maybe_uncompress()"),
    ],
)
def test_it_is_still_used_that_way(user, used):
    assert used in inspect.getsource(user)


def test_no_other_module_imports_faust():
    users = {
        path.name
        for path in (ROOT / "stream_dap").rglob("*.py")
        if "import faust" in path.read_text() or "from faust" in path.read_text()
    }
    assert users == {"internals.py"}
