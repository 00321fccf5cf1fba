"""The exceptions of this package."""

from collections.abc import Sequence
from typing import NamedTuple


class Error(Exception):
    """The base of all errors.

    code is the HTTP API's name for it, if a coordinator sent it. retryable
    means that nothing was committed, and that a new attempt may succeed.
    """

    code = ""
    retryable = False


class Edge(NamedTuple):
    """Why one transaction must come before another."""

    from_id: str
    to_id: str
    kind: str
    key: bytes | None
    from_label: str
    to_label: str


class ConflictError(Error):
    """Going on would have closed this cycle of conflicts."""

    retryable = True
    cycle: Sequence[Edge] = ()


class LeaderChangedError(Error):
    """A read was overwritten before a change of leader."""

    retryable = True


class TooOldError(Error):
    """A transaction, a snapshot or a watch's position has expired."""


class UnavailableError(Error):
    """The cluster did not serve the call. Nothing was committed."""

    retryable = True


class UnknownOutcomeError(Error):
    """A commit was sent, and it may or may not have been applied."""


class NotNumberError(Error):
    """An add met a value that is not a decimal number, or overflowed."""


class TooLargeError(Error):
    """A key, a value or a transaction is over its limit."""


class NoSpaceError(Error):
    """The cluster has no room for a put. Reads and deletes still work."""


class UnsupportedError(Error):
    """The call needs every coordinator to be upgraded."""


class DeniedError(Error):
    """A key or a range does not lie wholly within the tenant's rights."""


class ReadOnlyError(Error):
    """A function that Database.view runs has tried to write."""


class ClosedError(Error):
    """A database, transaction or snapshot was used after its end."""


class AbsentError(Error):
    """A key is absent. Nodes before 0.3 say so without a commit."""

    verified = False


class NoAnswerError(UnavailableError):
    """A request got no answer from its coordinator.

    That promises nothing about a commit, so _commit never lets it through
    once one may have been sent.
    """

    sent = True
    refused = False  # nothing listens at the address
