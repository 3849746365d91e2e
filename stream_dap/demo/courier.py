"""Plays a day of deliveries against a problem, by one of three policies. docs/courier-day.md has the rules."""

import logging
import random
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import count
from statistics import fmean
from typing import Any

from stream_dap.client import Changes, Client, LocalClient, RefusedEvent, StreamDapError
from stream_dap.demo.day import Day, Order, Place, made_up
from stream_dap.kafka.connection import Connection

# With a result after each change, an order takes the nearest free courier at once, and a courier the nearest order.
POLICIES: dict[str, dict[str, Any]] = {"nearest": {"emit": "on_change"}, "distance": {}, "time": {"cost": "time"}}
HEADINGS = "Policy", "Click to door", "Late", "Empty riding", "Never served"

_STEP = 30
_STOP_SECONDS = 120  # A pickup takes this long, and so does a handover.
_LATE_SECONDS = 40 * 60
_CANCELLED_AFTER = 3600  # A customer gives up if nobody has accepted by this long after the food was ready.
_DECLINED, _IGNORED = 0.1, 0.05


@dataclass
class Tally:
    seconds_to_door: list[float] = field(default_factory=list)
    empty_metres: list[float] = field(default_factory=list)
    never_served: int = 0

    def cells(self) -> list[str]:
        late = self.never_served + sum(seconds > _LATE_SECONDS for seconds in self.seconds_to_door)
        share = f"{late / (self.never_served + len(self.seconds_to_door)):.0%}"
        if not self.seconds_to_door:
            return ["", share, "", f"{self.never_served:,}"]
        minutes, metres = fmean(self.seconds_to_door) / 60, fmean(self.empty_metres)
        return [f"{minutes:.1f} min", share, f"{metres:,.0f} m", f"{self.never_served:,}"]


@dataclass
class _Courier:
    place: Place  # This is where her last accepted order ends.
    speed: float
    free_at: float = 0
    orders: int = 0
    is_on_shift: bool = True


class _City:
    """Each courier and kitchen acts at its own time, and the problem hears of it at the next step."""

    def __init__(self, day: Day, goes_by_time: bool, seed: int) -> None:
        self.tally = Tally()
        self.offers: dict[tuple[str, str], None] = {}
        self._goes_by_time = goes_by_time
        self._seed = seed
        self._agenda: dict[int, list[tuple[Callable[..., None], tuple[Any, ...]]]] = defaultdict(list)
        self._couriers: dict[str, _Courier] = {}
        self._waiting: dict[str, Order] = {}
        self._changes = Changes()
        self._unfinished = len(day.orders)
        for number, shift in enumerate(day.shifts):
            self._plan(shift.start, self._log_in, f"courier-{number}", _Courier(shift.place, shift.speed))
            self._plan(shift.end, self._log_off, f"courier-{number}")
        for number, order in enumerate(day.orders):
            self._plan(order.placed_at, self._place, f"order-{number}", order)
            self._plan(order.ready_at + _CANCELLED_AFTER, self._cancel, f"order-{number}")

    def steps(self) -> Iterator[Changes]:
        now = min(self._agenda)
        while self._unfinished:
            self._changes = Changes()
            for courier, order in self.offers:
                self._answer(courier, order, now)
            self.offers.clear()
            self._changes.tick(now)
            for act, arguments in self._agenda.pop(now, ()):
                act(*arguments)
            yield self._changes
            now = now + _STEP if self._waiting else min(self._agenda, default=now)

    def _plan(self, moment: float, act: Callable[..., None], *arguments: Any) -> None:
        self._agenda[-int(-moment // _STEP) * _STEP].append((act, arguments))

    def _log_in(self, name: str, courier: _Courier) -> None:
        self._couriers[name] = courier
        self._changes.upsert_row(name, at=courier.place._asdict(), speed=courier.speed if self._goes_by_time else None)

    def _log_off(self, name: str) -> None:
        self._couriers[name].is_on_shift = False
        if self._couriers[name].orders:
            self._changes.upsert_row(name, capacity=0)
        else:
            self._changes.remove_row(name)

    def _place(self, name: str, order: Order) -> None:
        self._waiting[name] = order
        trip: dict[str, Any] = {"ready_at": order.ready_at, "to": order.door._asdict()} if self._goes_by_time else {}
        self._changes.upsert_col(name, at=order.kitchen._asdict(), **trip)

    def _cancel(self, name: str) -> None:
        if self._waiting.pop(name, None):
            self.tally.never_served += 1
            self._unfinished -= 1
            self._changes.remove_col(name)

    def _answer(self, courier: str, order: str, now: int) -> None:
        mood = random.Random(f"{self._seed} {courier} {order}").random()  # She answers alike under every policy.
        if mood < _DECLINED:
            self._changes.set_cell(courier, order, None)
        elif mood > _DECLINED + _IGNORED:
            self._accept(courier, order, now)

    def _accept(self, courier_name: str, order_name: str, now: int) -> None:
        courier = self._couriers[courier_name]
        order = self._waiting.pop(order_name)
        empty_metres = courier.place.metres_to(order.kitchen)
        pickup = max(max(now, courier.free_at) + empty_metres / courier.speed, order.ready_at)
        at_door = pickup + _STOP_SECONDS + order.kitchen.metres_to(order.door) / courier.speed
        courier.place = order.door
        courier.free_at = at_door + _STOP_SECONDS
        courier.orders += 1
        self.tally.seconds_to_door.append(at_door - order.placed_at)
        self.tally.empty_metres.append(empty_metres)
        self._changes.pin(courier_name, order_name)
        if self._goes_by_time:
            self._changes.upsert_col(order_name, done_at=round(courier.free_at))
        self._plan(courier.free_at, self._deliver, courier_name, order_name, order.door)

    def _deliver(self, courier_name: str, order_name: str, door: Place) -> None:
        courier = self._couriers[courier_name]
        courier.orders -= 1
        self._unfinished -= 1
        self._changes.upsert_row(courier_name, at=door._asdict()).remove_col(order_name)
        if not courier.is_on_shift and not courier.orders:
            self._changes.remove_row(courier_name)


def play(
    client: Client | LocalClient,
    name: str,
    day: Day,
    policy: str,
    settings: Mapping[str, Any] | None = None,
    seed: int = 0,
    pause: float = 0,
) -> Tally:
    replies = client.subscribe(name, timeout=60)
    problem = client.problem(name)
    usual: dict[str, Any] = {"metric": "haversine", "offer_ttl": 2 * _STEP, "row_name": "courier", "col_name": "order"}
    problem.init(clock="event", wait=True, **usual | POLICIES[policy] | dict(settings or {}))
    city = _City(day, policy == "time", seed)
    for step, changes in enumerate(city.steps()):
        for event in changes:
            problem.batch([event])
        problem.batch([{"op": "query", "include": ["changes"], "split": True, "id": step}])
        for reply in replies:
            if isinstance(reply, RefusedEvent):
                raise reply
            for courier, order, _ in reply.offers_ended or ():
                city.offers.pop((str(courier), str(order)), None)
            city.offers |= {(str(courier), str(order)): None for courier, order, _ in reply.offered or ()}
            if reply.id == step:
                break
        time.sleep(pause)
    return city.tally


def table(tallies: Iterable[tuple[str, Tally]]) -> Iterator[str]:
    yield f"| {' | '.join(HEADINGS)} |\n| --- |{' --: |' * (len(HEADINGS) - 1)}"
    for policy, tally in tallies:
        yield f"| {policy} | {' | '.join(tally.cells())} |"


def feed(connection: Connection) -> None:
    """Plays day after day in the background, for the page to show."""

    def serve() -> None:
        try:
            with Client(**vars(connection)) as client:
                for seed in count():
                    play(client, "courier-day", made_up(seed), "time", seed=seed, pause=0.1)
        except (StreamDapError, TimeoutError) as error:
            logging.getLogger(__name__).error("the courier day has stopped: %s", error)

    threading.Thread(target=serve, daemon=True).start()
