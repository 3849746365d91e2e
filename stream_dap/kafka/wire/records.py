"""The records that a fetch gives, and the ways in which it can fail to give them."""

# A record is its offset, timestamp, key, value and raw headers.
Record = tuple[int, int, bytes | None, bytes | None, bytes | None]

KEY_BYTES = 2**16  # This is more than any limit on keys allows.


class Oversize(bytes):
    """Stands in for a value that is far past the limit, and was skipped without being held."""

    size = 0

    def __len__(self) -> int:
        return self.size


def oversize(size: int) -> Oversize:
    value = Oversize()
    value.size = size
    return value


class Gap(Exception):
    """Offsets are missing, as compaction leaves them."""

    def __init__(self, offset: int) -> None:
        self.offset = offset


class Unreadable(Exception):
    """A batch is damaged."""

    def __init__(self, offset: int, cause: str) -> None:
        self.offset = offset
        self.cause = cause
