"""The release stamp covers every source that can change an answer."""

import hashlib
import subprocess
import sys

from support import ROOT

from stream_dap import _native
from stream_dap.state import release

PACKAGE = ROOT / "stream_dap"


def test_the_native_hash_is_of_every_native_source_as_it_is_now():
    digest = ""
    for path in sorted(PACKAGE.rglob("*.[ch]pp"), key=str):
        digest = hashlib.sha256((digest + hashlib.sha256(path.read_bytes()).hexdigest()).encode()).hexdigest()
    assert _native.source_hash == digest, "run `make install`"


def test_every_module_that_applies_or_restores_a_record_is_in_the_stamp():
    program = "import sys, stream_dap.state.restoring; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    stamped = set()
    for pattern in release.SOURCES:
        paths = [path.relative_to(ROOT).with_suffix("") for path in PACKAGE.glob(pattern)]
        assert paths, pattern
        stamped |= {".".join(path.parts).removesuffix(".__init__") for path in paths}
    assert {name for name in loaded if name.startswith("stream_dap.")} - stamped == {
        "stream_dap._native",
        "stream_dap.errors",
    }
