"""Tells this release from any other that might choose another of several equally good answers."""

import hashlib
from functools import cache
from pathlib import Path

from stream_dap import _native

STAMP_BYTES = 8
# These, and all native code, lie between a fetched record and the bytes of its reply.
SOURCES = (
    *("engine/**/*.py", "model/*.py", "protocol/*.py", "solver/*.py", "state/*.py", "worker/replies.py"),
    *(f"kafka/wire/{name}.py" for name in ("batches", "compression", "legacy", "records")),
)


@cache
def stamp() -> bytes:
    """Returns a hash of every source that can change an answer, so that nobody has to remember to change it."""
    digest = hashlib.sha256(_native.source_hash.encode())
    for pattern in SOURCES:
        for path in sorted(Path(__file__).parent.parent.glob(pattern)):
            digest.update(path.read_bytes())
    return digest.digest()[:STAMP_BYTES]
