"""A simulated day of deliveries, a minute at a time. Rows are couriers, columns orders, costs minutes to a pickup."""

import logging
import math
import random
import time
from collections import defaultdict
from dataclasses import asdict, dataclass
from itertools import count

from stream_dap.client import Changes, Client, Problem, Result, StreamDapError
from stream_dap.kafka.connection import Connection

MINUTES = 14 * 60
_CITY = 36  # minutes from edge to edge
_REACH = 14  # further pickups are forbidden
_PATIENCE = 30  # an order that nobody accepts is cancelled
_ACCEPTANCE = 0.3  # the chance, each minute, that an offer is accepted

Place = complex


@dataclass
class Order:
    name: str
    placed: int
    pickup: Place
    door: Place


@dataclass
class Tally:
    accepted: int = 0
    cancelled: int = 0
    reassignments: int = 0  # an open offer moved to another courier
    pickup_minutes: float = 0
    waiting_minutes: float = 0  # from the order to its pickup


class Day:
    def __init__(self, seed: int, couriers: int = 400, orders: int = 5000) -> None:
        self.tally = Tally()
        self._chance = chance = random.Random(seed)
        self._arrivals: dict[int, list[tuple[str, Place]]] = defaultdict(list)
        self._shift_ends: dict[str, int] = {}
        self._placed: dict[int, list[Order]] = defaultdict(list)
        for number in range(couriers):
            start = max(0, self._busy_minute() - 140)
            self._arrivals[start].append((f"courier-{number}", self._place()))
            self._shift_ends[f"courier-{number}"] = start + chance.randint(240, 360)
        for number, minute in enumerate(sorted(self._busy_minute() for _ in range(orders))):
            self._placed[minute].append(Order(f"order-{number}", minute, self._place(), self._place()))
        self._couriers: dict[str, Place] = {}
        self._orders: dict[str, Order] = {}
        self._offers: dict[str, str] = {}  # order to courier
        self._pickups: dict[str, tuple[str, int]] = {}  # for an accepted order, its courier and minute

    def _busy_minute(self) -> int:
        """Around lunch, around dinner, or at any time."""
        peak = self._chance.choice([200, 600, None])
        return int(self._chance.gauss(peak, 80) if peak else self._chance.uniform(0, MINUTES)) % MINUTES

    def _place(self) -> Place:
        return complex(self._chance.triangular(0, _CITY), self._chance.triangular(0, _CITY))

    def play(self, problem: Problem, minute: int) -> tuple[Changes, Result]:
        """Send the minute's events as one batch, and offer the orders as the answer says."""
        changes = Changes()
        self._finish(changes, minute)
        self._move(changes, minute)
        problem.batch(changes)
        result = problem.query("assignment")
        offers = {str(order): str(courier) for courier, order, _ in result.assignment or ()}
        self.tally.reassignments += sum(
            self._offers.get(order, courier) != courier for order, courier in offers.items()
        )
        self._offers = offers
        return changes, result

    def _finish(self, changes: Changes, minute: int) -> None:
        for name, order in list(self._orders.items()):
            if name in self._pickups:
                courier, due = self._pickups[name]
                if due <= minute:
                    changes.remove_col(name).remove_row(courier)
                    del self._orders[name], self._couriers[courier], self._pickups[name]
                    self._arrivals[minute + 3 + round(abs(order.door - order.pickup))].append((courier, order.door))
            elif name in self._offers and self._chance.random() < _ACCEPTANCE:
                courier = self._offers[name]
                changes.pin(courier, name)
                ride = abs(self._couriers[courier] - order.pickup)
                self._pickups[name] = courier, minute + math.ceil(ride)
                self.tally.accepted += 1
                self.tally.pickup_minutes += ride
                self.tally.waiting_minutes += minute - order.placed + ride
            elif minute - order.placed > _PATIENCE:
                changes.remove_col(name)
                del self._orders[name]
                self.tally.cancelled += 1

    def _move(self, changes: Changes, minute: int) -> None:
        riding = {courier for courier, _ in self._pickups.values()}
        for courier in [courier for courier in self._couriers if courier not in riding]:
            if minute >= self._shift_ends[courier]:
                changes.remove_row(courier)
                del self._couriers[courier]
            elif self._chance.random() < 0.5:
                self._couriers[courier] += complex(self._chance.gauss(0, 0.6), self._chance.gauss(0, 0.6))
                changes.set_row(courier, self._to_orders(self._couriers[courier]))
        for courier, place in self._arrivals.pop(minute, ()):
            if minute < self._shift_ends[courier]:
                self._couriers[courier] = place
                changes.add_row(courier, self._to_orders(place))
        for order in self._placed.pop(minute, ()):
            self._orders[order.name] = order
            changes.add_col(order.name, _rides(order.pickup, self._couriers))

    def _to_orders(self, place: Place) -> dict[str, float]:
        return _rides(place, {name: order.pickup for name, order in self._orders.items()})


def _rides(start: Place, ends: dict[str, Place]) -> dict[str, float]:
    return {name: round(ride, 2) for name, end in ends.items() if (ride := abs(end - start)) <= _REACH}


def feed(connection: Connection) -> None:
    """Day after day, for the page to show."""
    try:
        with Client(**asdict(connection)) as client:
            problem = client.problem("courier-day")
            for seed in count():
                day = Day(seed)
                problem.init(objective="min", switch_penalty=1.0)
                for minute in range(MINUTES):
                    day.play(problem, minute)
                    time.sleep(0.25 if minute > 120 else 0)  # the first hours are quiet
    except (StreamDapError, TimeoutError) as error:
        logging.getLogger(__name__).error("the courier day has stopped: %s", error)
