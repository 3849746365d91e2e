"""`remove_row` and `remove_col`. One with `as_of` or `final` is remembered, so it may overtake its line's arrival."""

from stream_dap._native import Stamps, stamp_of
from stream_dap.engine import departures, pinning
from stream_dap.engine.context import Event, RecordContext
from stream_dap.engine.ops.table import IDLE, op
from stream_dap.model.axis import ROW, Axis
from stream_dap.model.clock import line_of
from stream_dap.model.memory import Departed, key_of
from stream_dap.model.pins import Removal
from stream_dap.model.problem import Problem
from stream_dap.protocol.producers import whole


@op("remove_row", "row", "ignore_unknown as_of final")
@op("remove_col", "col", "ignore_unknown as_of final")
def remove_line(context: RecordContext, problem: Problem, event: Event) -> object:
    own, _ = problem.axes_of(event)
    is_remembered = "as_of" in event or event.get("final", False)
    if (is_remembered or event.get("ignore_unknown")) and own.lacks(event[own.name]):
        if is_remembered or key_of(own.side, event[own.name]) in problem.memory.lines:
            _remove_absent(context, problem, event, own)
        return IDLE
    slot = own.find(event[own.name])
    line = line_of(own.side, slot)
    if not is_remembered and line not in problem.clock.stamps:
        departures.leave(problem, own, slot, None)
        return None
    stamps = _after_removal(problem, event, departures.stamps_of(problem, own.side, slot))
    waiting = problem.pins.leaving.get(problem.key_at(own.side, slot))
    removal = Removal(stamps.removed, event.get("final", False) or (waiting is not None and waiting.is_final))
    if stamps.is_open() and not removal.is_final:
        context.stale_events += 1
        problem.undo.put(problem.clock.stamps, line, stamps)
        return IDLE
    if own.side == ROW and "as_of" in event and pinning.newest_stamp(problem, ROW, slot) > removal.stamp:
        departures.put_off(problem, slot, stamps, removal)
        return IDLE if removal == waiting else None
    (departures.leave_for_good if removal.is_final else departures.leave)(problem, own, slot, stamps)
    return None


def _after_removal(problem: Problem, event: Event, stamps: Stamps) -> Stamps:
    """Notes a removal in these stamps. One without `as_of` outranks every upsert so far."""
    if "as_of" in event:
        stamps.note_removal(stamp_of(event["as_of"], problem.clock.now))
    else:
        stamps.note_removal(max(stamps.upserted, stamps.opened))
    return stamps


def _remove_absent(context: RecordContext, problem: Problem, event: Event, own: Axis) -> None:
    """Only a removal that tells something new starts the time again for which the line is remembered."""
    memory = problem.memory
    key = key_of(own.side, event[own.name])
    known = memory.lines.get(key)
    if known is None:
        own.check_new(whole(event[own.name]), context.limits)
    elif known.is_final:
        return
    before = known or Departed.of(Stamps(), {}, 0)
    stamps = _after_removal(problem, event, before.stamps.copy())
    if event.get("final"):
        final = departures.as_final(problem, stamps)
        context.check_memory(problem, memory.growth_by_line(key, final))
        memory.keep(key, final)
        departures.forget_pairs(problem, key)
        return
    is_news = stamps.removed > before.stamps.removed and not stamps.is_open()
    left = departures.leaving_time(problem, stamps) if is_news else before.left
    departed = before._replace(stamps=stamps, left=left)
    context.check_memory(problem, memory.growth_by_line(key, departed))
    context.stale_events += stamps.is_open()
    memory.keep(key, departed)
