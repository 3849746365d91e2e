"""The router, against a real OSRM."""

import signal
from contextlib import ExitStack

import numpy as np
import pytest
from support import cli

from harness.cluster import osrm
from harness.cluster.processes import Connector, Worker, wait_until
from harness.workloads import streets
from stream_dap.client import Client, LocalClient
from stream_dap.connectors.osrm import Osrm
from stream_dap.connectors.router import Router
from stream_dap.connectors.service import Service


@pytest.fixture(scope="module")
def roads():
    if not osrm.available():
        pytest.skip("needs OSRM, which `make test` fetches")
    with osrm.Server("bicycle", "--max-table-size", "1000") as server:
        server.places = streets.connected_places(np.random.default_rng(1), server.url, 200)
        yield server


def at(place):
    return dict(zip(("lat", "lon"), place.tolist()))


def local_city(couriers, orders, **settings):
    city = LocalClient().problem("city")
    city.init(metric="haversine", cost="time", pickup_weight=0, **{"routes": 8, "speed": 2} | settings)
    for row, place in enumerate(couriers):
        city.upsert_row(row, at=at(place), tags=["car"] * (row % 2))
    for col, place in enumerate(orders):
        city.upsert_col(col, at=at(place))
    return city


@pytest.mark.slow
def test_each_vehicle_gets_its_own_roads_within_the_size_of_a_table(roads):
    couriers, orders = roads.places[:30], roads.places[30:40]
    city = local_city(couriers, orders, routes=30)
    with osrm.Server("car", "--max-table-size", "10") as cars:
        router = Router(Service(), {"car": Osrm(cars.url), None: Osrm(roads.url)}, table_size=10)
        while router.serve(city):
            pass
        seconds = streets.table(roads.url, couriers, orders)
        seconds[1::2] = np.vstack([streets.table(cars.url, [place], orders) for place in couriers[1::2]])
    for col in range(10):
        candidates = city.query(explain={"col": col, "limit": 30}).explanation["candidates"]
        rides = {one["id"]: one["weight"] for one in candidates if np.isfinite(seconds[one["id"], col])}
        assert rides == {row: ride for row, ride in enumerate(seconds[:, col]) if np.isfinite(ride)}


@pytest.mark.slow
def test_a_place_off_the_map_keeps_its_estimate(roads):
    city = local_city(roads.places[:1] + 0.2, roads.places[1:2])
    estimate = city.query().weight
    assert Router(Service(), {None: Osrm(roads.url)}).serve(city) == 1
    result = city.query("wanted_routes")
    assert (result.weight, result.routed, result.wanted_routes) == (estimate, 0, [])


@pytest.mark.parametrize("answer", [[-1], [float("nan")], ["5"], [True], [], None, [1, 2]], ids=str)
def test_nonsense_is_counted_and_never_sent(answer, caplog):
    city = local_city(np.array([[60.17, 24.94]]), np.array([[60.171, 24.94]]))
    service = Service()
    assert Router(service, {None: lambda routes: answer}).serve(city) == 0
    assert service.registry.get_sample_value("stream_dap_router_errors_total") == 1
    assert "goes on with estimates" in caplog.text
    assert len(city.query("wanted_routes").wanted_routes) == 1


@pytest.mark.parametrize("flags", [[], ["--osrm", "file:///etc/passwd"], ["--osrm", "http://a", "--osrm", "http://b"]])
def test_wrong_flags_are_refused(flags):
    assert cli("router", *flags).returncode == 2


def test_no_offer_waits_longer_than_route_wait_when_osrm_and_the_router_die(kafka, name, roads):
    with ExitStack() as exits:
        exits.enter_context(Worker(kafka, name, "--fetch-wait", "0.02"))
        server = exits.enter_context(osrm.Server())
        client = exits.enter_context(Client(kafka, name))
        city = client.problem("helsinki")
        city.init(metric="haversine", cost="time", routes=4, offer_ttl=900, emit="on_change", clock="event")
        for row, place in enumerate(roads.places[:40]):
            city.upsert_row(row, at=at(place))
        first, second = (exits.enter_context(Connector("router", kafka, name, "--osrm", server.url)) for _ in range(2))
        offers = (one for one in client.offers("helsinki", timeout=60) if one.kind == "offered")

        def delay(order, is_routed):
            """The test moves the clock, so a delay is exact however busy the machine is."""
            city.upsert_col(order, at=at(roads.places[40 + order]), time=10 * order)
            for tenth in () if is_routed else range(1, 41):
                city.tick(10 * order + tenth / 10)
            offer = next(offers)
            assert offer.col == order
            return offer.until - 900 - 10 * order

        assert [delay(order, True) for order in range(3)] == [0] * 3
        wait_until(lambda: first.metric("stream_dap_router_routed_ratio") == 1, "the routed share")
        assert second.stop() == 0
        server.process.kill()
        assert [delay(order, False) for order in range(3, 5)] == [2] * 2
        wait_until(lambda: first.metric("stream_dap_router_errors_total"), "the error to be counted")
        assert "OSRM does not answer" in first.log()
        first.stop(signal.SIGKILL)
        assert [delay(order, False) for order in range(5, 7)] == [2] * 2
        exits.enter_context(Connector("router", kafka, name, "--osrm", roads.url))
        assert delay(7, True) == 0
