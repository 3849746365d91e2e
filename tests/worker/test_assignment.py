"""Who owns and holds each partition, as workers come and go."""

import random
from collections import Counter

import pytest

from stream_dap.protocol.limits import Limits
from stream_dap.worker.assignment import Member, assign
from stream_dap.worker.compatibility import difference, protocol_name


def rebalance(members, partitions):
    """Each worker then lets go of what it no longer holds, and has caught up with nothing new."""
    shares = assign(members, partitions)
    for name, share in shares.items():
        members[name] = members[name]._replace(last=share, caught_up=set(members[name].caught_up) & set(share.held))
    assert sorted(number for share in shares.values() for number in share.owned) == list(range(partitions))
    return shares


def settle(members, partitions):
    for _ in range(2):
        was_served = {number for one in members.values() for number in one.caught_up}
        shares = rebalance(members, partitions)
        assert {
            number for one in members.values() for number in one.last.owned if number in one.caught_up
        } == was_served
        members.update({name: one._replace(caught_up=one.last.held) for name, one in members.items()})
    assert not any(share.awaited for share in shares.values())
    assert rebalance(members, partitions) == shares
    return shares


@pytest.mark.parametrize("seed", range(30))
def test_shares_are_even_and_a_partition_keeps_an_owner_that_has_caught_up(seed):
    chance = random.Random(seed)
    partitions, standbys, members = chance.choice([1, 4, 6, 12, 25]), chance.choice([1, 1, 2]), {}
    for step in range(25):
        if len(members) < 2 or (len(members) < 7 and chance.random() < 0.5):
            members[f"{chance.random()}"] = Member("", standbys)
        elif step % 2:
            del members[chance.choice(sorted(members))]
        else:
            leaving = chance.choice(sorted(members))
            members[leaving] = members[leaving]._replace(is_resigning=True)
        shares = settle(members, partitions)
        members = {name: one for name, one in members.items() if not one.is_resigning}
        copies = Counter(number for share in shares.values() for number in share.held)
        assert set(copies.values()) == {min(1 + standbys, len(members))}
        for field in ("owned", "held"):
            counts = [len(getattr(shares[name], field)) for name in members]
            assert max(counts) - min(counts) <= 1


def test_a_fifth_worker_moves_only_its_own_share():
    members = {name: Member("", 1) for name in "abcd"}
    before = settle(members, 20)
    members["e"] = Member("", 1)
    after = settle(members, 20)
    assert len(after["e"].held) == 8
    assert all(set(after[name].held) <= set(before[name].held) for name in "abcd")


def test_a_mixed_fleet():
    members = {"all": Member("", holds_all=True), "plain": Member("")}
    shares = rebalance(members, 4)
    assert (len(shares["all"].held), len(shares["all"].owned), shares["plain"].held) == (4, 2, shares["plain"].owned)


def test_a_limit_that_differs_is_named():
    theirs = protocol_name(Limits(lines=1000))
    assert difference(theirs, Limits()) == "with --max-lines 1,000 (this one has 2,000,000)"
    assert difference("stream-dap-0123456789abcdef", Limits()) == "of another release"
