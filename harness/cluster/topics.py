"""Reads and writes topics with confluent-kafka, so that checks share no client code with stream-dap."""

from collections.abc import Iterator
from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer, TopicPartition

from harness.cluster.processes import wait_until


def producer(broker: str, **settings: Any) -> Any:
    named = {name.replace("_", "."): value for name, value in settings.items()}
    return Producer({"bootstrap.servers": broker, "log_level": 0, **named})


def consumer(broker: str, group: str = "reader", **settings: Any) -> Any:
    named = {name.replace("_", "."): value for name, value in settings.items()}
    common = {"group.id": group, "enable.auto.commit": False, "auto.offset.reset": "earliest", "log_level": 0}
    return Consumer(
        {"bootstrap.servers": broker, "fetch.wait.max.ms": 50, "fetch.queue.backoff.ms": 10, **common, **named}
    )


def partitions(client: Any, topic: str, offset: int = -2) -> list[Any]:
    """Returns the topic's partitions, each at `offset`, which by default is its beginning."""

    def numbers() -> list[int]:
        found = client.list_topics(timeout=30).topics.get(topic)
        return list(found.partitions) if found else []  # a new topic reaches each broker late

    return [TopicPartition(topic, number, offset) for number in wait_until(numbers, f"the topic {topic}", 30)]


def read(broker: str, topic: str) -> Iterator[Any]:
    """Yields every committed record that the topic holds now, in order within each partition."""
    reader = consumer(broker, enable_partition_eof=True)
    try:
        reader.assign(assigned := partitions(reader, topic))
        unfinished = {where.partition for where in assigned}
        while unfinished:
            record = reader.poll(60)
            if record is None:
                raise TimeoutError(f"no end to {topic}")
            if not record.error():
                yield record
            elif record.error().code() == KafkaError._PARTITION_EOF:
                unfinished.discard(record.partition())
    finally:
        reader.close()


def _ends(reader: Any, broker: str, places: list[Any]) -> list[int]:
    topic = places[0].topic
    if reader.list_topics(topic, 30).cluster_id != "tansu_cluster":
        return [reader.get_watermark_offsets(where, 30)[1] for where in places]
    # The embedded broker counts its last batch as one record.
    ends = {record.partition(): record.offset() + 1 for record in read(broker, topic)}
    return [ends.get(where.partition, 0) for where in places]


def wait_for_workers(broker: str, app_id: str, seconds: float = 120) -> None:
    """Waits until the workers have committed all of their input."""
    reader = consumer(broker, app_id, isolation_level="read_uncommitted")
    try:
        places = partitions(reader, f"{app_id}.events")

        def done() -> bool:
            try:
                ends = _ends(reader, broker, places)
                committed = reader.committed(places, 30)
            except KafkaException:  # a leader or the coordinator is just changing
                return False
            return all(max(where.offset, 0) >= end for where, end in zip(committed, ends))

        wait_until(done, "the workers to catch up", seconds)
    finally:
        reader.close()
