"""Harms real workers and brokers at random. Pauses, cuts and crashes of brokers last a while, so they overlap."""

import random
import signal
import sys
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import ClassVar

from confluent_kafka import KafkaException

from harness.cluster import topics
from harness.cluster.local_kafka import Cluster
from harness.cluster.processes import Worker, free_port, wait_until
from harness.cluster.proxy import BOTH, Link, Proxies
from harness.workloads.load import APP

SEATS = "A", "B", "C", "D"  # Each has its own listener on every broker, so that one worker alone can be cut off.
CLIENT = "CLIENT"
_METRICS = {
    "snapshots seen": "stream_dap_snapshots_total",
    "standbys' results seen": "stream_dap_standby_results_total",
}


def address_for(cluster: Cluster, listener: str) -> str:
    return ",".join(f"127.0.0.1:{ports[listener]}" for ports in cluster.advertised)


def wired_cluster(brokers: int) -> tuple[Cluster, Proxies]:
    """Returns a cluster, and the proxies through which workers and replicas reach its brokers."""
    settings = {"replica.lag.time.max.ms": "4000", "log.retention.ms": "-1"}  # The verifier needs every record.
    cluster = Cluster(brokers, listeners=dict.fromkeys((*SEATS, CLIENT), "PLAINTEXT"), settings=settings)
    routes: dict[int, int] = {}
    for ports, advertised in zip(cluster.ports, cluster.advertised):
        advertised |= {listener: free_port() for listener in (*SEATS, CLIENT, "INSIDE")}
        routes |= {proxy: ports[listener] for listener, proxy in advertised.items()}
    return cluster, Proxies(routes)


class Faults:
    # Each names a method, and says how often it is drawn.
    WEIGHTS: ClassVar = {
        "kill_one": 5,
        "kill_all": 1,
        "terminate": 2,
        "join": 2,
        "pause": 3,
        "cut_both_ways": 4,
        "cut_one_way": 4,
        "cut_a_broker": 1,
        "crash_broker": 1,
    }

    def __init__(self, cluster: Cluster, proxies: Proxies, seed: int, has_standbys: bool, standbys: int = 0) -> None:
        self.counts: Counter[str] = Counter()
        self.workers: dict[str, Worker] = {}
        self._has_standbys = has_standbys
        self._standbys = standbys
        self._seats = SEATS if standbys else SEATS[:-1]
        self._cluster = cluster
        self._proxies = proxies
        self._chance = random.Random(seed)
        self._nodes = range(len(cluster.ports))
        self._paused: set[Worker] = set()
        self._recoveries: list[tuple[float, Callable[[], None]]] = []
        self._metrics: dict[str, dict[Worker, float]] = {title: {} for title in _METRICS}
        self._broker_is_down = False

    def run(self, count: int) -> None:
        kinds = list(self.WEIGHTS)
        drawn = self._chance.choices(kinds, list(self.WEIGHTS.values()), k=count)
        plan = (kinds + drawn)[:count]  # Each kind occurs, if there are enough faults for that.
        self._chance.shuffle(plan)
        for number, fault in enumerate(plan, 1):
            self._supervise()
            print(f"fault {number} of {count}: {fault}", file=sys.stderr, flush=True)
            getattr(self, fault)()
            self.counts[fault] += 1
        self._wait_until(lambda: not self._recoveries, "the last faults to end")
        self._supervise()

    def join(self) -> None:
        if len(self.workers) == len(self._seats):
            self.terminate()
        seat = min(set(self._seats) - self.workers.keys())
        flags = ["--partitions", "6", "--session-timeout", "2", "--standbys", str(self._standbys)]
        if self._has_standbys and self._chance.random() < 0.9:  # A fleet may be mixed.
            flags.append("--standby")
        self.workers[seat] = Worker(address_for(self._cluster, seat), APP, *flags)

    def _victim(self) -> str:
        return self._chance.choice(sorted(self.workers))

    def kill_one(self) -> None:
        self._retire(self._victim()).kill()

    def kill_all(self) -> None:
        for seat in list(self.workers):
            self._retire(seat).kill()

    def terminate(self) -> None:
        worker = self._retire(self._victim())
        worker.process.send_signal(signal.SIGCONT)
        if worker.stop() not in (0, -signal.SIGTERM):  # SIGTERM kills a worker that is still importing.
            self._note_exit(worker)

    def _retire(self, seat: str) -> Worker:
        self._check_workers()
        return self.workers.pop(seat)

    def pause(self) -> None:
        worker = self.workers[self._victim()]
        worker.process.send_signal(signal.SIGSTOP)
        self._paused.add(worker)

        def resume() -> None:
            worker.process.send_signal(signal.SIGCONT)
            self._paused.discard(worker)

        self._later(self._chance.uniform(3, 5), resume)

    def cut_both_ways(self) -> None:
        self._cut_worker(BOTH)

    def cut_one_way(self) -> None:
        self._cut_worker((self._chance.choice(BOTH),))

    def _cut_worker(self, ways: tuple[str, ...]) -> None:
        """Cuts a random worker off from one broker or from all, in the given directions."""
        seat = self._victim()
        nodes = self._chance.choice([self._nodes, [self._chance.choice(self._nodes)]])
        self._cut([(self._cluster.advertised[node][seat], way) for node in nodes for way in ways])

    def cut_a_broker(self) -> None:
        """Cuts a random broker off from every worker and client, and from the replicas that follow it."""
        ports = self._cluster.advertised[self._chance.choice(self._nodes)].values()
        self._cut([(port, way) for port in ports for way in BOTH])

    def _cut(self, links: list[Link]) -> None:
        self._proxies.cut(links)
        reset = self._chance.random() < 0.5
        self._later(self._chance.choice([1, 1, 3, 3, 3, 12]), lambda: self._proxies.mend(links, reset))

    def crash_broker(self) -> None:
        """Kills a random broker and restarts it later. It first waits until all brokers are up and in sync."""
        self._wait_until(lambda: not self._broker_is_down and self._all_in_sync(), "the replicas to catch up")
        node = self._chance.choice(self._nodes)
        self._cluster.kill(node)
        self._broker_is_down = True

        def restart() -> None:
            self._cluster.start(node)
            self._broker_is_down = False

        self._later(self._chance.uniform(0, 1 if len(self._nodes) == 1 else 8), restart)

    def _all_in_sync(self) -> bool:
        with suppress(KafkaException):
            found = topics.producer(self._cluster.broker).list_topics(timeout=3)
            partitions = [partition for topic in found.topics.values() for partition in topic.partitions.values()]
            all_are_up = len(found.brokers) == len(self._nodes)
            return all_are_up and all(len(partition.isrs) == len(partition.replicas) for partition in partitions)
        return False

    def _later(self, seconds: float, recover: Callable[[], None]) -> None:
        self._recoveries.append((time.monotonic() + seconds, recover))

    def _wait_until(self, condition: Callable[[], bool], what: str) -> None:
        """Waits for the condition, and meanwhile ends the faults whose time is up."""

        def holds() -> bool:
            for entry in [entry for entry in self._recoveries if entry[0] <= time.monotonic()]:
                self._recoveries.remove(entry)
                entry[1]()
            return condition()

        wait_until(holds, what, 150)

    def _check_workers(self) -> None:
        for worker in self.workers.values():
            if worker.process.poll() is not None:
                self._note_exit(worker)

    def _note_exit(self, worker: Worker) -> None:
        self.counts["workers that stopped themselves"] += 1
        print(f"a worker ended with {worker.process.returncode}:\n{worker.log()[-3000:]}", flush=True)

    def _handled(self) -> dict[Worker, float]:
        return {
            worker: worker.metric("stream_dap_events_total") for worker in set(self.workers.values()) - self._paused
        }

    def _supervise(self) -> None:
        """Waits until some worker is handling events, so that the next fault meets work in flight."""

        def working() -> bool:
            self._check_workers()
            self.workers = {seat: worker for seat, worker in self.workers.items() if worker.process.poll() is None}
            while len(self.workers) < (len(SEATS) if self._standbys else 2):
                self.join()
            time.sleep(0.1)
            return any(count > before.setdefault(worker, count) for worker, count in self._handled().items())

        time.sleep(self._chance.uniform(0, 0.5))
        before = self._handled()
        try:
            self._wait_until(working, "a worker to handle events")
        except TimeoutError:
            print(*(f"{worker.get('/health')}\n{worker.log()[-3000:]}" for worker in self.workers.values()), sep="\n")
            raise
        for title, seen in self._metrics.items():
            seen |= {worker: worker.metric(_METRICS[title]) for worker in set(self.workers.values()) - self._paused}
            self.counts[title] = int(sum(seen.values()))
