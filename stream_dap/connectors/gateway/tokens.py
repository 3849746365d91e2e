"""Reads the file of bearer tokens, and says what each allows."""

import hashlib
from pathlib import Path
from typing import NamedTuple

from stream_dap.errors import StreamDapError

_MOST_BYTES = 16 * 2**20


class Grant(NamedTuple):
    prefix: str
    may_write: bool


class Tokens:
    """It keeps digests, so that the time of a look-up tells nothing of a token."""

    def __init__(self, file: str) -> None:
        self._file = file
        self._grants: dict[bytes, list[Grant]] = {}
        self.reload()

    def grants(self, token: str) -> list[Grant]:
        return self._grants.get(_digest(token), [])

    def reload(self) -> None:
        """If the file is faulty, it raises an error and keeps the tokens that it had. No error shows a token."""
        try:
            with Path(self._file).open("rb") as stream:
                content = stream.read(_MOST_BYTES + 1)
            text = content.decode("utf-8-sig")
        except (OSError, UnicodeError) as error:
            raise StreamDapError(f"cannot read {self._file}: {getattr(error, 'strerror', 'not UTF-8')}") from None
        if len(content) > _MOST_BYTES:
            raise StreamDapError(f"{self._file} has more than {_MOST_BYTES:,} bytes")
        grants: dict[bytes, list[Grant]] = {}
        for number, line in enumerate(text.splitlines(), 1):
            words = line.split()
            if not words or words[0].startswith("#"):
                continue
            if len(words) != 3 or words[1] not in ("read", "write") or not line.replace("\t", " ").isprintable():
                raise StreamDapError(f"{self._file}, line {number}: write a token, read or write, and a prefix or *")
            grants.setdefault(_digest(words[0]), []).append(Grant(words[2].removesuffix("*"), words[1] == "write"))
        self._grants = grants


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()
