"""Turns the records of users' topics into events. It does no I/O.

A delete seldom says which problem its line was in, and an update never says that it has moved. So this remembers where
it has put each record. It also remembers the stamp, to give the next event a later one within the same millisecond.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from datetime import datetime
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
# This is a time in microseconds, and a place in the database's log. The changes of one transaction share their time.
_Moment = tuple[int, int]
# These are a record's problem, its line, whether it holds that line live, its last stamp, and its last change's moment.
_Place = tuple[str, Id, bool, int, int, int]
_LineName = tuple[bytes, str, str]  # These are a rule's name, a problem, and a line's id as text.
# These are a rule, a record's identity, its problem, its line, its traits or None, and its moment.
_Change = tuple["Rule", bytes, str, Id, Mapping[str, Any] | None, _Moment]

# An identity starts with its rule's name and one of these marks. It is the key in the topic of state.
_PRIMARY = b" row "  # A table's primary key follows.
_PLAIN = b" key "  # Any other key follows, and then a line feed and an id, as one key may have several.
_TRUNCATED = b" truncated"
_NOWHERE: _Place = "", 0, False, -1, 0, 0
_LONGEST_IDENTITY = 50_000
_LATEST = LATEST * SECOND


class Rule(NamedTuple):
    name: bytes
    side: str
    problem_of: Callable[[Any], Any]
    id_of: Callable[[Any], Any]
    traits_of: Callable[[Any], Any]
    time_of: Callable[[Any], Any] | None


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
        self._truncated = {_rule_name(key): place[4:] for key, place in self._places.items() if not place[0]}
        self._departed: dict[bytes, _Place] = {}  # These were gone when `forget_departed` was last called.
        # Several keys may name one line in turn. This has the identity that wrote it last.
        self._writers: dict[_LineName, bytes] = {}
        for identity, place in sorted(self._places.items(), key=lambda item: item[1][2:4]):
            self._writers[_line_name(identity, place)] = identity
            if _is_plain(identity):
                self._index(identity)

    def take_unsaved(self) -> Iterator[tuple[bytes, bytes | None]]:
        unsaved, self.unsaved = self.unsaved, {}
        return ((identity, place and orjson.dumps(place)) for identity, place in unsaved.items())

    def forget_departed(self) -> None:
        """Forgets the lines that were gone at the last call already. A late record could then bring one back."""
        for identity, place in self._departed.items():
            if self._places[identity] is place:
                del self._places[identity]
                self._forget_writer(identity, place)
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
        if (moment := debezium.moment_of(record)) is None:
            return self._send([self._plain(rule, key, record, (time, 0)) for rule in rules])
        if record["op"] == "t":
            return self._truncate(rules, moment)
        changes: list[_Change] = []
        for rule in rules:
            changes += self._keyed(rule, key, record, moment) if key else self._keyless(rule, record, moment)
        # A snapshot's time is that of reading, and a change that follows it may have been made before.
        return self._send(changes, is_change=record["op"] != "r")

    def _plain(self, rule: Rule, key: bytes | None, record: Any, moment: _Moment) -> _Change:
        problem, line, traits = _mapped(rule, record)
        identity = b"%s%s%s\n%s" % (rule.name, _PLAIN, key or problem.encode(), orjson.dumps(str(line)))
        if rule.time_of is not None:
            time = rule.time_of(record)
            moment = microseconds(time.timestamp() if isinstance(time, datetime) else time), 0
        return rule, identity, problem, line, traits, moment

    def _keyed(self, rule: Rule, key: bytes, envelope: dict[str, Any], moment: _Moment) -> list[_Change]:
        identity = rule.name + _PRIMARY + debezium.primary_key(key)
        if envelope["op"] == "d":
            return self._removals(rule, [identity], moment)
        return [(rule, identity, *_mapped(rule, debezium.unwrapped(envelope["after"])), moment)]

    def _keyless(self, rule: Rule, envelope: dict[str, Any], moment: _Moment) -> list[_Change]:
        """A table without a primary key gives the whole row as it was before."""
        rule = rule._replace(time_of=None)
        is_delete = envelope["op"] == "d"
        changes = [] if is_delete else [self._plain(rule, None, debezium.unwrapped(envelope["after"]), moment)]
        if is_delete or envelope.get("before"):
            old = self._plain(rule._replace(traits_of=lambda _: None), None, envelope["before"], moment)
            changes[:0] = [old] if is_delete or old[1] != changes[0][1] else []
        return changes

    def _tombstone(self, rule: Rule, key: bytes, time: int) -> list[_Change]:
        identities = sorted(self._by_plain_key.get(rule.name + _PLAIN + key, ()))
        with suppress(ValueError):  # Compaction may have left only the second of a delete's two records.
            identities.append(rule.name + _PRIMARY + debezium.primary_key(key))
        changes = []
        for identity in filter(self._places.__contains__, identities):
            place = self._places[identity]
            # A tombstone has only the broker's time, which could outrank the next change on the source's own clock.
            has_own_clock = rule.time_of is not None or not _is_plain(identity)
            if place[2]:
                changes += self._removals(rule, [identity], min((time, 0), place[4:]) if has_own_clock else (time, 0))
        return changes

    def _removals(self, rule: Rule, identities: list[bytes], moment: _Moment) -> list[_Change]:
        places = ((identity, self._places.get(identity, _NOWHERE)) for identity in identities)
        return [(rule, identity, place[0], place[1], None, moment) for identity, place in places if place[0]]

    def _truncate(self, rules: list[Rule], moment: _Moment) -> Outgoing:
        """Keeps the moment too, as other partitions may still have records from before it."""
        changes = []
        for rule in rules:
            live = [one for one, place in self._places.items() if place[2] and _rule_name(one) == rule.name]
            changes += self._removals(rule, live, moment)
        events = self._send(changes)
        for rule in rules:
            latest = self._truncated[rule.name] = max(moment, self._truncated.get(rule.name, moment))
            self.unsaved[rule.name + _TRUNCATED] = "", 0, False, 0, *latest
        return events

    def _send(self, changes: list[_Change], is_change: bool = True) -> Outgoing:
        events: Outgoing = []
        places: dict[bytes, _Place] = {}
        writers: dict[_LineName, bytes] = {}
        for rule, identity, problem, line, traits, moment in changes:
            name = rule.name, problem, str(line)
            if not 0 <= moment[0] <= _LATEST:
                raise ValueError(f"its time must be in seconds since 1970, not {moment[0] / SECOND:g}")
            if len(identity) + len(problem) + len(name[2]) > _LONGEST_IDENTITY:
                raise ValueError(f"its key, problem and id are longer than {_LONGEST_IDENTITY:,} characters")
            old = self._places.get(identity, _NOWHERE)
            if moment < old[4:] or (self._truncated and moment < self._truncated.get(rule.name, moment)):
                continue
            stamp = max(moment[0], old[3] + 1)
            is_writer = True
            if (writer := self._writers.get(name, identity)) != identity:
                other = self._places[writer]
                # A table's row speaks only for itself, while a plain record speaks of its line under any key.
                is_writer = moment >= other[4:] and (traits is not None or _is_plain(identity))
                traits = traits if is_writer else None
                if is_writer:
                    stamp = max(stamp, other[3] + 1)
                    places[writer] = other[0], other[1], False, *other[3:]
                    if other[2] and traits is None:
                        events.append(self._removal(rule, other, stamp))
            if old[2] and (traits is None or old[0] != problem or old[1] != line):
                events.append(self._removal(rule, old, stamp))
                stamp += traits is not None  # Of equal stamps a removal wins, and 3 is the same line as "3".
            if traits is not None:
                events.append(self._event(problem, {**traits, "op": "upsert_" + rule.side, rule.side: line}, stamp))
            places[identity] = problem, line, traits is not None, stamp, *(moment if is_change else old[4:])
            if is_writer:
                writers[name] = identity
        self._keep(places)
        self._writers.update(writers)
        for key, _ in events[:]:
            if key not in self.created:
                self.created.add(key)
                events.insert(0, (key, self._init))
        return events

    def _keep(self, places: dict[bytes, _Place]) -> None:
        for identity, place in places.items():
            if (old := self._places.get(identity)) is None:
                if _is_plain(identity):
                    self._index(identity)
            elif old[:2] != place[:2]:
                self._forget_writer(identity, old)
            self._places[identity] = self.unsaved[identity] = place

    def _forget_writer(self, identity: bytes, place: _Place) -> None:
        name = _line_name(identity, place)
        if self._writers.get(name) == identity:
            del self._writers[name]

    def _removal(self, rule: Rule, place: _Place, stamp: int) -> tuple[bytes, bytes]:
        return self._event(place[0], {"op": "remove_" + rule.side, rule.side: place[1]}, stamp)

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


def _rule_name(identity: bytes) -> bytes:
    return identity.partition(b" ")[0]


def _line_name(identity: bytes, place: _Place) -> _LineName:
    problem, line, *_ = place
    return _rule_name(identity), problem, str(line)


def _is_plain(identity: bytes) -> bool:
    return identity.startswith(_PLAIN, identity.index(b" "))


def _mapped(rule: Rule, record: Any) -> tuple[str, Id, Mapping[str, Any] | None]:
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
            raise ValueError("a removal could have no as_of: name the record's time with the decorator's `time`")
    return problem, line, traits


def _as_id(field: str, value: Any) -> Id:
    if type(value) is not str and type(value) is not int:
        value = str(value) if isinstance(value, UUID) else whole(value)
    if (type(value) is str and value) or (type(value) is int and -(2**63) <= value < 2**63):
        return value
    raise ValueError(f"its {field} must be a whole number or a string that is not empty, not {show(repr(value))}")
