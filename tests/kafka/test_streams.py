"""Files and events through a real broker and a real worker."""

import json
import re
import signal
import subprocess

import programs
import pytest
from support import ROOT, cli, public_data, scipy_answers

from harness.cluster import topics
from harness.cluster.processes import STREAM_DAP, Worker, free_port
from stream_dap.client import Client
from stream_dap.kafka.admin import Admin
from stream_dap.kafka.connection import Connection


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    path = tmp_path_factory.mktemp("paper") / "paper.dap"
    path.write_text(cli("generate", "--seed", 5).stdout)
    return path, scipy_answers(path.read_text())


@pytest.fixture(scope="module")
def dev():
    address = f"127.0.0.1:{free_port()}"
    with Worker(address, "dap", command=[*STREAM_DAP, "dev"]) as process:
        yield address
        assert f"http://127.0.0.1:{process.port}" in process.log()
        assert "cannot serve kcat" in process.log()
        assert process.stop(signal.SIGINT) == 0
    assert "connection refused" in cli("results", "--broker", address).stderr


@pytest.fixture(params=[pytest.param(fixture, marks=pytest.mark.slow) for fixture in ("broker", "dev")])
def either(request):
    return request.getfixturevalue(request.param)


def results(broker, problem):
    topics.wait_for_workers(broker, "dap")
    lines = cli("results", "--broker", broker, "--problem", problem, "--no-follow").stdout.splitlines()
    return list(map(json.loads, lines))


@pytest.mark.parametrize("sample", ["sample1", "sample2"])
def test_the_spoj_samples(either, sample):
    path = public_data(f"spoj/{sample}.in")
    expected = scipy_answers(path.read_text())
    assert expected.split() == path.with_suffix(".out").read_text().split()
    assert cli("solve", path).stdout == cli("replay", path, "--broker", either).stdout == expected


def test_the_papers_workload_twice(either, paper):
    path, expected = paper
    assert cli("solve", path).stdout == expected
    for _ in range(2):
        assert cli("replay", path, variables={"STREAM_DAP_BROKER": either}).stdout == expected


def test_replay_prints_what_solve_prints_across_problems_and_errors(either):
    def shown(done):
        return (done.returncode, done.stderr, [json.loads(line) | {"source": 0} for line in done.stdout.splitlines()])

    for path, *flags in ([ROOT / "tests/data/hard.jsonl"], [ROOT / "examples/couriers.csv", "--minimize"]):
        assert shown(cli("replay", path, *flags, "--broker", either)) == shown(cli("solve", path, *flags))


def test_a_big_matrix_is_split_and_the_answers_before_a_bad_line_come_first(broker, name):
    text = cli("generate", "--size", 500, "--ops", 20).stdout
    done = cli("replay", "-", "--broker", broker, "--problem", name, stdin=f"{text}Q".encode())
    assert (done.stdout, done.returncode) == (scipy_answers(text), 1)
    assert "line 523" in done.stderr


@pytest.mark.parametrize("codec", ["none", "gzip", "snappy", "lz4", "zstd"])
def test_confluent_kafka_with_its_own_partitioner(kafka, paper, name, codec):
    path, expected = paper
    producer = topics.producer(kafka, compression_type=codec)
    for line in cli("convert", path, "--problem", name).stdout.splitlines():
        producer.produce("dap.events", line, name)
    assert producer.flush(30) == 0
    assert [result["weight"] for result in results(kafka, name)] == list(map(int, expected.split()))


def test_publish_and_results(kafka, name):
    events = cli("convert", ROOT / "examples/small.dap", "--problem", name).stdout
    done = cli("publish", "--broker", kafka, stdin=f'{events}{{"op": "query"}}\n'.encode())
    assert done.returncode == 1
    assert "line 10: not sent" in done.stderr
    assert [result["weight"] for result in results(kafka, name)] == [24, 32, 32, 59]


def test_only_committed_records_count(kafka, name):
    producer = topics.producer(kafka, transactional_id=name)
    producer.init_transactions()
    for value, commit in (
        ('{"op":"init","weights":[[1]]}', True),
        ('{"op":"drop"}', False),
        ('{"op":"query"}', True),
        ("x", False),
    ):
        producer.begin_transaction()
        producer.produce("dap.events", value, name)
        producer.flush()
        (producer.commit_transaction if commit else producer.abort_transaction)()
    assert [result["weight"] for result in results(kafka, name)] == [1]


def test_bad_records_are_answered_and_kept_and_the_stream_goes_on(kafka, name):
    producer, headers = (topics.producer(kafka, message_max_bytes=2**21), [("correlation_id", b"c"), ("other", None)])
    tag = {"case": name}
    records = [
        (name, b"\xff{", headers),
        (None, b"{}", []),
        (b"\xfe", b"{}", []),
        (name, b"x" * 1_048_400, []),
        (b"k" * 99_999, b"{}", []),
    ]
    for key, value, extra in records:
        producer.produce("dap.events", value, key, partition=1, headers=[*tag.items(), *extra])
        assert producer.flush(30) == 0
    producer.produce(
        "dap.events", b'{"op":"init","emit":"on_change","weights":[[4]]}', name, partition=1, headers=headers
    )
    producer.flush(30)
    assert [reply.get("code") for reply in results(kafka, name)] == ["bad_json", "bad_json", None]
    replies = [record for record in topics.read(kafka, "dap.results") if record.key() == name.encode()]
    assert [record.headers() for record in replies] == [headers[:1], None, headers[:1]]
    letters = [record for record in topics.read(kafka, "dap.dead-letters") if record.partition() == 1][-5:]
    assert [dict(letter.headers())["code"] for letter in letters] == [
        b"bad_json",
        b"bad_key",
        b"bad_key",
        b"bad_json",
        b"limit_exceeded",
    ]
    assert (letters[0].key(), letters[0].value(), letters[0].headers()[1:3]) == (name.encode(), b"\xff{", headers)
    assert [header for header, _ in letters[0].headers()[3:]] == ["code", "message", "topic", "partition", "offset"]
    assert json.loads(letters[3].value())["code"] == "dead_letter_too_large"


@pytest.mark.skipif(not programs.find("kcat"), reason="needs kcat")
@pytest.mark.parametrize("codec", ["none", "gzip"])
def test_a_header_name_that_is_not_utf8_does_not_stop_the_worker(kafka, name, codec):
    lines = f'{name}|{{"op":"init","weights":[[4]]}}\n{name}|{{"op":"query"}}\n{name}|junk\n'
    command = [
        programs.find("kcat"),
        "-P",
        "-b",
        kafka,
        "-t",
        "dap.events",
        "-K",
        "|",
        "-z",
        codec,
        "-H",
        b"\xff\xfe=1",
    ]
    subprocess.run(command, input=lines.encode(), check=True)
    assert [reply.get("weight") for reply in results(kafka, name)] == [4, None]


def test_no_worker_gets_a_plain_message(broker, name):
    done = cli("replay", ROOT / "examples/small.dap", "--broker", broker, "--app-id", name, "--timeout", 1)
    assert (done.returncode, done.stdout) == (1, "")
    assert "no worker is running" in done.stderr


def test_results_follows_until_interrupted(kafka, name):
    follower = subprocess.Popen(
        [*STREAM_DAP, "results", "--broker", kafka, "--problem", name], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    )
    publisher = subprocess.Popen([*STREAM_DAP, "publish", "--broker", kafka, "--problem", name], stdin=subprocess.PIPE)
    try:
        publisher.stdin.write(b'{"op":"init","weights":[[3]]}\n{"op":"query"}\n')
        publisher.stdin.flush()
        assert json.loads(follower.stdout.readline())["weight"] == 3
    finally:
        publisher.stdin.close()
        follower.send_signal(signal.SIGINT)
    assert (follower.communicate(timeout=30), follower.returncode, publisher.wait(30)) == ((b"", b""), 0, 0)


def test_integers_too_long_for_a_float_come_back_whole(either, name):
    events = f'{{"op":"drop","meta":{10**400}}}\n{{"op":"init"}}\n{{"op":"query","meta":[{10**400}]}}\n'.encode()
    for command in (["solve"], ["replay", "--broker", either]):
        done = cli(*command, "-", "--problem", name, stdin=events)
        assert [json.loads(line)["meta"] for line in done.stdout.splitlines()] == [10**400, [10**400]], done


def send_batch(broker, topic, partition, values):
    producer = topics.producer(broker, linger_ms=60_000)
    topics.partitions(producer, topic)
    for value in values:
        producer.produce(topic, value, b"p", partition)
    assert producer.flush(30) == 0


def test_a_partition_ends_after_the_whole_of_its_last_batch(either, name):
    """Whoever waits for replies goes by these ends, and the embedded broker lists them too low."""
    events = f"{name}.events"
    with Admin(Connection(either, name)) as admin:
        admin.ensure(events, 4)
        for partition, size in [(0, 2), (0, 3), (1, 1), (3, 40)]:
            send_batch(either, events, partition, [b"{}"] * size)
        assert admin.offsets(events, range(4)) == {0: 5, 1: 1, 2: 0, 3: 40}
        assert admin.offsets(events, [3], first=True) == {3: 0}
        admin.set_progress({0: 4, 1: 1, 3: 40}, {})
    with pytest.raises(TimeoutError):
        topics.wait_for_workers(either, name, seconds=0.2)


def test_a_long_last_batch_of_results_is_printed_whole_and_is_not_new(either, name):
    queries = b'{"op":"init"}\n' + b'{"op":"query"}\n' * 5000
    replies = cli("solve", "-", "--problem", "p", stdin=queries).stdout
    with Admin(Connection(either, name)) as admin:
        admin.ensure(f"{name}.results")
    send_batch(either, f"{name}.results", 0, replies.splitlines())
    with Client(either, name) as client:
        fresh = client.subscribe(timeout=60)
        assert cli("results", "--broker", either, "--app-id", name, "--no-follow").stdout == replies
        later = json.loads(replies.splitlines()[-1]) | {"source": {"partition": 0, "offset": 9999, "index": 0}}
        send_batch(either, f"{name}.results", 0, [json.dumps(later, separators=(",", ":"))])
        assert next(fresh).source.offset == 9999


def test_publish_reports_what_cannot_be_valid_and_that_nobody_listens(broker, name):
    events = [
        {"op": "set_row", "row": 7, "weights": {"a": 1e20, "b": 10**15}},
        {"op": "upsert_col", "col": "x", "at": {"lat": 91, "lon": 0}},
        {"op": "batch", "events": [{"op": "pin", "row": 1, "col": 2, "time": 5}, {"op": "set_cel"}]},
        {"op": "set_cell", "row": 0, "col": 0, "weight": "far"},
    ]
    stdin = "".join(json.dumps(event) + "\n" for event in events).encode()
    done = cli("publish", "--broker", broker, "--app-id", name, "--problem", "p", stdin=stdin)
    assert (done.returncode, re.findall(r"line (\d)", done.stderr)) == (1, ["2", "3", "4"])
    assert "no worker is running" in done.stderr


@pytest.mark.parametrize("command", [["results"], ["query", "p"], ["problems"], ["grow", "--partitions", 8]])
def test_a_mistyped_application_gets_no_topics(broker, name, command):
    assert "is --app-id right" in cli(*command, "--broker", broker, "--app-id", name).stderr
    assert not [topic for topic in topics.producer(broker).list_topics(timeout=30).topics if name in topic]


@pytest.mark.skipif(not programs.find("kcat"), reason="needs kcat")
def test_dev_can_run_apache_kafka(own_cluster):
    address = f"127.0.0.1:{free_port()}"
    with Worker(address, "dap", "--kafka", command=[*STREAM_DAP, "dev"]):
        kcat = [
            programs.find("kcat"),
            "-P",
            "-b",
            address,
            "-t",
            "dap.events",
            "-K",
            "|",
            "-X",
            "partitioner=murmur2_random",
        ]
        subprocess.run(kcat, input=b'p|{"op": "init", "weights": [[7]]}\n', check=True)
        assert json.loads(cli("query", "p", "--broker", address).stdout)["weight"] == 7
