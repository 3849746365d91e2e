"""All the problems of a partition as a stream of chunks. Neither direction holds a matrix twice."""

import struct
from collections.abc import Iterable, Iterator
from itertools import zip_longest
from typing import Any

import orjson

from stream_dap import _native
from stream_dap._native import Answer, Ids
from stream_dap.engine import Engine
from stream_dap.model.axis import COL, ROW, Axis
from stream_dap.model.partition import MOST_LOAD_STEPS, Load
from stream_dap.model.problem import Problem
from stream_dap.model.settings import restored
from stream_dap.protocol import serde
from stream_dap.state import chunks, format1, pins, timing, traits
from stream_dap.state.chunks import Stream, checked
from stream_dap.state.records import FORMAT_VERSION, CorruptState


def dump(engine: Engine) -> Iterator[bytes]:
    """Yields a snapshot's chunks. The engine must not change until the last has been taken."""
    return chunks.cut(_pieces(engine))


def _pieces(engine: Engine) -> Iterator[bytes]:
    yield chunks.SIZE.pack(len(engine.problems) + len(engine.loads))
    for name, problem in engine.problems.items():
        yield from _dump_problem(name, problem, None)
    for (name, token), staged in engine.loads.items():
        about = {"token": token, "failed": staged.problem is None, "steps": staged.steps}
        about |= {"if_absent": staged.if_absent, "time": staged.last_step_time}
        yield from _dump_problem(name, staged.problem or Problem.empty(), about)


def _place(item: Any, table: list[Any]) -> int:
    """Answers share lists of ids with their problem, and are often one and the same. Each is stored once."""
    for at, other in enumerate(table):
        if other is item:
            return at
    table.append(item)
    return len(table) - 1


def _dump_problem(name: str, problem: Problem, staged: dict[str, Any] | None) -> Iterator[bytes]:
    ids = list(problem.ids)
    answers: list[Answer] = []
    remembered = [problem.memory.weights.sorted_ids(side) for side in (ROW, COL)]
    header = {
        "name": name,
        "load": staged,
        "version": problem.version,
        "settings": orjson.Fragment(serde.encode(problem.settings._asdict())),
        "reset_due": problem.reset_due,
        "result_due": problem.result_due,
        "next_ids": [problem.rows.next_id, problem.cols.next_id],
        "last": problem.last and _place(problem.last, answers),
        "reported": problem.reported and _place(problem.reported, answers),
        "answers": [[answer.version, *(_place(side, ids) for side in answer.ids)] for answer in answers],
        "ids": [orjson.Fragment(some.as_json()) for some in ids],
        "clock": traits.dump_clock(problem.clock),
        "space": traits.dump_geometry(problem) if problem.settings.derives_weights() else None,
        "memory": traits.dump_memory(problem.memory, remembered),
        "pins": pins.dump(problem),
    }
    if not problem.settings.derives_weights():
        header["tags"] = traits.dump_tags(problem.solver)
    if problem.settings.cost == "time":
        header["timing"] = timing.dump(problem)
    encoded = orjson.dumps(header)
    yield chunks.SIZE.pack(len(encoded))
    yield encoded
    yield _native.dump_state(problem.solver)
    first = 0
    while first >= 0:
        rows, first = _native.dump_rows(problem.solver, 256, first)
        yield rows
    for answer in answers:
        yield _native.dump_solution(answer.solution)
    yield from traits.dump_weights(problem.memory, *remembered)
    if problem.settings.derives_weights():
        yield from traits.dump_positions(problem.solver)
    aside = problem.solver.costs_aside()
    yield chunks.SIZE.pack(len(aside)) + aside


def load(stored: Iterable[memoryview], engine: Engine, version: int = FORMAT_VERSION) -> None:
    stream = Stream(stored)
    try:
        for _ in range(stream.size()):
            header = stream.json()
            problem = format1.load_problem(header, stream) if version == 1 else _load_problem(header, stream, version)
            (name,) = checked([header["name"]], str)
            (problem.version,) = checked([header["version"]], int)
            if header.get("load"):
                _resume_load(engine, name, problem, header["load"])
            else:
                engine.put(name, problem)
    # The native binding raises RuntimeError for a value of the wrong type inside a list or a dictionary.
    except (ValueError, TypeError, LookupError, ArithmeticError, RuntimeError, struct.error) as error:
        raise CorruptState(f"a snapshot cannot be read: {error}") from None


def _resume_load(engine: Engine, name: str, problem: Problem, about: Any) -> None:
    (token,) = checked([about["token"]], str)
    steps, time = checked([about["steps"], about["time"]], int)
    staged = Load(None if about["failed"] else problem, min(steps, MOST_LOAD_STEPS), bool(about["if_absent"]), time)
    engine.put_load((name, token), staged)


def _load_problem(header: Any, stream: Stream, version: int) -> Problem:
    next_ids = checked(header["next_ids"], int)
    space = header["space"]
    now, dimensions = checked([header["clock"]["now"], space["dimensions"] if space else 0], int)
    settings = restored(header["settings"])
    solver = _native.ProblemSolver.load(stream.read, settings.geometry(dimensions), version <= 3)
    alive = solver.alive()
    ids = [Ids(some, flags) for some, flags in zip_longest(header["ids"], alive, fillvalue=b"")]
    if any(len(ids[side]) != len(alive[side]) or ids[side].live != solver.shape[side] for side in (ROW, COL)):
        raise ValueError("its ids do not fit its matrix")
    rows, cols = (Axis(side, ids[side], next_ids[side]) for side in (ROW, COL))
    problem = Problem(solver, rows, cols, settings, now)
    traits.load_clock(header["clock"], problem.clock, alive)
    answers = [_load_answer(checked(fields, int), ids, stream) for fields in header["answers"]]
    problem.last = None if header["last"] is None else answers[header["last"]]
    problem.reported = None if header["reported"] is None else answers[header["reported"]]
    problem.reset_due = bool(header["reset_due"])
    problem.result_due = bool(header.get("result_due"))  # Version 2 has neither this nor a memory.
    if "memory" in header:
        traits.load_memory(header["memory"], problem.memory, stream)
    if settings.default_weight is not None:
        solver.set_default_weight(settings.default_weight)
    if settings.derives_weights():
        traits.load_geometry(space, solver, stream)
    for side, tagged in enumerate(header.get("tags", ())):
        for slot, tags in tagged:
            solver.restore_tags(side, slot, tags)
    if "pins" in header:  # Version 3 does not have it.
        solver.restore_costs_aside(stream.read(stream.size()))
        pins.load(header["pins"], problem)
    if settings.cost == "time":
        timing.load(header["timing"], problem)
    if settings.derives_weights():
        traits.audit_geometry(space, solver)
    return problem


def _load_answer(fields: list[int], ids: list[Ids], stream: Stream) -> Answer:
    version, rows, cols = fields
    solution = _native.load_solution(stream.read)
    row_slots, col_slots = _native.slots(solution)
    if row_slots > len(ids[rows]) or col_slots > len(ids[cols]):
        raise ValueError("its ids do not fit its answer")
    return Answer(version, solution, (ids[rows], ids[cols]))
