"""The gets and scans that transactions and snapshots share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Literal

from ._errors import Error, UnsupportedError
from ._keys import Data, Entry, Item, Range, to_key
from ._messages import (
    Answer, Request, decode, decode_optional, encode, range_request)
from ._node import Node
from ._retry import Deadline

Send = Callable[[str, Request], Answer]
"""Posts a read to a route of a transaction or a snapshot."""

Detail = Literal["keys", "values", "entries"]
"""How much a scan wants of each key. The rest of its entries is empty."""

MAX_ITEMS = 10_000  # of a request
MAX_GET_BYTES = 2 << 20  # of a request's keys
FIRST_PAGE = 128


def post(node: Node, path: str, request: Request,
         deadline: Deadline) -> Answer:
    """Post a read, which may be too new for the coordinator."""
    try:
        return node.post(path, request, deadline)
    except Error as error:
        if error.code != "no_route" and not (
                error.code == "bad_request" and "unknown field" in str(error)):
            raise
        if not request.pop("keys_only", False):
            raise UnsupportedError(
                "versions and counts need a coordinator of sgt 0.3 or later: "
                f"{error}") from error
    return node.post(path, request, deadline)


def to_keys(keys: Iterable[Data]) -> list[bytes]:
    if isinstance(keys, (str, bytes)):
        raise TypeError("get_many takes a list of keys; use get for one")
    return [to_key(key) for key in keys]


def check_limit(limit: int | None) -> None:
    if limit is not None and limit < 0:
        raise ValueError(f"a limit of {limit}: use None for no limit")


def get_many(send: Send, keys: Sequence[bytes]) -> list[bytes | None]:
    longest = max(map(len, keys), default=1)
    step = min(MAX_ITEMS, MAX_GET_BYTES // longest)
    values: list[bytes | None] = []
    for first in range(0, len(keys), step):
        batch = [encode(key) for key in keys[first:first + step]]
        values += map(decode_optional, send("/get", {"keys": batch})["values"])
    return values


def get_entry(send: Send, key: bytes) -> Entry | None:
    answer = send("/get", {"keys": [encode(key)], "modified": True})
    value, modified = answer["values"][0], answer["modified"][0]
    if value is None or modified is None:
        return None
    return Entry(key, decode(value), modified)


def count(send: Send, keys: Range, limit: int | None) -> int:
    check_limit(limit)
    if limit == 0:
        return 0
    request = range_request(keys)
    request["limit"] = limit or 0
    return send("/count", request)["count"]


def scan(send: Send, keys: Range, limit: int | None, reverse: bool,
         detail: Detail) -> Iterator[Entry]:
    """Yield all of the range. limit only sizes the pages.

    Pages start small, since each key of a page counts as read.
    """
    page, seen = limit or FIRST_PAGE, 0
    while True:
        request = range_request(keys)
        request["limit"], request["reverse"] = min(page, MAX_ITEMS), reverse
        if detail == "keys":
            request["keys_only"] = True
        elif detail == "entries":
            request["modified"] = True
        answer = send("/scan", request)
        items = [Entry(decode(item["key"]), decode(item.get("value", "")),
                       item.get("modified", 0)) for item in answer["items"]]
        yield from items
        if not answer["more"]:
            return
        last, seen = items[-1].key, seen + len(items)
        keys = Range(keys.start, last) if reverse else Range(
            last + b"\0", keys.end)
        page = limit - seen if limit and seen < limit else 2 * len(items)


class Scans(ABC):
    """The ways to go through a range."""

    def scan(self, prefix: Data = b"", *, start: Data = b"", end: Data = b"",
             limit: int | None = None,
             reverse: bool = False) -> Iterator[Item]:
        """Iterate over the keys with prefix, from start and before end.

        A transaction shows the writes that it made before the loop began.
        A snapshot shows only what lies in its range.
        """
        span = Range.of(prefix, start, end)
        return (Item(entry.key, entry.value)
                for entry in self._scan(span, limit, reverse, "values"))

    def entries(self, prefix: Data = b"", *, start: Data = b"",
                end: Data = b"", limit: int | None = None,
                reverse: bool = False) -> Iterator[Entry]:
        """Like scan, with each key's version."""
        span = Range.of(prefix, start, end)
        return self._scan(span, limit, reverse, "entries")

    def keys(self, prefix: Data = b"", *, start: Data = b"", end: Data = b"",
             limit: int | None = None,
             reverse: bool = False) -> Iterator[bytes]:
        """Like scan, without the values, which are not sent."""
        span = Range.of(prefix, start, end)
        return (entry.key
                for entry in self._scan(span, limit, reverse, "keys"))

    @abstractmethod
    def _scan(self, span: Range, limit: int | None, reverse: bool,
              detail: Detail) -> Iterator[Entry]:
        ...
