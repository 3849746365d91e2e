"""Runs Apache Kafka on loopback, without Docker, until Ctrl-C."""

import argparse
import signal
import sys
from contextlib import suppress
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parent.parent))  # It goes last, so that the installed package wins.

from harness.cluster.local_kafka import VERSION, Cluster, fetch


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, default=9092)
    parser.add_argument("--nodes", type=int, default=1)
    parser.add_argument("--fetch", action="store_true", help="only fetch the jars")
    arguments = parser.parse_args()
    fetch()
    if arguments.fetch:
        return
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), Cluster(arguments.nodes, arguments.port) as cluster:
        print(f"Apache Kafka {VERSION} is at {cluster.broker}. Ctrl-C stops it and deletes its data.", flush=True)
        signal.pause()


if __name__ == "__main__":
    main()
