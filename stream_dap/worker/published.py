"""Reads what the results topic holds for the end of one input partition. See state/published.py for why."""

from stream_dap.kafka.admin import Admin
from stream_dap.kafka.reading import Reader
from stream_dap.kafka.topics import Topic
from stream_dap.protocol import serde
from stream_dap.state.published import PublishedResults

_FIRST_WINDOW = 256  # It reads back in windows of records that double from this size.
_LARGEST_WINDOW = 16_384
_PAST_REPEATS = 2**24  # This is more bytes than a former owner can have on the way, and so repeat late.
_MOST_BYTES = 2**29  # Older replies count as lost.


def read_published(admin: Admin, results: Topic, partition: int, start: int) -> PublishedResults:
    """Goes back from the end, until a long stretch has held only replies to input before `start`."""
    number = partition % results.partitions
    first = admin.offsets(results.name, [number], first=True)[number]
    end = admin.offsets(results.name, [number])[number]
    if first >= end:
        return PublishedResults(whole=start == end == 0)
    replies: list[tuple[int, int, bytes]] = []
    kept = 0
    earlier = 0  # This counts the bytes of replies to earlier input, before the first of those kept.
    window = _FIRST_WINDOW
    with Reader(admin.connection, results.name, {number: first}, wait=0.02) as reader:
        while end > first and earlier < _PAST_REPEATS and kept < _MOST_BYTES:
            begin = max(first, end - window)
            reader.seek(number, begin)
            values = [record.value() for record in reader.below({number: end})]
            for value in reversed(values):
                if (found := serde.read_source(value)) is None:
                    continue
                source, offset, index = found
                if source == partition and offset >= start:
                    replies.append((offset, index, value))
                    kept += len(value)
                    earlier = 0
                elif source == partition:
                    earlier += len(value)
            end = begin
            window = min(2 * window, _LARGEST_WINDOW)
    return PublishedResults(reversed(replies), whole=earlier > 0 or start == end == 0)
