"""Implements the commands that need no broker."""

import sys
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

from stream_dap.cli.arguments import limits
from stream_dap.cli.output import Answers, Lines, items, print_diagnostic
from stream_dap.engine import Engine, Rejection
from stream_dap.formats import jsonl
from stream_dap.formats.options import Options
from stream_dap.formats.source import Source
from stream_dap.model.clock import NO_TIMESTAMP
from stream_dap.model.problem import Problem
from stream_dap.protocol import serde
from stream_dap.protocol.errors import EventError, show

_LIKE_SECONDS = range(10**9, 10**10)


def open_source(arguments: Namespace) -> Source:
    for side in ("row", "col"):
        capacity, minimum = (getattr(arguments, f"{side}_{bound}") for bound in ("capacity", "minimum"))
        if (minimum or 0) > (1 if capacity is None else capacity):
            arguments.usage_error(f"--{side}-minimum must be at most --{side}-capacity, which is 1 unless you give it")
    options = Options(**{name: given for name, given in vars(arguments).items() if name in Options._fields})
    return Source(arguments.file, options, limits(arguments))


def timed_items(source: Source) -> Iterator[tuple[int, str, dict[str, Any] | bytes, int]]:
    """Yields the file's events, each with the timestamp of its record."""
    has_warned = False
    for line, problem, event in items(source):
        timestamp = NO_TIMESTAMP
        if isinstance(event, bytes):
            try:
                event, timestamp = jsonl.take_timestamp(event, source.limits)
            except EventError as error:  # The engine will refuse the field too, and the file goes on.
                print_diagnostic(str(source.text.error(line, error.message)))
        if timestamp in _LIKE_SECONDS and not has_warned:
            print_diagnostic(str(source.text.error(line, "this timestamp is in 1970; it must be in milliseconds")))
            has_warned = True
        yield line, problem, event, timestamp


def solve(arguments: Namespace) -> int:
    source = open_source(arguments)
    engine = Engine(limits(arguments))
    answers = Answers(source, arguments.output)
    timeless: dict[str, Problem] = {}  # These have needed their clocks before those had moved.
    for offset, (line, name, event, timestamp) in enumerate(timed_items(source)):
        try:
            if isinstance(event, bytes):
                outcome = engine.process(name.encode(), event, offset, timestamp)
                if (problem := outcome.problem) and not problem.clock.now and problem.needs_clock():
                    timeless[name] = problem
            else:
                outcome = engine.apply(name, event, offset)
            replies = outcome.results
        except Rejection as rejection:
            replies = [rejection.record]
        for reply in replies:
            answers.write(line, reply)
    for name, problem in timeless.items():
        if not problem.clock.now:
            print_diagnostic(_clock_never_moved(name, problem))
    return answers.failed


def _clock_never_moved(name: str, problem: Problem) -> str:
    way_out = (
        "give its events a time" if problem.clock.by_event else 'give its events a timestamp, or use "clock": "event"'
    )
    return f"problem {show(name)} has a ttl, not_before or emit_every, but its clock never moved: {way_out}"


def convert(arguments: Namespace) -> int:
    source = open_source(arguments)
    lines = Lines(flush=source.text.size is None)
    for line, problem, event in items(source):
        if isinstance(event, bytes):
            raise source.text.error(line, "this is JSON Lines already")
        lines.write(serde.encode({"problem": problem, **event}))
    return 0


def generate(arguments: Namespace) -> int:
    from stream_dap.formats import workload

    lines = workload.generate(arguments.size, arguments.ops, arguments.query_every, arguments.add_every, arguments.seed)
    for line in lines:
        sys.stdout.write(line + "\n")
    return 0
