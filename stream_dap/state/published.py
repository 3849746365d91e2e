"""What another release told subscribers, as the results topic has it.

The journal does not have every answer. Format 1 recorded none, and a crash can come between a result
and its journal entry. The same release would just find the same answers again. Another one may choose
other pairs that are as good, and subscribers' `changes` would stop adding up. So it adopts what they
were published. Where that cannot be known, the problem's next `changes` has `reset`.
"""

import math
import struct
from collections import Counter
from collections.abc import Iterable
from typing import Any

from stream_dap._native import Answer
from stream_dap.engine import Rejection
from stream_dap.engine.context import Event, JournaledAnswer
from stream_dap.model.axis import COL, ROW
from stream_dap.model.problem import Problem
from stream_dap.protocol import serde
from stream_dap.protocol.errors import EventError
from stream_dap.protocol.parts import Record
from stream_dap.protocol.splitting import Joiner
from stream_dap.solver.errors import Refusal

Pairs = set[tuple[str, str]]  # Ids are text here, since 3 and "3" name one line.

_LASTING_REFUSALS = "limit_exceeded", "bad_key", "unknown_op", "unknown_field", "bad_field", "bad_id"
_PLACING = struct.Struct("<ii")


class PublishedResults:
    def __init__(self, replies: Iterable[tuple[int, int, bytes]] = (), whole: bool = True) -> None:
        """`replies` are the input offset, the index and the value of each record, in the topic's order.
        Unless they are `whole`, those before the first have been lost."""
        self.end = 0  # No input from this offset on has been answered.
        self._replies: dict[int, list[bytes]] = {}
        mark = (-1, 0)
        for offset, index, value in replies:
            if (offset, index) > mark:  # Subscribers drop the rest as repeats.
                mark = offset, index
                self._replies.setdefault(offset, []).append(value)
                self.end = offset + 1
        self._known_from = 0 if whole else min(self._replies, default=math.inf) + 1

    def prior_of(self, record: Any) -> "_PublishedAnswers | None":
        """Returns what was published for a record that the journal does not have, or raises its refusal."""
        offset, _, key, *_ = record
        if offset >= self.end:
            return None
        prior = self.answers_to(key, offset, silent=False)
        prior.repeat_refusal()
        return prior

    def answers_to(self, key: bytes | None, offset: int, silent: bool) -> "_PublishedAnswers":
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
        self.stamps_pins = not silent  # Only the journal of format 1 is replayed silently from its results.
        self._replies = replies
        self._lost = lost  # Some replies may be missing, although subscribers had them.
        self._cut_short = cut_short  # The last replies may never have been sent.

    def repeat_refusal(self) -> None:
        """Raises a published refusal again, as what other limits or stricter rules once refused stays refused."""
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
        if reply is None:  # A problem that emits by itself had no news.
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
        """Returns the placings that give the reply's answer, or raises an error unless it fits the problem."""
        own = problem.last
        if own is None or reply.get("type") == "error" or reply.get("version", own.version) != own.version:
            raise ValueError("it answers something else")
        ours, theirs = _disputed_pairs(problem, own, reply)
        if ours == theirs:
            _check_totals(own, reply)
            return own_placings
        packed = _amended(problem, own_placings, added=theirs - ours, removed=ours - theirs)
        with problem.undone():
            adopted = problem.answer(problem.solver.overrule(packed))
        _check_totals(adopted, reply)
        # What we would send again must be optimal, and so must what only a silence vouches for.
        if not (self.silent and "weight" in reply) and not _as_good(problem, adopted, own):
            raise ValueError("it is not optimal")
        return packed


def _disputed_pairs(problem: Problem, own: Answer, reply: Record) -> tuple[Pairs, Pairs]:
    """Returns pairs of our own answer and of the reply's, among which are all that only one of them has."""
    if "assignment" in reply:
        return _as_set(own.assignment()), _as_set(reply["assignment"])
    if "changes" in reply and reply.get("reset"):
        return _as_set(own.assignment()), _as_set(reply["changes"]["added"])
    if "changes" in reply:
        # Both differ from the last reported answer only in their changes.
        added, removed = map(_as_set, own.changes_since(problem.reported).values())
        their_added, their_removed = (_as_set(reply["changes"][kind]) for kind in ("added", "removed"))
        return added | (their_removed - removed), their_added | (removed - their_removed)
    if "unassigned" in reply and reply["unassigned"] != own.lines(only_unassigned=True):
        return _as_set(own.assignment()), _as_set(_best_without(problem, reply["unassigned"]))
    return set(), set()


def _as_set(pairs: Iterable[Any]) -> Pairs:
    return {(str(pair[0]), str(pair[1])) for pair in pairs}


def _amended(problem: Problem, placings: bytes, added: Pairs, removed: Pairs) -> bytes:
    """Returns the journal's form of an answer with these pairs added and removed."""
    position = problem.solver.position
    if problem.solver.has_capacities:  # The journal then lists the pairs that have come or gone.
        named = [(row, col) for row, col in added | removed if not (problem.rows.lacks(row) or problem.cols.lacks(col))]
        flips = {(position(ROW, problem.rows.find(row)), position(COL, problem.cols.find(col))) for row, col in named}
        return b"".join([_PLACING.pack(*pair) for pair in sorted(flips ^ set(_PLACING.iter_unpack(placings)))])
    cols = dict(_PLACING.iter_unpack(placings))
    for row, _ in sorted(removed):
        if not problem.rows.lacks(row):
            cols[position(ROW, problem.rows.find(row))] = -1
    for row, col in sorted(added):
        cols[position(ROW, problem.rows.find(row))] = position(COL, problem.cols.find(col))
    return b"".join([_PLACING.pack(*placing) for placing in cols.items()])


def _best_without(problem: Problem, unassigned: Record) -> list[Any]:
    with problem.undone():
        for axis, lines in ((problem.rows, unassigned["rows"]), (problem.cols, unassigned["cols"])):
            for line in lines:
                problem.remove_line(axis, axis.find(line))
        return problem.solve().assignment()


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
    if problem.settings.switch_penalty or _has_priorities(problem, adopted, own):  # The totals show neither of these.
        return True
    return _close(theirs.weight + (threshold or 0) * (ours.pairs - theirs.pairs), ours.weight)


def _has_priorities(problem: Problem, adopted: Answer, own: Answer) -> bool:
    """Returns whether a line that has more pairs in one of the answers has a priority."""
    for axis in (problem.rows, problem.cols):
        theirs, ours = (Counter(pair[axis.side] for pair in answer.assignment()) for answer in (adopted, own))
        if any(problem.solver.priority(axis.side, axis.find(line)) for line in (theirs - ours) + (ours - theirs)):
            return True
    return False


def _close(first: float, second: float) -> bool:
    return first == second if isinstance(second, int) else math.isclose(first, second, rel_tol=1e-9)
