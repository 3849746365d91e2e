"""The problems of one partition, and what a record does to them. A refused record changes nothing."""

from collections.abc import Callable, Collection
from time import perf_counter
from typing import Any

from stream_dap.engine import events, results, wire
from stream_dap.engine.axis import Axis
from stream_dap.engine.errors import EventError, Rejection, show
from stream_dap.engine.limits import Limits, beyond, charge
from stream_dap.engine.problem import Answer, Event, Problem

_SAME_SIZE = {op: getattr(Problem, op) for op in ("set_cell", "set_row", "set_col", "pin", "unpin")}
_GROWTH = {"add_row": (1, 0), "add_col": (0, 1), "add_vertex": (1, 1)}
_NOT_CHANGES = ("init", "query", "batch", "drop")


class Engine:
    def __init__(self, limits: Limits | None = None, partition: int = 0) -> None:
        self.limits = limits or Limits()
        self.partition = partition
        self.problems: dict[str, Problem] = {}
        self.cells = 0  # charged against the partition's limit
        self.on_solve: Callable[[float], None] | None = None  # told each solve's seconds
        self._charges: dict[str, int] = {}
        # The record in hand.
        self._name = ""
        self._offset = 0
        self._record: Any = None
        self._out: list[bytes] = []
        self._created = 0

    def process(self, key: bytes | None, value: bytes | None, offset: int) -> list[bytes]:
        """Apply a Kafka record and return its results, or raise Rejection."""
        name = None
        try:
            name = self._read_key(key)
            if value is None:
                self.problems.pop(name, None)
                self.account(name)
                return []
            event = wire.decode(value, self.limits)
        except EventError as error:
            raise self._reject(error, name, self._peek(value) if name is None else None, offset) from None
        return self.apply(name, event, offset)

    def apply(self, name: str, event: Any, offset: int) -> list[bytes]:
        """The same for an event that is already decoded."""
        self._name, self._offset, self._record, self._created = name, offset, event, 0
        out = self._out = []
        try:
            op = self._step(event, 0)
        except EventError as error:
            raise self._reject(error, name, event, offset) from None
        if op != "query":
            if op not in _SAME_SIZE:
                self.account(name)
            problem = self.problems.get(name)
            if problem is not None and problem.settings.emit == "on_change":
                self._announce(problem, len(event["events"]) if op == "batch" else 0)
        self._record = None
        return out

    def account(self, name: str) -> None:
        """Note the size of a problem that has been created, resized, restored or dropped."""
        self.cells -= self._charges.pop(name, 0)
        if (problem := self.problems.get(name)) is not None:
            self._charges[name] = charge(*problem.core.shape)
            self.cells += self._charges[name]

    def _read_key(self, key: bytes | None) -> str:
        if not key:
            raise EventError("bad_key", "the record has no key; the key must be the problem's id")
        try:
            name = key.decode()
        except UnicodeDecodeError:
            raise EventError("bad_key", "the record's key is not UTF-8; it must be the problem's id") from None
        if len(name) > self.limits.id_length:
            raise EventError("limit_exceeded", f"the record's key is too long; {beyond(self.limits, 'id_length')}")
        return name

    def _peek(self, value: bytes | None) -> Any:
        try:
            return wire.decode(value or b"", self.limits)
        except EventError:
            return None

    def _step(self, event: Any, index: int, barred: Collection[str] = ()) -> str:
        try:
            op = events.check(event, self._name, self.limits)
            problem = self.problems.get(self._name)
            if op in _SAME_SIZE and problem is not None:
                _SAME_SIZE[op](problem, event)
                problem.version += 1
            elif op in barred:
                raise EventError("bad_event", f"not allowed inside {'an assume' if 'query' in barred else 'a batch'}")
            elif op == "init":
                self._init(event)
            elif op == "batch":
                self._batch(problem, events.listed(event, "events", self.limits))
            elif problem is None:
                raise EventError("unknown_problem", f"problem {show(self._name)} does not exist; send init first")
            elif op == "query":
                self._query(problem, event, index)
            elif op == "drop":
                del self.problems[self._name]
            else:
                self._resize(problem, op, event)
        except EventError as error:
            if error.code in ("unknown_row", "unknown_col") and error.event is None:
                error.message += f" in problem {show(self._name)}"
            if type(event) is dict and type(named := event.get("op")) is str and named in events.REQUIRED:
                error.message = f"{named}: {error.message}"
            error.event = error.event or event
            raise
        return op

    def _init(self, event: Event) -> None:
        rows, cols = events.sides(event)
        shape = events.length(rows), events.length(cols)
        self._check_room(*shape)
        self._created += charge(*shape)
        if self._created > self.limits.partition_cells:
            raise EventError("limit_exceeded", f"the batch creates too much; {beyond(self.limits, 'partition_cells')}")
        if self._name not in self._charges and len(self._charges) >= self.limits.partition_problems:
            raise EventError(
                "limit_exceeded", f"no room for a new problem; {beyond(self.limits, 'partition_problems')}"
            )
        axes = Axis.create("row", rows, self.limits), Axis.create("col", cols, self.limits)
        self.problems[self._name] = Problem.create(event, *axes)

    def _resize(self, problem: Problem, op: str, event: Event) -> None:
        if op in _GROWTH:
            (rows, cols), (more_rows, more_cols) = problem.core.shape, _GROWTH[op]
            self._check_room(rows + more_rows, cols + more_cols)
            getattr(problem, op)(event, self.limits)
        else:
            getattr(problem, op)(event)
        problem.version += 1

    def _check_room(self, rows: int, cols: int) -> None:
        others = self.cells - self._charges.get(self._name, 0)
        needs = (("lines", max(rows, cols)), ("cells", rows * cols), ("partition_cells", others + charge(rows, cols)))
        for limit, need in needs:
            if need > getattr(self.limits, limit):
                message = f"no room for {show(rows)} rows by {show(cols)} cols; {beyond(self.limits, limit)}"
                raise EventError("limit_exceeded", message)

    def _batch(self, before: Problem | None, inner: list[Any]) -> None:
        saved = before.begin() if before else None
        index = size = counted = 0
        try:
            for index, event in enumerate(inner):
                self._step(event, index, ("batch",))
                if counted < len(self._out):
                    size, counted = size + len(self._out[-1]), len(self._out)
                    if size > self.limits.record_bytes:
                        raise EventError("limit_exceeded", f"too many results; {beyond(self.limits, 'record_bytes')}")
        except EventError as error:
            self.problems.pop(self._name, None)
            if before and saved:
                before.rollback(saved)
                self.problems[self._name] = before
            error.message, error.event, error.index = f"event {index}: {error.message}", inner[index], index
            raise
        if before:
            before.commit()

    def _query(self, problem: Problem, event: Event, index: int) -> None:
        include = event.get("include", ())
        if "assume" not in event:
            answer = problem.last = self._solve(problem)
            sent = self._emit(answer, event, index, results.parts(problem, answer, include) if include else None)
            if sent and "changes" in include:
                problem.reported = answer
            return
        assumed = events.listed(event, "assume", self.limits)
        version = problem.version
        with problem.trial():
            for at, change in enumerate(assumed):
                try:
                    self._step(change, index, _NOT_CHANGES)
                except EventError as error:
                    error.message = f"assume[{at}]: {error.message}"
                    raise
            answer = self._solve(problem)._replace(version=version)
            self._emit(answer, event, index, {"assumed": True, **results.parts(problem, answer, include)})

    def _announce(self, problem: Problem, index: int) -> None:
        answer = problem.last = self._solve(problem)
        changes = results.changes(problem.reported, answer)
        moved = changes["added"] or changes["removed"]
        if not moved or self._emit(answer, self._record, index, {"changes": changes}):
            problem.reported = answer

    def _solve(self, problem: Problem) -> Answer:
        if self.on_solve is None:
            return problem.solve()
        start = perf_counter()
        answer = problem.solve()
        self.on_solve(perf_counter() - start)
        return answer

    def _emit(self, answer: Answer, event: Event, index: int, parts: dict[str, Any] | None) -> bool:
        """Add a result, or an error if it is too large. Returns whether it was the result."""
        result: dict[str, Any] = {"type": "result", "problem": self._name}
        for field in ("id", "meta"):
            if field in event or field in self._record:
                result[field] = (event if field in event else self._record)[field]
        result["version"], result["weight"], result["pairs"] = answer[:3]
        if parts:
            result.update(parts)
        result["source"] = {"partition": self.partition, "offset": self._offset, "index": index}
        record = wire.encode(result)
        if len(record) <= self.limits.result_bytes:
            self._out.append(record)
            return True
        error = EventError(
            "result_too_large", f"the result has {len(record):,} bytes; {beyond(self.limits, 'result_bytes')}"
        )
        error.index = index
        self._out.append(self._reject(error, self._name, result, self._offset).record)
        return False

    def _reject(self, error: EventError, name: str | None, event: Any, offset: int) -> Rejection:
        record = {"type": "error", "problem": name, **events.echo(self.limits, event, error.event)}
        record |= {"code": error.code, "message": error.message}
        record["source"] = {"partition": self.partition, "offset": offset, "index": error.index}
        if len(encoded := wire.encode(record)) > self.limits.result_bytes and "meta" in record:
            del record["meta"]
            record["message"] = f"{error.message} (meta is too large to echo)"
            encoded = wire.encode(record)
        return Rejection(error.code, error.message, encoded)
