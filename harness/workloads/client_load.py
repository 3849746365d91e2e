"""The chaos run's traffic through our own client, and a judge of its explanations that tries every matching."""

import json
import random
import threading
from collections import defaultdict
from itertools import pairwise, permutations
from typing import Any

import numpy as np

from harness.cluster import topics
from harness.judges.model import Event, Wrong
from stream_dap.client import Client, StreamDapError, UndeliveredEvents

KEYS = [f"client-{number}" for number in range(8)]
_SIZE = 5
_ALTERNATIVES = 3
_EVENTS_A_CLIENT = 40  # Clients are short-lived, as a producer's first batches are the ones at risk.
_MATCHINGS = np.array(list(permutations(range(_SIZE))))


class ClientLoad(threading.Thread):
    """Numbers its events in `meta`, and notes those that a client has called delivered."""

    def __init__(self, broker: str, app_id: str, seed: int) -> None:
        super().__init__(daemon=True)
        self.stopping = threading.Event()
        self.delivered: set[int] = set()
        self.clients = 0
        self._broker = broker
        self._app_id = app_id
        self._chance = random.Random(seed)
        self._sent = 0

    def run(self) -> None:
        with Client(self._broker, self._app_id, timeout=120) as client:
            for key in KEYS:
                client.problem(key).init([[0] * _SIZE] * _SIZE)
        while not self.stopping.is_set():
            first = self._sent
            undelivered = set()
            try:
                self._use_a_client()
            except UndeliveredEvents as error:
                undelivered = {json.loads(event.value)["meta"] for event in error.events}
            except (StreamDapError, TimeoutError) as error:
                print(f"a client raised {error!r}", flush=True)
                self.stopping.wait(1)
                continue
            self.clients += 1
            self.delivered |= set(range(first, self._sent)) - undelivered

    def _use_a_client(self) -> None:
        chance = self._chance
        with Client(self._broker, self._app_id, timeout=120) as client:
            for _ in range(_EVENTS_A_CLIENT):
                problem = client.problem(chance.choice(KEYS))
                row, col = chance.randrange(_SIZE), chance.randrange(_SIZE)
                self._sent += 1
                if chance.random() < 0.7:
                    problem.set_cell(row, col, chance.randrange(10), meta=self._sent - 1)
                else:
                    query = {"op": "query", "explain": {"row": row}, "alternatives": _ALTERNATIVES}
                    problem.batch([query], meta=self._sent - 1)
                self.stopping.wait(chance.uniform(0, 0.06))


def check_delivered(broker: str, app_id: str, delivered: set[int]) -> dict[str, int]:
    """Counts the events that were called delivered and are not in the topic, and those out of their order there."""
    numbers = defaultdict(list)
    for record in topics.read(broker, f"{app_id}.events"):
        is_ours = (record.key() or b"").decode(errors="replace") in KEYS
        if is_ours and (number := json.loads(record.value()).get("meta")) in delivered:
            numbers[record.key()].append(number)
    found = {number for some in numbers.values() for number in some}
    disordered = sum(later <= earlier for some in numbers.values() for earlier, later in pairwise(some))
    return {"delivered": len(delivered), "lost": len(delivered - found), "doubled or reordered": disordered}


class WhyModel:
    def __init__(self) -> None:
        self._matrix = np.zeros((_SIZE, _SIZE), int)

    def follow(self, event: Event, replies: list[Event]) -> None:
        if event["op"] == "set_cell":
            self._matrix[event["row"], event["col"]] = event["weight"]
        if [reply["type"] for reply in replies] != ["result"] * (event["op"] == "batch"):
            raise Wrong("there must be a result for each query, and no other reply")
        for reply in replies:
            self._judge(event["events"][0]["explain"]["row"], reply)

    def _judge(self, row: int, result: Event) -> None:
        totals = self._matrix[range(_SIZE), _MATCHINGS].sum(axis=1)
        best = sorted(totals.tolist(), reverse=True)[: _ALTERNATIVES + 1]
        if [result["weight"], *(other["weight"] for other in result["alternatives"])] != best:
            raise Wrong(f"the best answers weigh {best}")
        margins: dict[int, Any] = {}
        candidates = result["explanation"]["candidates"]
        for candidate in candidates:
            is_other = (_MATCHINGS[:, row] == candidate["id"]) != candidate["chosen"]
            margins[candidate["id"]] = best[0] - totals[is_other].max()
        if len(margins) != _SIZE or any(margins[one["id"]] != one["margin"] for one in candidates):
            raise Wrong(f"the margins are {margins}")
