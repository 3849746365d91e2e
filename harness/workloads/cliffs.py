"""Shapes on which a release has been far slower than a peer. Most have many lines that want the same few partners."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from harness.workloads import capacitated, crowds, draws, structured
from harness.workloads.cases import Case, Lines

Rng = np.random.Generator

_TOWN = 11_000  # It is a square with sides of so many metres.


def yard(rng: Rng, vans: int, parcels: int, spread: float = 20) -> Case:
    """The vans stand a few metres apart, and have just enough room for parcels that lie all over the town."""
    parked = rng.normal(_TOWN / 2, spread, (vans, 2))
    lines = (
        Lines.of(vans, parcels // vans, places=parked),
        Lines.of(parcels, places=rng.uniform(0, _TOWN, (parcels, 2))),
    )
    return Case(*lines, metric="euclidean")


def rankings(rng: Rng, students: int, courses: int, noise: float = 1) -> Case:
    return Case.of(draws.ranks(rng, students, courses, noise), col_capacity=students // courses)


def skewed_students(rng: Rng, scale: float = 1) -> Case:
    students = capacitated.students(rng, scale, skew=1)
    return Case.of(students.matrix, students.row_capacity, students.col_capacity)


def sites(rng: Rng, people: int, count: int = 50) -> Case:
    homes, places = rng.uniform(0, _TOWN, (people, 2)), rng.uniform(0, _TOWN, (count, 2))
    return Case(Lines.of(people, places=homes), Lines.of(count, people // count, places=places))


def clusters(rng: Rng, points: int, centres: int) -> Case:
    """A cluster has from half to twice the mean size."""
    size = points // centres
    return Case.of(draws.to_centres(rng, points, centres), col_capacity=2 * size, col_minimum=size // 2)


def _some_of(rng: Rng, lines: int, tags: int, each: int) -> Any:
    return rng.permuted(np.tile(np.arange(tags) < each, (lines, 1)), axis=1)


def help_desk(rng: Rng, agents: int, tickets: int, metric: str = "euclidean") -> Case:
    """All are at one position. An agent has three of five skills and two of three languages. A ticket needs one of
    each, and its priority goes by its urgency and its age."""
    offered = np.hstack([_some_of(rng, agents, 5, 3), _some_of(rng, agents, 3, 2)])
    needed = np.hstack([_some_of(rng, tickets, 5, 1), _some_of(rng, tickets, 3, 1)])
    priorities = rng.choice([0, 3600, 7200, 10_800], tickets) - rng.integers(7200, size=tickets)
    rows = Lines.of(agents, places=np.zeros((agents, 2)), tags=offered)
    return Case(
        rows, Lines.of(tickets, priorities=priorities, places=np.zeros((tickets, 2)), tags=needed), None, metric
    )


def one_point(rng: Rng, count: int) -> Case:
    rows, cols = (Lines.of(count, places=np.zeros((count, 2))) for _ in range(2))
    return Case(rows, cols)


def city(rng: Rng, couriers: int, orders: int) -> Case:
    rows, cols = (Lines.of(count, places=crowds.anywhere(rng, count)) for count in (couriers, orders))
    return Case(rows, cols)


def many_tags(rng: Rng, couriers: int, orders: int) -> Case:
    """A courier offers three of 200 tags, and an order needs one."""
    case = city(rng, couriers, orders)
    case.rows.tags, case.cols.tags = _some_of(rng, couriers, 200, 3), _some_of(rng, orders, 200, 1)
    return case


def lost_orders(rng: Rng, couriers: int, orders: int) -> Case:
    """A tenth of the orders are thousands of kilometres away, as where a missing position is sent as 0,0."""
    case = city(rng, couriers, orders)
    case.cols.places[rng.random(orders) < 0.1] = 6e6, -4.5e6
    return case


CLIFFS: dict[str, Callable[[Rng], Case]] = {
    "40 vans in a yard, 4,000 parcels, as a matrix": lambda rng: yard(rng, 40, 4000).as_matrix(),
    "The same from positions": partial(yard, vans=40, parcels=4000),
    "100 vans in a yard, 10,000 parcels": partial(yard, vans=100, parcels=10_000),
    "The same with all vans at one point": partial(yard, vans=100, parcels=10_000, spread=0),
    "20,000 students rank 5 courses": partial(rankings, students=20_000, courses=5),
    "20,000 students rank 50 courses, and mostly agree": partial(rankings, students=20_000, courses=50, noise=0.1),
    "20,000 students, a few projects far more popular": skewed_students,
    "20,000 people, 50 sites with just enough seats": partial(sites, people=20_000),
    "100,000 people, 50 such sites": partial(sites, people=100_000),
    "23,000 points in 10 clusters of bounded size": partial(clusters, points=23_000, centres=10),
    "A help desk of 3,000 agents and 5,000 tickets": partial(help_desk, agents=3000, tickets=5000),
    "A help desk of 1,000 agents and 5,000 tickets": partial(help_desk, agents=1000, tickets=5000),
    "6,000 a side at one point": partial(one_point, count=6000),
    "200 tags in a city of 10,000 x 8,000": partial(many_tags, couriers=10_000, orders=8000),
    "That city with a tenth of the orders at 0,0": partial(lost_orders, couriers=10_000, orders=8000),
    "`skills`, n=2000": lambda rng: Case.of(structured.skills(rng, 2000)),
    "`squared_gaps`, n=2000": lambda rng: Case.of(structured.squared_gaps(rng, 2000)),
}
