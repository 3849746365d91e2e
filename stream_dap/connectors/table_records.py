"""Turns results into the records of a table. It does no I/O."""

import secrets
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress

from stream_dap.client.following import question
from stream_dap.client.records import Result
from stream_dap.errors import StreamDapError
from stream_dap.protocol import serde
from stream_dap.protocol.parts import SIDES, Id, Pair

Records = dict[bytes, bytes | None]  # They go by key, and None is a tombstone.
_NAMES = "row", "col"


class _Copy:
    """Holds one problem's live lines of one side, and its pairs by those lines."""

    def __init__(self, side: int) -> None:
        self.live: set[Id] = set()
        self.partners: dict[Id, set[Id]] = {}
        self.states: dict[Pair, str] = {}  # The line of our own side comes first.
        self._side = side

    def take(self, result: Result, removed: Iterable[Pair], added: Iterable[Pair]) -> list[Id]:
        """Returns the lines that these changes touch."""
        own, other = self._side, 1 - self._side
        touched = []
        for pair in removed:
            partners = self.partners.get(pair[own], set())
            partners.discard(pair[other])
            if not partners:
                self.partners.pop(pair[own], None)
            touched.append(pair[own])
        for pair in added:
            self.partners.setdefault(pair[own], set()).add(pair[other])
            touched.append(pair[own])
        table = result.table or {}
        for line, is_live in table.get(SIDES[own], ()):
            (self.live.add if is_live else self.live.discard)(line)
            touched.append(line)
        for entry in table.get("states", ()):
            self.states.pop((entry[own], entry[other]), None)
            if entry[2] is not None:
                self.states[entry[own], entry[other]] = entry[2]
            touched.append(entry[own])
        return touched


class Table:
    def __init__(self, by: str, stored: dict[bytes, bytes]) -> None:
        """`stored` is what the topic holds. A problem's records stay as they are until its whole state is heard."""
        self.questions: set[str] = set()  # The caller should send `question` to these problems, and empty this.
        self.awaited: set[str] = set()  # These are wanted whole, and that has not come yet.
        self._side = _NAMES.index(by)
        self._token = f"table-{secrets.token_hex(8)}"
        self.question = question(self._token, ["published", "table"], is_assumed=True)
        self._copies: dict[str, _Copy] = {}
        self._stored: dict[str, dict[bytes, bytes]] = defaultdict(dict)
        for key, value in stored.items():
            self._stored[_problem_of(key, by)][key] = value
        self._starts: dict[int, int] = {}  # By partition, results below this offset are older than our listing.
        self.ask(self._stored)

    def start_from(self, listings: Iterable[Result]) -> None:
        """A worker that wakes may repeat an old `reset`, and not the `drop` after it. So what is older is ignored."""
        for result in listings:
            self._starts[result.source.partition] = result.source.offset
            self.ask(one["problem"] for one in result.problems or () if one.get("table"))

    def ask(self, problems: Iterable[str]) -> None:
        self.questions.update(problems)
        self.awaited |= self.questions

    def hear(self, result: Result) -> Records:
        """Takes all results in order, and returns what the caller must write."""
        name = result.problem
        if result.id == self._token:
            return self._replace(result, result.published or ())
        if (
            result.assumed
            or result.changes is None
            or result.source.offset < self._starts.get(result.source.partition, 0)
        ):
            return {}
        if result.reset:
            return self._replace(result, result.changes["added"])
        if name not in self._copies:
            return {}
        if result.happenings_omitted:
            self.ask([name])
        touched = self._copies[name].take(result, result.changes["removed"], result.changes["added"])
        return self._differing(name, self._records(name, touched))

    def _replace(self, result: Result, pairs: Iterable[Pair]) -> Records:
        name = result.problem
        self.awaited.discard(name)
        self._copies.pop(name, None)
        records: Records = dict.fromkeys(self._stored.get(name, ()))
        if result.table is not None:
            self._copies[name] = _Copy(self._side)
            records |= self._records(name, self._copies[name].take(result, (), pairs))
        return self._differing(name, records)

    def _records(self, name: str, lines: Iterable[Id]) -> Records:
        copy = self._copies[name]
        own, other = _NAMES[self._side], _NAMES[1 - self._side]
        records: Records = {}
        for line in dict.fromkeys(lines):
            key = {"problem": name, own: line}
            partners = sorted(copy.partners.get(line, ()), key=str)
            pairs = [{other: partner, "state": copy.states.get((line, partner), "planned")} for partner in partners]
            records[serde.encode(key)] = serde.encode(key | {"pairs": pairs}) if line in copy.live else None
        return records

    def _differing(self, name: str, records: Records) -> Records:
        stored = self._stored[name]
        records = {key: value for key, value in records.items() if stored.get(key) != value}
        for key, value in records.items():
            if value is None:
                del stored[key]
            else:
                stored[key] = value
        if not stored:
            del self._stored[name]
        return records


def _problem_of(key: bytes, by: str) -> str:
    with suppress(ValueError, AttributeError):
        fields = serde.read_reply(key)
        if fields.keys() == {"problem", by} and isinstance(fields["problem"], str):
            return fields["problem"]
    raise StreamDapError(f"the topic has records that are not those of a table by {by}: give each table its own topic")
