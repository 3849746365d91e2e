"""Run by the code of format version 1: applies the events on standard input, and prints what it stored and said."""

import base64
import json
import sys

from stream_dap.engine import Engine, Rejection
from stream_dap.state.changelog import Changelog


def run(events, snapshot_at, crash_at):
    log, live, said = Changelog(Engine()), {}, []
    for offset, event in enumerate(events):
        value = json.dumps(event).encode()
        try:
            replies, accepted = log.engine.process(b"p", value, offset), [(offset, b"p", value)]
        except Rejection as rejection:
            replies, accepted = [rejection.record], []
        said.append([reply.decode() for reply in replies])
        if offset < crash_at:
            for writes in log.store(accepted, offset + 1, 60 * (offset == snapshot_at)):
                live.update(writes)
    return {key.decode(): base64.b64encode(value).decode() for key, value in live.items() if value}, said


if __name__ == "__main__":
    json.dump([run(*job) for job in json.load(sys.stdin)], sys.stdout)
