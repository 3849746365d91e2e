"""Implements `simulate`."""

from argparse import Namespace
from typing import Any

from stream_dap.client import LocalClient
from stream_dap.demo import courier, day
from stream_dap.model.settings import OF_TIME


def simulate(arguments: Namespace) -> int:
    if (arguments.orders is None) != (arguments.shifts is None):
        arguments.usage_error("give both --orders and --shifts, or neither")
    played = day.read(arguments.orders, arguments.shifts) if arguments.orders else day.made_up(arguments.seed)

    def tally(policy: str) -> tuple[str, courier.Tally]:
        settings: dict[str, Any] = {
            name: value for name, value in arguments.set if policy == "time" or name not in (*OF_TIME, "threshold")
        }
        return policy, courier.play(LocalClient(), "day", played, policy, settings, arguments.seed)

    for line in courier.table(list(map(tally, courier.POLICIES))):
        print(line)
    return 0
