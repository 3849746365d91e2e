"""The gateway, over real HTTP."""

import http.client
import json
import re
import shlex
import socket
import subprocess
from contextlib import closing
from urllib.parse import quote

import jsonschema
import programs
import pytest
from support import ROOT, cli

from harness.cluster.processes import Connector, wait_until
from stream_dap.client import StreamDapError
from stream_dap.connectors.gateway.tokens import Tokens

RESULT = json.loads((ROOT / "schemas/result.schema.json").read_text())


@pytest.fixture(scope="module")
def gateway(broker, tmp_path_factory):
    tokens = tmp_path_factory.mktemp("gateway") / "tokens"
    tokens.write_text("# Each is for a prefix.\nall write *\nmine write acme/\nreader read acme/\n")
    with Connector("gateway", broker, "dap", "--token-file", str(tokens)) as gateway:
        yield gateway
        assert gateway.stop() == 0
        assert "Traceback" not in gateway.log()


def request(gateway, method, problem, route, body=None, token="all", **headers):
    connection = http.client.HTTPConnection("127.0.0.1", gateway.port, timeout=60)
    headers |= {"Authorization": f"Bearer {token}"} if token else {}
    connection.request(method, f"/problems/{quote(problem, safe='')}/{route}", body, headers)
    return connection


def post(gateway, problem, event, route="events", **options):
    body = event if isinstance(event, bytes) else json.dumps(event)
    with closing(request(gateway, "POST", problem, route, body, **options)) as connection:
        reply = connection.getresponse()
        return reply.status, json.loads(reply.read())


def assignments(gateway, problem):
    with closing(request(gateway, "GET", problem, "stream")) as connection:
        pairs = None
        for line in connection.getresponse():
            if line.startswith(b"data: "):
                result = json.loads(line[6:])
                jsonschema.validate(result, RESULT)
                added, removed = (set(map(tuple, result["changes"][kind])) for kind in ("added", "removed"))
                pairs = added if result.get("reset") else (pairs - removed) | added
                yield pairs


def test_events_queries_and_refusals(gateway, name):
    name += " ü/{x}"
    assert post(gateway, name, {"op": "init", "weights": [[4, 6]]})[0] == 202
    status, result = post(gateway, name, {"op": "query", "id": 7, "include": ["assignment"]})
    assert (status, result["problem"], result["id"], result["assignment"]) == (200, name, 7, [[0, 1, 6]])
    status, result = post(gateway, name, {"op": "remove_col", "col": 1, "id": "r"}, "events?wait=true")
    assert (status, result["id"], result["weight"], "assumed" in result) == (200, "r", 4, False)
    jsonschema.validate(result, RESULT)
    status, error = post(gateway, name, {"op": "remove_col", "col": 1}, "events?wait=true")
    assert (status, error["code"]) == (422, "unknown_col")
    assert post(gateway, name, {"op": "drop"}, "events?wait=true")[1]["absent"] is True
    assert post(gateway, name, {"op": "query"})[0] == 422


@pytest.mark.parametrize(
    ("status", "body", "options"),
    [
        (400, b"{", {}),
        (400, b"[]", {}),
        (400, b'{"op":"query","meta":NaN}', {}),
        (400, b"[" * 100_000, {}),
        (400, b"{}", {"route": "events?wait=maybe"}),
        (413, b"", {"Content-Length": str(10**10)}),
        (401, b"{}", {"token": None}),
        (401, b"{}", {"token": "wrong"}),
        (403, b"{}", {"token": "mine"}),
        (403, b"{}", {"Host": "rebound.example"}),
        (403, b"{}", {"Origin": "http://127.0.0.1:1"}),
        (403, b"{}", {"Origin": "null"}),
        (404, b"{}", {"route": "other"}),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_request_gets_its_status(gateway, status, body, options):
    found, error = post(gateway, "bolt", body, **options)
    assert (found, error["type"]) == (status, "error")


def test_a_token_learns_nothing_of_other_problems(gateway, name):
    own = f"acme/{name}"
    for number in range(20):
        post(gateway, f"secret-{number}", {"op": "init"}, "events?wait=true")
    listing = {"op": "query", "include": ["problems"]}
    init = {"op": "init", "weights": [[1]], "emit": "on_change", "include": ["problems"]}
    for event in (init, listing, {"op": "batch", "events": [listing]}):
        problems = post(gateway, own, event, "events?wait=true", token="mine")[1]["problems"]
        assert [one["problem"] for one in problems] == [own]
    assert "secret-" in str(post(gateway, own, listing)[1])
    post(gateway, own, {"op": "init", "weights": [[1]], "clock": "event"})
    for _ in range(2):
        assert post(gateway, own, {"op": "query", "include": ["changes"]}, token="reader")[1]["changes"]["added"]
    for event in ({"op": "drop"}, {"op": "query", "time": 10**10}):
        assert post(gateway, own, event, token="reader")[0] == 403


@pytest.mark.parametrize("emit", ["on_change", "on_query"])
def test_a_stream_is_right_from_any_moment(gateway, name, emit):
    early = assignments(gateway, name)
    assert next(early) == set()
    post(gateway, name, {"op": "init", "weights": [[1, 0], [0, 1]], "emit": emit})
    assert {(0, 0), (1, 1)} in early
    late = assignments(gateway, name)
    assert next(late) == {(0, 0), (1, 1)}
    post(gateway, name, {"op": "remove_row", "row": 0})
    assert next(early) == next(late) == {(1, 1)}
    post(gateway, name, {"op": "drop"})
    assert next(late) == set()


def test_a_slow_subscriber_is_dropped_and_delays_nobody(gateway, name):
    def replace(number):
        rows = [f"{number:0200}-{row}" for row in range(1000)]
        post(gateway, name, {"op": "init", "rows": rows, "cols": 1000, "default_weight": 1, "emit": "on_change"})
        return rows[0]

    fast = assignments(gateway, name)
    next(fast)
    with closing(request(gateway, "GET", name, "stream")) as slow:
        slow.sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        for number in range(200):
            row = replace(number)
            assert row in dict(next(fast))
            if gateway.metric("stream_dap_gateway_dropped_streams_total"):
                break
        assert gateway.metric("stream_dap_gateway_dropped_streams_total") == 1
    assert row in dict(next(assignments(gateway, name)))
    fast.close()
    wait_until(lambda: gateway.metric("stream_dap_gateway_streams") == 0, "the streams to be closed")


@pytest.mark.parametrize(("page", "pairs"), [("README.md", [[0, 1, 6], [1, 0, 5]]), ("docs/gateway.md", [[0, 0, 7]])])
def test_the_examples_with_curl(broker, page, pairs):
    commands = re.findall(r"^curl (.*/events.*)", (ROOT / page).read_text(), re.M)
    curl = programs.require("curl")
    with Connector("gateway", broker, "dap") as gateway:
        for command in commands:
            printed = subprocess.check_output([curl, "-sf", *shlex.split(command.replace("8080", str(gateway.port)))])
    assert json.loads(printed)["assignment"] == pairs


def test_the_document_names_the_routes(gateway):
    assert list(json.loads(gateway.get("/openapi.json")[1])["paths"]) == [
        "/problems/{id}/events",
        "/problems/{id}/stream",
    ]


def test_off_loopback_it_needs_tokens():
    done = cli("gateway", "--port", 0, "--host", "0.0.0.0")
    assert done.returncode == 2
    assert "--token-file" in done.stderr


@pytest.mark.parametrize("line", ["s3cret", "s3cret admin *", "s3cret read", "s3cret read a b", "s3cret\0 read a"])
def test_a_faulty_token_file_is_refused_without_showing_a_token(tmp_path, line):
    (tmp_path / "tokens").write_text(f"\n{line}\n")
    with pytest.raises(StreamDapError, match="line 2") as raised:
        Tokens(str(tmp_path / "tokens"))
    assert "s3cret" not in str(raised.value)
