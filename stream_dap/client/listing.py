"""Finds out which problems exist."""

from collections import defaultdict
from collections.abc import Iterable

from stream_dap.client.blocking import Client
from stream_dap.client.encoding import encode
from stream_dap.client.publisher import probe_key
from stream_dap.client.records import Result
from stream_dap.protocol.errors import show
from stream_dap.protocol.parts import Record

LISTING = {"op": "query", "include": ["problems"], "ignore_unknown": True, "assume": [], "split": True}


def listings(client: Client) -> list[Result]:
    """Returns a result with `problems` from each partition."""
    count = client._session.channel.publisher.topic.partitions
    return [client._ask(probe_key(partition, count), encode(LISTING), None) for partition in range(count)]


def list_problems(client: Client) -> list[Record]:
    return [problem for result in listings(client) for problem in result.problems or ()]


def split_problems(places: Iterable[tuple[str, int]]) -> dict[str, list[int]]:
    """Takes each problem's id and partition. Returns the partitions of the ids that are on several."""
    partitions = defaultdict(list)
    for name, partition in places:
        partitions[name].append(partition)
    return {name: sorted(numbers) for name, numbers in partitions.items() if len(numbers) > 1}


def split_advice(name: str, partitions: list[int]) -> str:
    return (
        f"the problem {show(name)} is split over the partitions {' and '.join(map(str, partitions))}, as its "
        f"publishers place keys differently. "
        f"Give librdkafka partitioner=murmur2_random, and kafkajs its DefaultPartitioner"
    )


def mark_split(problems: list[Record]) -> dict[str, str]:
    """Gives a `warning` to the entries of a listing whose id is on several partitions. Returns those by id."""
    split = split_problems((one["problem"], one["partition"]) for one in problems)
    warnings = {name: split_advice(name, partitions) for name, partitions in split.items()}
    for one in problems:
        if one["problem"] in warnings:
            one["warning"] = warnings[one["problem"]]
    return warnings
