"""`load`: an `init` in several records. It builds the problem aside, and puts it in place with its last step.

A refused step changes nothing, as any refused record. The gap that it leaves tells the later steps to do nothing.
A step that was lost leaves the same gap and no error, so the last step tells of it.
"""

from typing import Any

from stream_dap.engine import capacities, fields
from stream_dap.engine.context import Event, RecordContext
from stream_dap.engine.ops.table import Place, op, run
from stream_dap.model.axis import COL, ROW
from stream_dap.model.partition import MOST_LOAD_STEPS, Load
from stream_dap.model.problem import Problem
from stream_dap.protocol import producers
from stream_dap.protocol.errors import EventError, show
from stream_dap.solver.capacities import FIELDS as CAPACITY_FIELDS

_FIELDS = "init", "cols", "rows", "weights", "more", "last", "quiet", *CAPACITY_FIELDS


@op("load", "load step", " ".join(_FIELDS), deepest=Place.RECORD, needs_problem=False)
def load(context: RecordContext, old: Problem | None, event: Event) -> None:
    step = producers.whole(event["step"])
    token = event["load"]
    if context.prior is not None and type(step) is int:  # Earlier releases have accepted any step.
        step = min(step, MOST_LOAD_STEPS - 1)
    if type(step) is not int or not 0 <= step < MOST_LOAD_STEPS:
        raise EventError("bad_field", f"step must be an integer from 0 to 2^53-1, not {show(step)}")
    if type(token) is not str or len(token) > context.limits.id_length:
        raise EventError("bad_field", f"load must be a short string, not {show(token)}")
    if ("init" in event) != (step == 0):
        raise EventError("bad_field", "init belongs to step 0, and to no other")
    key = context.name, token
    before = context.engine.loads.get(key)
    last = event.get("last", False)

    if before is not None and step < before.steps:  # A retry has repeated this step.
        return
    if step == 0:
        after = _build(context, None, event)
    elif before is None and step > 1:
        if last:
            raise EventError("load_incomplete", "its earlier steps are gone, as it took too long; send it again")
        return
    elif before is None or before.problem is None or step > before.steps:
        if last and not event.get("quiet"):
            raise EventError("load_incomplete", "an earlier step was refused or never came; send it all again")
        after = Load(None, step + 1, False, context.time)
    else:
        after = _build(context, before, event)

    context.engine.put_load(key, None if last else after)
    if last and after.problem is not None and not (after.if_absent and old is not None):
        after.problem.version = 0
        context.replace(after.problem)


def _build(context: RecordContext, before: Load | None, event: Event) -> Load:
    """Takes one step by running ordinary events in a context of its own, whose problem is the one being loaded."""
    context.check_new_problem()
    aside = RecordContext(context.engine, context.name, event, context.offset, context.time // 1000, None)
    aside.problem = None if before is None else before.problem
    aside.most_charge += 0 if aside.problem is None else aside.problem.solver.charge
    try:
        if_absent = _start(aside, event["init"]) if before is None else before.if_absent
        problem = aside.problem
        assert problem is not None
        with problem.atomic():
            for inner in _events(problem, event):
                run(aside, inner, Place.ASSUME)
    except EventError as error:
        error.event = None
        raise
    return Load(problem, producers.whole(event["step"]) + 1, if_absent, context.time)


def _start(aside: RecordContext, init: Any) -> bool:
    if type(init) is not dict:
        raise EventError("bad_field", f"init must be an object, not {show(init)}")
    run(aside, {**init, "op": "init"}, Place.BATCH)
    return bool(init.get("if_absent"))


def _with_capacities(side: int, step: Event, additions: list[Event]) -> list[Event]:
    for trait, field in zip(capacities.TRAITS, CAPACITY_FIELDS[2 * side :]):
        if field in step and len(fields.listed(step[field], field)) != len(additions):
            raise EventError("wrong_length", f"{field} has {len(step[field]):,} numbers, not {len(additions):,}")
        for addition, number in zip(additions, step.get(field, ())):
            addition[trait] = number
    return additions


def _events(problem: Problem, event: Event) -> list[Event]:
    cols, rows, weights = (fields.listed(event.get(field, []), field) for field in ("cols", "rows", "weights"))
    if "weights" in event and len(weights) != len(rows):
        raise EventError("wrong_length", f"weights has {len(weights)} rows, but rows says {len(rows)}")
    if problem.settings.metric and (weights or "more" in event):
        raise EventError("bad_field", "with a metric, init takes no weights: they come from each line's at")
    events: list[Event] = _with_capacities(COL, event, [{"op": "add_col", "col": col} for col in cols])
    if "more" in event:
        if not problem.solver.shape[ROW] or type(event["more"]) is not dict:
            raise EventError("bad_field", "more must be an object of further weights for the last row")
        for col in event["more"]:
            problem.cols.find(col)
        events.append(
            {"op": "upsert_row", "row": problem.rows.ids[len(problem.rows.ids) - 1], "weights": event["more"]}
        )
    events += _with_capacities(ROW, event, [{"op": "add_row", "row": row} for row in rows])
    for inner, line in zip(events[len(events) - len(rows) :], weights):
        inner["weights"] = line
    return events
