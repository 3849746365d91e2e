"""A result that is too large for one record, as several; and back. docs/results.md gives the form.

A reader that knows nothing of this comes to no harm. It folds the slices of `changes`, all removals
first, and takes no slice of another list for the whole, as those are inside `part`.
"""

from collections.abc import Iterator
from typing import Any

from stream_dap.protocol import serde
from stream_dap.protocol.parts import PARTS, Record

Path = tuple[str, str | None]  # This is a field, and the list in it unless it is one.

_INSIDE_PART = [name for name, part in PARTS.items() if part.lists and not part.incremental]
_INCREMENTAL = [name for name, part in PARTS.items() if part.incremental]
_LISTS: list[Path] = [(name, member) for name in _INCREMENTAL + _INSIDE_PART for member in PARTS[name].lists]
_NUMBERS_ROOM = 40  # A part's numbers may add this many bytes.


def list_at(record: Record, path: Path) -> list[Any]:
    field, member = path
    found: list[Any] = record[field] if member is None else record[field][member]
    return found


def _part(result: Record, number: int, count: int, path: Path, items: list[Any]) -> Record:
    record = dict(result)
    for field in record.keys() & {field for field, _ in _LISTS}:
        record[field] = {member: [] for member in record[field]} if isinstance(record[field], dict) else []
    list_at(record, path).extend(items)
    inside = {field: record.pop(field) for field in _INSIDE_PART if field in record}
    source = record.pop("source")
    record["part"] = {"number": number, "of": count, **inside}
    record["source"] = source | {"index": source["index"] + number}
    if number:
        record.pop("reset", None)
    return record


def _slices(items: list[Any], room: int) -> Iterator[list[Any]]:
    """Yields consecutive slices, each within `room` bytes or else a single item.

    Each try sizes the next by its own bytes an item. A try either yields or is followed by a shorter one, so it ends.
    """

    def fitting(count: int, size: int) -> int:
        return max(1, int(0.95 * count * room / size))

    at = 0
    count = fitting(1, len(serde.encode(items[:1])))
    while at < len(items):
        piece = items[at : at + count]
        size = len(serde.encode(piece))
        if size <= room or len(piece) == 1:
            yield piece
            at += len(piece)
        count = fitting(len(piece), size)


def split(result: Record, most_bytes: int) -> list[bytes]:
    """Returns the records of a split result, or none if even those would be too large."""
    paths = [path for path in _LISTS if path[0] in result]
    if not paths:
        return []
    room = most_bytes - len(serde.encode(_part(result, 0, 0, paths[0], []))) - _NUMBERS_ROOM
    if room < most_bytes // 4:  # Every part repeats `meta`, so a large one would make countless parts.
        return []
    slices = [(path, items) for path in paths for items in _slices(list_at(result, path), room)]
    records = [serde.encode(_part(result, number, len(slices), *piece)) for number, piece in enumerate(slices)]
    return records if all(len(record) <= most_bytes for record in records) else []


class Joiner:
    """Takes the records of a results topic in order and without repeats, and gives back whole results."""

    def __init__(self) -> None:
        # By input partition, it has the result so far and its next part.
        self._open: dict[int, tuple[Record, int]] = {}

    def unfinished(self) -> bool:
        return bool(self._open)

    def add(self, record: Record) -> Record | None:
        """Returns a result once it is complete, and None until then. One whose start was missed is left out."""
        if "part" not in record:
            return record
        part = record.pop("part")
        record |= {field: part[field] for field in _INSIDE_PART if field in part}
        partition = record["source"]["partition"]
        whole, due = self._open.pop(partition, (record, 0))
        if part["number"] == 0:
            whole = record
        elif part["number"] == due and whole["source"]["offset"] == record["source"]["offset"]:
            for path in _LISTS:
                if path[0] in whole:
                    list_at(whole, path).extend(list_at(record, path))
        else:
            return None
        if part["number"] + 1 == part["of"]:
            return whole
        self._open[partition] = whole, part["number"] + 1
        return None
