"""The longest wait for an answer while one of two workers fails, stops or starts, with and without standbys."""

import json
import secrets
import signal
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

from harness.bench.workloads import Rng
from harness.cluster import local_kafka, topics
from harness.cluster.faults import wired_cluster
from harness.cluster.processes import Worker, wait_until
from harness.cluster.proxy import BOTH, Proxies
from harness.workloads import crowds
from stream_dap.client.publisher import partition_of

_PARTITIONS = 2
_COURIERS = 20_000
_ORDERS = 15_000
_RADIUS = 2200
_MOVES_A_SECOND = 200  # This is for each city.
_QUERY_SECONDS = 0.1  # A query must meet the first moment of each fault.
_TTL_SECONDS = 1
_SESSION_SECONDS = 10
_WELL_SECONDS = 30


def _keys(prefix: str) -> list[str]:
    """Returns a key for each partition."""
    names = [f"{prefix}-{number}" for number in range(99)]
    return [next(one for one in names if partition_of(one.encode(), _PARTITIONS) == at) for at in range(_PARTITIONS)]


class Cities:
    """Each partition has a city whose couriers move, and which is asked all the time.
    Beside it are silent problems, each with one line that only a tick can expire."""

    def __init__(self, broker: str, app_id: str, rng: Rng) -> None:
        self.waits: list[tuple[float, float]] = []  # Each is when an answer was due, and the seconds until it came.
        self.tick_waits: list[tuple[float, float]] = []
        self.results = 0
        self.repeats = 0
        self.stopping = threading.Event()
        self._rng = rng
        self._events = f"{app_id}.events"
        self._producer = topics.producer(broker, linger_ms=1, partitioner="murmur2_random")
        self._reader = topics.consumer(broker)
        self._reader.assign(topics.partitions(self._reader, f"{app_id}.results"))
        self._couriers = {key: crowds.anywhere(rng, _COURIERS) for key in _keys("city")}
        self._asked = 0

    def send(self, key: str, event: object) -> None:
        self._producer.produce(self._events, json.dumps(event), key)

    def load(self) -> None:
        for key, couriers in self._couriers.items():
            self.send(key, {"op": "init", "metric": "haversine", "radius": _RADIUS})
            orders = crowds.degrees(crowds.anywhere(self._rng, _ORDERS))
            for event in (*crowds.upserts("row", crowds.degrees(couriers)), *crowds.upserts("col", orders)):
                self.send(key, event)
            self.send(key, {"op": "query", "include": ["changes"], "split": True})
        self._producer.flush()

    def publish(self) -> None:
        while not self.stopping.wait(_QUERY_SECONDS):
            for key, couriers in self._couriers.items():
                for line in self._rng.integers(_COURIERS, size=int(_MOVES_A_SECOND * _QUERY_SECONDS)).tolist():
                    couriers[line] += self._rng.normal(0, 30, 2)
                    lat, lon = crowds.degrees(couriers[line])
                    self.send(key, {"op": "upsert_row", "row": line, "at": {"lat": lat, "lon": lon}})
                self.send(key, {"op": "query", "include": ["changes"], "meta": time.time()})
                self._asked += 1
            for key in _keys(f"timer-{self._asked}"):
                line = {"op": "upsert_row", "row": repr(time.time() + _TTL_SECONDS), "ttl": _TTL_SECONDS}
                self.send(key, {"op": "batch", "events": [{"op": "init", "emit": "on_change"}, line]})
            self._producer.poll(0)

    def listen(self) -> None:
        seen = set()
        while not self.stopping.is_set():
            if (record := self._reader.poll(0.1)) is None or record.error():
                continue
            result = json.loads(record.value())
            source = tuple(result["source"].values())
            self.results += 1
            self.repeats += source in seen
            if source not in seen and "meta" in result:
                self.waits.append((result["meta"], time.time() - result["meta"]))
            if source not in seen and "expired" in result:  # The line's id is its deadline.
                deadline = float(result["expired"]["rows"][0])
                self.tick_waits.append((deadline, time.time() - deadline))
            seen.add(source)
        self._reader.close()

    def longest_waits(self, start: float) -> tuple[float, float]:
        """Returns the longest wait for a query and for an expiry from `start` until now, once all are answered."""
        end = time.time()
        asked = self._asked
        wait_until(lambda: min(len(self.waits), len(self.tick_waits)) >= asked, "the answers", 120)
        query, expiry = (
            max(seconds for due, seconds in waits if start - _QUERY_SECONDS <= due <= end)
            for waits in (self.waits, self.tick_waits)
        )
        return query, expiry


class Fleet:
    """Two workers, of which the second is harmed."""

    def __init__(self, cluster: local_kafka.Cluster, proxies: Proxies, flags: list[str]) -> None:
        self.app_id = f"failover-{secrets.token_hex(3)}"
        self._ports = cluster.advertised[0]
        self._proxies = proxies
        self._flags = ["--partitions", str(_PARTITIONS), "--session-timeout", str(_SESSION_SECONDS), *flags]
        self.first = self._start("A")
        self.second = self._start("B")
        self.settle()

    def _start(self, seat: str) -> Worker:
        return Worker(f"127.0.0.1:{self._ports[seat]}", self.app_id, *self._flags)

    def _owns(self, worker: Worker, partitions: int) -> bool:
        status, body = worker.get("/health")
        return status == 200 and len(json.loads(body)["partitions"]) == partitions

    def settle(self) -> None:
        wait_until(lambda: self._owns(self.first, 1) and self._owns(self.second, 1), "both workers to be ready", 120)
        time.sleep(2)

    def _wait_for_first(self) -> None:
        wait_until(lambda: self._owns(self.first, _PARTITIONS), "the first worker to own all", 120)
        time.sleep(1)

    def kill(self) -> None:
        self.second.kill()
        self._wait_for_first()

    def terminate(self) -> None:
        self.second.stop()
        self._wait_for_first()

    def join(self) -> None:
        self.second = self._start("B")
        self.settle()

    def freeze(self) -> None:
        self.second.process.send_signal(signal.SIGSTOP)
        self._wait_for_first()
        self.second.process.send_signal(signal.SIGCONT)
        self.settle()

    def cut(self) -> None:
        links = [(self._ports["B"], way) for way in BOTH]
        self._proxies.cut(links)
        self._wait_for_first()
        self._proxies.mend(links)
        self.settle()

    def close(self) -> None:
        self.first.kill()
        self.second.kill()


@contextmanager
def _running(cities: Cities) -> Iterator[None]:
    threads = [threading.Thread(target=work) for work in (cities.listen, cities.publish)]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        cities.stopping.set()
        for thread in threads:
            thread.join()


def _measure(
    cluster: local_kafka.Cluster, proxies: Proxies, rng: Rng, flags: list[str], repeats: int
) -> dict[str, str]:
    waits = defaultdict(list)
    with closing(Fleet(cluster, proxies, flags)) as fleet:
        cities = Cities(cluster.broker, fleet.app_id, rng)
        cities.load()
        topics.wait_for_workers(cluster.broker, fleet.app_id)
        steps: list[tuple[str, Callable[[], None]]] = [
            *(("kill -9", fleet.kill), ("A worker joins", fleet.join), ("SIGTERM", fleet.terminate)),
            *(("A worker joins", fleet.join), ("A freeze", fleet.freeze), ("A cut network", fleet.cut)),
        ]
        with _running(cities):
            time.sleep(3)
            start = time.time()
            results, repeated = cities.results, cities.repeats
            seconds = [worker.metric("process_cpu_seconds_total") for worker in (fleet.first, fleet.second)]
            time.sleep(_WELL_SECONDS)
            busy = sum(worker.metric("process_cpu_seconds_total") for worker in (fleet.first, fleet.second))
            costs = {
                "Repeated results while all is well": f"{cities.repeats - repeated} of {cities.results - results}",
                "Cores that both workers use": f"{(busy - sum(seconds)) / _WELL_SECONDS:.2f}",
                "A worker's memory": f"{fleet.first.metric('process_resident_memory_bytes') / 1e6:.0f} MB",
            }
            waits["All is well"].append(cities.longest_waits(start))
            for title, step in steps * repeats:
                start = time.time()
                step()
                waits[title].append(cities.longest_waits(start))
    return {title: _spread(found) for title, found in waits.items()} | costs


def _spread(waits: list[tuple[float, float]]) -> str:
    query, expiry = (" to ".join(dict.fromkeys([f"{min(some):.2f}", f"{max(some):.2f}"])) for some in zip(*waits))
    return f"{query} s ({expiry} s)"


def run(rng: Rng, repeats: int) -> None:
    local_kafka.fetch()
    cluster, proxies = wired_cluster(1)
    with proxies, cluster:
        standby = _measure(cluster, proxies, rng, ["--standby"], repeats)
        plain = _measure(cluster, proxies, rng, [], 1)
    print("| The longest wait for an answer (for an expiry) | Without standbys | With `--standby` |")
    print("| --- | --: | --: |")
    for title in plain:
        print(f"| {title} | {plain[title]} | {standby[title]} |")
