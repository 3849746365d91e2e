"""A short day of deliveries in real time, on which all that can go wrong between the services does.

Pings are delayed, shuffled and repeated. Services restart, and send their last seconds again. Couriers answer offers
that are out of date, through several handlers at once. The broker is away for longer than the couriers' ttl.
Each event's `id` holds the fact that it reports and its time, by which harsh_check.py judges the results.
"""

import heapq
import itertools
import random
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

from harness.cluster.local_kafka import Cluster
from stream_dap.client import Changes, Client, Problem, RefusedEvent

TTL = 3
_STEP_SECONDS = 0.05
_REPEATED_SECONDS = 10  # A service that restarts sends again what it sent in this time.
_RESTART_EVERY_SECONDS = 1
_COURIERS = 30

Send = Callable[[Problem], object]


class _Service:
    def __init__(self, broker: str, app_id: str, name: str) -> None:
        self._connect = partial(Client, broker, app_id, timeout=120, on_refusal=lambda _: None)
        self._name = name
        self._sent: deque[tuple[float, Send]] = deque()
        self.client = self._connect()

    @property
    def problem(self) -> Problem:
        return self.client.problem(self._name)

    def send(self, send: Send) -> None:
        self._sent.append((time.time(), send))
        send(self.problem)

    def restart(self) -> None:
        self.client.close()
        self.client = self._connect()
        while self._sent and self._sent[0][0] < time.time() - _REPEATED_SECONDS:
            self._sent.popleft()
        for _, send in self._sent:
            send(self.problem)


@dataclass
class _Courier:
    name: str
    tags: list[str]
    place: complex
    is_online: bool = False
    last_logoff: float = 0
    order: str | None = None  # She has accepted this order, or is waiting to hear whether she has it.
    verdict: Future[bool] | None = None
    arrival: float = 0


class City:
    """The world and its services. Without `safe` they leave out as_of, if_exists, final, force and unpin's col."""

    def __init__(self, broker: str, app_id: str, name: str, seed: int, safe: bool) -> None:
        self._chance = chance = random.Random(seed)
        self._name = name
        self._is_safe = safe
        self._shifts, self._pings, self._orders, self._answers = (_Service(broker, app_id, name) for _ in range(4))
        self._accepts = _Service(broker, app_id, name)  # It never restarts, as its calls are waiting for verdicts.
        self._handlers = ThreadPoolExecutor(8)
        self._couriers = {
            f"courier-{number}": _Courier(f"courier-{number}", ["van"] * (number % 3 == 0), self._anywhere())
            for number in range(_COURIERS)
        }
        self._numbers = itertools.count()
        self._delayed: list[tuple[float, int, Send]] = []
        self._open_orders: dict[str, float] = {}
        self._offers: deque[set[Any]] = deque([set()], maxlen=6)  # A phone may show any of these.
        self.last_heard = 0.0
        self._restarts = itertools.cycle(chance.sample([self._shifts, self._pings, self._orders, self._answers], 4))
        settings: dict[str, Any] = {"metric": "haversine", "radius": 2500, "switch_penalty": 50, "emit_every": 0.1}
        self._orders.problem.init(**settings, include=["assignment", "pins"], wait=True)
        self._follower = threading.Thread(target=self._follow, daemon=True)
        self._follower.start()

    def _follow(self) -> None:
        for pairs in self._accepts.client.watch(self._name, latest=True, pairs=True):
            self._offers.append(pairs)
            self.last_heard = time.time()

    def _anywhere(self) -> complex:
        return complex(self._chance.uniform(0, 4000), self._chance.uniform(0, 4000))

    def _fields(self, fact: str, **safe: Any) -> dict[str, Any]:
        """Returns the fields of an event that reports this fact now. `as_of=True` stands for the time."""
        now = round(time.time(), 6)
        stamped = safe | ({"as_of": now} if "as_of" in safe else {})
        return {"id": f"{fact} {now}", **(stamped if self._is_safe else {})}

    def step(self) -> None:
        for courier in self._couriers.values():
            self._step_courier(courier)
        while self._delayed and self._delayed[0][0] < time.time():
            self._pings.send(heapq.heappop(self._delayed)[2])
        self._step_orders()
        for name, order in sorted(self._chance.choice(list(self._offers))):
            self._consider(self._couriers[name], order)

    def _step_courier(self, courier: _Courier) -> None:
        chance = self._chance
        name = courier.name
        # A phone goes on reporting for a moment after its courier has logged off.
        if (courier.is_online or time.time() < courier.last_logoff + 0.5) and chance.random() < 0.15:
            courier.place += complex(chance.gauss(0, 80), chance.gauss(0, 80))
            ping = self._fields("ping", as_of=True, if_exists=True) | {"at": _degrees(courier.place)}
            for _ in range(chance.choice([1, 1, 1, 2])):
                due = time.time() + chance.choice([0, 0, 0.3, 1, 2 * TTL]) * chance.random()
                heapq.heappush(self._delayed, (due, next(self._numbers), lambda city: city.upsert_row(name, **ping)))
        if courier.order is not None:
            self._ride(courier, courier.order)
        elif not courier.is_online and chance.random() < 0.03:
            courier.is_online = True
            login = self._fields("login", as_of=True)
            login |= {"at": _degrees(courier.place), "tags": courier.tags, "ttl": TTL}
            self._shifts.send(lambda city: city.upsert_row(name, **login))
        elif courier.is_online and chance.random() < 0.01:
            courier.is_online = False
            courier.last_logoff = time.time()
            logoff = self._fields("logoff", as_of=True)
            self._shifts.send(lambda city: city.remove_row(name, ignore_unknown=True, **logoff))

    def _step_orders(self) -> None:
        chance = self._chance
        if len(self._open_orders) < _COURIERS and chance.random() < 0.6:
            order = f"order-{next(self._numbers)}"
            self._open_orders[order] = time.time()
            placed = self._fields("place", as_of=True, not_before=round(time.time() + chance.choice([0, 0, 1]), 3))
            placed |= {"at": _degrees(self._anywhere()), "needs": ["van"] * (chance.random() < 0.2)}
            self._orders.send(lambda city: city.upsert_col(order, **placed))
        for late in [order for order, since in self._open_orders.items() if time.time() > since + 6 * TTL]:
            self._finish(late, "cancel", self._orders)
        if self._open_orders and chance.random() < 0.05:
            self._finish(chance.choice(list(self._open_orders)), "cancel", self._orders)

    def _finish(self, order: str, fact: str, sender: _Service) -> None:
        self._open_orders.pop(order, None)
        fields = self._fields(fact, final=True)
        sender.send(lambda city: city.remove_col(order, ignore_unknown=True, **fields))

    def _consider(self, courier: _Courier, order: str) -> None:
        roll = self._chance.random()
        if not courier.is_online or courier.order is not None or roll > 0.12:
            return
        name = courier.name
        if roll < 0.04:
            decline = self._fields("decline", ignore_unknown=True)
            self._answers.send(lambda city: city.set_cell(name, order, None, **decline))
        else:
            courier.order = order
            courier.arrival = time.time() + self._chance.uniform(0.5, 2)
            courier.verdict = self._handlers.submit(self._accept, name, order, self._chance.uniform(0, 0.3))

    def _accept(self, name: str, order: str, delay: float) -> bool:
        time.sleep(delay)
        try:
            self._accepts.problem.pin(name, order, wait=True, **self._fields("accept", force=True))
        except RefusedEvent:
            return False
        return True

    def _ride(self, courier: _Courier, order: str) -> None:
        assert courier.verdict is not None
        if not courier.verdict.done() or (courier.verdict.result() and time.time() < courier.arrival):
            return
        courier.order = None
        if not courier.verdict.result():
            return
        if self._chance.random() < 0.8:
            return self._finish(order, "deliver", self._answers)
        changes = Changes().unpin(courier.name, order if self._is_safe else None, ignore_unknown=True)
        changes.set_cell(courier.name, order, None, ignore_unknown=self._is_safe)
        fields = self._fields("give-up")
        self._answers.send(lambda city: city.batch(changes, **fields))

    def restart_a_service(self) -> None:
        next(self._restarts).restart()

    def close(self) -> None:
        self._handlers.shutdown()
        for service in (self._shifts, self._pings, self._orders, self._answers, self._accepts):
            service.client.close()
        self._follower.join()


def _degrees(place: complex) -> dict[str, float]:
    return {"lat": round(52.48 + place.imag / 111_195, 6), "lon": round(13.33 + place.real / 67_660, 6)}


def play(cluster: Cluster, app_id: str, seed: int, seconds: float) -> None:
    """Plays the problems `safe` and `careless` side by side, for this long before the outage and again after it."""
    cities = [City(cluster.broker, app_id, name, seed, name == "safe") for name in ("safe", "careless")]

    def run(is_over: Callable[[], bool], restarts: bool) -> None:
        next_restart = time.time() + _RESTART_EVERY_SECONDS
        while not is_over():
            time.sleep(_STEP_SECONDS)
            for city in cities:
                city.step()
            if restarts and time.time() > next_restart:
                for city in cities:
                    city.restart_a_service()
                next_restart = time.time() + _RESTART_EVERY_SECONDS

    def after(wait: float) -> Callable[[], bool]:
        end = time.time() + wait
        return lambda: time.time() > end

    run(after(seconds), restarts=True)
    cluster.kill(0)
    run(after(TTL), restarts=False)
    cluster.start(0)
    started = time.time()
    has_taken_too_long = after(180)
    run(lambda: all(city.last_heard > started for city in cities) or has_taken_too_long(), restarts=False)
    if has_taken_too_long():
        raise TimeoutError("no result has come since the broker was started again")
    run(after(seconds), restarts=True)
    for city in cities:
        city.close()
