"""Committing at most once, whatever happens to the answer.

An error that is retryable makes the caller run the transaction again. So one
leaves this module only with proof that the commit was not applied and never
will be:

- no copy of it was sent;
- its coordinator, which applies all copies once, says that it failed;
- its receipt has been voided.
"""

import json
import time
import uuid

from ._cluster import Cluster
from ._errors import (
    ClosedError, DeniedError, Error, NoAnswerError, UnavailableError,
    UnknownOutcomeError)
from ._messages import decode_optional, encode
from ._node import Node, has_forgotten
from ._retry import Deadline
from ._transaction import Attempt
from ._writes import Put

# The codes with which a coordinator reports how a commit has ended. Others
# can be about one copy of the request alone.
_OUTCOMES = frozenset({
    "conflict", "leader_changed", "too_old", "unavailable", "rolled_back",
    "not_number", "too_large", "no_space", "unsupported"})


class Receipt:
    """A key that a transaction reads as absent, and writes.

    To void it, another transaction does the same. The two form a cycle, so at
    most one commits, and the key's value says which.
    """

    _COMMITTED, _VOID = b"committed", b"void"

    def __init__(self, prefix: bytes, attempt: Attempt, ttl: float) -> None:
        key = prefix + uuid.uuid4().hex.encode()
        self._name, self._ttl = encode(key), ttl
        attempt.send("/get", {"keys": [self._name]})
        attempt.writes.update({key: Put(self._COMMITTED, ttl)})
        self._began = time.monotonic(), time.time()

    def settle(self, node: Node, deadline: Deadline) -> bool:
        """Return whether the transaction has committed. It cannot later."""
        path = "/v1/txn/" + node.post("/v1/txn", {}, deadline)["id"]
        found = node.post(path + "/get", {"keys": [self._name]}, deadline)
        value = decode_optional(found["values"][0])
        if value is not None:
            node.release(path)
            return value == self._COMMITTED
        # Absent may also mean expired. The wall clock counts a suspend too.
        age = max(time.monotonic() - self._began[0],
                  time.time() - self._began[1])
        if age > 0.75 * self._ttl:
            node.release(path)
            raise Error("its receipt may have expired")
        node.post(path + "/commit", {"put": {self._name: encode(self._VOID)},
                                     "ttl": {self._name: self._ttl}}, deadline)
        return False


class Committer:
    def __init__(self, cluster: Cluster, timeout: float,
                 receipts: bytes | None) -> None:
        self._cluster, self._timeout = cluster, timeout
        self._receipts = receipts

    def commit(self, attempt: Attempt) -> int:
        """Return the commit's position, or 0 if that is not known."""
        if not attempt.writes.by_key:  # running it again can do no harm
            return attempt.send("/commit", {}).get("position", 0)
        receipt = None
        if self._receipts is not None:
            receipt = Receipt(self._receipts, attempt, 2 * self._timeout)
        # The time is the commit's own: to cut it short would leave it unknown.
        deadline = Deadline(self._timeout)
        try:
            return _send(attempt, deadline, patient=receipt is None)
        except UnknownOutcomeError as unknown:
            self._cluster.blame(attempt.node, UnavailableError())
            if receipt is None:
                raise
            if self._settle(receipt, deadline, unknown):
                return 0
        raise NoAnswerError(
            f"a commit through {attempt.node.address} was lost, and its "
            "receipt shows that it was not applied")

    def _settle(self, receipt: Receipt, deadline: Deadline,
                unknown: UnknownOutcomeError) -> bool:
        try:
            return self._cluster.ask(
                lambda node: receipt.settle(node, deadline), deadline)
        except Error as error:
            raise UnknownOutcomeError(f"{unknown}; then {error}") from error


def _send(attempt: Attempt, deadline: Deadline, patient: bool) -> int:
    """Send copies to the transaction's coordinator, which applies one.

    Unless patient, give up after the second: a receipt settles it sooner.
    """
    body = json.dumps(attempt.writes.request()).encode()
    path, first = attempt.path + "/commit", True
    while True:
        try:
            answer = attempt.node.post_bytes(path, body, deadline)
            return answer.get("position", 0)
        except Error as error:
            if error.code in _OUTCOMES or first and _had_no_effect(error):
                raise
            # A later copy is also denied if the certificate has been revoked
            # since the first, which may have committed.
            hopeless = (has_forgotten(error)
                        or isinstance(error, (ClosedError, DeniedError))
                        or not (first or patient))
            first = False
            if hopeless or not deadline.pause(error):
                raise UnknownOutcomeError(
                    f"transaction {attempt.id} may or may not have "
                    f"committed: {error}") from error


def _had_no_effect(error: Error) -> bool:
    """Report whether this one request has certainly not committed."""
    if isinstance(error, NoAnswerError):
        return not error.sent
    return isinstance(error, ClosedError) or error.code in (
        "unknown_txn", "bad_request", "forbidden", "denied")
