"""Answers the wanted routes of every problem. It asks afresh in each round, so it has no state that matters."""

import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from numbers import Real
from typing import Any

from stream_dap._native import LATEST
from stream_dap.client import Client, Problem, RefusedEvent
from stream_dap.client.listing import list_problems
from stream_dap.connectors.osrm import RoutingError, in_tables
from stream_dap.connectors.service import Service
from stream_dap.errors import printable
from stream_dap.kafka.connection import Connection
from stream_dap.protocol.errors import show
from stream_dap.protocol.parts import Record

Routing = Callable[[Sequence[Record]], Sequence[Any]]  # It returns the seconds of each route, or None.

_LISTING_SECONDS = 1
_IDLE_SECONDS = 0.25
_ROUND_SECONDS = 0.5  # What is still unanswered after this may no longer be wanted.
_REST_SECONDS = 2  # A service that has failed is left alone for this long.
_MOST_ROUTES_AN_EVENT = 1000
_LABEL_LENGTH = 100


class Router:
    def __init__(self, service: Service, by_tag: Mapping[str | None, Routing], table_size: int = 100) -> None:
        """The first of `by_tag` whose tag a row has serves it. That of None serves all other rows."""
        self._service = service
        self._by_tag = by_tag
        self._table_size = table_size
        self._resting_until: dict[str | None, float] = {}
        self._delivered_at: dict[str, float] = {}
        self._routes = service.counter("router_routes", "Routes that a service has answered")
        self._errors = service.counter("router_errors", "Calls of a service that failed, or made no sense")
        self._share = service.gauge("router_routed_ratio", "Share of unpinned pairs that have a road time", "problem")
        self._age = service.gauge("router_route_age_seconds", "Age of the newest route from this router", "problem")

    def run(self, connection: Connection) -> None:
        def on_refusal(refusal: RefusedEvent) -> None:
            self._errors.inc()
            self._service.warn("refusal", f"problem {show(refusal.problem)} has refused routes: {refusal}")

        with Client(**vars(connection), timeout=10, on_refusal=on_refusal) as client:
            while not self._service.stopping.is_set():
                problems = [client.problem(one["problem"]) for one in list_problems(client) if "routes" in one]
                self._measure(problems)
                next_listing = time.monotonic() + _LISTING_SECONDS
                while time.monotonic() < next_listing and not self._service.stopping.is_set():
                    sent = sum(map(self.serve, problems))
                    self._service.note_turn()
                    self._service.stopping.wait(0 if sent else _IDLE_SECONDS)

    def serve(self, problem: Problem) -> int:
        """Plays one round, and returns how many routes it has sent. The chosen pairs come first in `wanted_routes`."""
        try:
            wanted = problem.query("wanted_routes", assume=[]).wanted_routes or []
        except RefusedEvent:  # It has been dropped since the listing.
            return 0
        by_tag: dict[str | None, list[Record]] = defaultdict(list)
        for route in wanted:
            by_tag[next((tag for tag in self._by_tag if tag in [*map(str, route["tags"])]), None)].append(route)
        return sum(self._answer(problem, tag, routes) for tag, routes in by_tag.items())

    def _answer(self, problem: Problem, tag: str | None, routes: list[Record]) -> int:
        deadline = time.monotonic() + _ROUND_SECONDS
        sent = 0
        for table in in_tables(routes, self._table_size):
            if not self._resting_until.get(tag, 0) <= time.monotonic() < deadline:
                break
            try:
                answered = [route | {"seconds": seconds} for route, seconds in zip(table, self._seconds(tag, table))]
            except RoutingError as error:
                self._errors.inc()
                self._resting_until[tag] = time.monotonic() + _REST_SECONDS
                self._service.warn(f"service {tag}", f"problem {show(problem.name)} goes on with estimates: {error}")
                break
            for start in range(0, len(answered), _MOST_ROUTES_AN_EVENT):
                problem.set_routes(answered[start : start + _MOST_ROUTES_AN_EVENT])
            self._routes.inc(len(table))
            self._delivered_at[problem.name] = time.monotonic()
            sent += len(table)
        return sent

    def _seconds(self, tag: str | None, routes: list[Record]) -> list[float | None]:
        if tag not in self._by_tag:  # No service is for these rows, so their offers should not wait for one.
            return [None] * len(routes)
        try:
            found = list(self._by_tag[tag](routes))
        except RoutingError:
            raise
        except Exception as error:  # The user's function may raise anything.
            raise RoutingError(f"the function has raised {error!r}") from None
        if len(found) != len(routes):
            raise RoutingError(f"{len(routes)} routes have got {len(found)} answers")
        for seconds in found:
            is_number = isinstance(seconds, Real) and not isinstance(seconds, bool)
            if seconds is not None and not (is_number and 0 <= seconds <= LATEST):
                raise RoutingError(f"{show(repr(seconds))} is no number of seconds")
        return [None if seconds is None else float(seconds) for seconds in found]

    def _measure(self, problems: list[Problem]) -> None:
        now = time.monotonic()
        self._delivered_at = {one.name: self._delivered_at.get(one.name, now) for one in problems}
        shares = {}
        for problem in problems:
            with suppress(RefusedEvent):
                result = problem.query("pins", assume=[])
                unpinned = result.pairs - len(result.pins or ())
                shares[problem.name] = (result.routed or 0) / unpinned if unpinned else 1
        self._share.clear()
        self._age.clear()
        for name, share in shares.items():
            label = printable(name)[:_LABEL_LENGTH]
            self._share.labels(label).set(share)
            self._age.labels(label).set(now - self._delivered_at[name])
