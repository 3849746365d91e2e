"""Adds partitions, and moves each problem to the one that its key now leads to.

It can be run again after any crash. A problem is first copied, and only then taken from its old partition. A worker
starts on none until that has the new number of partitions in its snapshot.
"""

from contextlib import closing

from stream_dap.admin.placement import PARTITIONERS, copy_problems, drop_originals
from stream_dap.admin.repair import ChangelogWriter
from stream_dap.engine import Engine, Limits
from stream_dap.errors import StreamDapError
from stream_dap.kafka.admin import Admin
from stream_dap.protocol.errors import show
from stream_dap.state.changelog import Changelog, Repartitioning
from stream_dap.worker import recovery


def grow(admin: Admin, writer: ChangelogWriter, count: int, partitioner: str) -> tuple[list[str], dict[int, int]]:
    """Returns what was done, in words, and each partition's position."""
    topics = writer.topics
    most = max(topics.events.partitions, topics.changelog.partitions)
    if count < most:
        raise StreamDapError(f"there are {most} partitions, and Kafka cannot take any away")
    logs = [recovery.restore(admin, topics, number, Limits()) for number in range(topics.changelog.partitions)]
    before = min([log.origin.partitions for log in logs if log.origin.partitions] or [topics.changelog.partitions])
    _check_placement(logs, before, count, partitioner)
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
    engines = [log.engine for log in logs]
    history = _history(logs, before, partitioner)
    moved = copy_problems(engines, partitioner)
    with closing(ChangelogWriter(admin)) as writer:  # Only a new producer knows of the new partitions.
        _snapshot_all(writer, logs)
        drop_originals(engines, partitioner)
        for log in logs:
            log.set_origin(log.origin._replace(partitions=count, repartitionings=history))
        _snapshot_all(writer, logs)

    problems = sum(len(engine.problems) for engine in engines)
    done = [f"there are now {count} partitions; {moved:,} of {problems:,} problems have moved"]
    if waiting:
        done.append(
            f"{waiting:,} events were waiting; any that went by the old number will be refused as unknown_problem"
        )
    return done, {log.engine.partition: log.position for log in logs}


def _check_placement(logs: list[Changelog], before: int, count: int, partitioner: str) -> None:
    place = PARTITIONERS[partitioner]
    for log in logs:
        for name in log.engine.problems:
            if log.engine.partition not in (place(name.encode(), before), place(name.encode(), count)):
                cause = (
                    f"problem {show(name)} is on partition {log.engine.partition}, where {partitioner} would not put it"
                )
                raise StreamDapError(f"{cause}: give its publishers' --partitioner, or drop it")


def _history(logs: list[Changelog], before: int, partitioner: str) -> tuple[Repartitioning, ...]:
    """Returns the repartitionings so far and this one, unless a run that crashed has already noted it."""
    known = max((log.origin.repartitionings for log in logs), key=len)
    if before == len(logs) or (known and len(known[-1].offsets) == len(logs)):
        return known
    return *known, Repartitioning(partitioner, tuple(log.position for log in logs))


def _snapshot_all(writer: ChangelogWriter, logs: list[Changelog]) -> None:
    for log in logs:
        writer.write(log.engine.partition, log.checkpoint())
