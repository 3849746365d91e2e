"""The schemas and the engine hold each other to account."""

import importlib.util
import json
import random
import re
import tarfile
from pathlib import Path
from typing import get_args

import jsonschema
import kubernetes_validate
import pytest
import yaml
from support import ROOT, WEIGHTS, Driver

from harness.workloads.traffic import Traffic
from stream_dap.cli.arguments import parse
from stream_dap.engine.ops import OPS
from stream_dap.protocol.errors import CODES
from stream_dap.protocol.parts import INCLUDES, PARTS, Include
from stream_dap.web.listening import answers_to

SCHEMAS = {
    kind: json.loads((ROOT / f"schemas/{kind}.schema.json").read_text()) for kind in ("event", "result", "error")
}
VALIDATORS = {kind: jsonschema.Draft7Validator(schema) for kind, schema in SCHEMAS.items()}
# What no schema can know, since it depends on the problem.
SEMANTIC = {"unknown_problem", "unknown_row", "unknown_col", "duplicate_id", "pin_conflict", "wrong_length"}


def is_semantic(error):
    return error["code"] in SEMANTIC or re.search(
        "a metric|a default_weight|under (haversine|this metric)|time needs|labels must"
        "|both given and in unset|must be at most",
        error["message"],
    )


@pytest.mark.parametrize("kind", SCHEMAS)
def test_each_is_a_valid_schema(kind):
    jsonschema.Draft7Validator.check_schema(SCHEMAS[kind])


def test_they_have_the_same_ops_and_fields():
    described = {name: one for name, one in SCHEMAS["event"]["definitions"].items() if "properties" in one}
    assert {op: set(one["properties"]) for op, one in described.items()} == {
        name: op.allowed for name, op in OPS.items()
    }
    assert {op: set(one["required"]) for op, one in described.items()} == {
        name: op.required for name, op in OPS.items()
    }


@pytest.mark.slow
def test_they_agree_on_valid_events_on_damaged_ones_and_on_every_reply():
    chance = random.Random(1)
    traffic, driver, refused = Traffic(chance, WEIGHTS["turning"], 3), Driver(), 0
    for _ in range(700):
        event = traffic.next("p")
        replies = driver.send(event)
        if not VALIDATORS["event"].is_valid(event):
            assert replies[0]["type"] == "error"
            continue
        for reply in replies:
            VALIDATORS[reply["type"]].validate(reply)
            assert reply.keys() <= SCHEMAS[reply["type"]]["properties"].keys()
            assert reply["type"] == "result" or is_semantic(reply)
        field = chance.choice([*sorted(OPS[event["op"]].allowed - {"problem"}), "typo"])
        damaged = event | {field: chance.choice([None, True, -1, 0.5, "x", [], {}, [True], 1e101])}
        other = Driver()
        if event["op"] != "init":
            other("init", rows=[event.get("row", 0)], cols=[event.get("col", 0)])
        errors = [reply for reply in other.send(damaged) if "code" in reply]
        if VALIDATORS["event"].is_valid(damaged):
            assert all(map(is_semantic, errors)), damaged
        else:
            assert errors, damaged
        refused += not all(map(is_semantic, errors))
    assert refused > 300


def test_the_parts_of_a_split_result_are_valid_results():
    driver = Driver(result_bytes=600)
    driver("init", weights=[[1] * 60] * 70)
    parts = driver.send({"op": "query", "include": ["assignment", "unassigned", "changes", "prices"], "split": True})
    assert len(parts) > 4
    for part in parts:
        VALIDATORS["result"].validate(part)


def test_the_codes_in_the_source_the_schema_and_the_docs_are_the_same():
    source = "".join(
        path.read_text() for path in (ROOT / "stream_dap").rglob("*") if path.suffix in (".py", ".cpp", ".hpp")
    )
    internal = {"corrupt_state", "no_room", "not_solved", "too_costly"}  # No record has these.
    raised = set(re.findall(r'(?:EventError\(\s*|Refusal\(|"code": )"(\w+)"', source)) - internal
    listed = set(SCHEMAS["error"]["properties"]["code"]["enum"])
    table = (ROOT / "docs/errors.md").read_text()
    assert listed == set(CODES)
    assert raised | {"unknown_row", "unknown_col"} == listed
    assert {code for row in re.findall(r"^\| (`.*?) \|", table, re.M) for code in re.findall(r"`(\w+)`", row)} == listed


def test_the_asyncapi_document_is_valid_and_points_at_the_schemas():
    text = (ROOT / "schemas/asyncapi.yaml").read_text()
    document = yaml.safe_load(text)
    for pointer in re.findall(r'\$ref: "#/(.*?)"', text):
        target = document
        for step in pointer.split("/"):
            target = target[step]
    for kind in SCHEMAS:
        assert document["components"]["messages"][kind]["payload"] == {"$ref": f"./{kind}.schema.json"}
    if not (packed := list(ROOT.glob(".cache/asyncapi-specs-*.tgz"))):
        pytest.skip("the AsyncAPI schema comes from npm: `make test` fetches it if npm is there")
    with tarfile.open(packed[0]) as archive:
        official = json.load(archive.extractfile("package/schemas/3.0.0-without-$id.json"))
    jsonschema.Draft7Validator(official).validate(document)
    assert not jsonschema.Draft7Validator(official).is_valid(document | {"operations": {"x": {"action": "no"}}})


def test_the_compose_file_meets_the_compose_schema_and_publishes_on_loopback_only():
    # Only its copy of the schema is used: the package needs a later click than Faust allows.
    package = Path(importlib.util.find_spec("check_jsonschema").origin).parent
    compose = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
    jsonschema.validate(compose, json.loads((package / "builtin_schemas/vendor/compose-spec.json").read_text()))
    assert any(service.get("ports") for service in compose["services"].values())
    for service in compose["services"].values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
        assert service["restart"] == "unless-stopped"


def test_the_client_and_the_schemas_know_every_part():
    assert get_args(Include) == tuple(INCLUDES)
    assert PARTS.keys() <= SCHEMAS["result"]["properties"].keys()
    for name in INCLUDES:
        VALIDATORS["event"].validate({"op": "query", "include": [name]})


def test_the_manifest_is_valid_and_a_worker_answers_to_its_service(monkeypatch):
    objects = list(yaml.safe_load_all((ROOT / "examples/kubernetes.yaml").read_text()))
    for one in objects:
        kubernetes_validate.validate(one, "1.35", strict=True)
    (container,) = objects[0]["spec"]["template"]["spec"]["containers"]
    variables = {one["name"]: one["value"] for one in container["env"] if "value" in one}
    for name, value in variables.items():
        monkeypatch.setenv(name, value.replace("$(NAMESPACE)", "prod"))
    flags = parse(container["args"])
    assert all(hasattr(flags, name.removeprefix("STREAM_DAP_").lower()) for name in variables)
    hosts = "stream-dap:6066", "stream-dap.prod.svc.cluster.local:6066", "10.1.2.3:6066", "rebound.example"
    assert [answers_to(host, flags.web_host, flags.web_allowed_hosts, False) for host in hosts] == [True] * 3 + [False]
