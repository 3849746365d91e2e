"""Plays a day of couriers and orders through Kafka at several switch penalties, and has SciPy check every answer.

It needs a running worker, such as `stream-dap dev`.
"""

import argparse
from dataclasses import asdict

from model import Model

from stream_dap.client import Client, Problem, StreamDapError
from stream_dap.demo.courier import MINUTES, Day, Tally


def play(problem: Problem, day: Day, penalty: float) -> Tally:
    model = Model()
    problem.init(objective="min", switch_penalty=penalty)
    model.follow("day", {"op": "init", "objective": "min", "switch_penalty": penalty}, [])
    for minute in range(MINUTES):
        changes, result = day.play(problem, minute)
        for change in changes:
            model.tables["day"].change(change)
        answer = {field: value for field, value in asdict(result).items() if value is not None}
        answer["assignment"] = list(map(list, answer["assignment"]))
        model.follow("day", {"op": "query"}, [answer | {"type": "result"}])
    problem.drop()
    return day.tally


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--broker", metavar="HOST:PORT")
    parser.add_argument("--app-id")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--couriers", type=int, default=400)
    parser.add_argument("--orders", type=int, default=5000)
    parser.add_argument("--penalties", type=float, nargs="+", default=[0, 0.5, 1, 2, 5], help="in minutes")
    arguments = parser.parse_args()
    with Client(arguments.broker, arguments.app_id) as client:
        print("| `switch_penalty` | Reassignments | Saved | Ride to the pickup | Order's wait | Accepted | Cancelled |")
        print("| --: | --: | --: | --: | --: | --: | --: |")
        first = None
        for penalty in arguments.penalties:
            day = Day(arguments.seed, arguments.couriers, arguments.orders)
            tally = play(client.problem(f"courier-day-{penalty:g}"), day, penalty)
            first = first or max(tally.reassignments, 1)
            ride, wait = (minutes / max(tally.accepted, 1) for minutes in (tally.pickup_minutes, tally.waiting_minutes))
            saved = 1 - tally.reassignments / first
            print(f"| {penalty:g} | {tally.reassignments:,} | {saved:.0%} | {ride:.2f} min | {wait:.2f} min |", end=" ")
            print(f"{tally.accepted:,} | {tally.cancelled} |", flush=True)
    print(f"\nAll {MINUTES * len(arguments.penalties):,} answers agree with SciPy.")


if __name__ == "__main__":
    try:
        main()
    except (StreamDapError, TimeoutError) as error:
        raise SystemExit(str(error)) from None
