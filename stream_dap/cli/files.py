"""Implements the commands that need no broker."""

import sys
from argparse import Namespace

from stream_dap.cli.arguments import limits
from stream_dap.cli.output import Answers, Lines, items
from stream_dap.engine import Engine, Rejection, serde
from stream_dap.formats.options import Options
from stream_dap.formats.source import Source


def open_source(arguments: Namespace) -> Source:
    options = Options(*(getattr(arguments, name) for name in Options._fields))
    return Source(arguments.file, options, limits(arguments))


def solve(arguments: Namespace) -> int:
    source = open_source(arguments)
    engine = Engine(limits(arguments))
    answers = Answers(source, arguments.output)
    for offset, (line, problem, event) in enumerate(items(source)):
        try:
            if isinstance(event, bytes):
                replies = engine.process(problem.encode(), event, offset).results
            else:
                replies = engine.apply(problem, event, offset).results
        except Rejection as rejection:
            replies = [rejection.record]
        for reply in replies:
            answers.write(line, reply)
    return answers.failed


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
