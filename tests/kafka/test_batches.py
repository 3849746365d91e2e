"""Our reader of record batches, against aiokafka's builder. It needs no broker."""

import json
import random
import struct
import tracemalloc
from contextlib import nullcontext
from dataclasses import replace

import pytest
from raw_batches import APPEND_TIME, CONTROL, FORMS, altered, batch

from stream_dap import _native
from stream_dap.engine import Engine, Limits, Rejection
from stream_dap.kafka.topics import Topic, Topics
from stream_dap.kafka.wire.batches import Fetch
from stream_dap.kafka.wire.cursor import Cursor, Diverged
from stream_dap.kafka.wire.records import Gap, Unreadable
from stream_dap.worker import replies

CODECS = {"none": 0, "gzip": 1, "snappy": 2, "lz4": 3, "zstd": 4}


def read(data, start=0, longest=2**24, gaps_until=0, aborted=()):
    runs = Fetch(0, start, data, aborted).records(longest, gaps_until)
    return [(*record[:4], _native.read_headers(record[4]) if record[4] else []) for run in runs for record in run]


@pytest.mark.parametrize("codec", CODECS.values(), ids=CODECS)
def test_it_reads_what_was_written(codec):
    chance, records = random.Random(codec), []

    def some_bytes():
        return chance.choice([None, b"", b"k", chance.randbytes(200), b"x" * chance.choice([130, 70_000, 1_500_000])])

    for offset in range(90):
        headers = [("é" * chance.randint(0, 3), some_bytes()) for _ in range(chance.choice([0, 0, 2]))]
        records.append((offset, 10**12 + chance.randint(-999, 999), some_bytes(), some_bytes(), headers))
    data = b"".join(batch(first, records[first : first + 30], codec) for first in (0, 30, 60))
    assert read(data, start=7) == records[7:]
    assert (read(data[:-1]), Fetch(0, 0, data[:-1]).end) == (records[:60], 60)


@pytest.mark.parametrize("codec", [1, 3, 4])
def test_a_batch_that_inflates_is_never_held_whole(codec):
    values = [b"{}", b"0" * 60_000_000, b"[]", *[b"1" * 500_000] * 100]
    fetch = Fetch(0, 0, batch(0, [(offset, 1, b"p", value, []) for offset, value in enumerate(values)], codec))
    tracemalloc.start()
    found = [(record[0], record[2], len(record[3]) // 100) for run in fetch.records(10**6, 0) for record in run]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found == [(at, b"p", len(value) // 100) for at, value in enumerate(values)]
    assert peak < 12_000_000


def test_small_batches_are_read_as_one_run_on_either_kind_of_processor(kernel_path):
    records = [(offset, offset, b"p", b"x" * offset, []) for offset in range(40)]
    data = b"".join(batch(record[0], [record]) for record in records)
    assert read(data) == records
    assert [len(run) for run in Fetch(0, 0, data).records(99, 0)] == [40]


def test_a_committed_transaction_shows_its_records_and_not_its_marker():
    marker = altered(batch(1, some_records(1), producer=7), CONTROL)
    assert read(batch(0, some_records(0), producer=7) + marker + batch(2, some_records(2))) == some_records(0, 2)


def test_gaps_are_noticed():
    def one(*offsets):
        return batch(offsets[0], [(offset, 1, b"p", b"{}", []) for offset in offsets])

    for data in (one(0) + one(2), one(0, 2), one(1)):
        with pytest.raises(Gap):
            read(data)
        assert read(data, gaps_until=3)
    with pytest.raises(Gap):  # the batch reaches past what was accepted
        read(one(0, 2), gaps_until=2)


def some_records(*offsets, value=b"{}" * 40):
    return [(offset, 1, b"p", value, []) for offset in offsets]


def without_times(records):
    return [(offset, key, value) for offset, _, key, value, _ in records]


@pytest.mark.parametrize("form", FORMS)
def test_every_form_is_read_from_any_offset_and_shows_its_gaps(form):
    records = some_records(5, 6, 7)
    data = FORMS[form](records)
    assert without_times(read(data, start=6)) == without_times(records[1:])
    with pytest.raises(Gap):
        read(data, start=4)


@pytest.mark.parametrize("form", ["format 0, gzip", "format 1, lz4"])
def test_an_old_format_holds_no_huge_value_either(form):
    records = [*some_records(0, value=b"0" * 60_000_000), *some_records(1)]
    data = FORMS[form](records)
    tracemalloc.start()
    sizes = [len(record[3]) for record in read(data, longest=1000)]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert sizes == [60_000_000, 80]
    assert peak < 12_000_000


DAMAGED = {
    "checksum": batch(1, some_records(1, 2))[:-3] + b"!!!",
    "old checksum": FORMS["format 1, gzip"](some_records(1, 2))[:-3] + b"!!!",
    "no records": altered(batch(1, some_records(1, 2)), 0, lambda plain: b""),
    **{
        f"codec {codec}": altered(batch(1, some_records(1, 2)), codec, lambda plain: b"\x09junk")
        for codec in range(1, 6)
    },
}


@pytest.mark.parametrize("damage", DAMAGED)
def test_a_damaged_batch_is_named_and_can_be_skipped(damage):
    data = batch(0, some_records(0)) + DAMAGED[damage] + batch(3, some_records(3))
    with pytest.raises(Unreadable) as raised:
        read(data, gaps_until=2)
    assert raised.value.offset == 1
    assert read(data, gaps_until=3) == some_records(0, 3)


@pytest.mark.parametrize("codec", CODECS.values(), ids=CODECS)
def test_a_value_too_large_to_hold_gets_the_notice_and_an_error_that_its_sender_hears(codec):
    headers = [("correlation_id", b"7")]
    data = batch(0, [(0, 1, b"p", b"0" * 4_000_000, headers), (1, 1, b"p", b"{}", [])], codec)
    huge, after = (record for run in Fetch(0, 0, data).records(1_000_000, 0) for record in run)
    assert after == (1, 1, b"p", b"{}", None)
    with pytest.raises(Rejection, match="too large") as refused:
        Engine(Limits(record_bytes=1_000_000)).process(huge[2], huge[3], 0)
    roomy = Topics(*[Topic("t", 1, None, 10_000_000)] * 4)
    (_, letter, _), _ = replies.dead_letter(huge, refused.value, roomy, 0)
    assert json.loads(letter)["code"] == "dead_letter_too_large"
    assert replies.result(huge[2], refused.value.record, huge[4], roomy.results)[2] == headers


def test_an_abort_hides_only_that_transaction_of_that_producer():
    def one(offset, value, producer):
        return batch(offset, [(offset, 1, b"p", value, [])], producer=producer)

    marker = altered(one(2, b"marker", 7), CONTROL)
    data = one(0, b"aborted", 7) + one(1, b"another's", 8) + marker + one(3, b"its next", 7)
    assert [record[3] for record in read(data, aborted=[(7, 0)])] == [b"another's", b"its next"]


def test_the_brokers_time_replaces_the_senders():
    data = batch(0, [(0, 1000, b"p", b"{}", []), (1, 5000, b"p", b"{}", [])])
    assert [record[1] for record in read(altered(data, APPEND_TIME))] == [5000, 5000]


def test_a_result_copies_only_tracing_headers_and_only_if_they_fit():
    headers = [("correlation_id", b"7" * 500), ("authorization", b"secret"), ("traceparent", b"t")]
    (record,) = (one for run in Fetch(0, 0, batch(0, [(0, 1, b"p", b"{}", headers)])).records(99, 0) for one in run)
    topic = Topic("t", 1, None, 100_000)
    assert replies.result(b"p", b"{}", record[4], topic)[2] == [headers[0], headers[2]]
    assert replies.result(b"p", b"x" * (topic.safe_bytes - 400), record[4], topic)[2] == ()


DELETING = Topic("t", 1, "delete", 2**20)
REDPANDA = replace(DELETING, is_on_redpanda=True)


@pytest.mark.parametrize(
    ("topic", "following", "producer", "is_read"),
    [
        (DELETING, 2, 7, True),
        (DELETING, 2, -1, False),
        (DELETING, 3, 7, False),
        (replace(DELETING, policy=None), 2, 7, False),
        (REDPANDA, 3, -1, True),
        (replace(REDPANDA, policy=None), 2, 7, False),
    ],
)
def test_only_what_may_be_the_hidden_start_of_a_transaction_is_no_gap(topic, following, producer, is_read, caplog):
    data = batch(0, some_records(0)) + batch(following, some_records(following), producer=producer)
    with nullcontext() if is_read else pytest.raises(Gap):
        assert [record[0] for run in Fetch(0, 0, data, (), topic).records(99, 0) for record in run] == [0, following]
    assert ("If t was ever compacted" in caplog.text) == (is_read and not topic.is_on_redpanda)


def in_epochs(*epochs):
    """Returns a log of two records a batch."""
    return [batch(2 * at, some_records(2 * at, 2 * at + 1), epoch=epoch) for at, epoch in enumerate(epochs)]


def followed(cursor, log, most_batches):
    for _ in range(10):
        data = b"".join(log[cursor.next_offset() // 2 :][:most_batches])
        if data and cursor.admits(fetch := Fetch(0, cursor.position, data)):
            cursor.advance(fetch)
    return cursor.position, cursor.epoch


@pytest.mark.parametrize("most_batches", [1, 9])
@pytest.mark.parametrize("position", [3, 4])
def test_a_cursor_follows_new_leaders_but_not_another_log(position, most_batches):
    assert followed(Cursor(position, 0, 0), in_epochs(0, 0, 1, 1, 4), most_batches) == (10, 4)
    assert followed(Cursor(position, -1, 0), in_epochs(0, 1, 1), most_batches) == (6, 1)
    cursor = Cursor(position, 0, 0)
    with pytest.raises(Diverged):
        followed(cursor, in_epochs(0, 1, 1), most_batches)
    assert cursor.position == position


def test_an_abort_that_ends_before_the_start_hides_nothing_after_it():
    marker = altered(batch(1, some_records(1), producer=7), CONTROL)
    assert read(marker + batch(2, some_records(2), producer=7), start=2, aborted=[(7, 0)]) == some_records(2)


@pytest.mark.parametrize(
    "junk", [bytes(40), b"\xff" * 40, struct.pack(">qiib", 1, -12, 0, 2), struct.pack(">qiib", 1, 20, 0, 2) * 3]
)
def test_an_impossible_length_ends_the_fetch(junk):
    assert read(batch(0, some_records(0)) + junk) == some_records(0)
    assert Fetch(0, 1, junk).has_bad_length()
    assert not Fetch(0, 0, batch(0, some_records(0))[:30]).has_bad_length()
