"""A range as it was at one moment."""

import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice

from . import _reads
from ._errors import ClosedError, Error, UnavailableError
from ._keys import Data, Entry, Range, to_key
from ._messages import Answer, Request, range_request
from ._node import Node, has_forgotten
from ._retry import Deadline

TOUCH_SECONDS = 0.25  # well below any sensible --max-txn-age


class Snapshot(_reads.Scans):
    """A view whose reads never conflict. Use it in a with statement.

    It is safe for all threads. It lives on one coordinator, and its reads
    raise UnavailableError if that dies.
    """

    def __init__(self, node: Node, keys: Range, deadline: Deadline,
                 timeout: float) -> None:
        answer = node.post("/v1/snapshot", range_request(keys), deadline)
        self._node, self._path = node, "/v1/snapshot/" + answer["id"]
        self._position, self._timeout = answer["position"], timeout
        self._closed = False

    @property
    def position(self) -> int:
        """A watch after this position misses no change to the snapshot."""
        return self._position

    def get(self, key: Data) -> bytes | None:
        """Return the value of a key in the snapshot's range, or None."""
        return self.get_many([key])[0]

    def get_many(self, keys: Iterable[Data]) -> list[bytes | None]:
        """Get several keys in one round trip."""
        return _reads.get_many(self._send, _reads.to_keys(keys))

    def get_entry(self, key: Data) -> Entry | None:
        """Like get, with the key's version."""
        return _reads.get_entry(self._send, to_key(key))

    def count(self, prefix: Data = b"", *, start: Data = b"", end: Data = b"",
              limit: int | None = None) -> int:
        """Return how many keys a scan would yield."""
        return _reads.count(self._send, Range.of(prefix, start, end), limit)

    def close(self) -> None:
        """Let storage collect the versions that the snapshot has kept."""
        if not self._closed:
            self._closed = True
            self._node.release(self._path)

    def __enter__(self) -> "Snapshot":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _scan(self, span: Range, limit: int | None, reverse: bool,
              detail: _reads.Detail) -> Iterator[Entry]:
        _reads.check_limit(limit)
        entries = _reads.scan(self._send, span, limit, reverse, detail)
        return self._keep_open(islice(entries, limit))

    def _keep_open(self, items: Iterator[Entry]) -> Iterator[Entry]:
        """Use the snapshot while a slow loop works through a long page."""
        touched = time.monotonic()
        for item in items:
            yield item
            if time.monotonic() - touched > TOUCH_SECONDS and not self._closed:
                with suppress(Error):  # the next page will tell
                    self._node.post(
                        self._path + "/get", {"keys": []}, Deadline(1))
                touched = time.monotonic()

    def _send(self, route: str, request: Request) -> Answer:
        deadline = Deadline(self._timeout)
        while not self._closed:
            try:
                return _reads.post(
                    self._node, self._path + route, request, deadline)
            except UnavailableError as error:
                if has_forgotten(error):
                    raise UnavailableError(
                        "the snapshot was lost with its coordinator; open "
                        f"another: {error}") from error
                if not deadline.pause(error):
                    raise
        raise ClosedError("the snapshot is closed")
