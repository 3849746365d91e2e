"""What another release told subscribers, as the results topic has it.

The journal does not have every answer. Format 1 recorded none, and a crash can come between a result
and its journal entry. The same release would just find the same answers again. Another one may choose
other pairs that are as good, and subscribers' `changes` would stop adding up. So it adopts what they
were published. Where that cannot be known, the problem's next `changes` has `reset`.
"""

import math
import struct
from collections.abc import Iterable
from typing import Any

from stream_dap.engine import Engine, Rejection, serde
from stream_dap.engine.answer import Answer
from stream_dap.engine.axis import COL, ROW, Id
from stream_dap.engine.context import Event, JournaledAnswer, RecordContext
from stream_dap.engine.errors import EventError
from stream_dap.engine.parts import Record
from stream_dap.engine.problem import Problem
from stream_dap.engine.splitting import Joiner
from stream_dap.solver.errors import Refusal

_LASTING_REFUSALS = "limit_exceeded", "bad_key", "unknown_op", "unknown_field", "bad_field", "bad_id"
_PLACING = struct.Struct("<ii")


class PublishedResults:
    def __init__(self, replies: Iterable[tuple[int, int, bytes]] = (), whole: bool = True) -> None:
        """`replies` are the input offset, the index and the value of each record, in the topic's order.
        Unless they are `whole`, those before the first have been lost."""
        self.end = 0  # no input from this offset on has been answered
        self._replies: dict[int, list[bytes]] = {}
        mark = (-1, 0)
        for offset, index, value in replies:
            if (offset, index) > mark:  # subscribers drop the rest as repeats
                mark = offset, index
                self._replies.setdefault(offset, []).append(value)
                self.end = offset + 1
        self._known_from = 0 if whole else min(self._replies, default=math.inf) + 1

    def process(
        self, engine: Engine, key: bytes | None, value: bytes | None, offset: int, timestamp: int
    ) -> RecordContext:
        """Applies input that the journal does not have."""
        if offset >= self.end:
            return engine.process(key, value, offset, timestamp)
        past = self.past(key, offset, silent=False)
        past.repeat_refusal()
        return engine.process(key, value, offset, timestamp, past)

    def past(self, key: bytes | None, offset: int, silent: bool) -> "_PublishedAnswers":
        name = (key or b"").decode(errors="replace")
        joiner = Joiner()
        records = map(serde.read_reply, self._replies.get(offset, ()))
        replies = [reply for reply in map(joiner.add, records) if reply and reply.get("problem") == name]
        lost = offset < self._known_from or joiner.unfinished()
        cut_short = not silent and offset == self.end - 1
        return _PublishedAnswers(replies, silent, lost, cut_short)


class _PublishedAnswers:
    """The replies to one record. They are checked before they are believed."""

    def __init__(self, replies: list[Record], silent: bool, lost: bool, cut_short: bool) -> None:
        self.silent = silent
        self._replies = replies
        self._lost = lost  # some may be missing, although subscribers had them
        self._cut_short = cut_short  # the last ones may never have been sent

    def repeat_refusal(self) -> None:
        """What other limits or stricter rules once refused stays refused."""
        for reply in self._replies:
            if reply.get("code") in _LASTING_REFUSALS:
                raise Rejection(reply["code"], str(reply.get("message")), serde.encode(reply))

    def skip(self) -> None:
        del self._replies[:1]

    def recall(self, problem: Problem, own: JournaledAnswer, query: Event | None) -> JournaledAnswer:
        reply = self._replies.pop(0) if self._replies else None
        in_doubt = own._replace(doubtful=own.reported)
        if reply is None and self._cut_short and not self._lost:
            return own
        if reply is None and (query is not None or self._lost):
            return in_doubt
        if reply is None:  # `on_change` kept silent
            reply = {"changes": {"added": [], "removed": []}}
        if reply.get("code") == "result_too_large":
            return own._replace(reported=False)
        try:
            placings = self._adopt(problem, own.placings, reply)
        except (EventError, Refusal, LookupError, TypeError, ValueError):
            return in_doubt
        self_contained = "assignment" in reply or reply.get("reset", False)
        return own._replace(placings=placings, doubtful=own.reported and problem.reset_due and not self_contained)

    def _adopt(self, problem: Problem, own_placings: bytes, reply: Record) -> bytes:
        """The placings that give the reply's answer. Raises an error unless it fits the problem."""
        own = problem.last
        if own is None or reply.get("type") == "error" or reply.get("version", own.version) != own.version:
            raise ValueError("it answers something else")
        corrections = _corrections(problem, own, reply)
        if not corrections:
            _check_totals(own, reply)
            return own_placings
        placings = dict(_PLACING.iter_unpack(own_placings))
        for row, col in corrections.items():
            if (slot := problem.rows.index.find(row)) >= 0:
                position = -1 if col is None else problem.solver.position(COL, problem.cols.find(col))
                placings[problem.solver.position(ROW, slot)] = position
            elif col is not None:
                raise ValueError("it has a row that has left")
        packed = b"".join([_PLACING.pack(*placing) for placing in placings.items()])
        with problem.undone():
            adopted = problem.answer(problem.solver.overrule(packed))
        _check_totals(adopted, reply)
        # What we would send again must be optimal, and so must what only a silence vouches for.
        if not (self.silent and "weight" in reply) and not _as_good(problem, adopted, own):
            raise ValueError("it is not optimal")
        return packed


def _corrections(problem: Problem, own: Answer, reply: Record) -> dict[str, Id | None]:
    """For each row where the reply differs from our own answer, the reply's column."""
    if "assignment" in reply:
        return _differences(own.pairs(), reply["assignment"])
    if "changes" in reply and reply.get("reset"):
        return _differences(own.pairs(), reply["changes"]["added"])
    if "changes" in reply:
        # Both differ from the last reported answer only in their changes.
        added, removed = own.since(problem.reported)
        told_removed = {tuple(pair) for pair in reply["changes"]["removed"]}
        ours = [*added, *told_removed.difference(removed)]
        theirs = [*reply["changes"]["added"], *set(removed).difference(told_removed)]
        return _differences(ours, theirs)
    if "unassigned" in reply and reply["unassigned"] != own.unassigned():
        return _differences(own.pairs(), _best_without(problem, reply["unassigned"]))
    return {}


def _differences(ours: Iterable[Any], theirs: Iterable[Any]) -> dict[str, Id | None]:
    own_cols = {str(pair[0]): pair[1] for pair in ours}
    their_cols = dict.fromkeys(own_cols) | {str(pair[0]): pair[1] for pair in theirs}
    return {row: their_cols[row] for row in sorted(their_cols) if their_cols[row] != own_cols.get(row)}


def _best_without(problem: Problem, unassigned: Record) -> list[Any]:
    with problem.undone():
        for axis, lines in ((problem.rows, unassigned["rows"]), (problem.cols, unassigned["cols"])):
            for line in lines:
                problem.remove_line(axis, axis.find(line))
        return problem.solve().pairs()


def _check_totals(answer: Answer, reply: Record) -> None:
    solution = answer.solution
    same_weight = _close(reply.get("weight", solution.weight), solution.weight)
    if reply.get("pairs", solution.pairs) != solution.pairs or not same_weight:
        raise ValueError("its pairs do not add up")


def _as_good(problem: Problem, adopted: Answer, own: Answer) -> bool:
    theirs, ours = adopted.solution, own.solution
    threshold = problem.settings.threshold
    if threshold is None and theirs.pairs != ours.pairs:
        return False
    if problem.settings.switch_penalty or _has_priorities(problem, adopted, own):  # the totals do not show these
        return True
    return _close(theirs.weight + (threshold or 0) * (ours.pairs - theirs.pairs), ours.weight)


def _has_priorities(problem: Problem, adopted: Answer, own: Answer) -> bool:
    """On a line that only one of the answers has in a pair."""
    for axis, theirs, ours in zip(
        (problem.rows, problem.cols), adopted.unassigned().values(), own.unassigned().values()
    ):
        if any(problem.solver.priority(axis.side, axis.find(line)) for line in set(theirs) ^ set(ours)):
            return True
    return False


def _close(first: float, second: float) -> bool:
    return first == second if isinstance(second, int) else math.isclose(first, second, rel_tol=1e-9)
