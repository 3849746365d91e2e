"""Says how the records of your own topics become rows and columns. `stream-dap source` runs it. See docs/source.md."""

from collections.abc import Callable, Mapping
from operator import itemgetter
from time import time as _now
from typing import Any, TypeVar

from stream_dap._native import microseconds
from stream_dap.client import LocalClient
from stream_dap.client.encoding import cleaned, encode
from stream_dap.connectors.source_events import Rule, Translator
from stream_dap.engine.screening import screen
from stream_dap.protocol import serde
from stream_dap.protocol.errors import EventError
from stream_dap.protocol.limits import Limits

__all__ = ["Source"]

Field = str | Callable[[Any], Any]
Function = TypeVar("Function", bound=Callable[[Any], Mapping[str, Any] | None])


def _getter(field: Field) -> Callable[[Any], Any]:
    return field if callable(field) else itemgetter(field)


class Source:
    def __init__(self, init: Mapping[str, Any] | None = None) -> None:
        """`init` has the fields of the `init` event that creates each problem."""
        self._init = cleaned({**(init or {}), "op": "init", "if_absent": True})
        try:
            screen("source", serde.decode(encode(self._init), Limits()), Limits())
        except EventError as error:
            raise ValueError(f"init: {error.message}") from None
        self._rules: dict[str, list[Rule]] = {}
        self._trial: tuple[LocalClient, Translator] | None = None

    def rows(
        self, topic: str, *, problem: Field, id: Field, time: Field | None = None
    ) -> Callable[[Function], Function]:
        """Decorates a function that gives a record's traits as a row, or None to remove that row.
        `problem`, `id` and `time` each name a field of the record, or are functions of it."""
        return self._declare(topic, "row", problem, id, time)

    def cols(
        self, topic: str, *, problem: Field, id: Field, time: Field | None = None
    ) -> Callable[[Function], Function]:
        """Does for columns what `rows` does."""
        return self._declare(topic, "col", problem, id, time)

    def _declare(
        self, topic: str, side: str, problem: Field, id: Field, time: Field | None
    ) -> Callable[[Function], Function]:
        time_of = None if time is None else _getter(time)

        def declare(function: Function) -> Function:
            rules = self._rules.setdefault(topic, [])
            if any(rule.side == side for rule in rules):
                raise ValueError(f"{topic} already has a function for its {side}s")
            rules.append(Rule(f"{topic}/{side}".encode(), side, _getter(problem), _getter(id), function, time_of))
            return function

        return declare

    def apply(
        self, client: LocalClient, topic: str, record: Any, *, key: object = None, time: float | None = None
    ) -> None:
        """For tests: does to `client` what the command does for one decoded record, or for None, a tombstone.
        It raises what would make a dead letter. `time` is the record's timestamp in seconds."""
        if topic not in self._rules:
            raise ValueError(f"the source has no function for the topic {topic}")
        if self._trial is None or self._trial[0] is not client:
            self._trial = client, Translator(self._init, self._rules, {})
        raw_key = key if key is None or isinstance(key, bytes) else encode(key)
        for event in self._trial[1].translate(topic, raw_key, record, microseconds(_now() if time is None else time)):
            client._confirm(*event)
