"""Starts the embedded broker and a worker, sends the README's example or a given file through them, and stops them."""

import signal
import subprocess
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parent.parent))  # It goes last, so that the installed package wins.

from harness.cluster.processes import STREAM_DAP, Worker, free_port
from stream_dap.client import Client, Problem

_APP_ID = "dap"
_ORDERS = ["pizza", "sushi"]
_MINUTES = {"Ann": {"pizza": 4, "sushi": 6}, "Bo": {"pizza": 5, "sushi": 12}}


def _print_answer(city: Problem) -> None:
    answer = city.query("assignment")
    for courier, order, minutes in answer.assignment or ():
        print(f"  {courier} takes the {order} ({minutes} minutes).")
    print(f"  That is {answer.weight} minutes in all.")


def _play_example(broker: str) -> None:
    with Client(broker, _APP_ID) as client:
        city = client.problem("downtown")
        city.init(objective="min", cols=_ORDERS)
        print("\nTwo couriers are free, and two orders wait. These are the minutes to each pickup:")
        for courier, minutes in _MINUTES.items():
            city.upsert_row(courier, minutes)
            print(f"  {courier}: {', '.join(f'{order} {minutes[order]}' for order in _ORDERS)}")

        print("\nThe worker finds the best answer:")
        _print_answer(city)

        city.set_cell("Bo", "sushi", 3)
        print("\nBo is now 3 minutes from the sushi. One event says so, and the worker repairs the answer:")
        _print_answer(city)


def main() -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    broker = f"127.0.0.1:{free_port()}"
    print(f"Starting a broker and a worker at {broker}.", flush=True)
    with Worker(broker, _APP_ID, command=[*STREAM_DAP, "dev"]):
        if not sys.argv[1:]:
            _play_example(broker)
            return 0
        path = Path(sys.argv[1])
        print(f"The answers to {path.name}, through the broker:", flush=True)
        return subprocess.run([*STREAM_DAP, "replay", str(path), "--broker", broker, "--app-id", _APP_ID]).returncode


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
