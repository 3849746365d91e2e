"""The live problems of this worker, by partition: the store behind the Faust table. It belongs to the event loop."""

import asyncio
import logging
import time
from collections import ChainMap
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import TypeVar

from stream_dap.kafka.admin import Admin
from stream_dap.kafka.wire.batches import Fetch
from stream_dap.kafka.wire.cursor import Cursor
from stream_dap.model.problem import Problem
from stream_dap.protocol.limits import Limits
from stream_dap.worker.activity import Summary
from stream_dap.worker.assignment import Share
from stream_dap.worker.partition import Outputs, Partition
from stream_dap.worker.replica import Replica
from stream_dap.worker.runner import Listener, Runner
from stream_dap.worker.tail import TopicTail

log = logging.getLogger(__name__)
T = TypeVar("T")

_QUEUED_BYTES = 3 * 2**20  # A partition stops fetching while this much input waits for its thread.


class ProblemStore:
    def __init__(
        self,
        admin: Admin,
        outputs: Outputs,
        limits: Limits,
        fail: Callable[[BaseException], None],
        is_standby: bool = False,
    ) -> None:
        self.topics = outputs.topics
        self.limits = limits
        self.is_standby = is_standby  # If it is true, other workers' partitions may have runners too.
        self.member = ""  # This is the worker's id in its group, at the last assignment.
        self.has_served = False  # It has been ready, and has not had to start again since.
        self.runners: dict[int, Runner] = {}
        self.restored: dict[int, Partition] = {}  # Each of these has a cursor.
        self.partitions: dict[int, Partition] = {}  # These are restored, and this worker owns them.
        self.cursors: dict[int, Cursor] = {}
        self.on_room: Callable[[], None] = lambda: None
        self.uncommitted = asyncio.Event()
        self.assignments = 0
        on_loop = asyncio.get_running_loop().call_soon_threadsafe
        listener = Listener(*(partial(on_loop, call) for call in (self._restored, self._moved, self._stalled, fail)))  # type: ignore[arg-type]
        self._new_runner = partial(Runner, admin=admin, outputs=outputs, limits=limits, listener=listener)
        self._new_tail = partial(TopicTail, admin, self.topics, fail=partial(on_loop, fail))  # type: ignore[arg-type]
        self._tail: TopicTail | None = None
        self._generation = -1
        self._restored_again: dict[int, int] = {}

    def __len__(self) -> int:
        return sum(len(partition.engine.problems) for partition in self.partitions.values())

    def summaries(self) -> ChainMap[str, Summary]:
        """Returns what any thread may read of each problem, even during a solve."""
        return ChainMap(*[partition.activity.summaries for partition in self.readable().values()])

    def positions(self) -> dict[int, int]:
        """Returns the offsets to commit, up to which results and state are durable. Clients wait for them, so a
        standby that stores in the place of an owner commits too."""
        kept = [one for one in self.restored.values() if one.replica.is_owner or one.replica.has_stored_last()]
        return {partition.number: partition.changelog.position for partition in kept}

    def recovering(self) -> int:
        """Returns how many partitions are not restored. A standby must also have caught up, or a rolling restart
        would stop the next worker too soon."""
        ready = self.caught_up() if self.is_standby else self.restored.keys()
        return len(self.runners.keys() - ready - self.failures().keys())

    def failures(self) -> dict[int, str]:
        """Returns why each partition that has met a fault of ours cannot go on."""
        return {number: runner.failure for number, runner in self.runners.items() if runner.failure}

    def caught_up(self) -> set[int]:
        """Returns the partitions that have applied what their input held when they began. Any thread may call it."""
        ends = {number: cursor.backlog_end for number, cursor in dict(self.cursors).items()}
        restored = dict(self.restored).items()
        return {number for number, one in restored if (end := ends.get(number)) is not None and one.applied >= end}

    def readable(self) -> dict[int, Partition]:
        """Returns the partitions whose problems this worker can show: its own, and a standby's that have caught up."""
        return self.partitions | {number: self.restored[number] for number in self.caught_up()}

    def lag(self) -> int:
        return sum(max(0, self.cursors[number].end - one.changelog.position) for number, one in self.partitions.items())

    def assign(self, share: Share, generation: int, member: str) -> None:
        owned, held = set(share.owned), set(share.held)
        # After a generation that we missed, another worker may have moved any partition on. A standby would have
        # followed that, unless it was out of the group, when `repair` or another release may have been at work.
        if generation != self._generation + 1 and not (self.is_standby and member == self.member):
            self.release_all()
        self._generation = generation
        self.member = member
        self._release(self.runners.keys() - held)
        for number in sorted(held, key=lambda number: (number not in owned, number)):
            if number in self.runners:
                self.runners[number].replica.set_owner(number in owned)
            else:
                self.runners[number] = self._new_runner(number, Replica(number in owned, has_peers=self.is_standby))
        if self.is_standby:
            self._tail = self._tail or self._new_tail()
            self._tail.follow({number: runner.replica for number, runner in self.runners.items()})
        self._list_owned()
        self.assignments += 1
        self.uncommitted.set()
        standby = f", and as a standby {sorted(held - owned)}" if self.is_standby else ""
        log.info("assigned partitions %s%s", sorted(owned), standby)

    def restore_again(self, number: int, position: int) -> bool:
        """Starts afresh from the changelog, which another worker may have moved past input that is gone. Returns False
        if that has been tried at this position."""
        if number not in self.restored:
            return True
        if self._restored_again.get(number) == position:
            return False
        self._restored_again[number] = position
        replica = self.runners[number].replica
        self._release({number})
        self.runners[number] = self._new_runner(number, replica)
        return True

    def release_all(self) -> None:
        self._release(set(self.runners))
        self.has_served = False
        if self._tail is not None:
            self._tail.close()
        self._tail = None

    def _release(self, numbers: set[int]) -> None:
        for number in numbers:
            self.runners.pop(number).close()
            self.restored.pop(number, None)
            self.cursors.pop(number, None)
        self._list_owned()

    def feed(self, fetch: Fetch) -> None:
        cursor = self.cursors.get(fetch.partition)
        if cursor is None or cursor.position != fetch.start:  # It was asked for under an earlier assignment.
            return
        runner = self.runners[fetch.partition]
        runner.feed(fetch)
        runner.replica.input_end = max(runner.replica.input_end, fetch.end)
        cursor.advance(fetch)
        cursor.is_full = runner.fed_bytes - runner.taken_bytes >= _QUEUED_BYTES

    def inspect(self, name: str, work: Callable[[Problem], T]) -> Future[T | None]:
        if (summary := self.summaries().get(name)) is not None:
            return self.runners[summary.partition].inspect(name, work)
        gone: Future[T | None] = Future()
        gone.set_result(None)
        return gone

    def _list_owned(self) -> None:
        self.partitions = {number: one for number, one in self.restored.items() if one.replica.is_owner}

    def _restored(self, runner: Runner) -> None:
        if self.runners.get(runner.number) is runner and runner.partition is not None:
            self.restored[runner.number] = runner.partition
            self._list_owned()
            changelog = runner.partition.changelog
            self.cursors[runner.number] = Cursor(changelog.position, changelog.epoch, time.monotonic())
            self.uncommitted.set()
            self.on_room()

    def _stalled(self, runner: Runner) -> None:
        """The runner keeps its place, so that no other is started for the same records."""
        if self.runners.get(runner.number) is runner:
            self.restored.pop(runner.number, None)
            self.cursors.pop(runner.number, None)
            self._list_owned()

    def _moved(self, runner: Runner) -> None:
        self.uncommitted.set()
        cursor = self.cursors.get(runner.number)
        has_room = runner.fed_bytes - runner.taken_bytes < _QUEUED_BYTES
        if cursor is not None and cursor.is_full and has_room and self.runners[runner.number] is runner:
            cursor.is_full = False
            cursor.heard = time.monotonic()
            self.on_room()
