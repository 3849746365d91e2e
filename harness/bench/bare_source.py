"""What a user would write in the place of `stream-dap source`. It has the example's mapping, and remembers nothing."""

import runpy
import sys

import orjson

from harness import ROOT
from harness.cluster import topics

if __name__ == "__main__":
    broker, app_id = sys.argv[1:]
    source = runpy.run_path(str(ROOT / "examples/tickets/tickets.py"))
    consumer = topics.consumer(broker, app_id, enable_auto_commit=True)
    consumer.assign(topics.partitions(consumer, "db.public.tickets"))
    producer = topics.producer(broker, enable_idempotence=True, partitioner="murmur2", queue_buffering_max_messages=0)
    while True:
        for record in consumer.consume(2000, 0.01):
            envelope = orjson.loads(record.value())
            row = envelope["after"]
            traits = source["ticket"](row)
            event = {"op": "remove_col"} if traits is None else {"op": "upsert_col", **traits}
            event |= {"col": row["id"], "as_of": envelope["source"]["ts_ms"] / 1000}
            producer.produce(f"{app_id}.events", orjson.dumps(event), row["tenant"])
        producer.poll(0)
