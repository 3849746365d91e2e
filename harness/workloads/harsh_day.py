"""A short day of deliveries in real time, on which all that can go wrong between the services does.

Pings, logins and logoffs are delayed, shuffled and repeated. Services restart, and send their last seconds again.
Couriers take breaks, let offers time out and answer them too late. Orders are reassigned and cancelled. The worker is
killed, and then the broker is away for longer than the couriers' ttl.
Each event's `id` holds the fact that it reports and its time, by which harsh_check.py judges the results.
"""

import heapq
import itertools
import random
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from harness.cluster import topics
from harness.cluster.local_kafka import Cluster
from harness.cluster.processes import Worker, wait_until
from stream_dap.client import Changes, Client, Happening, Problem

TTL = 3
_OFFER_TTL = 1
_STEP_SECONDS = 0.05
_REPEATED_SECONDS = 10  # A service that restarts sends again what it sent in this time.
_RESTART_EVERY_SECONDS = 1
_COURIERS = 30

Send = Callable[[Problem], object]


class _Service:
    def __init__(self, broker: str, app_id: str) -> None:
        self._connect = partial(Client, broker, app_id, timeout=120, on_refusal=lambda _: None)
        self._sent: deque[tuple[float, str, Send]] = deque()
        self.client = self._connect()

    def send(self, name: str, send: Send) -> None:
        self._sent.append((time.time(), name, send))
        send(self.client.problem(name))

    def restart(self) -> None:
        self.client.close()
        self.client = self._connect()
        while self._sent and self._sent[0][0] < time.time() - _REPEATED_SECONDS:
            self._sent.popleft()
        for _, name, send in self._sent:
            send(self.client.problem(name))


@dataclass
class _Courier:
    name: str
    traits: dict[str, Any]
    place: complex
    is_online: bool = False
    last_logoff: float = 0
    orders: set[str] = field(default_factory=set)  # She has heard that these are hers.


class City:
    """The world. Unless its name starts with `safe`, its services leave out as_of, if_exists, final and unpin's col."""

    def __init__(self, name: str, services: list[_Service], listener: Client, seed: int) -> None:
        self.name = name
        self.heard: list[Happening] = []
        self._chance = random.Random(seed)
        self._is_safe = name.startswith("safe")
        self._shifts, self._pings, self._orders, self._answers = services
        self._couriers: dict[str, _Courier] = {}
        for number in range(_COURIERS):
            traits = {"tags": ["van"] * (number % 3 == 0), "capacity": 1 + (number % 4 == 0), "ttl": TTL}
            self._couriers[f"courier-{number}"] = _Courier(f"courier-{number}", traits, self._anywhere())
        self._numbers = itertools.count()
        self._planned: list[tuple[float, int, Callable[[], object]]] = []
        self._open_orders: dict[str, float] = {}
        self._handled = 0
        settings: dict[str, Any] = {"metric": "haversine", "radius": 2500, "emit_every": 0.1, "remember": 120}
        listener.problem(name).init(**settings, offer_ttl=_OFFER_TTL, offer_cooldown=2, wait=True)
        self._listening = threading.Thread(target=self._listen, args=[listener.offers(name)], daemon=True)
        self._listening.start()

    def _listen(self, happenings: Any) -> None:
        for happening in happenings:
            self.heard.append(happening)

    def _anywhere(self) -> complex:
        return complex(self._chance.uniform(0, 4000), self._chance.uniform(0, 4000))

    def _fields(self, fact: str, **safe: Any) -> dict[str, Any]:
        """Returns the fields of an event that reports this fact now. `as_of=True` stands for the time."""
        now = round(time.time(), 6)
        stamped = safe | ({"as_of": now} if "as_of" in safe else {})
        return {"id": f"{fact} {now}", **(stamped if self._is_safe else {})}

    def _plan(self, seconds: float, action: Callable[[], object]) -> None:
        heapq.heappush(self._planned, (time.time() + seconds, next(self._numbers), action))

    def _send(self, service: _Service, send: Send, *longest_delays: float) -> None:
        delay = self._chance.choice(longest_delays or [0]) * self._chance.random()
        self._plan(delay, partial(service.send, self.name, send))

    def step(self) -> None:
        for courier in self._couriers.values():
            self._step_courier(courier)
        self._step_orders()
        news = self.heard[self._handled :]
        self._handled += len(news)
        for happening in news:
            self._show(self._couriers[str(happening.row)], str(happening.col), happening.kind)
        while self._planned and self._planned[0][0] <= time.time():
            heapq.heappop(self._planned)[2]()

    def _step_courier(self, courier: _Courier) -> None:
        chance = self._chance
        name = courier.name
        # A phone goes on reporting for a moment after its courier has logged off.
        if (courier.is_online or time.time() < courier.last_logoff + 0.5) and chance.random() < 0.07:
            courier.place += complex(chance.gauss(0, 80), chance.gauss(0, 80))
            ping = self._fields("ping", as_of=True, if_exists=True)
            ping["at"] = _degrees(courier.place)
            for _ in range(chance.choice([1, 1, 1, 2])):
                self._send(self._pings, lambda city: city.upsert_row(name, **ping), 0, 0, 0.3, 1, 2 * TTL)
        if not courier.is_online and chance.random() < 0.1:
            courier.is_online = True
            login = self._fields("login", as_of=True) | courier.traits
            login["at"] = _degrees(courier.place)
            self._send(self._shifts, lambda city: city.upsert_row(name, **login), 0, 0, 2)
        elif courier.is_online and not courier.orders and chance.random() < 0.02:
            courier.is_online = False
            courier.last_logoff = time.time()
            logoff = self._fields("logoff", as_of=True)
            self._send(self._shifts, lambda city: city.remove_row(name, ignore_unknown=True, **logoff), 0, 3)

    def _step_orders(self) -> None:
        chance = self._chance
        if len(self._open_orders) < 1.5 * _COURIERS and chance.random() < 0.8:
            order = f"order-{next(self._numbers)}"
            self._open_orders[order] = time.time()
            placed = self._fields("place", as_of=True, not_before=round(time.time() + chance.choice([0, 0, 1]), 3))
            placed |= {"at": _degrees(self._anywhere()), "needs": ["van"] * (chance.random() < 0.2)}
            self._send(self._orders, lambda city: city.upsert_col(order, **placed))
        for late in [order for order, since in self._open_orders.items() if time.time() > since + 3 * TTL]:
            self._finish(late, "cancel", self._orders)
        if self._open_orders and chance.random() < 0.05:
            self._finish(chance.choice(list(self._open_orders)), "cancel", self._orders)
        if self._open_orders and chance.random() < 0.05:
            moved = chance.choice(list(self._open_orders))
            fact = self._fields("reassign", as_of=True, if_exists=True)
            fact["pinned_to"] = chance.choice(list(self._couriers))
            self._send(self._orders, lambda city: city.upsert_col(moved, **fact), 0, 1)

    def _finish(self, order: str, fact: str, sender: _Service) -> None:
        self._open_orders.pop(order, None)
        fields = self._fields(fact, final=True)
        sender.send(self.name, lambda city: city.remove_col(order, ignore_unknown=True, **fields))

    def _show(self, courier: _Courier, order: str, kind: str) -> None:
        chance = self._chance
        if kind == "offered" and chance.random() < 0.9:
            thought = chance.choice([0.3, 0.3, 2 * _OFFER_TTL]) * chance.random()
            self._plan(thought, partial(self._answer, courier, order))
        elif kind == "pinned":
            courier.orders.add(order)
            self._plan(chance.uniform(0.3, 1.5), partial(self._arrive, courier, order))
        elif kind == "released":
            courier.orders.discard(order)

    def _answer(self, courier: _Courier, order: str) -> None:
        name = courier.name
        if courier.is_online and self._chance.random() < 0.1:
            decline = self._fields("decline", ignore_unknown=True)
            self._send(self._answers, lambda city: city.set_cell(name, order, None, **decline))
        elif courier.is_online:
            accept = self._fields("accept", as_of=True)
            self._send(self._answers, lambda city: city.pin(name, order, **accept), 0, 0, 0.3)

    def _arrive(self, courier: _Courier, order: str) -> None:
        if order not in courier.orders:
            return
        if self._chance.random() < 0.8:
            return self._finish(order, "deliver", self._answers)
        changes = Changes().unpin(courier.name, order if self._is_safe else None, ignore_unknown=True)
        changes.set_cell(courier.name, order, None, ignore_unknown=self._is_safe)
        fields = self._fields("give-up")
        self._send(self._answers, lambda city: city.batch(changes, **fields))

    def end(self) -> None:
        for order in list(self._open_orders):
            self._finish(order, "cancel", self._orders)


def _degrees(place: complex) -> dict[str, float]:
    return {"lat": round(52.48 + place.imag / 111_195, 6), "lon": round(13.33 + place.real / 67_660, 6)}


def play(cluster: Cluster, app_id: str, seed: int, seconds: float, safe_cities: int = 1) -> dict[str, list[Happening]]:
    """Plays safe cities beside the city `careless`, for this long before the outage and again after it.
    Returns what `client.offers` has yielded for each."""
    services = [_Service(cluster.broker, app_id) for _ in range(4)]
    restarts = itertools.cycle(services)
    cities: list[City] = []

    def run(is_over: Callable[[], bool], may_restart: bool) -> None:
        next_restart = time.time() + _RESTART_EVERY_SECONDS
        while not is_over():
            time.sleep(_STEP_SECONDS)
            for city in cities:
                city.step()
            if may_restart and time.time() > next_restart:
                next(restarts).restart()
                next_restart = time.time() + _RESTART_EVERY_SECONDS

    def after(wait: float) -> Callable[[], bool]:
        end = time.time() + wait
        return lambda: time.time() > end

    def run_until_heard_again() -> None:
        counts = [len(city.heard) for city in cities]
        is_late = after(180)
        run(lambda: is_late() or all(len(city.heard) > count for city, count in zip(cities, counts)), False)
        if is_late():
            raise TimeoutError("no result has come since the restart")

    with Client(cluster.broker, app_id, timeout=120) as listener:
        with Worker(cluster.broker, app_id) as first:
            names = ["careless", *(f"safe-{number}" for number in range(safe_cities))]
            cities += [City(name, services, listener, seed + max(at - 1, 0)) for at, name in enumerate(names)]
            run(after(seconds), may_restart=True)
            first.kill()
        with Worker(cluster.broker, app_id):
            run(after(1), may_restart=False)
            cluster.kill(0)
            run(after(TTL), may_restart=False)
            cluster.start(0)
            run_until_heard_again()
            run(after(seconds), may_restart=True)
            for city in cities:
                city.end()
            for service in services:
                service.client.close()
            for city in cities:
                _hear_the_rest(listener, city)
            topics.wait_for_workers(cluster.broker, app_id)
    return {city.name: city.heard for city in cities}


def _hear_the_rest(listener: Client, city: City) -> None:
    """A last pin, which is heard after all else, shows that the listener has caught up."""
    last = Changes().configure(unset="offer_ttl", include="pins").add_row("end").add_col("end", pinned_to="end")
    listener.problem(city.name).batch(last)
    wait_until(lambda: Happening("pinned", "end", "end") in city.heard, "the listener to catch up")
