"""Decides which workers own and hold which partitions. The group's leader runs it at each rebalance. It does no I/O.

Each worker gets a target: an even share, as near to its last one as can be. Where a target's workers have not caught
up yet, those who have go on holding the partition. The last to catch up asks for another rebalance, which frees them.
"""

from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

from stream_dap.solver import Solver


class Share(NamedTuple):
    """What a worker is given. Each field lists partitions."""

    owned: Collection[int] = ()
    held: Collection[int] = ()  # It applies their events. The owned ones are among them.
    target_owned: Collection[int] = ()
    target_held: Collection[int] = ()
    awaited: Collection[int] = ()  # It is to ask for a rebalance once it has caught up with these.


class Member(NamedTuple):
    """What a worker says of itself when it joins."""

    url: str
    standbys: int = 0
    holds_all: bool = False
    is_resigning: bool = False
    caught_up: Collection[int] = ()
    last: Share = Share()

    def has_peers(self) -> bool:
        return self.holds_all or self.standbys > 0


def assign(members: Mapping[str, Member], partitions: int) -> dict[str, Share]:
    lasts = {name: Share(*map(frozenset, one.last)) for name, one in members.items()}
    caught_up = {name: frozenset(one.caught_up if one.has_peers() else ()) for name, one in members.items()}
    staying = sorted(name for name, one in members.items() if not one.is_resigning)
    if not staying:
        return dict.fromkeys(members, Share())

    def owner_cost(name: str, number: int) -> int:
        return _rank(number, lasts[name].target_owned, lasts[name].target_held, caught_up[name])

    owners = [name for (name,) in _spread(staying, partitions, 1, owner_cost, {})]

    def standby_cost(name: str, number: int) -> int | None:
        return None if name == owners[number] else _rank(number, lasts[name].target_held, caught_up[name])

    pool = [name for name in staying if members[name].standbys]
    copies = max((members[name].standbys for name in pool), default=0)
    standbys = _spread(pool, partitions, copies, standby_cost, {name: owners.count(name) for name in pool})
    lists: dict[str, dict[str, list[int]]] = {name: {field: [] for field in Share._fields} for name in members}
    for number, owner in enumerate(owners):
        targets = {owner, *standbys[number], *(name for name in staying if members[name].holds_all)}
        behind = {name for name in targets if members[name].has_peers() and number not in caught_up[name]}
        ready = [name for name in staying if number in caught_up[name]]
        # A worker that is leaving stays only as long as nobody else could answer.
        ready = ready or [name for name in sorted(members) if number in caught_up[name]]
        holders = targets.union(ready) if behind else targets
        acting = owner
        if owner in behind and ready:
            acting = min(ready, key=lambda name: (number not in lasts[name].owned, len(lists[name]["owned"])))
        awaited = behind if holders != targets or acting != owner else set()
        for field, names in zip(Share._fields, ([acting], holders, [owner], targets, awaited)):
            for name in names:
                lists[name][field].append(number)
    return {name: Share(**fields) for name, fields in lists.items()}


def _rank(number: int, *places: Collection[int]) -> int:
    return next((rank for rank, place in enumerate(places) if number in place), len(places))


def _spread(
    names: list[str], partitions: int, copies: int, cost: Callable[[str, int], int | None], loads: Mapping[str, int]
) -> list[list[str]]:
    """Returns each partition's workers, so that these are as evenly loaded as can be, and then cheapest."""
    chosen: list[list[str]] = [[] for _ in range(partitions)]
    if not names or not copies:
        return chosen
    step = 10 * partitions * copies  # It outweighs any sum of costs.
    weights = [
        [None if (one := cost(name, at)) is None else one + step * loads.get(name, 0) for at in range(partitions)]
        for name in names
    ]
    solver = Solver(weights, maximize=False, row_capacity=partitions, col_capacity=copies, row_load_penalty=step)
    solution = solver.solve()
    for row, number in zip(solution.rows.tolist(), solution.cols.tolist()):
        chosen[number].append(names[row])
    return chosen
