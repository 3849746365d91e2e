"""Adds partitions, and moves each problem to the one that its key now leads to.

It can be run again after any crash. A problem is first copied, and only then taken from its old partition. A worker
starts on none until that has the new number of partitions in its snapshot.
"""

import zlib
from collections.abc import Callable
from contextlib import closing

from stream_dap.admin.repair import ChangelogWriter
from stream_dap.client.publisher import partition_of
from stream_dap.engine import Engine, Limits
from stream_dap.engine.errors import show
from stream_dap.errors import StreamDapError
from stream_dap.kafka.admin import Admin
from stream_dap.state.changelog import Changelog
from stream_dap.worker import recovery

PARTITIONERS: dict[str, Callable[[bytes, int], int]] = {
    "murmur2": partition_of,
    "crc32": lambda key, partitions: zlib.crc32(key) % partitions,
}


def grow(admin: Admin, writer: ChangelogWriter, count: int, partitioner: str) -> tuple[list[str], dict[int, int]]:
    """Returns what was done, in words, and each partition's position."""
    topics = writer.topics
    most = max(topics.events.partitions, topics.changelog.partitions)
    if count < most:
        raise StreamDapError(f"there are {most} partitions, and Kafka cannot take any away")
    logs = [recovery.restore(admin, topics, number, Limits()) for number in range(topics.changelog.partitions)]
    before = min([log.origin.partitions for log in logs if log.origin.partitions] or [topics.changelog.partitions])
    targets = _target_partitions(logs, before, count, partitioner)
    ends = admin.offsets(topics.events.name, range(topics.events.partitions))
    waiting = sum(max(0, end - (logs[number].position if number < len(logs) else 0)) for number, end in ends.items())
    if waiting and topics.events.partitions == before:
        raise StreamDapError(
            f"{waiting:,} events are not applied yet: stop the publishers, and let a worker finish first"
        )

    for log in logs:
        log.set_origin(log.origin._replace(partitions=log.origin.partitions or before))
        writer.write(log.engine.partition, log.take_over())
    for topic in (topics.results, topics.dead_letters, topics.changelog, topics.events):
        admin.add_partitions(topic, count)
    for number in range(len(logs), count):
        logs.append(Changelog(Engine(partition=number)))
        logs[-1].set_origin(logs[-1].origin._replace(partitions=before))
    moved = _copy_problems(logs, targets)
    with closing(ChangelogWriter(admin)) as writer:  # Only a new producer knows of the new partitions.
        _snapshot_all(writer, logs)
        for log in logs:
            for name in [name for name in log.engine.problems if targets[name] != log.engine.partition]:
                log.engine.put(name, None)
            log.set_origin(log.origin._replace(partitions=count))
        _snapshot_all(writer, logs)

    done = [f"there are now {count} partitions; {moved:,} of {len(targets):,} problems have moved"]
    if waiting:
        done.append(
            f"{waiting:,} events were waiting; any that went by the old number will be refused as unknown_problem"
        )
    return done, {log.engine.partition: log.position for log in logs}


def _target_partitions(logs: list[Changelog], before: int, count: int, partitioner: str) -> dict[str, int]:
    place = PARTITIONERS[partitioner]
    targets = {}
    for log in logs:
        for name in log.engine.problems:
            targets[name] = place(name.encode(), count)
            if log.engine.partition not in (place(name.encode(), before), targets[name]):
                cause = (
                    f"problem {show(name)} is on partition {log.engine.partition}, where {partitioner} would not put it"
                )
                raise StreamDapError(f"{cause}: give its publishers' --partitioner, or drop it")
    return targets


def _copy_problems(logs: list[Changelog], targets: dict[str, int]) -> int:
    """Returns how many problems it copies. One already at its target came from an earlier run, or was made there."""
    moved = 0
    for log in logs:
        for name, problem in list(log.engine.problems.items()):
            target = logs[targets[name]].engine
            if name not in target.problems:
                problem.reset_due = True  # A replay may read its old and new partitions' results in any order.
                target.put(name, problem)
                moved += 1
    return moved


def _snapshot_all(writer: ChangelogWriter, logs: list[Changelog]) -> None:
    for log in logs:
        writer.write(log.engine.partition, log.checkpoint())
