"""Plays the day of `stream-dap simulate` through Kafka.

It needs Apache Kafka and a running worker. Afterwards verify.py holds every answer in the topics to SciPy.
With --harsh it starts both itself, and plays a day of late, repeated and racing events, and kills each of them once.
"""

import argparse
import secrets
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parent.parent))  # It goes last, so that the installed package wins.

from harness.cluster import local_kafka
from harness.judges import harsh_check
from harness.judges.verify import FAULTS, verify
from harness.workloads import harsh_day
from stream_dap.client import Client, StreamDapError
from stream_dap.demo import courier
from stream_dap.demo.day import made_up


def play(arguments: argparse.Namespace, policy: str) -> tuple[str, courier.Tally]:
    day = made_up(arguments.seed, arguments.couriers, arguments.orders)
    with Client(arguments.broker, arguments.app_id) as client:
        return policy, courier.play(client, f"courier-day-{secrets.token_hex(4)}", day, policy, seed=arguments.seed)


def play_harsh_day(arguments: argparse.Namespace) -> int:
    local_kafka.fetch()
    with local_kafka.Cluster() as kafka:
        heard = harsh_day.play(kafka, arguments.app_id, arguments.seed, arguments.seconds, arguments.cities)
        counts = harsh_check.check(kafka.broker, arguments.app_id, heard)
        print("| | As the guide says | Without the fields |\n| --- | --: | --: |")
        for name in harsh_check.COUNTS:
            print(f"| {name.capitalize()} | {counts['safe'][name]:,} | {counts['careless'][name]:,} |")
        has_faults = any(counts["safe"][fault] for fault in harsh_check.FAULTS)
        return hold_to_scipy(kafka.broker, arguments.app_id) or has_faults


def hold_to_scipy(broker: str, app_id: str) -> int:
    counts = verify(broker, app_id)
    faults = sum(counts[fault] for fault in FAULTS)
    print(f"\n{counts['answers']:,} answers were held to SciPy, with {faults} faults.")
    return int(faults > 0)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--broker", metavar="HOST:PORT", default="127.0.0.1:9092")
    parser.add_argument("--app-id", default="dap", help="one that has no other traffic")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--couriers", type=int, default=400)
    parser.add_argument("--orders", type=int, default=5000)
    parser.add_argument("--days", type=int, default=3, help="how many of the policies to play, from the last")
    parser.add_argument("--harsh", action="store_true", help="play the harsh day instead, on a broker of its own")
    parser.add_argument("--seconds", type=float, default=30, help="of the harsh day, before its outage and after")
    parser.add_argument("--cities", type=int, default=1, help="that follow the guide, on the harsh day")
    arguments = parser.parse_args()
    if arguments.harsh:
        return play_harsh_day(arguments)
    for line in courier.table(play(arguments, policy) for policy in list(courier.POLICIES)[-arguments.days :]):
        print(line, flush=True)
    return hold_to_scipy(arguments.broker, arguments.app_id)


if __name__ == "__main__":
    try:
        raise SystemExit(main())
    except (StreamDapError, TimeoutError) as error:
        raise SystemExit(str(error)) from None
