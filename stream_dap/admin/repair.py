"""Repairs a partition's stored state while the workers are stopped."""

import sys
from collections.abc import Iterable
from typing import NamedTuple

from stream_dap.admin import rebuilding
from stream_dap.engine import Engine, Limits
from stream_dap.errors import StreamDapError
from stream_dap.kafka.admin import Admin
from stream_dap.kafka.sending import Sender
from stream_dap.kafka.topics import Topics
from stream_dap.state.changelog import Changelog, InputOrigin
from stream_dap.state.records import MARK, NO_EPOCH, Write, seal
from stream_dap.worker import recovery
from stream_dap.worker.published import read_published

_UNFINISHED = b"unfinished-repair"


class Remedies(NamedTuple):
    discard_state: bool
    skip_lost_input: bool
    adopt_topic: bool
    skip_offset: int | None = None


class ChangelogWriter:
    """Writes to the changelog, after checking that no worker is running."""

    def __init__(self, admin: Admin) -> None:
        if admin.has_workers():
            raise StreamDapError("stop every worker first; one that was killed leaves at its session timeout")
        admin.require(admin.connection.changelog)  # A mistyped application id must not get topics.
        self.topics: Topics = admin.prepare_for_worker(None, None)
        self._sender = Sender(admin.connection, [self.topics.changelog], gapless=False)

    def write(self, partition: int, steps: Iterable[list[Write]]) -> None:
        for writes in filter(None, steps):
            self._sender.send(self.topics.changelog, partition, [(key, value, ()) for key, value in writes]).result()

    def close(self) -> None:
        self._sender.close()


def repair(admin: Admin, writer: ChangelogWriter, partition: int, remedies: Remedies, limits: Limits) -> list[str]:
    """Applies the remedies to one partition. Returns what was done, in words."""
    events = writer.topics.events
    if partition >= writer.topics.changelog.partitions:
        raise StreamDapError(f"there is no partition {partition}: the topics have {writer.topics.changelog.partitions}")
    done = []
    skipped: set[int] = set()
    offset = remedies.skip_offset
    if offset is not None:
        first, end = (admin.offsets(events.name, [partition], is_first)[partition] for is_first in (True, False))
        if not first <= offset < end:
            raise StreamDapError(f"partition {partition} of {events.name} has no record at offset {offset}")
    if remedies.discard_state:
        skipped = rebuilding.find_skipped_offsets(admin, events, partition)
        done += _discard(admin, writer, partition, remedies.skip_lost_input, limits)
    if not (remedies.skip_lost_input or remedies.adopt_topic or skipped or offset is not None):
        return done

    changelog = recovery.restore(admin, writer.topics, partition, Limits(), sys.maxsize if offset is None else offset)
    position = changelog.position
    if offset is not None:
        _go_back(admin, writer, changelog, offset)
        skipped.add(offset)
        done.append(f"offset {offset} of partition {partition} will be refused, and go to the dead letters")
    skipped.update(changelog.origin.skipped_offsets)
    changelog.set_origin(changelog.origin._replace(skipped_offsets=tuple(sorted(skipped))))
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


def _go_back(admin: Admin, writer: ChangelogWriter, changelog: Changelog, offset: int) -> None:
    """Takes the records from this offset on out of the journal. The changelog must have been restored without them."""
    partition = changelog.engine.partition
    if changelog.position > offset:
        raise StreamDapError(
            f"a snapshot of partition {partition} already holds what offset {offset} did, so it cannot be skipped"
        )
    later = sorted((key for key in changelog.live if key.kind == "journal" and key.end > offset), reverse=True)
    if not later:
        return
    # Subscribers have had results that the workers will not find again.
    changelog.published = read_published(admin, writer.topics.results, partition, changelog.position)
    for problem in changelog.engine.problems.values():
        problem.reset_due |= problem.reported is not None
    changelog.live.difference_update(later)
    writer.write(partition, [[*((bytes(key), None) for key in later), seal(MARK, b"")]])


def _discard(admin: Admin, writer: ChangelogWriter, partition: int, may_lose: bool, limits: Limits) -> list[str]:
    """Leaves a state from which the partition's own input leads to the right one. Returns what was done, in words."""
    events = writer.topics.events
    history = rebuilding.find_repartitionings(admin, events)
    done = [f"discarded the stored state of partition {partition}"]
    start: Iterable[list[Write]] = []
    if history:
        offset = history[-1].offsets[partition]
        if rebuilding.has_early_input(admin, events, history):
            engine = rebuilding.replay(admin, events, history, limits)[partition]
            done.append(f"rebuilt the {len(engine.problems):,} problems that `grow` left there, at offset {offset}")
        elif may_lose:
            engine = Engine(partition=partition)
            done.append("the problems from before `grow` are lost there; send init again for each")
        else:
            raise StreamDapError(
                f"`grow` has moved problems, and {events.name} no longer has all the input from before that, so "
                f"partition {partition} cannot be rebuilt. To go on without its older problems, add --skip-lost-input"
            )
        changelog = Changelog(engine)
        changelog.set_origin(InputOrigin(events.id, events.partitions, repartitionings=history))
        start = changelog.snapshot(min(offset, admin.offsets(events.name, [partition])[partition]), NO_EPOCH)
    elif rebuilding.seems_repartitioned(admin, events):
        done.append(
            "WARNING: partitions seem to have been added, and nothing stored says when. Problems that moved to this "
            "one are lost, and those that left it come back. Send init again for each problem, and drop the others"
        )
    old_keys = [key for key in recovery.read_changelog(admin, partition)[0] if key != _UNFINISHED]
    if history:
        # No worker loads a partition with this record, so none starts from a mixture of the old state and the new.
        writer.write(partition, [[seal(_UNFINISHED, b"")]])
        writer.write(partition, start)
    writer.write(partition, [[(key, None) for key in old_keys], [(_UNFINISHED, None), seal(MARK, b"")]])
    return done
