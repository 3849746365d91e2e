"""Repairs a partition's stored state while the workers are stopped."""

from collections.abc import Iterable
from typing import NamedTuple

from stream_dap.engine import Limits
from stream_dap.errors import StreamDapError
from stream_dap.kafka.admin import Admin
from stream_dap.kafka.sending import Sender
from stream_dap.kafka.topics import Topics
from stream_dap.state.records import MARK, NO_EPOCH, Write, seal
from stream_dap.worker import recovery


class Remedies(NamedTuple):
    discard_state: bool
    skip_lost_input: bool
    adopt_topic: bool


class ChangelogWriter:
    """Writes to the changelog, after checking that no worker is running."""

    def __init__(self, admin: Admin) -> None:
        if admin.has_workers():
            raise StreamDapError("stop every worker first; one that was killed leaves at its session timeout")
        admin.require(admin.connection.changelog)  # A mistyped application id must not get topics.
        self.topics: Topics = admin.prepare_for_worker(None, None)
        self._sender = Sender(admin.connection, [self.topics.changelog], gapless=False)

    def write(self, partition: int, steps: Iterable[list[Write]]) -> None:
        for writes in steps:
            self._sender.send(self.topics.changelog, partition, [(key, value, ()) for key, value in writes]).result()

    def close(self) -> None:
        self._sender.close()


def repair(admin: Admin, writer: ChangelogWriter, partition: int, remedies: Remedies) -> list[str]:
    """Applies the remedies to one partition. Returns what was done, in words."""
    events = writer.topics.events
    if partition >= writer.topics.changelog.partitions:
        raise StreamDapError(f"there is no partition {partition}: the topics have {writer.topics.changelog.partitions}")
    done = []
    if remedies.discard_state:
        records, _ = recovery.read_changelog(admin, partition)
        writer.write(partition, [[*((key, None) for key in records), seal(MARK, b"")]])
        done.append(f"discarded the stored state of partition {partition}")
    if not (remedies.skip_lost_input or remedies.adopt_topic):
        return done

    changelog = recovery.restore(admin, writer.topics, partition, Limits())
    position = changelog.position
    if remedies.adopt_topic:
        changelog.set_origin(changelog.origin._replace(topic_id=events.id))
        done.append(f"the state of partition {partition} now belongs to {events.name} as it is")
    if remedies.skip_lost_input:
        position = max(position, admin.offsets(events.name, [partition], first=True)[partition])
        end = admin.offsets(events.name, [partition])[partition]
        changelog.set_origin(changelog.origin._replace(gaps_until=end))
        if position > changelog.position:
            done.append(f"skipped offsets {changelog.position} to {position - 1}")
        done.append(f"what is missing or damaged below offset {end} is skipped; send init again for the problems there")
    writer.write(partition, changelog.snapshot(position, NO_EPOCH))  # A copy of a topic has epochs of its own.
    return done
