"""Runs real workers on Apache Kafka under load, harms them, and has the verifier judge the topics.

The seed fixes the events and the order of the faults; their timing is the machine's.
"""

import argparse
import json
import random
import signal
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parent.parent))  # It goes last, so that the installed package wins.

from harness.cluster import local_kafka, topics
from harness.cluster.faults import CLIENT, Faults, address_for, wired_cluster
from harness.judges.verify import FAULTS, verify
from harness.workloads.client_load import ClientLoad, check_delivered
from harness.workloads.load import APP, Load


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=random.randrange(10**6))
    parser.add_argument("--faults", type=int, default=20)
    parser.add_argument("--brokers", type=int, default=1, help="with 3, topics have replication 3")
    parser.add_argument("--standby", action="store_true", help="give nine in ten workers that flag")
    parser.add_argument("--standbys", type=int, default=0, help="run four workers with that flag")
    parser.add_argument("--rate", type=int, default=300, help="events a second, at most")
    parser.add_argument(
        "--couriers", type=int, default=2000, help="of the crowded city, and of the large sparse problem"
    )
    arguments = parser.parse_args()
    print(f"seed {arguments.seed}", flush=True)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    local_kafka.fetch()
    brokers, proxies = wired_cluster(arguments.brokers)
    with proxies, brokers:
        faults = Faults(brokers, proxies, arguments.seed, arguments.standby, arguments.standbys)
        load = Load(brokers.broker, arguments.seed, arguments.rate, arguments.couriers)
        clients = ClientLoad(address_for(brokers, CLIENT), APP, arguments.seed)
        try:
            faults.join()
            faults.workers["A"].ready()
            load.start()
            clients.start()
            faults.run(arguments.faults)
            for publisher in (load, clients):
                if not publisher.is_alive():
                    raise RuntimeError("the load has stopped early")
                publisher.stopping.set()
                publisher.join()
            topics.wait_for_workers(brokers.broker, APP)
        finally:
            faults.kill_all()
        published = {"aborted transactions": load.aborted, "clients": clients.clients}
        print(json.dumps(dict(faults.counts) | published), flush=True)
        counts = verify(brokers.broker, APP)
        counts.update(check_delivered(brokers.broker, APP, clients.delivered))
        is_wrong = any(counts[fault] for fault in (*FAULTS, "lost", "doubled or reordered"))
        has_failed = brokers.keeps_folder = is_wrong or faults.counts["workers that stopped themselves"] > 0
    if has_failed:
        print(f"The brokers' data is kept in {brokers.folder}.")
    print(json.dumps(counts))
    return int(has_failed)


if __name__ == "__main__":
    raise SystemExit(main())
