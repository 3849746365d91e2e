"""The longest wait for an answer while four workers, with one standby for each partition, fail and restart."""

import json
import signal
import threading
import time
from collections.abc import Callable

from harness.bench.workloads import Rng
from harness.cluster import local_kafka, topics
from harness.cluster.processes import Worker, wait_until
from stream_dap.client import Client

_PARTITIONS, _WORKERS, _PROBLEMS, _SIZE = 12, 4, 5000, 10
_QUERIES_A_SECOND = 500
_FLAGS = "--partitions", str(_PARTITIONS), "--standbys", "1", "--session-timeout", "10"


class _Traffic:
    """Changes a cell of a random problem and asks it, all the time."""

    def __init__(self, broker: str, rng: Rng) -> None:
        self.stopping = threading.Event()
        self._broker = broker
        self._rng = rng
        self._asked = 0
        self._waits: dict[int, float] = {}

    def publish(self) -> None:
        producer = topics.producer(self._broker, linger_ms=1, partitioner="murmur2_random")
        while not self.stopping.wait(10 / _QUERIES_A_SECOND):
            for problem, row, col, weight in self._rng.integers([_PROBLEMS, _SIZE, _SIZE, 1000], size=(10, 4)).tolist():
                change = {"op": "set_cell", "row": row, "col": col, "weight": weight}
                for event in (change, {"op": "query", "id": self._asked, "meta": time.time()}):
                    producer.produce("dap.events", json.dumps(event), f"p{problem}")
                self._asked += 1
            producer.poll(0)

    def listen(self) -> None:
        reader = topics.consumer(self._broker)
        reader.assign(topics.partitions(reader, "dap.results"))
        while not self.stopping.is_set():
            if (record := reader.poll(0.1)) is not None and not record.error():
                result = json.loads(record.value())
                self._waits.setdefault(result["id"], time.time() - result["meta"])

    def longest_wait(self, during: Callable[[], object]) -> float:
        first = self._asked
        during()
        asked = range(first, self._asked)
        wait_until(lambda: all(number in self._waits for number in asked), "the answers", 120)
        return max(self._waits[number] for number in asked)


class _Fleet:
    def __init__(self, broker: str) -> None:
        self._broker = broker
        self.workers: list[Worker] = []

    def held(self) -> list[int]:
        found = [json.loads(worker.get("/health")[1] or "{}") for worker in self.workers]
        return [len(one["partitions"] + one["standby"]) if one.get("status") == "ready" else 0 for one in found]

    def settle(self) -> None:
        wait_until(lambda: set(self.held()) == {2 * _PARTITIONS // len(self.workers)}, "even shares", 180)
        time.sleep(2)

    def join(self) -> None:
        self.workers.append(Worker(self._broker, "dap", *_FLAGS))
        self.settle()

    def kill(self) -> None:
        self.workers.pop(0).kill()
        self.settle()

    def freeze(self) -> None:
        frozen = self.workers.pop(0)
        frozen.process.send_signal(signal.SIGSTOP)
        try:
            self.settle()
        finally:
            frozen.process.send_signal(signal.SIGCONT)
            self.workers.append(frozen)
        self.settle()

    def restart_each(self) -> None:
        """It waits only for each new worker's `/health`, as a supervisor does."""
        for _ in range(_WORKERS):
            self.workers.pop(0).stop()
            self.workers.append(Worker(self._broker, "dap", *_FLAGS).ready())
        self.settle()


def run(rng: Rng, repeats: int) -> None:
    local_kafka.fetch()
    with local_kafka.Cluster() as cluster:
        fleet = _Fleet(cluster.broker)
        traffic = _Traffic(cluster.broker, rng)
        steps = {"All is well": lambda: time.sleep(5), "kill -9": fleet.kill, "A worker joins": fleet.join}
        steps |= {"A freeze": fleet.freeze, "A rolling restart": fleet.restart_each}
        try:
            for _ in range(_WORKERS):
                fleet.workers.append(Worker(cluster.broker, "dap", *_FLAGS).ready())
            with Client(cluster.broker) as client:
                for problem in range(_PROBLEMS):
                    client.problem(f"p{problem}").init(rng.integers(1000, size=(_SIZE, _SIZE)))
            fleet.settle()
            for work in (traffic.listen, traffic.publish):
                threading.Thread(target=work, daemon=True).start()
            time.sleep(3)
            runs = [[traffic.longest_wait(step) for step in steps.values()] for _ in range(repeats)]
            print(f"Of {_PARTITIONS} partitions, the workers hold {fleet.held()}.\n")
        finally:
            traffic.stopping.set()
            for worker in fleet.workers:
                worker.kill()
    print("| With `--standbys 1` | The longest wait |\n| --- | --: |")
    for title, waits in zip(steps, zip(*runs)):
        print(f"| {title} | {min(waits):.2f} to {max(waits):.2f} s |")
