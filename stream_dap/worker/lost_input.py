"""The signs that input is lost or is not what the state was built on, and the way out of each."""

from stream_dap.errors import RecordFailure, StreamDapError
from stream_dap.kafka.admin import Admin
from stream_dap.kafka.connection import Connection, Unavailable
from stream_dap.kafka.topics import Topic, partitions_added
from stream_dap.kafka.wire.records import Unreadable
from stream_dap.state.changelog import Changelog

_CUT_BACK_SECONDS = 10
_UNBROKEN_SECONDS = 3  # After a longer pause between two sightings, the count starts again.


class PositionsPastEnd:
    """Positions past the end of their partition. A broker that has lost its place may still pass for the leader of
    a shorter log, so only one that stays so counts."""

    def __init__(self) -> None:
        # Each partition has an offset, and its first and last sighting.
        self._seen: dict[int, tuple[int, float, float]] = {}

    def note(self, partition: int, offset: int, is_past_end: bool, now: float) -> bool:
        """Notes one look at a partition, and returns whether its position has now been past the end for long enough."""
        known, first, last = self._seen.pop(partition, (offset, now, now))
        if known != offset or now > last + _UNBROKEN_SECONDS:
            first = now
        if is_past_end:
            self._seen[partition] = offset, first, now
        return is_past_end and now > first + _CUT_BACK_SECONDS


def repair_command(partition: int, flag: str) -> str:
    return f"stream-dap repair --partition {partition} {flag}"


def _go_on(partition: int) -> str:
    return f"To go on without them, stop the workers and run: {repair_command(partition, '--skip-lost-input')}"


def deleted(connection: Connection, partition: int, position: int, first: int) -> StreamDapError:
    return StreamDapError(
        f"input was lost: offsets {position} to {first - 1} of partition {partition} of {connection.events} were "
        f"deleted, by retention or by hand, before they were applied. {_go_on(partition)}"
    )


def compacted(connection: Connection, partition: int, offset: int) -> StreamDapError:
    return StreamDapError(
        f"input was lost: offsets from {offset} on are missing in partition {partition} of {connection.events}, so the "
        f"topic is compacted. Give it cleanup.policy=delete. {_go_on(partition)}"
    )


def damaged(connection: Connection, partition: int, batch: Unreadable) -> StreamDapError:
    return StreamDapError(
        f"input was lost: the records from offset {batch.offset} of partition {partition} of {connection.events} are "
        f"in a batch that cannot be read ({batch.cause}). If a restart meets it again, the topic's copy is damaged. "
        f"{_go_on(partition)}"
    )


def failed(partition: int, error: Exception) -> str:
    """Names only the exception's type, as its message may hold a sender's text."""
    if isinstance(error, RecordFailure):
        what = f"the record at offset {error.offset} raised {type(error.__cause__).__name__}"
        offset = str(error.offset)
    else:
        what = f"{type(error).__name__} was raised between records, perhaps for a recent one"
        offset = "OFFSET"
    return (
        f"{what}. That is a fault of stream-dap, and the stored state is intact. To go on without that record, stop "
        f"the workers and run: stream-dap repair --skip-offset {partition}:{offset}"
    )


def _start_again(connection: Connection, partition: int) -> str:
    return (
        f"To start again from the input that is there, stop the workers, delete {connection.results} (or new results "
        f"will pass for repeats), and run: {repair_command(partition, '--discard-state')}"
    )


def cut_back(connection: Connection, partition: int, position: int) -> StreamDapError:
    return StreamDapError(
        f"the stored state is at offset {position}, past the end of partition {partition} of {connection.events}: "
        f"the topic was recreated or cut back. {_start_again(connection, partition)}"
    )


def diverged(connection: Connection, partition: int, position: int) -> StreamDapError:
    return StreamDapError(
        f"the events below offset {position} of partition {partition} of {connection.events} are no longer those that "
        f"were applied: the topic was cut back, as by an unclean leader election. {_start_again(connection, partition)}"
    )


def recreated(connection: Connection, partition: int) -> StreamDapError:
    return StreamDapError(
        f"{connection.events} was recreated: it is not the topic that the state of partition {partition} was built on. "
        f"If it is a copy with the same offsets, see --adopt-topic of repair. {_start_again(connection, partition)}"
    )


def check_topic(admin: Admin, events: Topic, partition: int) -> None:
    """Raises an error unless the topic of that name is still this one."""
    now = admin.outline(events.name)
    if now is None:
        raise Unavailable(f"{events.name} does not show")
    if events.has_other_id(now):
        raise recreated(admin.connection, partition)
    if now.partitions > events.partitions:
        raise partitions_added(now.name, now.partitions)


def check_origin(changelog: Changelog, events: Topic, connection: Connection) -> None:
    """Raises an error unless the state fits this topic. From now on it names the topic, and is checked by that."""
    origin = changelog.origin
    if changelog.position and origin.topic_id and events.id and origin.topic_id != events.id:
        raise recreated(connection, changelog.engine.partition)
    if origin.partitions not in (None, events.partitions):
        raise partitions_added(events.name, events.partitions)
    changelog.set_origin(origin._replace(topic_id=events.id or origin.topic_id, partitions=events.partitions))
