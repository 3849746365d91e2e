"""Judges what workers have written, from the topics alone. harness/judges/verify.py says how."""

import argparse
import json
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parent.parent))  # It goes last, so that the installed package wins.

from harness.judges.verify import FAULTS, verify


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("broker")
    parser.add_argument("app_id")
    arguments = parser.parse_args()
    counts = verify(arguments.broker, arguments.app_id)
    print(json.dumps(counts))
    return int(any(counts[fault] for fault in FAULTS) or not counts["answers"])


if __name__ == "__main__":
    raise SystemExit(main())
