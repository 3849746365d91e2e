"""The record in hand: what it has done so far, and what room is left for it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

from stream_dap.engine.clock import LATEST
from stream_dap.engine.errors import EventError, show
from stream_dap.engine.limits import LINE_CHARGE, Limits, beyond
from stream_dap.engine.loads import Loads
from stream_dap.engine.problem import Problem

NO_TIMESTAMP = -1  # as in Kafka
LATEST_TIMESTAMP = 1000 * LATEST

Event = dict[str, Any]
Room = tuple[int, int, int]  # the most allowed pairs; the most charge; what a line is charged


class Ended:
    """The most that subscribers know of any problem that a record has dropped or replaced."""

    NOTHING = 0
    REPORTED = 1  # its `changes` have been asked for
    EMITTING = 2  # it sent them by itself


class JournaledAnswer(NamedTuple):
    """One answer as the journal keeps it, in terms that do not depend on any solver."""

    placings: bytes  # the rows whose column changed, and their new columns: pairs of 32-bit positions
    reported: bool  # it went out with `changes`
    doubtful: bool = False  # subscribers may have been told something else


class PriorAnswers(Protocol):
    """What an earlier run answered to a record."""

    silent: bool  # its results are known to be out, so none need be made

    def recall(self, problem: Problem, own: JournaledAnswer, query: Event | None) -> JournaledAnswer:
        """The next answer, given the one that this run has just found. No query means `on_change`."""

    def skip(self) -> None:
        """The next query only assumes."""


class Shared:
    """What the problems of a partition have in common."""

    def __init__(self, limits: Limits, partition: int) -> None:
        self.limits = limits
        self.partition = partition
        self.problems: dict[str, Problem] = {}
        self.by_key: dict[bytes | None, Problem] = {}  # the same, as records name them
        self.loads = Loads()
        self.cells = 0  # charged against the partition's limit
        self.on_solve: Callable[[str, float], None] | None = None  # told each solve's problem and seconds
        self.solving: tuple[str, float] | None = None  # which problem, and since when


class Outcome:
    """Of a record that was accepted."""

    results: Sequence[bytes] = ()
    answers: Sequence[JournaledAnswer] = ()


SILENT = Outcome()


class RecordContext(Outcome):
    """Every op gets one, with its event."""

    # Few records change these, so none pays for setting them.
    created = 0  # the charges of its `init` events
    ended = Ended.NOTHING
    ended_split = False  # and its subscribers take results in parts
    index = 0  # the place in a batch
    next_index = 0  # the lowest that no result has had

    def __init__(
        self, shared: Shared, name: str, record: Any, offset: int, timestamp: int, prior: PriorAnswers | None
    ) -> None:
        self.shared = shared
        self.name = name
        self.record = record
        self.offset = offset
        self.time = 1000 * timestamp if timestamp <= LATEST_TIMESTAMP else 0  # a wild one moves no clock
        self.prior = prior
        self.problem = problem = shared.problems.get(name)  # the partition gets it only if the record is accepted
        self.others = others = shared.cells - problem.charged if problem else shared.cells
        self.room: Room = shared.limits.cells, shared.limits.partition_cells - others, LINE_CHARGE
        self.results: list[bytes] = []
        self.answers: list[JournaledAnswer] = []

    def set_others(self, others: int) -> None:
        """What all else in the partition is charged."""
        self.others = others
        self.room = self.room[0], self.shared.limits.partition_cells - others, LINE_CHARGE

    def replace(self, problem: Problem | None) -> None:
        old = self.problem
        if old is not None and old.settings.emits_by_itself():
            self.ended = Ended.EMITTING
            self.ended_split |= old.settings.split
        elif old is not None and old.reported is not None:
            self.ended = max(self.ended, Ended.REPORTED)
        self.problem = problem

    def room_to_grow(self, rows: int, cols: int, pairs: int) -> Room:
        """The room, after a check that this many lines fit."""
        limits = self.shared.limits
        exceeded = None
        if max(rows, cols) > limits.lines:
            exceeded = "lines"
        elif self.others + pairs + LINE_CHARGE * (rows + cols) > limits.partition_cells:
            exceeded = "partition_cells"
        if exceeded:
            message = f"no room for {show(rows)} rows by {show(cols)} cols; {beyond(limits, exceeded)}"
            raise EventError("limit_exceeded", message)
        return self.room

    def no_room(self, pairs: int) -> EventError:
        limits = self.shared.limits
        exceeded = "cells" if pairs > limits.cells else "partition_cells"
        return EventError("limit_exceeded", f"no room for {pairs:,} allowed pairs; {beyond(limits, exceeded)}")
