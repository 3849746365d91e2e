"""Road times from a real OSRM against the optimum of its full table, and what routes cost a large city."""

import statistics
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import orjson

from harness.bench.report import duration, require_equal, timed
from harness.bench.workloads import Rng
from harness.cluster import osrm
from harness.workloads import crowds, streets
from harness.workloads.timed_city import START, TimedCity
from stream_dap.client import LocalClient
from stream_dap.connectors.osrm import Osrm
from stream_dap.connectors.router import Router
from stream_dap.connectors.service import Service
from stream_dap.engine import Engine

_ROUTES = 8
_PERIOD = 2
_STEPS = 30
_ORDERS = 120  # Small cities are drawn again until they have had so many.
_ROUNDS_A_PERIOD = 4  # An idle router plays eight.


def _at(place: Any) -> dict[str, float]:
    return dict(zip(("lat", "lon"), place.tolist()))


def _on_streets(rng: Rng, url: str, places: Any, seconds: Any, couriers: int, orders: int) -> Any:
    """Returns the riding of straight lines, routes and the optimum at rest, the same in motion, and the routes."""
    metres = crowds.metres_between(places, places)
    rows, cols = rng.integers(len(places), size=couriers), rng.integers(len(places), size=orders)
    speed = streets.typical_speed(seconds[np.ix_(rows, cols)], places[rows], places[cols])
    client = LocalClient()
    straight, routed = problems = client.problem("straight"), client.problem("routed")
    asked: list[Any] = []

    def ask(routes: Sequence[Any]) -> list[float | None]:
        asked.extend(routes)
        return Osrm(url)(routes)

    def send(side: str, lines: Any) -> None:
        for problem in problems:
            for line in map(int, lines):
                getattr(problem, f"upsert_{side}")(line, at=_at(places[(rows if side == "row" else cols)[line]]))

    def riding() -> Any:
        table = seconds[np.ix_(rows, cols)]
        answers = (problem.query("assignment").assignment or () for problem in problems)
        totals = [sum(table[int(row), int(col)] for row, col, _ in answer) for answer in answers]
        return np.array([*totals, streets.least_riding(table)])

    router = Router(Service(), {None: ask})
    straight.init(metric="haversine")
    routed.init(metric="haversine", cost="time", speed=speed, routes=_ROUTES, clock="event")
    send("row", range(couriers))
    send("col", range(orders))
    while router.serve(routed):
        pass
    at_rest = riding()
    routes_an_order = len(asked) / orders
    in_motion = np.zeros(3)
    for step in range(1, _STEPS + 1):
        routed.tick(_PERIOD * step)
        movers = rng.permutation(couriers)[: couriers // 5]  # Each reports every ten seconds, and has gone up to 60 m.
        rows[movers] = [rng.choice(np.flatnonzero((metres[at] <= 60) & (seconds[at] <= 30))) for at in rows[movers]]
        send("row", movers)
        replaced = rng.permutation(orders)[: orders // 20]
        cols[replaced] = rng.integers(len(places), size=len(replaced))
        for problem in problems:
            for col in replaced.tolist():
                problem.remove_col(col)
        send("col", replaced)
        for _ in range(_ROUNDS_A_PERIOD):
            router.serve(routed)
        in_motion += riding()
    return np.array([*at_rest, *in_motion, routes_an_order])


def _figures(rng: Rng, url: str, couriers: int, orders: int) -> list[float]:
    places = streets.connected_places(rng, url, 1000)
    seconds = np.vstack([streets.table(url, part, places) for part in np.array_split(places, 5)])
    draws = [_on_streets(rng, url, places, seconds, couriers, orders) for _ in range(_ORDERS // orders)]
    straight, routed, best, *in_motion, routes_an_order = np.mean(draws, axis=0)
    closed = (in_motion[0] - in_motion[1]) / (in_motion[0] - in_motion[2])
    return [100 * (straight / best - 1), 100 * (routed / best - 1), routes_an_order, 100 * closed]


def _query(engine: Engine, **fields: Any) -> Any:
    return orjson.loads(engine.apply("island", {"op": "query", **fields}, 0).results[0])


def _large(rng: Rng) -> list[tuple[float, float]]:
    """Returns the seconds of an answer with routes and without, after a wave and after a step of the clock."""
    city = TimedCity(rng, 20_000, 5000)
    routed, plain = engines = Engine(), Engine()
    for engine, settings in zip(engines, ({"routes": _ROUTES, "route_ttl": 3600}, {})):
        engine.limits = engine.limits._replace(result_bytes=2**26)
        for event in city.events(**settings):
            engine.apply("island", event, 0)
    known = {}
    for _ in range(5):
        wanted = _query(routed, include=["wanted_routes"])["wanted_routes"]
        for route in wanted:
            ends = (np.array([list(route[end].values())]) for end in ("from", "to"))
            estimate = crowds.metres_between(*ends)[0, 0] / city.speeds[route["row"]]
            route["seconds"] = known[route["col"], route["row"]] = round(estimate * rng.uniform(0.8, 1.3))
        routed.apply("island", {"op": "set_routes", "routes": wanted}, 0)
    answer = _query(routed)
    require_equal((answer["pairs"], answer["weight"]), city.best(city.weights(START, rides=known)))
    _query(plain)
    found: list[list[list[float]]] = [[], []]
    for step in range(1, 4):
        city.couriers += crowds.degrees(rng.normal(0, 18, (20_000, 2))) - crowds.degrees(np.zeros(2))
        for own, events in zip(
            found, (crowds.upserts("row", city.couriers), [{"op": "tick", "time": START + 30 * step}])
        ):
            for event in events:
                for engine in engines:
                    engine.apply("island", dict(event), 0)
            own.append([timed(partial(_query, engine))[0] for engine in engines])
    return [tuple(np.median(own, axis=0)) for own in found]


def run(rng: Rng, repeats: int) -> None:
    if not osrm.available():
        osrm.fetch()
    print("| Profile, couriers x orders | Straight lines | Routes | Routes an order | Gap closed in motion |")
    print("| --- | --: | --: | --: | --: |")
    for profile in osrm.PROFILES:
        with osrm.Server(profile, "--max-table-size", "5000") as server:
            for couriers, orders in ((60, 10), (30, 15), (120, 60)):
                runs = np.array([_figures(rng, server.url, couriers, orders) for _ in range(repeats)]).T
                cells = [
                    f"{np.median(one):.1f}{unit} ({min(one):.1f} to {max(one):.1f})"
                    for one, unit in zip(runs, ("%", "%", "", "%"))
                ]
                print(f"| {profile}, {couriers} x {orders} | {' | '.join(cells)} |", flush=True)
    print("\n| An answer after | With routes | Without | Times as long | Its range |\n| --- | --: | --: | --: | --: |")
    for name, pairs in zip(("A wave of moves", "A step of the clock"), zip(*(_large(rng) for _ in range(repeats)))):
        ratios = [ours / theirs for ours, theirs in pairs]
        cells = [duration(statistics.median(side)) for side in zip(*pairs)]
        cells += [f"**{statistics.median(ratios):.2f}**", f"{min(ratios):.2f} to {max(ratios):.2f}"]
        print(f"| {name} | {' | '.join(cells)} |")
