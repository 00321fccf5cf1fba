"""One attempt at a transaction."""

from collections.abc import Iterable, Iterator
from datetime import timedelta
from itertools import islice

from . import _reads
from ._errors import ClosedError, Error, ReadOnlyError
from ._keys import (
    MAX_TRANSACTION_BYTES, Data, Entry, Range, check_size, to_key, to_value)
from ._messages import Answer, Request
from ._node import Node
from ._retry import Deadline
from ._writes import INT64, Put, Write, Writes, apply

MAX_TTL_SECONDS = 100 * 365 * 24 * 60 * 60


class Attempt:
    """What a Transaction shares with the loop that runs it."""

    def __init__(self, node: Node, id: str, deadline: Deadline) -> None:
        self.node, self.id, self.deadline = node, id, deadline
        self.path = "/v1/txn/" + id
        self.writes = Writes()
        self.position = 0
        self.has_read = self.ended = False
        self.failure: Error | None = None  # counts even if it is caught

    def check_usable(self) -> None:
        if self.ended:
            raise ClosedError(
                "the transaction has ended; use it only inside its function")
        if self.failure:
            raise self.failure

    def send(self, route: str, request: Request) -> Answer:
        self.check_usable()
        try:
            answer = _reads.post(
                self.node, self.path + route, request, self.deadline)
        except Error as error:
            self.failure = error
            raise
        self.has_read = True
        return answer


class Transaction(_reads.Scans):
    """What Database.update and Database.view pass to their function.

    Reads see the transaction's own writes, which stay in this process until
    the commit. It is for one thread at a time.
    """

    def __init__(self, attempt: Attempt, read_only: bool) -> None:
        self._attempt, self._read_only = attempt, read_only

    @property
    def id(self) -> str:
        """The name that this attempt has in cycles."""
        return self._attempt.id

    @property
    def position(self) -> int:
        """The position of the commit, once it has written; otherwise 0."""
        return self._attempt.position

    def get(self, key: Data) -> bytes | None:
        """Return the value of key, or None if it is absent."""
        return self.get_many([key])[0]

    def get_many(self, keys: Iterable[Data]) -> list[bytes | None]:
        """Get several keys in one round trip."""
        self._attempt.check_usable()
        wanted, own = _reads.to_keys(keys), self._attempt.writes.by_key
        unknown = [key for key in wanted if not isinstance(own.get(key), Put)]
        found = _reads.get_many(self._attempt.send, unknown)
        stored = dict(zip(unknown, found))
        return [apply(key, stored.get(key), own[key]) if key in own
                else stored[key] for key in wanted]

    def get_entry(self, key: Data) -> Entry | None:
        """Like get, with the key's version."""
        self._attempt.check_usable()
        wanted = to_key(key)
        if wanted not in self._attempt.writes.by_key:
            return _reads.get_entry(self._attempt.send, wanted)
        value = self.get(wanted)
        return None if value is None else Entry(wanted, value, 0)

    def count(self, prefix: Data = b"", *, start: Data = b"", end: Data = b"",
              limit: int | None = None) -> int:
        """Return how many keys a scan would yield."""
        self._attempt.check_usable()
        span = Range.of(prefix, start, end)
        if any(map(span.holds, self._attempt.writes.by_key)):
            return sum(1 for _ in self._scan(span, limit, False, "keys"))
        return _reads.count(self._attempt.send, span, limit)

    def put(self, key: Data, value: Data, *,
            ttl: float | timedelta | None = None) -> None:
        """Set key. It expires ttl seconds after the commit, or never."""
        if isinstance(ttl, timedelta):
            ttl = ttl.total_seconds()
        if ttl is not None and not 0 < ttl <= MAX_TTL_SECONDS:
            raise ValueError(
                f"a ttl of {ttl}: give seconds above 0, up to 100 years")
        write = Put(to_value(value), None if ttl is None else float(ttl))
        self._writes().update({to_key(key): write})

    def delete(self, key: Data) -> None:
        """Remove key, if it is present."""
        self._writes().update({to_key(key): Put(None)})

    def add(self, key: Data, amount: int) -> None:
        """Add to the decimal number at key, without reading it."""
        if not isinstance(amount, int):
            raise TypeError(f"add takes an int, not {type(amount).__name__}")
        if int(amount) not in INT64:
            raise ValueError("add takes a number that fits 64 bits")
        self._writes().add(to_key(key), int(amount))

    def delete_range(self, prefix: Data = b"", *, start: Data = b"",
                     end: Data = b"", limit: int | None = None) -> int:
        """Delete the keys that scan would yield, and return their number."""
        writes = self._writes()
        if not any(Range.of(prefix, start, end)):
            raise ValueError(
                "delete_range needs a prefix, a start or an end; "
                r"to delete all keys, pass start=b'\0'")
        deletes: dict[bytes, Write] = {}
        size = 0
        for key in self.keys(prefix, start=start, end=end, limit=limit):
            deletes[key], size = Put(None), size + len(key)
            check_size("transaction", size, MAX_TRANSACTION_BYTES)
        writes.update(deletes)
        return len(deletes)

    def _scan(self, span: Range, limit: int | None, reverse: bool,
              detail: _reads.Detail) -> Iterator[Entry]:
        self._attempt.check_usable()
        _reads.check_limit(limit)
        stored = _reads.scan(self._attempt.send, span, limit, reverse, detail)
        entries = self._attempt.writes.overlay(
            stored, span, reverse, with_sums=detail != "keys")
        return islice(entries, limit)

    def _writes(self) -> Writes:
        self._attempt.check_usable()
        if self._read_only:
            raise ReadOnlyError("view cannot write; use update")
        return self._attempt.writes
