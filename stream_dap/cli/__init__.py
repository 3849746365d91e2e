"""Runs the `stream-dap` command. Each subcommand imports what it needs when it runs, so that `solve` starts fast."""

import importlib
import os
import sys
from collections.abc import Sequence

from stream_dap.cli.arguments import parse
from stream_dap.cli.output import print_diagnostic
from stream_dap.errors import StreamDapError


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parse(argv)
    command = getattr(importlib.import_module(f"stream_dap.cli.{arguments.module}"), arguments.command)
    try:
        try:
            return int(command(arguments))
        finally:
            sys.stdout.flush()
    except (StreamDapError, TimeoutError) as error:
        print_diagnostic(str(error))
    except KeyboardInterrupt:
        return 130
    except MemoryError:
        print_diagnostic("out of memory")
    except OSError as error:
        # Python flushes once more at exit, which would fail the same way.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            return 0
        print_diagnostic(error.strerror or str(error))
    return 1
