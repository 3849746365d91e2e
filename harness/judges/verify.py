"""Judges what workers have written, from the topics alone.

Each answer is checked against the model and SciPy, against the bytes of a run without faults, and
against its own repeats. Every query must include `assignment`, or be for one of chaos.py's special problems.
"""

import json
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

from harness.cluster import topics
from harness.judges import bare, crowd_model
from harness.judges.model import Model, Wrong
from harness.judges.sparse_model import SparseModel
from harness.workloads import client_load
from stream_dap.engine import Engine, Rejection
from stream_dap.worker.ticks import TICK

FAULTS = ("missing", "wrong", "differing", "unasked", "out of order")
CITY = b"city"  # The problem with this key is too large for Model.
Place = tuple[int, int]  # A place is an input partition and an offset.


def _replies(broker: str, app_id: str, counts: Counter[str]) -> dict[Place, dict[int, Any]]:
    found: dict[Place, dict[int, Any]] = defaultdict(dict)
    latest: dict[int, tuple[int, int]] = {}
    for record in topics.read(broker, f"{app_id}.results"):
        partition, offset, index = json.loads(record.value())["source"].values()
        sent = record.key(), record.value(), record.headers()
        if index in found[partition, offset]:
            counts["repeats"] += 1
            counts["differing"] += found[partition, offset][index] != sent
        else:
            counts["out of order"] += (offset, index) < latest.get(partition, (0, 0))
            found[partition, offset][index], latest[partition] = sent, (offset, index)
    return found


def _dead_letters(broker: str, app_id: str) -> dict[Place, Any]:
    letters = ((dict(record.headers()), record) for record in topics.read(broker, f"{app_id}.dead-letters"))
    return {
        (int(about["partition"]), int(about["offset"])): (record.key(), record.value()) for about, record in letters
    }


def _follow(model: Model, record: Any, values: Sequence[bytes]) -> None:
    event: Any
    try:
        name = record.key().decode()
        if record.value() is None:
            event = {"op": "drop"} if name in model.tables else {"op": "batch", "events": []}
        else:
            event = json.loads(record.value())
    except (AttributeError, ValueError, RecursionError):
        name, event = "", None
    model.follow(name, event, [json.loads(value) for value in values], record.timestamp()[1])


def verify(broker: str, app_id: str) -> Counter[str]:
    counts = Counter(dict.fromkeys(("events", "answers", "refusals", "repeats", *FAULTS), 0))
    replies, letters = _replies(broker, app_id, counts), _dead_letters(broker, app_id)
    engines: dict[int, Engine] = {}
    models: dict[int, Model] = defaultdict(Model)
    special: dict[bytes, Any] = {
        CITY: SparseModel(),
        crowd_model.KEY: crowd_model.CrowdModel(),
        bare.KEY: bare.BareModel(),
        **{key.encode(): client_load.WhyModel() for key in client_load.KEYS},
    }
    unanswered_ticks: Counter[int] = Counter()  # These are no fault at the very end, where the worker was stopped.
    for record in topics.read(broker, f"{app_id}.events"):
        partition, offset = place = record.partition(), record.offset()
        if partition not in engines:
            engines[partition] = Engine(partition=partition)
        try:
            outcome = engines[partition].process(record.key(), record.value(), offset, record.timestamp()[1])
            due = list(outcome.results)
            counts["answers"] += len(due)
            counts["stale events"] += outcome.stale_events
        except Rejection as rejection:
            due = [rejection.record]
            counts["refusals"] += 1
            counts["missing"] += letters.pop(place, None) != (record.key(), record.value())
        counts["events"] += 1
        counts["workers' ticks"] += record.value() == TICK
        counts["results with expired lines"] += sum(b'"expired":' in value for value in due)
        counts["results with overdue lines"] += sum(b'"overdue":' in value for value in due)
        counts["results with offers"] += sum(b'"offered":' in value for value in due)
        counts["results with road times"] += sum(b'"routed":' in one and b'"routed":0' not in one for one in due)
        if due and (problem := engines[partition].problems.get((record.key() or b"").decode(errors="replace"))):
            counts["replies under a cost in time"] += len(due) * (problem.settings.cost == "time")
            counts["replies under a load penalty"] += len(due) * bool(problem.settings.row_load_penalty)
        values = [value for _, value, _ in replies.pop(place, {}).values()]
        if values or record.value() != TICK:
            counts["missing"] += unanswered_ticks.pop(partition, 0)
        if record.value() == TICK and len(values) < len(due) and values == due[: len(values)]:
            unanswered_ticks[partition] += 1
        elif values != due:
            counts["missing" if len(values) < len(due) else "wrong"] += 1
        try:
            if record.key() in special:
                special[record.key()].follow(json.loads(record.value()), [json.loads(value) for value in due])
                counts[f"{record.key().decode().partition('-')[0]} answers"] += bool(due)
            else:
                _follow(models[partition], record, due)
        except Wrong as wrong:
            print(f"partition {partition}, offset {offset}: {wrong}\n{record.value()!r:.2000}\n{due!r:.2000}")
            counts["wrong"] += 1
    counts["unasked"] = len(replies) + len(letters)  # What is left answers aborted or unknown input.
    return counts
