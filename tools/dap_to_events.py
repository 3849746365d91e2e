"""Converts a DAP file to JSON Lines events by running `stream-dap convert`."""

import sys

from stream_dap.cli import main

if __name__ == "__main__":
    sys.exit(main(["convert", *sys.argv[1:]]))
