"""Connecting, and the loop that runs transactions."""

import inspect
import operator
import os
import ssl
import threading
from collections.abc import Callable, Iterable, Iterator
from datetime import timedelta
from pathlib import Path
from typing import TypeVar
from urllib.parse import quote
from weakref import WeakSet

from ._cluster import Cluster
from ._commit import Committer
from ._errors import AbsentError, Error, NoAnswerError, UnavailableError
from ._keys import Data, Item, Range, to_key
from ._messages import Request
from ._node import CONNECT_SECONDS, Node
from ._retry import Deadline
from ._snapshot import Snapshot
from ._tls import Certificates
from ._transaction import Attempt, Transaction
from ._watch import Watch

T = TypeVar("T")

LOCAL_CLUSTER = "127.0.0.1:7450,127.0.0.1:7451,127.0.0.1:7452"


def connect(addresses: str | Iterable[str] = LOCAL_CLUSTER, *,
            tls: str | os.PathLike[str] | ssl.SSLContext | None = None,
            timeout: float = 60.0, commit_timeout: float = 60.0,
            receipts: Data | None = None) -> "Database":
    """Connect to a cluster, by the HTTP addresses of its coordinators.

    addresses: HOST:PORT for each, in a list or separated by commas.
    tls: a folder that "sgt certs client" has made, or a context. The
        folder is read again for each new connection.
    timeout: the seconds for which a call keeps trying.
    commit_timeout: the further seconds that a commit gets, once it is sent.
    receipts: a prefix under which each commit leaves a key for a while. Its
        outcome can then be learnt even if its coordinator dies.
    """
    if not (timeout > 0 and 0 < commit_timeout <= 86400):
        raise ValueError(
            "timeouts must be above 0, and commit_timeout at most a day")
    if isinstance(addresses, str):
        addresses = addresses.split(",")
    trust = (tls if tls is None or isinstance(tls, ssl.SSLContext)
             else Certificates(Path(tls)))
    cluster = Cluster([Node(address, trust) for address in addresses])
    if not cluster.nodes:
        raise ValueError("no address: give the HOST:PORT of a coordinator")
    prefix = None if receipts is None else to_key(receipts)
    db = Database(cluster, Committer(cluster, commit_timeout, prefix), timeout)
    try:  # so that a wrong address or certificate shows here
        patience = min(timeout, CONNECT_SECONDS * len(cluster.nodes))
        db.view(lambda tx: None, timeout=patience)
    except BaseException as error:
        if isinstance(error, UnavailableError):
            error.add_note("Give the coordinators' --http addresses, not "
                           "those of --listen or SGT_ADDR.")
        db.close()
        raise
    return db


class Database:
    """A cluster, as connect returns it. It is safe for all threads."""

    def __init__(self, cluster: Cluster, committer: Committer,
                 timeout: float) -> None:
        self._cluster, self._committer = cluster, committer
        self._timeout = timeout
        self._watches: WeakSet[Watch] = WeakSet()
        # The collector may close the database in a thread that has this.
        self._watches_lock = threading.RLock()

    def update(self, function: Callable[[Transaction], T], *, label: str = "",
               timeout: float | None = None) -> T:
        """Run function in a transaction, commit, and return its result.

        After a failure that may pass, function runs again in a new
        transaction, so it should have no other effects. If it raises,
        nothing is written, but its reads are committed before the exception
        is passed on. If they cannot be, the cause is raised instead. After
        any Error but UnknownOutcomeError, nothing was written either.
        """
        return self._run(function, {"label": label}, timeout)

    def view(self, function: Callable[[Transaction], T], *, label: str = "",
             timeout: float | None = None) -> T:
        """Like update, for a function that only reads. It delays nobody."""
        begin: Request = {"label": label, "read_only": True}
        return self._run(function, begin, timeout)

    def get(self, key: Data) -> bytes | None:
        """Return the value of key, or None, in a transaction of its own."""
        path = "/v1/kv/" + quote(to_key(key), safe="")
        deadline = Deadline(self._timeout)
        try:
            return self._cluster.ask(
                lambda node: node.call("GET", path, None, deadline), deadline)
        except AbsentError as absent:
            if absent.verified:
                return None
        return self.view(lambda tx: tx.get(key))

    def put(self, key: Data, value: Data, *,
            ttl: float | timedelta | None = None) -> int:
        """Commit one Transaction.put, and return its position."""
        return self._write(lambda tx: tx.put(key, value, ttl=ttl))

    def delete(self, key: Data) -> int:
        """Commit one Transaction.delete, and return its position."""
        return self._write(lambda tx: tx.delete(key))

    def add(self, key: Data, amount: int) -> int:
        """Commit one Transaction.add, and return its position."""
        return self._write(lambda tx: tx.add(key, amount))

    def delete_range(self, prefix: Data = b"", *, start: Data = b"",
                     end: Data = b"", limit: int | None = None) -> int:
        """Commit one Transaction.delete_range, and return its count."""
        return self.update(lambda tx: tx.delete_range(
            prefix, start=start, end=end, limit=limit))

    def scan(self, prefix: Data = b"", *, start: Data = b"", end: Data = b"",
             limit: int | None = None,
             reverse: bool = False) -> Iterator[Item]:
        """Scan a snapshot that lasts as long as the loop."""
        with self.snapshot(prefix, start=start, end=end) as snapshot:
            yield from snapshot.scan(limit=limit, reverse=reverse)

    def keys(self, prefix: Data = b"", *, start: Data = b"", end: Data = b"",
             limit: int | None = None,
             reverse: bool = False) -> Iterator[bytes]:
        """Like scan, without the values."""
        with self.snapshot(prefix, start=start, end=end) as snapshot:
            yield from snapshot.keys(limit=limit, reverse=reverse)

    def count(self, prefix: Data = b"", *, start: Data = b"", end: Data = b"",
              limit: int | None = None) -> int:
        """Return how many keys scan would yield."""
        with self.snapshot(prefix, start=start, end=end) as snapshot:
            return snapshot.count(limit=limit)

    def snapshot(self, prefix: Data = b"", *, start: Data = b"",
                 end: Data = b"") -> Snapshot:
        """Open a snapshot of the keys with prefix, within the bounds."""
        keys, deadline = Range.of(prefix, start, end), Deadline(self._timeout)
        return self._cluster.ask(
            lambda node: Snapshot(node, keys, deadline, self._timeout),
            deadline)

    def watch(self, prefix: Data = b"", *, start: Data = b"", end: Data = b"",
              after: int | None = None, progress: bool = False) -> Watch:
        """Follow the commits to a range, after a position or from now.

        With progress, it also yields a Change without events about every
        second while the range is quiet.
        """
        if after is not None and not 0 <= operator.index(after) < 2**63:
            raise ValueError(
                f"after={after} is not a position: use None to watch from now")
        keys = Range.of(prefix, start, end)
        watch = Watch(self._cluster, keys, after, progress, self._timeout)
        with self._watches_lock:
            self._watches.add(watch)
        return watch

    def close(self) -> None:
        """End the watches, and close the connections."""
        with self._watches_lock:
            for watch in self._watches:
                watch.close()
        for node in self._cluster.nodes:
            node.close()

    def __enter__(self) -> "Database":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _write(self, write: Callable[[Transaction], None]) -> int:
        # Unlike a request to /v1/kv, a transaction's commit can be resent.
        def run(tx: Transaction) -> Transaction:
            write(tx)
            return tx

        return self.update(run).position

    def _run(self, function: Callable[[Transaction], T], begin: Request,
             timeout: float | None) -> T:
        deadline = Deadline(self._timeout if timeout is None else timeout)
        while True:
            attempt = self._cluster.ask(
                lambda node: _begin(node, begin, deadline), deadline)
            try:
                return self._try(function, attempt, "read_only" in begin)
            except Exception:
                # Only this attempt's own failure counts, however it came out.
                failure = attempt.failure
                if not failure or not failure.retryable:
                    raise
                self._cluster.blame(attempt.node, failure)
                if not deadline.pause(failure):
                    raise
            begin["retry_of"] = attempt.id

    def _try(self, function: Callable[[Transaction], T], attempt: Attempt,
             read_only: bool) -> T:
        try:
            result = function(Transaction(attempt, read_only))
            attempt.check_usable()
            _check_finished(result)
        except BaseException as error:
            _end_with(error, attempt)
            raise
        try:
            attempt.position = self._committer.commit(attempt)
        except Error as error:
            attempt.failure = error
            raise
        finally:
            attempt.ended = True
        return result


def _end_with(error: BaseException, attempt: Attempt) -> None:
    """Commit the reads that error may tell of, or raise why that failed."""
    is_answer = attempt.has_read and isinstance(error, Exception)
    committed = False
    try:
        if is_answer and error is not attempt.failure:
            attempt.send("/commit", {})
            committed = True
    finally:
        attempt.ended = True
        if not (committed or isinstance(attempt.failure, NoAnswerError)):
            attempt.node.release(attempt.path)


def _begin(node: Node, request: Request, deadline: Deadline) -> Attempt:
    # A begin waits for little, so a node that is slow here is best left.
    soon = Deadline(max(0.001, min(CONNECT_SECONDS, deadline.left())))
    try:
        answer = node.post("/v1/txn", request, soon)
    except Error as error:
        # The last attempt may still be waiting. If it only read, it may even
        # have committed unheard. Either way the node will not continue it.
        refused = error.code in ("unknown_outcome", "committed")
        if not (refused and request.pop("retry_of", "")):
            raise
        return _begin(node, request, deadline)
    return Attempt(node, answer["id"], deadline)


def _check_finished(result: object) -> None:
    if inspect.iscoroutine(result) or inspect.isgenerator(result):
        result.close()
        raise TypeError(
            "the function has returned a coroutine or a generator, which "
            "would run after the commit; do all the work before returning")
