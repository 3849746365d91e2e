"""Tells this release from any other that might choose another of several equally good answers."""

import hashlib
from functools import cache
from pathlib import Path

from stream_dap import _native, engine

STAMP_BYTES = 8


@cache
def stamp() -> bytes:
    """From the source of the kernel and the engine, so that nobody has to remember to change it."""
    digest = hashlib.sha256(_native.source_hash.encode())
    for path in sorted(Path(engine.__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.digest()[:STAMP_BYTES]
