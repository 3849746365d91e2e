"""What brokers may do that is no fault."""

import asyncio
from types import SimpleNamespace

import pytest

from stream_dap.errors import StreamDapError
from stream_dap.kafka.connection import Connection
from stream_dap.kafka.topics import Topic
from stream_dap.kafka.wire.batches import Fetch
from stream_dap.kafka.wire.cursor import Cursor
from stream_dap.kafka.wire.fetch_request import PartitionData
from stream_dap.kafka.wire.fetching import Fetcher
from stream_dap.worker.lost_input import check_topic


def events(identity):
    return Topic("dap.events", 1, "delete", 10**6, id=identity)


def test_a_first_id_is_no_new_topic():
    admin = SimpleNamespace(outline=lambda _: events("b"), connection=Connection())
    check_topic(admin, events(None), 0)
    with pytest.raises(StreamDapError, match="recreated"):
        check_topic(admin, events("a"), 0)


def test_an_empty_first_fetch_is_not_the_end():
    cursor = Cursor(position=5, epoch=0, heard=0)
    fetcher = Fetcher(Connection(), events("a"), 0.1, None)
    asyncio.run(
        fetcher._is_to_deliver(Fetch(0, 5, b"", [], events("a")), PartitionData(0, 0, 90, 80, [], None), cursor)
    )
    assert cursor.backlog_end == 80
