"""Our own fetch path beside librdkafka's consumer, on the same logs and the same faults."""

import json
import random
import time
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest
from confluent_kafka import KafkaError, TopicPartition
from fetched import Done, Reading
from operating import ONE, create, follow_advice, last_words, refusal
from raw_batches import FORMS, altered, batch

from harness.cluster import topics
from harness.cluster.processes import Worker, wait_until
from stream_dap.client import Client

INIT = {"op": "init", "weights": [[1, 0], [0, 1]]}
QUERY = {"op": "query"}
JOINED = "two snappy streams", "two gzip members"  # Java reads these, and librdkafka does not.
READ_BY_BOTH = [name for name in FORMS if name not in JOINED]
CUT_BACK = "running", "stopped"  # The worker of each is so while its topic loses its end and is filled again.


def cell(line, weight):
    return {"op": "set_cell", "row": line, "col": line, "weight": weight}


def publish(broker, app, *events):
    producer = topics.producer(broker)
    for event in events:
        producer.produce(f"{app}.events", json.dumps(event), "p")
        assert producer.flush(60) == 0


def in_a_transaction(producer, event, end):
    producer.begin_transaction()
    producer.produce("whole.events", json.dumps(event), "p")
    assert producer.flush(60) == 0
    end()


def weights(broker, app):
    return [json.loads(record.value())["weight"] for record in topics.read(broker, f"{app}.results")]


def as_records(first, *events):
    now = int(1000 * time.time())
    return [(offset, now + offset, b"p", json.dumps(event).encode(), []) for offset, event in enumerate(events, first)]


def written_logs():
    def in_forms(names):
        return b"".join(FORMS[name](as_records(3 * at, INIT, cell(0, at), QUERY)) for at, name in enumerate(names))

    damaged = altered(batch(1, as_records(1, cell(0, 9))), 1, lambda plain: b"no gzip")
    return {
        "forms": in_forms(READ_BY_BOTH),
        "joined": in_forms(JOINED),
        "damaged": batch(0, as_records(0, INIT)) + damaged + batch(2, as_records(2, QUERY)),
    }


@pytest.fixture(scope="module")
def restarted(own_cluster):
    """A broker whose files were changed while it was down. It comes back as a leader that was elected uncleanly does:
    with a shorter log, and a new epoch."""
    with own_cluster() as cluster, ExitStack() as exits:
        broker = cluster.broker
        logs = written_logs()
        for app in logs:
            create(broker, f"{app}.events")
        workers = {app: exits.enter_context(closing(Worker(broker, app, *ONE))) for app in (*CUT_BACK, "whole")}
        for app, worker in workers.items():
            worker.ready()
            publish(broker, app, INIT, QUERY)
            if app in CUT_BACK:
                logs[app] = cluster.segment(0, f"{app}.events").read_bytes()
            publish(broker, app, cell(0, 100), cell(0, 200), QUERY)
            topics.wait_for_workers(broker, app)
        workers["stopped"].stop()
        transactional = topics.producer(broker, transactional_id="whole")
        transactional.init_transactions()
        in_a_transaction(transactional, cell(0, 999), transactional.abort_transaction)
        topics.wait_for_workers(broker, "whole")
        theirs = exits.enter_context(closing(topics.consumer(broker, auto_offset_reset="error")))
        theirs.assign([TopicPartition("running.events", 0, 0)])
        assert len(theirs.consume(5, 30)) == 5

        cluster.kill(0)
        for app, data in logs.items():
            cluster.segment(0, f"{app}.events").write_bytes(data)
        cluster.start(0)
        cluster.wait()
        # The batch that the worker fetches again, to compare its epoch, is this publisher's abort marker.
        in_a_transaction(transactional, cell(0, 300), transactional.commit_transaction)
        for app in workers:
            publish(broker, app, cell(1, 7), QUERY, cell(1, 8), QUERY)
        yield SimpleNamespace(cluster=cluster, broker=broker, workers=workers, theirs=theirs)


def read_by_both(broker, app, start=0):
    theirs = [
        (record.offset(), max(-1, record.timestamp()[1]), record.key(), record.value())
        for record in topics.read(broker, f"{app}.events")
        if record.offset() >= start
    ]

    def stop_at_the_end():
        if reading.cursor.position >= reading.cursor.end:
            raise Done

    with closing(Reading(broker, app, start)) as reading, pytest.raises(Done):
        reading.run(stop_at_the_end)
    return [record[:4] for record in reading.records], theirs


@pytest.mark.parametrize("start", [0, 10, 31])
def test_every_form_of_batch(restarted, start):
    ours, theirs = read_by_both(restarted.broker, "forms", start)
    assert len(theirs) == 3 * len(READ_BY_BOTH) - start
    assert [(offset, key, value) for offset, _, key, value in ours] == [(one[0], *one[2:]) for one in theirs]
    timed = [record for record in ours if record[1] >= 0]  # Format 0 has no times.
    assert timed == theirs[-len(timed) :]


def test_the_forms_that_only_java_reads_too(restarted):
    with Worker(restarted.broker, "joined"):
        topics.wait_for_workers(restarted.broker, "joined")
    assert weights(restarted.broker, "joined") == [1, 2]


def test_codecs_and_transactions_that_interleave(restarted, name):
    broker, chance = restarted.broker, random.Random(1)
    create(broker, f"{name}.events")
    plain = [topics.producer(broker, compression_type=codec) for codec in ("none", "gzip", "snappy", "lz4", "zstd")]
    transactional = [topics.producer(broker, transactional_id=f"{name}-{at}") for at in range(3)]
    for producer in transactional:
        producer.init_transactions()
        producer.begin_transaction()
    for _ in range(80):
        producer = chance.choice(plain + 2 * transactional)
        for _ in range(chance.randint(1, 4)):
            value = chance.choice([None, b"", chance.randbytes(40_000), b"x" * 999])
            producer.produce(f"{name}.events", value, chance.choice([None, b"p"]))
        producer.flush()
        if producer in transactional and chance.random() < 0.5:
            chance.choice([producer.commit_transaction, producer.abort_transaction])()
            producer.begin_transaction()
    for producer in transactional:
        producer.commit_transaction()
    publish(broker, name, QUERY)
    wait_until(lambda: list(topics.read(broker, f"{name}.events"))[-1].value() == json.dumps(QUERY).encode(), "the end")
    for start in (0, 57):
        ours, theirs = read_by_both(broker, name, start)
        assert len(theirs) > 50
        assert ours == theirs


@pytest.mark.parametrize("app", CUT_BACK)
def test_a_log_that_was_cut_back_and_filled_again(restarted, app):
    broker = restarted.broker
    log = last_words(restarted.workers[app]) if app == "running" else refusal(broker, app)
    assert "cut back, as by an unclean leader election" in log
    assert weights(broker, app) == [2, 201]
    if app == "running":
        assert restarted.theirs.poll(30).error().code() == KafkaError._AUTO_OFFSET_RESET
    else:
        follow_advice(broker, app, log)
        with Worker(broker, app), Client(broker, app) as client:
            assert weights(broker, app)[0] == 2
            topics.wait_for_workers(broker, app)
            assert weights(broker, app)[-2:] == [8, 9]
            assert client.problem("p").query().weight == 9


def test_a_new_epoch_alone_stops_and_hides_nothing(restarted):
    topics.wait_for_workers(restarted.broker, "whole")
    assert weights(restarted.broker, "whole")[-2:] == [307, 308]


def first_error(broker, topic):
    with closing(topics.consumer(broker)) as theirs:
        theirs.assign([TopicPartition(topic, 0, 0)])
        return wait_until(lambda: (record := theirs.poll(1)) is not None and record.error(), "an error").code()


def test_a_batch_that_nobody_can_read(restarted):
    broker = restarted.broker
    assert first_error(broker, "damaged.events") == KafkaError._BAD_COMPRESSION
    log = refusal(broker, "damaged")
    assert "from offset 1 of partition 0 of damaged.events are in a batch that cannot be read" in log
    follow_advice(broker, "damaged", log)
    with Worker(broker, "damaged"):
        topics.wait_for_workers(broker, "damaged")
    assert weights(broker, "damaged") == [2]


def test_a_fetch_that_goes_on_failing(restarted, name):
    broker = restarted.broker
    create(broker, f"{name}.events")
    publish(broker, name, INIT)
    with restarted.cluster.segment(0, f"{name}.events").open("r+b") as segment:
        segment.seek(8)
        segment.write(bytes(4))  # This is the first batch's length.
    cause = KafkaError(first_error(broker, f"{name}.events")).name()
    with closing(Worker(broker, name, "--stall-timeout", "1")) as worker:
        wait_until(lambda: cause in worker.log(), "the log to name the error")
        assert cause in json.loads(worker.get("/health")[1])["stalled"]["0"]
        assert worker.log().count(cause) == 1
