"""Simulates a day of deliveries. An order service and a courier service share nothing but Kafka.

They take turns, a minute at a time: each ends its batch with a query, and the other goes on when it sees the result.
"""

import logging
import math
import random
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count

from stream_dap.client import Changes, Client, Problem, RefusedEvent, Result, StreamDapError
from stream_dap.kafka.connection import Connection

MINUTES = 14 * 60
SPEED = 250  # A courier covers this many metres a minute.
_CITY_WIDTH_METRES = 9000
_RADIUS = 3500
_ORDER_TTL = 30 * 60  # An order that nobody accepts is cancelled after this many seconds.
_COURIER_TTL = 150  # A courier who does not report is removed after this many seconds.
_ACCEPTANCE = 0.3  # Each minute, an offer is accepted with this probability.

Place = complex  # A place is in metres east and north of the city's corner.
Replies = Iterator[Result | RefusedEvent]


def _random_place(rng: random.Random) -> Place:
    return complex(rng.triangular(0, _CITY_WIDTH_METRES), rng.triangular(0, _CITY_WIDTH_METRES))


def _coordinates(place: Place) -> dict[str, float]:
    return {"lat": round(52.48 + place.imag / 111_195, 6), "lon": round(13.33 + place.real / 67_660, 6)}


def _busy_minute(rng: random.Random) -> int:
    """Returns a random minute of the day: around lunch, around dinner, or at any time."""
    peak = rng.choice([200, 600, None])
    return int(rng.gauss(peak, 80) if peak else rng.uniform(0, MINUTES)) % MINUTES


def _next_result(replies: Replies, sender: str) -> Result:
    for reply in replies:
        if isinstance(reply, RefusedEvent):
            raise reply
        if reply.id == sender:
            return reply
    raise StreamDapError(f"the {sender} have fallen silent")


@dataclass
class OrderTally:
    accepted: int = 0
    cancelled: int = 0
    waiting_minutes: int = 0  # An order waits from its placement until its acceptance.


class OrderService:
    """Publishes each order's position once. `ageing` is the metres of priority that a minute of waiting earns."""

    def __init__(self, seed: int, orders: int = 5000, penalty: int = 250, ageing: int = 100) -> None:
        self.tally = OrderTally()
        self._rng = random.Random(f"orders {seed}")
        self._penalty = penalty
        self._ageing = ageing
        self._placed: dict[int, list[str]] = defaultdict(list)
        self._waiting_since: dict[str, int] = {}
        for number, minute in enumerate(sorted(_busy_minute(self._rng) for _ in range(orders))):
            self._placed[minute].append(f"order-{number}")

    def run(self, problem: Problem, replies: Replies) -> None:
        problem.init(
            metric="haversine",
            radius=_RADIUS,
            switch_penalty=self._penalty,
            clock="event",
            row_name="courier",
            col_name="order",
        )
        for minute in range(MINUTES):
            changes = Changes()
            for order in self._placed[minute]:
                self._waiting_since[order] = minute
                # Later orders start lower, which is the same as raising all that wait.
                priority = -self._ageing * minute
                changes.upsert_col(order, at=_coordinates(_random_place(self._rng)), ttl=_ORDER_TTL, priority=priority)
            query = {"op": "query", "include": ["assignment", "changes"], "id": "orders", "meta": minute}
            problem.batch([*changes, query], time=60 * minute)
            self.tally.cancelled += len((_next_result(replies, "orders").expired or {}).get("cols", ()))
            self._count_accepted(_next_result(replies, "couriers"), minute)

    def _count_accepted(self, result: Result, minute: int) -> None:
        for _, order in result.pins or ():
            if order in self._waiting_since:
                self.tally.accepted += 1
                self.tally.waiting_minutes += minute - self._waiting_since.pop(str(order))


@dataclass
class CourierTally:
    reassignments: int = 0  # This counts the open offers that moved to another courier.
    pickup_metres: float = 0


class CourierService:
    """Reports the couriers' positions, and pins the offers that they accept. It learns of orders from the results."""

    def __init__(self, seed: int, couriers: int = 400) -> None:
        self.tally = CourierTally()
        self._rng = rng = random.Random(f"couriers {seed}")
        self._arrivals: dict[int, list[str]] = defaultdict(list)
        self._shift_ends: dict[str, int] = {}
        self._idle: dict[str, Place] = {}
        self._pickups: dict[int, list[tuple[str, str]]] = defaultdict(list)
        self._courier_by_order: dict[str, str] = {}
        for number in range(couriers):
            start = max(0, _busy_minute(rng) - 140)
            self._arrivals[start].append(f"courier-{number}")
            self._shift_ends[f"courier-{number}"] = start + rng.randint(240, 360)

    def run(self, problem: Problem, replies: Replies, pause: Callable[[int], None] = lambda minute: None) -> None:
        for minute in range(MINUTES):
            changes = Changes()
            self._consider_offers(_next_result(replies, "orders"), changes, minute)
            pause(minute)
            self._pick_up(changes, minute)
            self._report(changes, minute)
            query = {"op": "query", "include": ["assignment", "pins"], "assume": [], "id": "couriers"}
            problem.batch([*changes, query])

    def _consider_offers(self, result: Result, changes: Changes, minute: int) -> None:
        offers = {str(order): str(courier) for courier, order, _ in result.assignment or ()}
        self.tally.reassignments += sum(
            self._courier_by_order.get(order, courier) != courier for order, courier in offers.items()
        )
        self._courier_by_order = offers
        for courier, order, metres in result.assignment or ():
            if courier in self._idle and self._rng.random() < _ACCEPTANCE:
                changes.pin(courier, order)
                del self._idle[str(courier)]
                self._pickups[minute + 1 + math.floor(metres / SPEED)].append((str(courier), str(order)))
                self.tally.pickup_metres += metres

    def _pick_up(self, changes: Changes, minute: int) -> None:
        for courier, order in self._pickups.pop(minute, ()):
            # The first removal ends the pin, and with it the other line if that is overdue.
            changes.remove_col(order).remove_row(courier, ignore_unknown=True)
            self._arrivals[minute + self._rng.randint(6, 28)].append(courier)

    def _report(self, changes: Changes, minute: int) -> None:
        for courier in self._arrivals.pop(minute, ()):
            self._idle[courier] = _random_place(self._rng)
        self._idle = {courier: place for courier, place in self._idle.items() if minute < self._shift_ends[courier]}
        for courier in self._idle:
            self._idle[courier] += complex(self._rng.gauss(0, 100), self._rng.gauss(0, 100))
            changes.upsert_row(courier, at=_coordinates(self._idle[courier]), ttl=_COURIER_TTL)


def feed(connection: Connection) -> None:
    """Starts both services, which go on day after day for the page to show."""

    def pause(minute: int) -> None:
        time.sleep(0.25 if minute > 120 else 0)  # The first hours are quiet, so they run at full speed.

    def serve(play: Callable[[int, Problem, Replies], None]) -> None:
        try:
            with Client(**vars(connection)) as client:
                replies = client.subscribe("courier-day", from_beginning=True)
                for seed in count():
                    play(seed, client.problem("courier-day"), replies)
        except (StreamDapError, TimeoutError) as error:
            logging.getLogger(__name__).error("the courier day has stopped: %s", error)

    for play in (
        lambda seed, problem, replies: OrderService(seed).run(problem, replies),
        lambda seed, problem, replies: CourierService(seed).run(problem, replies, pause),
    ):
        threading.Thread(target=serve, args=[play], daemon=True).start()
