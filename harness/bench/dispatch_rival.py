"""A dispatcher that a user would write: it keeps positions, and for each answer runs a k-d tree and LEMON."""

import argparse
from typing import Any

import numpy as np
import orjson
from pylmcf import Graph
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from harness.cluster import topics
from harness.judges.model_positions import EARTH_RADIUS
from harness.judges.sparse_model import SPARE

Positions = dict[str, tuple[float, float]]


def _tree(positions: Positions) -> KDTree:
    lat, lon = np.radians(np.array(list(positions.values()))).T
    points = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=1)
    return KDTree(points * EARTH_RADIUS, balanced_tree=False)


def solve(couriers: Positions, orders: Positions, radius: int) -> tuple[set[tuple[str, str]], int]:
    """Each order sends one unit to a sink, through a courier or, at a high cost, directly."""
    near = _tree(orders).sparse_distance_matrix(_tree(couriers), radius + 0.5, output_type="ndarray")
    metres = np.rint(2 * EARTH_RADIUS * np.arcsin(near["v"] / (2 * EARTH_RADIUS))).astype(np.int64)
    near, metres = near[metres <= radius], metres[metres <= radius]
    first_courier = len(orders)
    sink = first_courier + len(couriers)
    tails = np.concatenate([near["i"], np.arange(sink)])
    heads = np.concatenate([first_courier + near["j"], np.full(sink, sink)])
    costs = np.concatenate([metres, np.full(len(orders), SPARE), np.zeros(len(couriers), np.int64)])
    arcs = csr_array((costs, (tails, heads)), shape=(sink + 1, sink + 1)).tocoo()  # sorted, as LEMON wants them

    graph = Graph(sink + 1, arcs.row.astype(np.int32), arcs.col.astype(np.int32))
    graph.set_node_supply(np.concatenate([np.ones(len(orders), int), np.zeros(len(couriers), int), [-len(orders)]]))
    graph.set_edge_capacities(np.ones(arcs.nnz, np.int64))
    graph.set_edge_costs(arcs.data)
    graph.solve()
    chosen = (graph.result() > 0) & (arcs.col < sink)
    names = [*orders, *couriers]
    pairs = {(names[head], names[tail]) for tail, head in zip(arcs.row[chosen].tolist(), arcs.col[chosen].tolist())}
    return pairs, int(arcs.data[chosen].sum())


def loop(broker: str, app_id: str) -> None:
    """Nothing is durable."""
    consumer = topics.consumer(broker, app_id, session_timeout_ms=120_000)
    producer = topics.producer(broker, linger_ms=0)
    consumer.subscribe([f"{app_id}.events"])
    couriers: Positions = {}
    orders: Positions = {}
    pairs: set[tuple[str, str]] = set()
    radius = 0
    while True:
        first = consumer.poll(1)
        for record in [first, *consumer.consume(2000, 0)] if first else ():
            if record.error():
                continue
            event: Any = orjson.loads(record.value())
            op = event["op"]
            if op == "upsert_row":
                couriers[event["row"]] = event["at"]["lat"], event["at"]["lon"]
            elif op == "upsert_col":
                orders[event["col"]] = event["at"]["lat"], event["at"]["lon"]
            elif op == "remove_col":
                del orders[event["col"]]
            elif op == "init":
                radius = event.get("radius", radius)
            else:
                fresh, weight = solve(couriers, orders, radius) if orders else (set(), 0)
                changes = {"added": list(fresh - pairs), "removed": list(pairs - fresh)}
                pairs = fresh
                result = {"weight": weight, "pairs": len(pairs), "changes": changes}
                producer.produce(f"{app_id}.results", orjson.dumps(result), record.key())
                producer.flush()


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    for name in ("--broker", "--app-id"):
        parser.add_argument(name)
    arguments = parser.parse_known_args()[0]
    loop(arguments.broker, arguments.app_id)
