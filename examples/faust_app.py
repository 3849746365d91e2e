"""The idea of stream-dap in stock Faust: an agent, a table with a Solver for each key, and a results topic.

Run it with `python examples/faust_app.py worker`, and send it JSON events whose key is the problem's id:

    {"op": "init", "weights": [[4, 6], [5, 12]]}
    {"op": "set_cell", "row": 1, "col": 1, "weight": 3}
    {"op": "query"}

It stores the whole solver at each event, and a crash can repeat or lose the latest ones. `stream-dap worker` does
neither, and docs/design.md says how.
"""

import json
import os
from typing import Any

import faust

from stream_dap import Solver

NAME = os.environ.get("EXAMPLE_NAME", "example")
BROKER = os.environ.get("STREAM_DAP_BROKER", "127.0.0.1:9092")

app = faust.App(NAME, broker=f"kafka://{BROKER}", topic_partitions=1, web_enabled=False)
# Faust would drop in silence a record that it cannot decode, so the agent takes bytes.
events = app.topic(f"{NAME}.events", key_type=bytes, value_serializer="raw", internal=True)
results = app.topic(f"{NAME}.results", key_type=bytes, value_serializer="json", internal=True)


# A pickled Solver keeps its dual values, and opens in every later release. Let only this app write to its changelog.
class Problem(faust.Record, serializer="pickle"):
    solver: Any


problems = app.Table("problems", key_type=bytes, value_type=Problem)


def apply(key: bytes, event: dict) -> dict | None:
    """Applies an event, and returns its result if it is a query."""
    solver = Solver(event["weights"], maximize=False) if event["op"] == "init" else problems[key].solver
    result = None
    if event["op"] == "set_cell":
        solver.set_cell(event["row"], event["col"], event["weight"])  # This only marks the row.
    elif event["op"] == "set_row":
        solver.set_row(event["row"], event["weights"])
    elif event["op"] == "query":
        best = solver.solve()  # This repairs the last answer, starting from the marked rows.
        result = {"weight": best.weight, "pairs": list(zip(best.rows.tolist(), best.cols.tolist()))}
    elif event["op"] != "init":
        raise ValueError(f"{event['op']!r} is not an op")
    problems[key] = Problem(solver)  # Faust logs only assignments, and would miss a change in place.
    return result


@app.agent(events)
async def assign(stream: faust.StreamT) -> None:
    async for key, value in stream.items():
        try:
            result = apply(key, json.loads(value))
        except (ValueError, TypeError, LookupError) as error:  # An agent that raises loses its event.
            result = {"error": repr(error)}
        if result is not None:
            await results.send(key=key, value=result)


if __name__ == "__main__":
    app.main()
