"""Judges a harsh day from its topics. It goes by the facts in the events' ids, and by none of their stamps."""

import json
from collections import Counter, defaultdict
from typing import Any

from harness.cluster import topics
from stream_dap.client import Happening

# Stamps prevent the first four. Nothing that a service sends may cause the others.
STAMP_FAULTS = "orders won twice", "offers after a logoff", "offers after a decline", "offers of a finished order"
FAULTS = (*STAMP_FAULTS, "couriers with more offers than room", "winners who heard no end", "pairs not heard as told")
COUNTS = (
    *("events", "results", "accepts won", "accepts lost", "accepts repeated", "breaks", "time-outs"),
    *("reassignments", "cancellations", "expiries", *FAULTS),
)
_KINDS = "offers_ended", "pinned", "released", "offered"


class _Ledger:
    """What the services have reported so far, and the different faults that the replies have shown."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.faults: dict[str, set[Any]] = {fault: set() for fault in FAULTS}
        self._facts: set[tuple[Any, ...]] = set()
        self._shifts: dict[str, tuple[float, str]] = {}  # It has each courier's newest login or logoff.
        self._capacities: dict[str, int] = {}
        self._declined: set[tuple[str, str]] = set()
        self._holders: dict[str, tuple[float, str | None]] = {}  # It has who has each order, and since when.
        self._reassigned: set[str] = set()  # Each of these waits for its holder through her logoff.
        self._won: set[tuple[str, str]] = set()
        self._finished: set[str] = set()
        self._told: Counter[tuple[str, str, str]] = Counter()  # It goes by a result's list, a courier and an order.
        self._loads: dict[str, Counter[str]] = defaultdict(Counter)  # It has the length of those lists by courier.

    def follow(self, event: dict[str, Any], timestamp: float, replies: list[dict[str, Any]]) -> None:
        self.counts["events"] += 1
        fact, _, written = str(event.get("id", "")).partition(" ")
        time = float(written or 0)
        courier, order = (event.get("events", [event])[-1].get(side) for side in ("row", "col"))
        codes = {reply["code"] for reply in replies if reply["type"] == "error"}
        is_new = (fact, time, courier, order) not in self._facts
        self._facts.add((fact, time, courier, order))
        self.counts[{"logoff": "breaks", "cancel": "cancellations"}.get(fact, "others")] += is_new
        if fact in ("login", "logoff"):
            self._shifts[courier] = max(self._shifts.get(courier, (0, "")), (time, fact))
            self._capacities[courier] = event.get("capacity", self._capacities.get(courier, 1))
        if fact == "logoff":
            ended = [own for own, (since, holder) in self._holders.items() if holder == courier and since <= time]
            freed = set(ended) - self._finished - self._reassigned
            self._holders |= {own: (self._holders[own][0], None) for own in freed}
        elif fact in ("deliver", "cancel"):
            self._finished.add(order)
        elif fact == "accept":
            self.counts["accepts repeated" if not is_new else "accepts lost" if codes else "accepts won"] += 1
            if not codes:
                self._win(courier, order, time)
        elif fact == "reassign" and time >= self._holders.get(order, (0, None))[0]:
            self._holders[order] = time, event["pinned_to"]
            self._reassigned.add(order)
        elif fact in ("decline", "give-up") and "pin_conflict" not in codes:  # She cannot decline what she has.
            self._declined.add((courier, order))
            if fact == "give-up" and self._holders.get(order, (0, None))[1] == courier:
                self._holders[order] = timestamp, None
                self._reassigned.discard(order)
        for reply in replies:
            if "changes" in reply and "assumed" not in reply:
                self._judge(reply)

    def _win(self, courier: str, order: str, time: float) -> None:
        since, holder = self._holders.get(order, (0, None))
        if holder not in (None, courier) or order in self._finished:
            self.faults["orders won twice"].add(order)
        self._holders[order] = max(since, time), courier
        self._won.add((courier, order))

    def _judge(self, result: dict[str, Any]) -> None:
        self.counts["results"] += 1
        self.counts["expiries"] += len(result.get("expired", {}).get("rows", ()))
        for kind in _KINDS:
            for courier, order, *detail in result.get(kind, ()):
                self._told[kind, courier, order] += 1
                self._loads[courier][kind] += 1
                self.counts["time-outs"] += detail == ["timed_out"]
                self.counts["reassignments"] += detail == ["reassigned"]
        for courier, load in self._loads.items():
            room = max(self._capacities.get(courier, 1) - load["pinned"] + load["released"], 0)
            if load["offered"] - load["offers_ended"] > room:
                self.faults["couriers with more offers than room"].add(courier)
        for courier, order, _ in result.get("offered", ()):
            if self._shifts.get(courier, (0, "logoff"))[1] == "logoff":
                self.faults["offers after a logoff"].add((courier, order))
            if (courier, order) in self._declined:
                self.faults["offers after a decline"].add((courier, order))
            if order in self._finished:
                self.faults["offers of a finished order"].add((courier, order))

    def close(self, heard: list[Happening]) -> Counter[str]:
        last = {(one.row, one.col): one.kind for one in heard if one.kind in ("pinned", "released")}
        # An order that has come back, and has been won again, has no second end.
        ended = {pair for pair in self._won if pair[1] in self._finished}
        ended = {pair for pair in ended if pair[1] not in self.faults["orders won twice"]}
        self.faults["winners who heard no end"] = {pair for pair in ended if last.get(pair) != "released"}
        counted: Counter[Any] = Counter(one[:3] for one in heard)
        self.faults["pairs not heard as told"] = {key[1:] for key in (counted - self._told) + (self._told - counted)}
        return self.counts + Counter({fault: len(found) for fault, found in self.faults.items()})


def check(broker: str, app_id: str, heard: dict[str, list[Happening]]) -> dict[str, Counter[str]]:
    """Returns the COUNTS of all the cities that are `safe`, and of the one that is `careless`."""
    replies: dict[tuple[int, int], dict[int, Any]] = defaultdict(dict)
    for record in topics.read(broker, f"{app_id}.results"):
        reply = json.loads(record.value())
        partition, offset, index = reply["source"].values()
        replies[partition, offset][index] = reply
    ledgers = {name: _Ledger() for name in heard}
    for record in topics.read(broker, f"{app_id}.events"):
        if ledger := ledgers.get(record.key().decode()):
            own = list(replies[record.partition(), record.offset()].values())
            ledger.follow(json.loads(record.value()), record.timestamp()[1] / 1000, own)
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for name, ledger in ledgers.items():
        counts[name.partition("-")[0]] += ledger.close(heard[name])
    return counts
