"""Rebuilds a partition whose problems have moved. Its own input does not tell which came and which went."""

from contextlib import suppress

from stream_dap.admin.placement import PARTITIONERS, copy_problems, drop_originals
from stream_dap.engine import Engine, Limits, Rejection
from stream_dap.kafka.admin import Admin
from stream_dap.kafka.reading import Reader
from stream_dap.kafka.topics import Topic
from stream_dap.state import restoring
from stream_dap.state.changelog import InputOrigin, Repartitioning
from stream_dap.state.records import CorruptState, unseal
from stream_dap.worker import recovery

_SAMPLED_OFFSETS = 1000


def find_repartitionings(admin: Admin, events: Topic) -> tuple[Repartitioning, ...]:
    """Returns what `grow` has done to this topic. Every partition's manifests tell it, so any sound one will do."""
    origins = [origin for number in range(events.partitions) for origin in _readable_origins(admin, events, number)]
    return max((origin.repartitionings for origin in origins), key=len, default=())


def find_skipped_offsets(admin: Admin, events: Topic, partition: int) -> set[int]:
    origins = _readable_origins(admin, events, partition)
    end = admin.offsets(events.name, [partition])[partition]
    return {offset for origin in origins for offset in origin.skipped_offsets if offset < end}


def _readable_origins(admin: Admin, events: Topic, partition: int) -> list[InputOrigin]:
    """It leaves out those of another events topic of the same name, as their offsets mean nothing in this one."""
    origins = []
    for key, value in recovery.read_changelog(admin, partition)[0].items():
        if key.startswith(b"manifest/"):
            with suppress(CorruptState):
                origins.append(restoring.read_facts(unseal(key, value))[0])
    return [origin for origin in origins if origin.topic_id in (None, events.id)]


def has_early_input(admin: Admin, events: Topic, history: tuple[Repartitioning, ...]) -> bool:
    """Returns whether the topic still holds all the input from before the last repartitioning."""
    offsets = history[-1].offsets
    firsts = admin.offsets(events.name, range(len(offsets)), first=True)
    ends = admin.offsets(events.name, range(len(offsets)))
    return all(not offset or (firsts[number] == 0 and ends[number] >= offset) for number, offset in enumerate(offsets))


def replay(admin: Admin, events: Topic, history: tuple[Repartitioning, ...], limits: Limits) -> list[Engine]:
    """Returns each partition's engine as the last repartitioning left it."""
    engines: list[Engine] = []
    starts: dict[int, int] = {}
    skipped = [find_skipped_offsets(admin, events, number) for number in range(len(history[-1].offsets))]
    for step in history:
        engines += [Engine(limits, number) for number in range(len(engines), len(step.offsets))]
        ends = dict(enumerate(step.offsets))
        with Reader(admin.connection, events.name, dict.fromkeys(ends, 0) | starts, committed=True) as reader:
            for record in reader.below(ends):
                if record.offset() in skipped[record.partition()]:
                    continue
                with suppress(Rejection):
                    engine = engines[record.partition()]
                    engine.process(record.key(), record.value(), record.offset(), record.timestamp()[1])
        copy_problems(engines, step.partitioner)
        drop_originals(engines, step.partitioner)
        starts = ends
    return engines


def seems_repartitioned(admin: Admin, events: Topic) -> bool:
    """Returns whether early input lies where no partitioner would put it now. Earlier releases' `grow` left no other
    trace, and neither does a changelog that is lost whole."""
    numbers = range(events.partitions)
    firsts = admin.offsets(events.name, numbers, first=True)
    ends = {at: min(end, firsts[at] + _SAMPLED_OFFSETS) for at, end in admin.offsets(events.name, numbers).items()}
    with Reader(admin.connection, events.name, firsts, committed=True) as reader:
        placed = {(record.key(), record.partition()) for record in reader.below(ends) if record.key()}
    return not any(
        all(place(key, events.partitions) == number for key, number in placed) for place in PARTITIONERS.values()
    )
