"""Finds out which problems exist."""

from stream_dap.client.blocking import Client
from stream_dap.client.encoding import encode
from stream_dap.client.publisher import probe_key
from stream_dap.protocol.parts import Record

LISTING = {"op": "query", "include": ["problems"], "ignore_unknown": True, "assume": [], "split": True}


def list_problems(client: Client) -> list[Record]:
    count = client._session.channel.publisher.topic.partitions
    results = (client._ask(probe_key(partition, count), encode(LISTING), None) for partition in range(count))
    return [problem for result in results for problem in result.problems or ()]
