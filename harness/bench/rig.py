"""One worker, or a rival of it, with topics of its own on Apache Kafka."""

import secrets
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from confluent_kafka.admin import AdminClient, NewTopic

from harness.cluster import released, topics
from harness.cluster.processes import STREAM_DAP, Worker, harness_module, wait_until

Records = list[tuple[bytes, bytes]]
QUERY = b'{"op":"query"}'
_COMMANDS = {
    "ours": [*STREAM_DAP, "worker"],
    "released": [*released.python(released.LATEST, optimised=True), "-m", "stream_dap", "worker"],
    "loop": [*harness_module("bench.rivals"), "loop"],
    "dispatch": [*harness_module("bench.dispatch_rival")],
    "faust": [*harness_module("bench.rivals"), "faust"],
}


class Rig:
    def __init__(self, broker: str, app_id: str, worker: Worker) -> None:
        self.broker = broker
        self.app_id = app_id
        self.worker = worker
        self.events = f"{app_id}.events"
        self.producer = self.new_producer(linger_ms=0)
        self.reader = topics.consumer(broker)
        self.places = topics.partitions(self.reader, f"{app_id}.results")
        self.producer.produce(self.events, b'{"op":"init","weights":[[1]]}', b"ready")
        self.producer.produce(self.events, QUERY, b"ready")
        self.producer.flush(60)
        time.sleep(1)  # until the new topics have leaders
        wait_until(self.written, "a first answer", 90)
        time.sleep(1)  # until every partition is being read

    def new_producer(self, **settings: Any) -> Any:
        return topics.producer(self.broker, queue_buffering_max_messages=0, partitioner="murmur2_random", **settings)

    def written(self, places: list[Any] | None = None) -> int:
        return sum(self.reader.get_watermark_offsets(place, 30)[1] for place in places or self.places)

    def listen(self) -> None:
        self.reader.assign(self.places)
        self.reader.poll(30)

    def drain(self, records: Records, count: int, places: list[Any] | None = None, **settings: Any) -> float:
        """Returns the seconds to answer a backlog that was published while the worker was paused. It is done once the
        results, or these other partitions, have `count` more records. `settings` are the publisher's."""
        self.worker.process.send_signal(signal.SIGSTOP)
        producer = self.new_producer(**settings) if settings else self.producer
        for key, value in records:
            producer.produce(self.events, value, key)
        producer.flush()
        before, start = self.written(places), time.perf_counter()
        self.worker.process.send_signal(signal.SIGCONT)
        while self.written(places) < before + count:
            if self.worker.process.poll() is not None:
                raise RuntimeError(f"the worker has stopped:\n{self.worker.log()}")
            time.sleep(0.02)
        return time.perf_counter() - start


@contextmanager
def rig(broker: str, kind: str) -> Iterator[Rig]:
    app_id, admin = f"{kind}-{secrets.token_hex(3)}", AdminClient({"bootstrap.servers": broker})
    wanted = {f"{app_id}.events", f"{app_id}.results"}
    for created in admin.create_topics([NewTopic(name, 4, 1) for name in wanted]).values():
        created.result()
    if kind == "released":
        released.build(released.LATEST, optimised=True)
    worker = Worker(broker, app_id, "--session-timeout", "120", command=_COMMANDS[kind])
    try:
        yield (found := Rig(broker, app_id, worker))
        found.reader.close()
    finally:
        worker.kill()
        names = [name for name in admin.list_topics(timeout=30).topics if name.startswith(app_id)]
        for deleted in admin.delete_topics(names).values():
            deleted.result()
