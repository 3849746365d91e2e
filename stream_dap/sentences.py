"""Puts an explanation into English, for the command line and the page alike. Ids stay as their owners wrote them."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

Record = Mapping[str, Any]

_MOST_NAMED = 3  # A sentence names this many of a line's partners.
_REASONS = {
    "outbid": "is waiting, as every {other} that it could have is of more use elsewhere",
    "not_worth_it": "is waiting, as none of its pairs beats the threshold",
    "no_candidates": "is waiting, as there is no {other} that it could have",
    "no_position": "is waiting, as it has no position",
    "no_capacity": "has a capacity of 0",
    "not_yet": "is waiting for its not_before time",
    "awaits_row": "is waiting for the {other} that its pinned_to names",
}
_EXCLUSIONS = {
    "forbidden": "the pair is declined or forbidden",
    "too_far": "it is outside the radius",
    "missing_tags": "a tag that is needed is missing",
    "pinned": "one of the two is pinned elsewhere",
    "no_capacity": "one of the two has a capacity of 0",
    "not_yet": "one of the two is waiting for its not_before time",
    "offered": "one of the two has an open offer elsewhere",
    "cooling_down": "an offer of this pair has timed out, and is cooling down",
    "awaits_row": "a pinned_to names someone else, who has not come yet",
    "leaving": "one of the two has been removed, and only finishes what it is pinned to",
}
_HOLDS = {"assigned": "has", "pinned": "is pinned, and has", "offered": "has an open offer of"}


class Story(NamedTuple):
    headline: str
    candidates: list[str]
    excluded: list[str]


def side_names(settings: Record) -> dict[str, str]:
    return {"row": settings.get("row_name") or "row", "col": settings.get("col_name") or "column"}


def amount(value: float, settings: Record) -> str:
    """web/page/common.js writes amounts in the same way."""
    if settings.get("cost") != "time":
        return _number(value) + " m" * (settings.get("metric") == "haversine")
    minutes, seconds = divmod(abs(value), 60)
    parts = [f"{_number(minutes)} min"] * bool(minutes) + [f"{_number(seconds)} s"] * bool(seconds or not minutes)
    return "-" * (value < 0) + " ".join(parts)


def _number(value: float) -> str:
    """A number that a person may have typed keeps all its digits. A computed one keeps seven, or two decimals."""
    if isinstance(value, int) or not value:
        return f"{int(value):,}"
    is_typed = f"{value:.12g}" == f"{value:.15g}" or f"{value:.10g}" == f"{value:.12g}"
    if not 1e-4 <= abs(value) < 1e15:
        return f"{value:.{12 if is_typed else 7}g}"
    decimals = max(2, (12 if is_typed else 7) - 1 - math.floor(math.log10(abs(value))))
    return f"{value:,.{decimals}f}".rstrip("0").rstrip(".")


def tell(explanation: Record, settings: Record) -> Story:
    side, other_side = ("row", "col") if "row" in explanation else ("col", "row")
    own, other = (side_names(settings)[one] for one in (side, other_side))
    chosen = [candidate["id"] for candidate in explanation["candidates"] if candidate["chosen"]]
    if explanation["reason"] in _HOLDS:
        partners = _listed(other, chosen, explanation.get("chosen_omitted", 0))
        state = f"{_HOLDS[explanation['reason']]} {partners}"
    else:
        state = _REASONS[explanation["reason"]].format(other=other)
    return Story(
        f"{_subject(own, explanation[side])} {state}.",
        [f"{_subject(other, one['id'])} {_candidate(one, own, settings)}" for one in explanation["candidates"]],
        [
            f"{_subject(other, one['id'])} is ruled out: {_EXCLUSIONS[one['reason']]}."
            for one in explanation["excluded"]
        ],
    )


def _subject(name: str, line: object) -> str:
    return f"{name[:1].upper()}{name[1:]} {line}"


def _listed(name: str, lines: list[Any], omitted: int) -> str:
    named = [f"{name} {line}" for line in lines[:_MOST_NAMED]]
    if more := len(lines) + omitted - len(named):
        named.append(f"{more:,} more" if named else f"{more:,} {'pair' if more == 1 else 'pairs'}")
    return " and ".join(filter(None, (", ".join(named[:-1]), named[-1])))


def _candidate(candidate: Record, own: str, settings: Record) -> str:
    weight = amount(candidate["weight"], settings)
    standing = f"is {weight} away" if settings.get("metric") and settings.get("cost") != "time" else f"weighs {weight}"
    if "parts" in candidate:
        standing += f" ({_journey(candidate['parts'], side_names(settings))})"
    if "offered_until" in candidate:
        return f"{standing}, and the offer is open."
    if candidate["margin"] is None:
        return f"{standing}, and is pinned to it."
    if candidate["chosen"]:
        return f"{standing}, and is chosen. Doing without this pair would {_loss(candidate, settings)}."
    has = f"has {_listed(own, candidate['has'], candidate.get('has_omitted', 0))}" if candidate["has"] else "is free"
    return f"{standing}, and {has}. Giving it this one would {_loss(candidate, settings)}."


def _journey(parts: Record, names: dict[str, str]) -> str:
    said = {name: f"{time:.0f} s" if time < 100 else f"{round(time / 60, 1):,g} min" for name, time in parts.items()}
    steps = [f"the {names['row']} is free in {said['free_in']}, then"] if parts["free_in"] else []
    steps = [" ".join([*steps, f"a ride of {said['ride']}"])]
    steps += [f"the {names['col']} is ready in {said['ready_in']}"] if parts["ready_in"] else []
    steps += [f"the trip takes {said['trip']}"] if parts["trip"] else []
    return ", and ".join(filter(None, (", ".join(steps[:-1]), steps[-1])))


def _loss(candidate: Record, settings: Record) -> str:
    losses = []
    if minimums := candidate.get("minimums_lost"):
        losses.append(f"leave the minimums {minimums} shorter")
    if candidate["pairs_lost"]:
        losses.append("make one pair fewer")
    if losses:
        return " and ".join(losses)
    if candidate["margin"] == 0:
        return "be just as good"
    return f"{'lose' if settings['objective'] == 'max' else 'add'} {amount(candidate['margin'], settings)} in all"
