"""The model's stamps: it keeps every report about a line, where the engine keeps only the newest."""

from typing import NamedTuple


class Report(NamedTuple):
    """One event about a line, with the time that it counts as having."""

    time: float
    kind: str  # It is "upsert", "if_exists" or "remove", or the name of a field that was written.


def newest(reports: frozenset[Report], *kinds: str) -> float:
    return max((time for time, kind in reports if kind in kinds), default=-1)


def is_open(reports: frozenset[Report]) -> bool:
    return newest(reports, "upsert", "unstamped") > newest(reports, "remove")


def reopened(reports: frozenset[Report]) -> frozenset[Report]:
    """An event without `as_of` counts as just after the newest removal, but as no news for a ttl."""
    return reports | {Report(newest(reports, "remove") + 1, "unstamped")}
