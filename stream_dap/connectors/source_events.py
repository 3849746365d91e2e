"""Turns the records of users' topics into events. It does no I/O.

A delete seldom says which problem its line was in, and an update never says that it has moved. So this remembers where
it has put each record. It also remembers the stamp, to give the next event a later one within the same millisecond.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple
from uuid import UUID

import orjson

from stream_dap._native import LATEST, SECOND, microseconds
from stream_dap.client.encoding import Event, encode, json_line, json_traits
from stream_dap.connectors import debezium
from stream_dap.kafka.topics import DEFAULT_RECORD_BYTES
from stream_dap.protocol.errors import show
from stream_dap.protocol.parts import Id
from stream_dap.protocol.producers import whole

Outgoing = list[tuple[bytes, bytes]]  # Each is a problem's id and an event.
# These are a record's problem, its line, whether that is live, the time of its last change, and its last stamp.
_Place = tuple[str, Id, bool, int, int]
# These are a rule, a record's identity, its problem, its line, its traits or None, and its time.
_Change = tuple["Rule", bytes, str, Id, Mapping[str, Any] | None, int]

# An identity starts with its rule's name and one of these marks. It is the key in the topic of state.
_PRIMARY = b" row "  # A table's primary key follows.
_PLAIN = b" key "  # Any other key follows, and then a line feed and an id, as one key may have several.
_TRUNCATED = b" truncated"
_NOWHERE: _Place = "", 0, False, 0, -1
_LATEST = LATEST * SECOND


class Rule(NamedTuple):
    name: bytes
    side: str
    problem_of: Callable[[Any], Any]
    id_of: Callable[[Any], Any]
    traits_of: Callable[[Any], Any]


class Translator:
    def __init__(
        self, init: Event, rules: dict[str, list[Rule]], stored: dict[bytes, bytes], room: int = DEFAULT_RECORD_BYTES
    ) -> None:
        """`stored` adds up what `take_unsaved` has returned. An event may take `room` bytes."""
        self.created: set[bytes] = set()  # These problems have been sent their `init`.
        self.unsaved: dict[bytes, _Place | None] = {}
        self._init = encode(init)
        self._has_event_clock = init.get("clock") == "event"
        self._rules = rules
        self._room = room
        self._places: dict[bytes, _Place] = {key: tuple(orjson.loads(value)) for key, value in stored.items()}
        self._by_plain_key: dict[bytes, set[bytes]] = {}
        self._truncated = {key.partition(b" ")[0]: place[3] for key, place in self._places.items() if not place[0]}
        self._departed: dict[bytes, _Place] = {}  # These were gone when `forget_departed` was last called.
        for identity in filter(_is_plain, self._places):
            self._index(identity)

    def take_unsaved(self) -> Iterator[tuple[bytes, bytes | None]]:
        unsaved, self.unsaved = self.unsaved, {}
        return ((identity, place and orjson.dumps(place)) for identity, place in unsaved.items())

    def forget_departed(self) -> None:
        """Forgets the lines that were gone at the last call already. A late record could then bring one back."""
        for identity, place in self._departed.items():
            if self._places[identity] is place:
                del self._places[identity]
                self.unsaved[identity] = None
                if _is_plain(identity):
                    self._unindex(identity)
        self._departed = {identity: place for identity, place in self._places.items() if place[0] and not place[2]}

    def translate(self, topic: str, key: bytes | None, record: Any, time: int) -> Outgoing:
        """Returns a decoded record's events. If it raises an exception, the record has had no effect."""
        record = debezium.unwrapped(record)
        rules = self._rules[topic]
        if record is None:
            return self._send([change for rule in rules if key for change in self._tombstone(rule, key, time)])
        if (changed := debezium.time_of(record)) is None:
            return self._send([self._plain(rule, key, record, time) for rule in rules])
        if record["op"] == "t":
            return self._truncate(rules, changed)
        changes: list[_Change] = []
        for rule in rules:
            changes += self._keyed(rule, key, record, changed) if key else self._keyless(rule, record, changed)
        # A snapshot's time is that of reading, and a change that follows it may have been made before.
        return self._send(changes, is_change=record["op"] != "r")

    def _plain(self, rule: Rule, key: bytes | None, record: Any, time: int) -> _Change:
        problem, line, traits, time = _mapped(rule, record, time)
        identity = b"%s%s%s\n%s" % (rule.name, _PLAIN, key or problem.encode(), orjson.dumps(str(line)))
        return rule, identity, problem, line, traits, time

    def _keyed(self, rule: Rule, key: bytes, envelope: dict[str, Any], time: int) -> list[_Change]:
        identity = rule.name + _PRIMARY + debezium.primary_key(key)
        if envelope["op"] == "d":
            return self._removals(rule, [identity], time)
        return [(rule, identity, *_mapped(rule, debezium.unwrapped(envelope["after"]), time))]

    def _keyless(self, rule: Rule, envelope: dict[str, Any], time: int) -> list[_Change]:
        """A table without a primary key gives the whole row as it was before."""
        is_delete = envelope["op"] == "d"
        changes = [] if is_delete else [self._plain(rule, None, debezium.unwrapped(envelope["after"]), time)]
        if is_delete or envelope.get("before"):
            old = self._plain(rule._replace(traits_of=lambda _: None), None, envelope["before"], time)
            changes[:0] = [old] if is_delete or old[1] != changes[0][1] else []
        return changes

    def _tombstone(self, rule: Rule, key: bytes, time: int) -> list[_Change]:
        with suppress(ValueError, KeyError):  # Compaction may have left only the second of a delete's two records.
            identity = rule.name + _PRIMARY + debezium.primary_key(key)
            # The broker's time could outrank the database's next change.
            return self._removals(rule, [identity], min(time, self._places[identity][3]))
        return self._removals(rule, sorted(self._by_plain_key.get(rule.name + _PLAIN + key, ())), time)

    def _removals(self, rule: Rule, identities: list[bytes], time: int) -> list[_Change]:
        places = ((identity, self._places.get(identity)) for identity in identities)
        return [(rule, identity, place[0], place[1], None, time) for identity, place in places if place and place[0]]

    def _truncate(self, rules: list[Rule], time: int) -> Outgoing:
        """Keeps the time too, as other partitions may still have records from before it."""
        changes = []
        for rule in rules:
            changes += self._removals(rule, [one for one in self._places if one.startswith(rule.name + b" ")], time)
            self._truncated[rule.name] = max(time, self._truncated.get(rule.name, 0))
            self.unsaved[rule.name + _TRUNCATED] = "", 0, False, self._truncated[rule.name], 0
        return self._send(changes)

    def _send(self, changes: list[_Change], is_change: bool = True) -> Outgoing:
        events: Outgoing = []
        places: dict[bytes, _Place] = {}
        for rule, identity, problem, line, traits, time in changes:
            old_problem, old_line, was_live, changed, stamp = self._places.get(identity, _NOWHERE)
            if time < changed or (self._truncated and time < self._truncated.get(rule.name, 0)):
                continue
            stamp = time if time > stamp else stamp + 1
            if was_live and (traits is None or old_problem != problem or old_line != line):
                events.append(self._event(old_problem, {"op": "remove_" + rule.side, rule.side: old_line}, stamp))
                stamp += traits is not None  # Of equal stamps a removal wins, and 3 is the same line as "3".
            if traits is not None:
                events.append(self._event(problem, {**traits, "op": "upsert_" + rule.side, rule.side: line}, stamp))
            places[identity] = problem, line, traits is not None, time if is_change else changed, stamp
        for identity, place in places.items():
            self._places[identity] = self.unsaved[identity] = place
            if _PLAIN in identity and _is_plain(identity):
                self._index(identity)
        for key, _ in events[:]:
            if key not in self.created:
                self.created.add(key)
                events.insert(0, (key, self._init))
        return events

    def _event(self, problem: str, event: Event, stamp: int) -> tuple[bytes, bytes]:
        event["as_of"] = stamp / SECOND
        if self._has_event_clock:
            event["time"] = stamp / SECOND
        key, value = problem.encode(), encode(event)
        if len(key) + len(value) > self._room:
            raise ValueError(f"its event has {len(value):,} bytes, and the events topic takes {self._room:,}")
        if debezium.UNAVAILABLE in value:
            raise ValueError("Debezium has left out a column that the function uses: set REPLICA IDENTITY FULL")
        return key, value

    def _index(self, identity: bytes) -> None:
        self._by_plain_key.setdefault(identity.rpartition(b"\n")[0], set()).add(identity)

    def _unindex(self, identity: bytes) -> None:
        key = identity.rpartition(b"\n")[0]
        self._by_plain_key[key].remove(identity)
        if not self._by_plain_key[key]:
            del self._by_plain_key[key]


def _is_plain(identity: bytes) -> bool:
    return identity.startswith(_PLAIN, identity.index(b" "))


def _mapped(rule: Rule, record: Any, time: int) -> tuple[str, Id, Mapping[str, Any] | None, int]:
    problem = rule.problem_of(record)
    line = rule.id_of(record)
    if not (type(problem) is type(line) is str and problem and line):
        problem, line = str(_as_id("problem", problem)), _as_id("id", line)
    traits = rule.traits_of(record)
    if traits is not None:
        if type(traits) is not dict and not isinstance(traits, Mapping):
            raise TypeError(f"the function must return a dictionary of traits or None, not {type(traits).__name__}")
        traits = json_traits(traits)
        if "weights" in traits:
            traits = {**traits, "weights": json_line(traits["weights"])}
        if "as_of" in traits:
            time = microseconds(traits["as_of"])
    if not 0 <= time <= _LATEST:
        raise ValueError(f"its time must be in seconds since 1970, not {time / SECOND:g}")
    return problem, line, traits, time


def _as_id(field: str, value: Any) -> Id:
    if type(value) is not str and type(value) is not int:
        value = str(value) if isinstance(value, UUID) else whole(value)
    if (type(value) is str and value) or (type(value) is int and -(2**63) <= value < 2**63):
        return value
    raise ValueError(f"its {field} must be a whole number or a string that is not empty, not {show(repr(value))}")
