"""Judges a harsh day from its topics alone. It goes by the facts in the events' ids, and by none of their stamps."""

import json
from collections import Counter, defaultdict
from typing import Any

from harness.cluster import topics

FAULTS = ("orders accepted twice", "offers after a logoff", "offers after a decline", "offers of a finished order")
COUNTS = ("events", "results", "accepts won", "accepts lost", "expiries", *FAULTS)


class _Ledger:
    """What the services have reported so far, and the different faults that the replies have shown."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.faults: dict[str, set[Any]] = {fault: set() for fault in FAULTS}
        self._shifts: dict[str, tuple[float, str]] = {}  # It has each courier's newest login or logoff.
        self._declined: set[tuple[str, str]] = set()
        self._holders: dict[str, str] = {}
        self._finished: set[str] = set()

    def follow(self, event: dict[str, Any], replies: list[dict[str, Any]]) -> None:
        self.counts["events"] += 1
        fact, _, time = str(event.get("id", "")).partition(" ")
        codes = {reply["code"] for reply in replies if reply["type"] == "error"}
        if fact in ("login", "logoff"):
            self._shifts[event["row"]] = max(self._shifts.get(event["row"], (0, "")), (float(time), fact))
        elif fact in ("deliver", "cancel"):
            self._finished.add(event["col"])
        elif fact == "accept":
            self._accept(event["row"], event["col"], is_won=not codes)
        elif fact == "decline" and "pin_conflict" not in codes:  # She cannot decline what she has accepted.
            self._declined.add((event["row"], event["col"]))
        elif fact == "give-up":
            courier, order = (event["events"][1][side] for side in ("row", "col"))
            self._declined.add((courier, order))
            if self._holders.get(order) == courier:
                del self._holders[order]
        for reply in replies:
            if "pins" in reply and "assignment" in reply:
                self._judge(reply)

    def _accept(self, courier: str, order: str, is_won: bool) -> None:
        self.counts["accepts won" if is_won else "accepts lost"] += 1
        if is_won:
            is_repeat = self._holders.get(order) == courier and order not in self._finished
            if order in self._holders and not is_repeat:
                self.faults["orders accepted twice"].add(order)
            self._holders[order] = courier

    def _judge(self, result: dict[str, Any]) -> None:
        self.counts["results"] += 1
        self.counts["expiries"] += len(result.get("expired", {}).get("rows", ()))
        offers = {(courier, order) for courier, order, _ in result["assignment"]} - set(map(tuple, result["pins"]))
        for courier, order in offers:
            if self._shifts.get(courier, (0, "logoff"))[1] == "logoff":
                self.faults["offers after a logoff"].add((courier, order))
            if (courier, order) in self._declined:
                self.faults["offers after a decline"].add((courier, order))
            if order in self._finished:
                self.faults["offers of a finished order"].add((courier, order))


def check(broker: str, app_id: str) -> dict[str, Counter[str]]:
    """Returns the COUNTS of the problems `safe` and `careless`."""
    replies: dict[tuple[int, int], dict[int, Any]] = defaultdict(dict)
    for record in topics.read(broker, f"{app_id}.results"):
        reply = json.loads(record.value())
        partition, offset, index = reply["source"].values()
        replies[partition, offset][index] = reply
    ledgers = {b"safe": _Ledger(), b"careless": _Ledger()}
    for record in topics.read(broker, f"{app_id}.events"):
        if ledger := ledgers.get(record.key()):
            ledger.follow(json.loads(record.value()), list(replies[record.partition(), record.offset()].values()))
    return {
        name.decode(): ledger.counts + Counter({fault: len(found) for fault, found in ledger.faults.items()})
        for name, ledger in ledgers.items()
    }
