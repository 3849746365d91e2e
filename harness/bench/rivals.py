"""What a user would write in our place: `python -m harness.bench.rivals loop|faust --broker B --app-id A`."""

import argparse
import sys
import tempfile
from typing import Any

import numpy as np
import orjson
from scipy.optimize import linear_sum_assignment

from harness.cluster import topics


def step(matrix: Any, event: dict[str, Any]) -> tuple[Any, bytes | None]:
    op = event["op"]
    if op == "query":
        weight = int(matrix[linear_sum_assignment(matrix, maximize=True)].sum())
        return matrix, orjson.dumps({"id": event.get("id"), "weight": weight})
    if op == "set_cell":
        matrix[event["row"], event["col"]] = event["weight"]
    elif op == "set_row":
        matrix[event["row"]] = event["weights"]
    elif op == "set_col":
        matrix[:, event["col"]] = event["weights"]
    else:
        matrix = np.array(event["weights"], dtype=float) if op == "init" else np.pad(matrix, (0, 1))
    return matrix, None


def loop(broker: str, app_id: str) -> None:
    """Nothing is durable."""
    consumer, producer = (
        topics.consumer(broker, app_id, session_timeout_ms=120_000),
        topics.producer(broker, linger_ms=0),
    )
    consumer.subscribe([f"{app_id}.events"])
    matrices: dict[bytes, Any] = {}
    while True:
        if (record := consumer.poll(1)) is None or record.error():
            continue
        key = record.key()
        matrices[key], result = step(matrices.get(key), orjson.loads(record.value()))
        if result:
            producer.produce(f"{app_id}.results", result, key)
            producer.poll(0)


def stock_faust(broker: str, app_id: str) -> None:
    """One table write for each change."""
    import faust

    folder = tempfile.TemporaryDirectory()
    options: dict[str, Any] = {"web_enabled": False, "broker_session_timeout": 120, "broker_request_timeout": 130}
    app: Any = faust.App(app_id, broker=f"kafka://{broker}", value_serializer="raw", datadir=folder.name, **options)
    table, results = (
        app.Table("matrices", partitions=4, value_type=bytes, key_type=bytes),
        app.topic(f"{app_id}.results"),
    )

    async def assign(stream: Any) -> None:
        async for key, value in stream.items():
            cells = np.frombuffer(table.get(key, b""), dtype=np.int32)
            side = round(len(cells) ** 0.5)
            matrix, result = step(cells.reshape(side, side).copy(), orjson.loads(value))
            if result:
                await results.send(key=key, value=result)
            else:
                table[key] = matrix.astype(np.int32).tobytes()

    app.agent(app.topic(f"{app_id}.events"), name="assign")(assign)
    sys.argv[1:] = ["worker"]
    app.main()


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    for name in ("kind", "--broker", "--app-id"):
        parser.add_argument(name)
    arguments = parser.parse_known_args()[0]
    {"loop": loop, "faust": stock_faust}[arguments.kind](arguments.broker, arguments.app_id)
