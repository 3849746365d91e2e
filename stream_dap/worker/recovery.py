"""Reads a partition's changelog back into an engine. Every call blocks."""

import logging
import sys

from stream_dap.kafka.admin import Admin
from stream_dap.kafka.reading import Reader
from stream_dap.kafka.topics import Topics
from stream_dap.protocol.errors import show
from stream_dap.protocol.limits import Limits
from stream_dap.state import restoring
from stream_dap.state.changelog import Changelog
from stream_dap.state.published import PublishedResults
from stream_dap.state.records import MARK, CorruptState, UnknownFormat
from stream_dap.worker.lost_input import repair_command
from stream_dap.worker.published import read_published

log = logging.getLogger(__name__)


def read_changelog(admin: Admin, partition: int) -> tuple[dict[bytes, bytes], int]:
    """Returns the records that no tombstone has removed, and the first offset that is left."""
    topic = admin.connection.changelog
    live: dict[bytes, bytes] = {}
    first = admin.offsets(topic, [partition], first=True)[partition]
    end = admin.offsets(topic, [partition])[partition]
    if first >= end:
        return live, first
    with Reader(admin.connection, topic, {partition: first}, wait=0.02) as reader:
        while (start := reader.positions[partition]) < end:
            count = 0
            for record in reader.until({partition: end}):
                count += 1
                if record.value() is None:
                    live.pop(record.key(), None)
                else:
                    live[record.key() or b""] = record.value()
            if count < reader.positions[partition] - start:
                # Another writer may have replaced what compaction took while we were reading.
                end = admin.offsets(topic, [partition])[partition]
    return live, first


def restore(admin: Admin, topics: Topics, partition: int, limits: Limits, until: int = sys.maxsize) -> Changelog:
    connection = admin.connection
    records, first = read_changelog(admin, partition)
    place = f"partition {partition} of {connection.changelog}"
    if first and not any(key == MARK or key.startswith(b"manifest/") for key in records):
        log.error(
            "STATE WAS LOST: the start of %s has been deleted, which cleanup.policy=compact would not do. "
            "It can be rebuilt only if all the input is still there",
            place,
        )

    def ask(start: int) -> PublishedResults:
        return read_published(admin, topics.results, partition, start)

    try:
        changelog = restoring.restore(records, limits, partition, ask, until)
    except UnknownFormat as error:
        raise UnknownFormat(f"cannot load {place}: {error}. Run the release that wrote it, or a later one") from None
    except CorruptState as error:
        raise CorruptState(
            f"{place} is corrupt: {error}. Make sure that it has cleanup.policy=compact. To rebuild it from the input, "
            f"stop the workers and run: {repair_command(partition, '--discard-state')}"
        ) from None
    if changelog.must_take_over and (
        doubted := [name for name, one in changelog.engine.problems.items() if one.reset_due]
    ):
        log.warning(
            "%s no longer shows what an earlier release answered for %d problems of partition %d, among them %s: "
            "their next changes will have reset",
            *(connection.results, len(doubted), partition, show(doubted[0])),
        )
    return changelog
