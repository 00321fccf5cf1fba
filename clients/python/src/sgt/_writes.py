"""The writes that a transaction keeps until its commit."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from ._errors import NotNumberError
from ._keys import MAX_TRANSACTION_BYTES, Entry, Range, check_size
from ._messages import Request, encode

INT64 = range(-2**63, 2**63)
_NUMBER = re.compile(rb"[-+][0-9]{1,31}|[0-9]{1,32}")  # as the leader has it


class Put(NamedTuple):
    value: bytes | None  # None deletes
    ttl: float | None = None


class Add(NamedTuple):
    amount: int


Write = Put | Add


def _checked_sum(key: bytes, first: int, second: int) -> int:
    if first + second not in INT64:
        raise NotNumberError(f"adding to {key[:200]!r} overflows 64 bits")
    return first + second


def apply(key: bytes, stored: bytes | None, write: Write) -> bytes | None:
    """Return the value that key has after write."""
    if isinstance(write, Put):
        return write.value
    match = _NUMBER.fullmatch(b"0" if stored is None else stored)
    if not match or (number := int(match[0])) not in INT64:
        raise NotNumberError(
            f"the value of {key[:200]!r} is not a decimal number of 64 bits")
    return b"%d" % _checked_sum(key, number, write.amount)


def _size(key: bytes, write: Write | None) -> int:
    if isinstance(write, Put):
        return len(key) + len(write.value or b"")
    return len(key) if write else 0


class Writes:
    """The last write of each key."""

    def __init__(self) -> None:
        self.by_key: dict[bytes, Write] = {}
        self._bytes = 0

    def update(self, writes: dict[bytes, Write]) -> None:
        """Take all of the writes, or none."""
        size = self._bytes + sum(
            _size(key, write) - _size(key, self.by_key.get(key))
            for key, write in writes.items())
        check_size("transaction", size, MAX_TRANSACTION_BYTES)
        self.by_key.update(writes)
        self._bytes = size

    def add(self, key: bytes, amount: int) -> None:
        before = self.by_key.get(key, Add(0))
        after: Write
        if isinstance(before, Add):
            after = Add(_checked_sum(key, before.amount, amount))
        else:
            after = Put(apply(key, before.value, Add(amount)), before.ttl)
        self.update({key: after})

    def overlay(self, stored: Iterator[Entry], keys: Range, reverse: bool,
                with_sums: bool) -> Iterator[Entry]:
        """Yield a scan's items as the writes so far change them."""
        pending = sorted(
            (pair for pair in self.by_key.items() if keys.holds(pair[0])),
            reverse=not reverse)  # the next one is last

        def take(stored_value: bytes | None) -> Iterator[Entry]:
            key, write = pending.pop()
            if isinstance(write, Add) and not with_sums:
                yield Entry(key, b"", 0)
            elif (value := apply(key, stored_value, write)) is not None:
                yield Entry(key, value, 0)

        for item in stored:
            while pending and (pending[-1][0] > item.key if reverse
                               else pending[-1][0] < item.key):
                yield from take(None)
            if pending and pending[-1][0] == item.key:
                yield from take(item.value)
            else:
                yield item
        while pending:
            yield from take(None)

    def request(self) -> Request:
        """Leave out unused fields, which an older coordinator may not know."""
        request: Request = {}
        for key, write in self.by_key.items():
            name = encode(key)
            if isinstance(write, Add):
                request.setdefault("add", {})[name] = write.amount
            elif write.value is None:
                request.setdefault("delete", []).append(name)
            else:
                request.setdefault("put", {})[name] = encode(write.value)
                if write.ttl is not None:
                    request.setdefault("ttl", {})[name] = write.ttl
        return request
