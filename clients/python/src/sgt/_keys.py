"""Keys, values and ranges, and their limits."""

from typing import NamedTuple

from ._errors import TooLargeError

Data = bytes | bytearray | memoryview | str
"""A key or a value. A str stands for its UTF-8."""

MAX_KEY_BYTES = 16 << 10
MAX_VALUE_BYTES = 1 << 20
MAX_TRANSACTION_BYTES = 16 << 20


class Item(NamedTuple):
    """A key that a scan found."""

    key: bytes
    value: bytes


class Entry(NamedTuple):
    """A key with its value and its version."""

    key: bytes
    value: bytes
    modified: int
    """The position of its last write; 0 for the transaction's own."""


def to_bytes(data: Data) -> bytes:
    if isinstance(data, str):
        return data.encode()
    if isinstance(data, (bytes, bytearray, memoryview)):
        return bytes(data)
    raise TypeError(
        f"keys and values are bytes or str, not {type(data).__name__}")


def check_size(what: str, size: int, limit: int) -> None:
    if size > limit:
        raise TooLargeError(
            f"too large: a {what} of {size} bytes, and the limit is {limit}")


def to_key(data: Data) -> bytes:
    key = to_bytes(data)
    if not key:
        raise ValueError("a key cannot be empty")
    check_size("key", len(key), MAX_KEY_BYTES)
    return key


def to_value(data: Data) -> bytes:
    value = to_bytes(data)
    check_size("value", len(value), MAX_VALUE_BYTES)
    return value


class Range(NamedTuple):
    """The keys from start up to, but not including, end. b"" is no bound."""

    start: bytes
    end: bytes

    @staticmethod
    def of(prefix: Data, start: Data, end: Data) -> "Range":
        """Return the keys that have the prefix and lie within the bounds."""
        prefix = to_bytes(prefix)
        stem = prefix.rstrip(b"\xff")
        after = stem[:-1] + bytes([stem[-1] + 1]) if stem else b""
        ends = [bound for bound in (after, to_bytes(end)) if bound]
        return Range(max(prefix, to_bytes(start)), min(ends, default=b""))

    def holds(self, key: bytes) -> bool:
        return self.start <= key and (not self.end or key < self.end)
