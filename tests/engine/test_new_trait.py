"""CONTRIBUTING.md's recipe for a trait, followed in a copy of the package whose native module is not rebuilt."""

import json
import re
import shutil
import subprocess

from support import ROOT

from harness.cluster import pythons
from stream_dap import _native

PROGRAM = """
import json, sys
from stream_dap.engine import Engine
from stream_dap.state import snapshot
engine = Engine()
for event in json.load(sys.stdin):
    restored = Engine()
    snapshot.load(map(memoryview, snapshot.dump(engine)), restored)
    engine = restored
    results = engine.apply("p", event, 0).results
print(results[0].decode())
"""


def test_a_ninth_stamped_field_is_stored_remembered_and_outranks_late_events(tmp_path):
    package = tmp_path / "stream_dap"
    shutil.copytree(ROOT / "stream_dap", package, ignore=shutil.ignore_patterns("native", "__pycache__"))
    shutil.copy(_native.__file__, package)
    (entry,) = re.findall(r"^Trait\(.*", (ROOT / "CONTRIBUTING.md").read_text(), re.M)
    traits = package / "engine/traits.py"
    declared, rest = re.split(r"(?m)^\)\n(?=\n\nclass _Keywords)", traits.read_text())
    entry = entry.replace('"priority"', '"urgency"')
    traits.write_text(f"{declared}    {entry},\n)\n{rest}")

    ann = {"op": "upsert_row", "row": "ann"}
    events = [{"op": "init"}, ann | {"urgency": 5, "as_of": 20}, {"op": "remove_row", "row": "ann", "as_of": 30}]
    events += [ann | {"as_of": 40}, ann | {"urgency": 1, "as_of": 10}, {"op": "query", "include": ["lines"]}]
    printed = subprocess.check_output([*pythons.importing(tmp_path), "-c", PROGRAM], input=json.dumps(events).encode())
    assert json.loads(printed)["lines"]["rows"][0]["urgency"] == 5
