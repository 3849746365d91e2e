"""Sources, against real PostgreSQL, Debezium and a schema registry."""

import json
import random
import signal
import sys
import time
from collections import Counter
from contextlib import ExitStack

import pytest
from confluent_kafka.admin import AdminClient, NewTopic
from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import SerializationContext
from google.protobuf.type_pb2 import Field
from support import ROOT, cli
from tables import read_table

from harness.cluster import topics, upstream
from harness.cluster.processes import Connector, Worker, wait_until
from stream_dap.client import Client, StreamDapError
from stream_dap.connectors.decoding import Decoder


@pytest.fixture
def jars():
    if not upstream.has_jars():
        pytest.skip("needs Debezium and a schema registry, which `make test` fetches if Maven is there")


def change_at_random(database, chance):
    statements = []
    for _ in range(60):
        ticket, tenant = f"'T{chance.randrange(25)}'", chance.choice(["'acme'", "'bolt'"])
        skill, status = chance.choice(["'billing'", "'german'", "'greek'"]), chance.choice(["'open'"] * 4 + ["'done'"])
        row = ", ".join([ticket, tenant, skill, status, chance.choice(["NULL", "NULL", "NULL", "'ann'"])])
        statements.append(
            chance.choice(
                [
                    f"DELETE FROM tickets WHERE id = {ticket}; INSERT INTO tickets VALUES ({row});",
                    f"BEGIN; DELETE FROM tickets WHERE id = {ticket}; INSERT INTO tickets VALUES ({row}); COMMIT;",
                    f"UPDATE tickets SET tenant = {tenant}, status = {status} WHERE id = {ticket};",
                    f"DELETE FROM tickets WHERE id = {ticket};",
                ]
            )
        )
    database.run("\n".join(statements))


def is_right(table, database):
    """Ann knows billing, and Bo German too. Each has two slots, and a ticket that is assigned stays so."""
    rows = database.run("SELECT tenant, id, skill, assignee FROM tickets WHERE status = 'open'")
    if table.keys() != {(tenant, ticket) for tenant, ticket, _, _ in rows}:
        return False
    pinned = {ticket for tenant, ticket, _, assignee in rows if assignee and tenant == "acme"}
    skills = Counter(skill for tenant, _, skill, assignee in rows if tenant == "acme" and not assignee)
    of_ann = min(skills["billing"], max(0, 2 - len(pinned)))
    of_bo = min(2, skills["german"] + skills["billing"] - of_ann)
    states = Counter(state for pairs in table.values() for state in pairs.values())
    are_pinned = all(table["acme", ticket] == {"ann": "pinned"} for ticket in pinned)
    return are_pinned and states == Counter(pinned=len(pinned), planned=of_ann + of_bo)


@pytest.mark.timeout(600)
def test_the_example_is_right_after_kill_9_of_each_part(kafka, name, jars, tmp_path):
    if upstream.postgres_programs() is None:
        pytest.skip("needs PostgreSQL")
    chance, topic = random.Random(1), f"{name}-assignees"
    starters = {
        "worker": lambda: Worker(kafka, name),
        "source": lambda: Connector("source", kafka, name, str(ROOT / "examples/tickets/tickets.py")),
        "table": lambda: Connector("table", kafka, name, "--topic", topic),
    }
    with ExitStack() as exits:
        database = exits.enter_context(upstream.Postgres())
        database.run((ROOT / "examples/tickets/schema.sql").read_text())
        running = {part: exits.enter_context(start()) for part, start in starters.items()}
        connect = exits.enter_context(upstream.Connect(kafka, database, tmp_path, topic))
        first = {("acme", "T1"): {"ann": "pinned"}, ("acme", "T2"): {"bo": "planned"}}
        wait_until(lambda: read_table(kafka, topic) == first, "the snapshot", 180)
        wait_until(lambda: connect.sunk.exists() and "state=pinned" in connect.sunk.read_text(), "Connect to read it")
        for part in [*starters, "upstream"]:
            change_at_random(database, chance)
            time.sleep(0.6)  # Those changes are then on their way.
            if part == "upstream":
                connect.__exit__()
                database.kill()
                database.start()
                connect.__enter__()
            else:
                running[part].kill()
                exits.enter_context(starters[part]())
            change_at_random(database, chance)
            wait_until(lambda: is_right(read_table(kafka, topic), database), f"the table after a kill of {part}", 120)
        database.run("TRUNCATE tickets")
        wait_until(lambda: read_table(kafka, topic) == {}, "the truncation")
        assert list(topics.read(kafka, f"{name}.dead-letters")) == []


MAPPING = """
from stream_dap.source import Source

source = Source(init={"default_weight": 0})

@source.cols("TOPIC", problem=lambda record: "acme", id="name")
def ticket(record):
    return {"priority": 60 // record["number"], "needs": [record["kind"]]}
"""
AVRO = {"name": "string", "number": "long", "kind": "string"}
TEXT = """syntax = "proto3"; package desk; import "kinds.proto"; import "google/protobuf/timestamp.proto";
message Other { message Ticket {
string name = 1; int64 number = 2; Kind kind = 3; google.protobuf.Timestamp at = 4; } }"""


def test_avro_protobuf_dead_letters_an_outage_and_a_replay(kafka, name, jars, tmp_path):
    topic, mapping = f"{name}-tickets", tmp_path / "mapping.py"
    mapping.write_text(MAPPING.replace("TOPIC", topic))
    admin, producer = AdminClient({"bootstrap.servers": kafka}), topics.producer(kafka)
    admin.create_topics([NewTopic(topic, 1)])[topic].result()

    def send(*values):
        for value in values:
            producer.produce(topic, value, value[-40:])
        producer.flush()

    def shows(expected):
        def found():
            lines = client.problem("acme").query("lines").lines["cols"]
            return {line["id"]: (line["priority"], *line["needs"]) for line in lines}

        wait_until(lambda: found() == expected, expected)

    with ExitStack() as exits:
        registry = exits.enter_context(upstream.Registry())
        schemas = SchemaRegistryClient({"url": registry.url})
        fields = [{"name": field, "type": kind} for field, kind in AVRO.items()]
        avro = AvroSerializer(schemas, json.dumps({"type": "record", "name": "Ticket", "fields": fields}))
        in_avro = [
            avro({"name": "A", "number": number, "kind": "k"}, SerializationContext("a", "value")) for number in (1, 0)
        ]
        binary = ProtobufSerializer(Field, schemas)(
            Field(name="P", number=2, kind=9), SerializationContext("p", "value")
        )
        kinds = 'syntax = "proto3"; package desk; enum Kind { USUAL = 0; URGENT = 1; }'
        schemas.register_schema("kinds", Schema(kinds, "PROTOBUF"))
        text_id = schemas.register_schema(
            "text", Schema(TEXT, "PROTOBUF", [SchemaReference("kinds.proto", "kinds", 1)])
        )
        by_text = b"\0" + text_id.to_bytes(4) + bytes([4, 0, 0]) + b"\x0a\x01T\x10\x03\x18\x01"

        exits.enter_context(Worker(kafka, name))
        client = exits.enter_context(Client(kafka, name))
        client.problem("acme").init(default_weight=0)
        flags = str(mapping), "--registry", registry.url
        source = exits.enter_context(Connector("source", kafka, name, *flags))
        send(*in_avro, b"not json", b"\0\0\0\x7f\x7f", in_avro[0][:7], binary, b'{"name":"J","number":4,"kind":"k"}')
        right = {"A": (60, "k"), "P": (30, "TYPE_STRING"), "J": (15, "k")}
        shows(right)

        registry.process.send_signal(signal.SIGSTOP)
        send(by_text)
        wait_until(lambda: b"schema registry" in source.get("/health")[1], "the outage to show")
        registry.process.send_signal(signal.SIGCONT)
        shows(right := right | {"T": (20, "URGENT")})
        assert source.stop() == 0
        letters = [dict(letter.headers()) for letter in topics.read(kafka, f"{name}.dead-letters")]
        assert [(int(letter["offset"]), letter["code"]) for letter in letters] == [
            (1, b"mapping_failed"),
            *((offset, b"bad_record") for offset in (2, 3, 4)),
        ]
        assert letters[0]["message"].startswith(b"ZeroDivisionError")

        client.problem("acme").init(default_weight=0, wait=True)
        exits.enter_context(Connector("source", kafka, name, *flags, "--from-beginning"))
        shows(right)


@pytest.mark.parametrize("value", [b"\0\1", b"\0\xff\xfe\1\2{}"])
def test_a_prefix_that_can_name_no_schema_is_no_outage(value):
    with pytest.raises(ValueError, match="not with a schema's id"):
        Decoder("http://127.0.0.1:1").decode(value)


def test_a_missing_library_is_named_with_its_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "confluent_kafka.schema_registry", None)
    with pytest.raises(StreamDapError, match=r"pip install 'confluent-kafka\[avro"):
        Decoder("http://127.0.0.1:1")


@pytest.mark.parametrize("text", ["source = 3", "import missing", "def"])
def test_a_faulty_file_is_named(tmp_path, text):
    (tmp_path / "mine.py").write_text(text)
    done = cli("source", tmp_path / "mine.py")
    assert done.returncode == 1
    assert "mine.py" in done.stderr
