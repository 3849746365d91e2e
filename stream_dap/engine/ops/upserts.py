"""`upsert_row` and `upsert_col`. With `as_of` they give the same traits in any order, however often each is repeated.
All of a line's `weights` have one stamp, so those agree in any order only if each upsert names the same ids.

Each field of a line has the stamp of the event that wrote it. A line that is not live takes the same writes into the
problem's memory, and comes back once its stamps say that it is open and its ttl has not run out.
"""

from typing import Any

from stream_dap._native import Stamps, microseconds, stamp_of
from stream_dap.engine import capacities, departures, pinning, traits
from stream_dap.engine.context import Event, RecordContext
from stream_dap.engine.ops import refusals
from stream_dap.engine.ops.lines import COL_TRAITS, ROW_TRAITS, read_fields, write
from stream_dap.engine.ops.table import IDLE, op
from stream_dap.model import positions
from stream_dap.model.axis import Axis
from stream_dap.model.clock import line_of
from stream_dap.model.memory import Departed, Key, key_of
from stream_dap.model.problem import Problem
from stream_dap.protocol.errors import EventError, show
from stream_dap.protocol.producers import whole
from stream_dap.solver.errors import Refusal

Fields = dict[str, Any]  # These are traits, and perhaps `weights`.


@op("upsert_row", "row", f"weights as_of if_exists {ROW_TRAITS}")
@op("upsert_col", "col", f"weights as_of if_exists {COL_TRAITS}")
def upsert_line(context: RecordContext, problem: Problem, event: Event) -> object:
    own, other = problem.axes_of(event)
    if "weights" in event and type(event["weights"]) is not dict:
        raise EventError("bad_field", f"weights must be an object by id, not {show(event['weights'])}")
    line = event[own.name]
    slot = own.ids.find(line)
    if slot < 0:
        slot = own.ids.find(whole(line))
    is_stamped = "as_of" in event
    if slot >= 0 and is_stamped:
        return _update(context, problem, event, own, other, slot)
    memory = problem.memory
    if slot < 0 and (is_stamped or event.get("if_exists") or (memory.lines and key_of(own.side, line) in memory.lines)):
        return _upsert_absent(context, problem, event, own, other)
    slot = write(context, problem, event, own, other, slot if slot >= 0 else None, True)
    if problem.clock.ttls:
        problem.clock.renew(line_of(own.side, slot), problem.clock.now)
    if problem.pins.leaving and problem.key_at(own.side, slot) in problem.pins.leaving:
        stamps = departures.stamps_of(problem, own.side, slot)
        _claim(problem, event, own, stamps)
        departures.keep_stamps(problem, own.side, slot, stamps)
    return None


def _update(context: RecordContext, problem: Problem, event: Event, own: Axis, other: Axis, slot: int) -> object:
    """Applies a stamped upsert to a live line."""
    clock = problem.clock
    line = line_of(own.side, slot)
    stamps = departures.stamps_of(problem, own.side, slot)
    if "pinned_to" in event:
        departures.count_pins_in(stamps, problem, slot)
    newest = stamps.upserted
    was_open = stamps.is_open()
    ttl = clock.ttls.get(line)
    fields, is_stale = _claim(problem, event, own, stamps)
    if is_stale:  # A fault must be refused whether or not its event is late.
        _checked(context, problem, event, own, other)
    if fields:
        write(context, problem, {own.name: event[own.name], **fields}, own, other, slot, True, stamps)
    context.stale_events += is_stale
    departures.keep_stamps(problem, own.side, slot, stamps)
    if stamps.upserted > newest or clock.ttls.get(line) != ttl:
        clock.renew(line, stamps.upserted)
    return None if fields or stamps.upserted > newest or stamps.is_open() != was_open else IDLE


def _claim(problem: Problem, event: Event, own: Axis, stamps: Stamps) -> tuple[Fields, bool]:
    """Notes an upsert in its line's stamps. Returns the fields that it may write, and whether it is stale."""
    places = traits.STAMPED[own.side]
    given = {field: event[field] for field in places if field in event}
    if_exists = event.get("if_exists", False)
    if "as_of" not in event:
        if not if_exists:
            stamps.reopen()
        return given, False
    stamp = stamp_of(event["as_of"], problem.clock.now)
    claimed, is_stale = stamps.note_upsert(stamp, if_exists, [places[field] for field in given])
    return {field: value for field, value in given.items() if places[field] in claimed}, is_stale


def _checked(context: RecordContext, problem: Problem, event: Event, own: Axis, other: Axis) -> Fields:
    """Checks an upsert as if it were written, and returns its position and its weights as the memory keeps them."""
    weights, at = read_fields(problem, event, other, True)
    if "minimum" in event:
        capacities.after(event)
    if "pinned_to" in event and "capacity" in event:
        pinning.check_seats(event["pinned_to"], capacities.after(event)[0])
    found = {} if at is None else {"at": positions.as_given(at, problem)}
    if "to" in event:
        found["to"] = positions.as_given(positions.coordinates(event["to"], problem, "to"), problem)
    if weights is not None:
        try:
            by_slot = problem.solver.check_weights(own.side, weights)
        except Refusal as refusal:
            raise refusals.of_line(context, refusal, own, event[own.name], other) from None
        found["weights"] = {str(other.ids[slot]): weight for slot, weight in by_slot.items()}
    return found


def _upsert_absent(context: RecordContext, problem: Problem, event: Event, own: Axis, other: Axis) -> object:
    own.check_new(whole(event[own.name]), context.limits)
    event = event | _checked(context, problem, event, own, other)
    key = key_of(own.side, event[own.name])
    known = problem.memory.lines.get(key)
    if known is None and "as_of" not in event:
        return IDLE
    if known is not None and known.is_final:
        context.stale_events += 1
        return IDLE

    stamps = Stamps() if known is None else known.stamps.copy()
    fields, is_stale = _claim(problem, event, own, stamps)
    weights = fields.pop("weights", {})
    is_stating = "pinned_to" in fields
    fields = fields if known is None else known.traits | fields
    if is_stating or "capacity" in fields or "minimum" in fields:
        capacity, _ = capacities.after(fields, problem.solver.usual_capacity(own.side))
        if is_stating:
            pinning.check_seats(fields["pinned_to"], capacity)
    now = problem.clock.now
    start = stamps.upserted if "as_of" in event else now
    has_run_out = "as_of" in event and "ttl" in fields and start + microseconds(fields["ttl"]) <= now
    if stamps.is_open() and not has_run_out:
        slot = _bring_back(context, problem, {own.name: event[own.name], **fields}, key, weights)
        if "pinned_to" in fields:
            is_stamped = "as_of" in event or not is_stating
            pinning.state(problem, slot, fields["pinned_to"], stamps.of_field(traits.PINNED_TO) if is_stamped else now)
        line = line_of(own.side, slot)
        problem.undo.put(problem.clock.stamps, line, stamps)
        problem.clock.renew(line, start)
        context.stale_events += is_stale
        return None

    departed = Departed.of(stamps, fields, departures.leaving_time(problem, stamps) if known is None else known.left)
    memory = problem.memory
    context.check_memory(problem, memory.growth_by_line(key, departed) + memory.growth_by_weights(key, weights))
    memory.keep(key, departed)
    memory.keep_weights(key, weights)
    context.stale_events += is_stale or has_run_out or stamps.removed >= 0
    return IDLE


def _bring_back(context: RecordContext, problem: Problem, event: Event, key: Key, weights: Fields) -> int:
    """Adds a line with these fields, and with the weights that are remembered on live lines. Returns its slot.
    It leaves `pinned_to` to the caller, as one that is remembered holds even past a capacity that has since fallen."""
    own, other = problem.axes_of(event)
    memory = problem.memory
    kept = {line: weight for line, weight in memory.weights.get(*key).items() if not other.lacks(line)}
    if kept or weights:
        event["weights"] = kept | weights
    # A position that was remembered before the problem had any may have another length than the problem's have now.
    dimensions = problem.solver.dimensions
    for field in [field for field in ("at", "to") if type(event.get(field)) is list]:
        dimensions = dimensions or len(event[field])
        if len(event[field]) != dimensions:
            del event[field]
    with context.credit(problem, memory.freed_by_return(key, len(kept))):
        if "pinned_to" in event:
            context.check_memory(problem, pinning.growth(problem, key[1], event.pop("pinned_to")))
        slot = write(context, problem, event, own, other, None, True)
    if key in memory.lines:
        memory.keep(key, None)
        memory.drop_weights(key, kept)
    return slot
