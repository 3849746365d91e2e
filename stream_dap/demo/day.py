"""A day's orders and shifts, made up or read from two sheets."""

import math
import random
from collections.abc import Iterator
from contextlib import closing
from datetime import UTC, datetime
from typing import Any, NamedTuple

from stream_dap._native import LATEST
from stream_dap.formats.options import Options
from stream_dap.formats.sheets import numbers
from stream_dap.formats.sheets.table import Table
from stream_dap.formats.sheets.workbook import open_cells
from stream_dap.formats.text import Text
from stream_dap.protocol.errors import show
from stream_dap.protocol.limits import Limits

_EARTH_RADIUS = 6_371_008.8
_DAY_SECONDS = 14 * 3600
_LONGEST_SECONDS = 31 * 86_400
_EARLIEST = 10**8  # A lower number is more likely a spreadsheet's count of days than a time in 1970.
_CITY_METRES = 9000
_SPEEDS_KMH = 12, 18, 25
_RANGES = {"lat": (-90, 90), "lon": (-180, 180), "kmh": (0.1, 1000)}  # A heading's last word says what it holds.


class Place(NamedTuple):
    lat: float
    lon: float

    def metres_to(self, other: "Place") -> float:
        own_lat, own_lon, lat, lon = map(math.radians, (*self, *other))
        across = math.cos(own_lat) * math.cos(lat) * math.sin((lon - own_lon) / 2) ** 2
        return 2 * _EARTH_RADIUS * math.asin(math.sqrt(min(math.sin((lat - own_lat) / 2) ** 2 + across, 1)))


class Order(NamedTuple):
    placed_at: float
    ready_at: float
    kitchen: Place
    door: Place


class Shift(NamedTuple):
    start: float
    end: float
    place: Place
    speed: float  # It is in metres a second.


class Day(NamedTuple):
    orders: list[Order]
    shifts: list[Shift]


def made_up(seed: int, couriers: int = 400, orders: int = 5000) -> Day:
    """Returns fourteen hours that peak at lunch and dinner, with a kitchen for every thirty orders."""
    rng = random.Random(seed)

    def anywhere() -> complex:
        return complex(rng.triangular(0, _CITY_METRES), rng.triangular(0, _CITY_METRES))

    def place(metres: complex) -> Place:
        return Place(round(52.48 + metres.imag / 111_195, 6), round(13.33 + metres.real / 67_660, 6))

    def busy_time() -> int:
        peak = rng.choice([12_000, 36_000, None])
        return int(rng.gauss(peak, 4800) if peak else rng.uniform(0, _DAY_SECONDS)) % _DAY_SECONDS

    day = Day([], [])
    kitchens = [anywhere() for _ in range(orders // 30 + 1)]
    for placed_at in sorted(busy_time() for _ in range(orders)):
        kitchen = rng.choice(kitchens)
        door = kitchen + complex(rng.gauss(0, 1600), rng.gauss(0, 1600))
        day.orders.append(Order(placed_at, placed_at + rng.randint(300, 1500), place(kitchen), place(door)))
    for _ in range(couriers):
        start = max(0, busy_time() - 7200)
        end = start + rng.randint(4 * 3600, 6 * 3600)
        day.shifts.append(Shift(start, end, place(anywhere()), rng.choice(_SPEEDS_KMH) / 3.6))
    return day


def read(orders_path: str, shifts_path: str) -> Day:
    day = Day([], [])
    has_zones: set[bool] = set()
    headings = "placed_at", "ready_at", "pickup_lat", "pickup_lon", "dropoff_lat", "dropoff_lon"
    for placed_at, ready_at, *ends in _records(orders_path, headings, has_zones):
        day.orders.append(Order(placed_at, ready_at, Place(*ends[:2]), Place(*ends[2:])))
    for start, end, lat, lon, kmh in _records(shifts_path, ("start", "end", "lat", "lon", "speed_kmh"), has_zones):
        day.shifts.append(Shift(start, end, Place(lat, lon), kmh / 3.6))
    return day


def _records(path: str, headings: tuple[str, ...], has_zones: set[bool]) -> Iterator[list[float]]:
    """Yields the values under these headings, of which the first two are times in order."""
    with closing(Text(path)) as text, open_cells(text, text.pieces(), Options(), Limits()) as cells:
        top, *rows = Table(text, cells, Options(format="pairs")).filled()
        found = ["_".join(cell.lower().split()) for cell in top.cells]
        if not rows or any(found.count(heading) != 1 for heading in headings):
            raise text.error(top.line, f"it needs the headings {', '.join(headings)}, each once, and a row below them")
        first = None
        for line, row in rows:
            try:
                values = [_value(heading, row[found.index(heading)], has_zones) for heading in headings]
            except ValueError as error:
                raise text.error(line, str(error)) from None
            first = values[0] if first is None else first
            if values[1] < values[0]:
                raise text.error(line, f"{headings[1]} is before {headings[0]}")
            if max(abs(time - first) for time in values[:2]) > _LONGEST_SECONDS:
                raise text.error(line, "this is more than 31 days from the first row")
            yield values


def _value(heading: str, cell: str, has_zones: set[bool]) -> Any:
    bounds = _RANGES.get(heading.rpartition("_")[2])
    low, high = bounds or (_EARLIEST, LATEST)
    values = {numbers.parse(cell, mark) for mark in numbers.decimal_marks(cell)}
    if not values and not bounds:
        values = _moment(cell, has_zones)
    fitting = [value for value in values if low <= value <= high]
    if len(fitting) != 1:
        wanted = f"a number from {low} to {high}" if bounds else "like 2026-03-14 12:30:00, or seconds since 1970"
        raise ValueError(f"{heading} must be {wanted}, not {show(cell)}")
    return fitting[0]


def _moment(cell: str, has_zones: set[bool]) -> set[float]:
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        return set()
    has_zones.add(moment.tzinfo is not None)
    if len(has_zones) > 1:
        raise ValueError(f"{show(cell)}: either every time of both files has a time zone, or none")
    return {moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()}
