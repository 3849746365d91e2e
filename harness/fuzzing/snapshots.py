"""An Atheris target: the bytes of a snapshot, of either format, as they are under its checksums and compression."""

import base64
import gzip
import json
import sys
from contextlib import suppress

import atheris

from harness.fuzzing.native import ROOT, WORK
from stream_dap.engine import Engine, Limits, Rejection
from stream_dap.state import chunks, snapshot
from stream_dap.state.records import FORMAT_VERSION, CorruptState, Key, unseal

_EVENTS = [{"op": "add_vertex"}, {"op": "query", "include": ["assignment", "unassigned", "changes", "prices"]}]


def one_input(data: bytes) -> None:
    engine = Engine(Limits(cells=10_000))
    with suppress(CorruptState):
        stored = chunks.cut([chunks.SIZE.pack(1), data[1:]])
        snapshot.load(map(memoryview, stored), engine, 1 + sum(data[:1]) % FORMAT_VERSION)
    for name in list(engine.problems):
        for event in _EVENTS:
            with suppress(Rejection):
                engine.apply(name, event, 0)


def _problems(version: int) -> list[bytes]:
    """Those of that version's sample, each on its own."""
    sample = json.loads(gzip.decompress((ROOT / f"tests/data/changelog-v{version}.json.gz").read_bytes()))
    records = {key.encode(): base64.b64decode(value) for key, value in sample["changelog"].items()}
    (key,) = [key for key in records if key != b"mark" and Key.parse(key).kind == "snapshot"]
    stream = chunks.Stream([unseal(key, records[key]).body])
    whole = stream.read(chunks.SIZE.unpack_from(unseal(key, records[key]).body)[0])
    starts = [at - chunks.SIZE.size for at in range(len(whole)) if whole.startswith(b'{"name":', at)]
    return [whole[start:end] for start, end in zip(starts, [*starts[1:], len(whole)])]


def _instrument() -> None:
    """Not by Atheris's import hook, which the loader of an editable install gets past without a word."""
    plain = snapshot.load.__code__
    atheris.instrument_all()
    if snapshot.load.__code__ is plain:
        sys.exit("Atheris has not instrumented the snapshot reader, so nothing would guide it")


def main() -> None:
    corpus = WORK / "snapshot-corpus"
    corpus.mkdir(parents=True, exist_ok=True)
    for version in range(1, FORMAT_VERSION + 1):
        for number, problem in enumerate(_problems(version)):
            (corpus / f"seed-{version}-{number}").write_bytes(bytes([version - 1]) + problem)
    _instrument()
    atheris.Setup([*sys.argv, f"-artifact_prefix={WORK}/", "-max_len=4000", str(corpus)], one_input)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
