"""HTTP connections to one address."""

import http.client
import json
import re
import ssl
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ._errors import ClosedError, Error, NoAnswerError, UnavailableError
from ._messages import Answer, Request, parse_answer, parse_error
from ._pool import Line, Pool
from ._retry import Deadline
from ._tls import Certificates

CONNECT_SECONDS = 3.0
ANSWER_SECONDS = 15.0  # a coordinator gives up on the cluster after 10
SEARCHES = 32  # new connections, to find a coordinator behind a load balancer

_ADDRESS = re.compile(
    r"(?:(https?)://)?(?:([\w.-]+)|\[([0-9a-f:.]+)\]):([0-9]{1,5})/?", re.I)
# An id, as a path or an answer begins with it. Its first part is the same for
# all that one coordinator opens.
_ID = re.compile(r'(?:/v1/txn/|/v1/snapshot/|{"id":")?s?([0-9a-f]{16})-')


class Node:
    """A coordinator, or a load balancer that spreads connections over some.

    It is safe for all threads, and across a fork.
    """

    def __init__(self, address: str,
                 tls: Certificates | ssl.SSLContext | None) -> None:
        match = _ADDRESS.fullmatch(address.strip())
        if not match or not 0 < int(match[4]) < 65536:
            raise ValueError(f"the address {address!r} is not HOST:PORT")
        if match[1] and (match[1].lower() == "https") != (tls is not None):
            raise ValueError(
                f"the address {address!r}: use https:// if and only if "
                "you pass tls")
        self.address = address.strip()
        self._host, self._port = match[2] or match[3], int(match[4])
        self._tls = tls
        self._pool = Pool()

    def post(self, path: str, request: Request, deadline: Deadline) -> Answer:
        return self.post_bytes(path, json.dumps(request).encode(), deadline,
                               near=request.get("retry_of", ""))

    def post_bytes(self, path: str, body: bytes, deadline: Deadline,
                   near: str = "") -> Answer:
        path += "?encoding=base64"
        answer = self.call("POST", path, body, deadline, near)
        with self.listening():
            return parse_answer(answer)

    def release(self, path: str) -> None:
        """End a transaction or a snapshot. Failing that, it will expire."""
        with suppress(Error):
            self.call("DELETE", path, None, Deadline(CONNECT_SECONDS))

    def call(self, method: str, path: str, body: bytes | None,
             deadline: Deadline, near: str = "") -> bytes:
        """Have one request served at most once. Raise an error's answer.

        It goes to the coordinator of the id in path, or if possible to that
        of the id near. Another one does nothing but say "unknown_txn".
        """
        wanted = _coordinator(near or path)
        line, searches = self._pool.take(wanted), 0
        while True:
            line = line or Line(self.connect(deadline))
            answer, error = self._exchange(
                line.connection, (method, path, body), deadline)
            astray = (error is not None and error.code == "unknown_txn"
                      and line.coordinator != wanted)
            if not error and not path.startswith("/v1/kv/"):
                line = Line(line.connection, _coordinator(path)
                            or _coordinator(answer[:32].decode("latin-1")))
            self._pool.keep(line)
            if not error:
                return answer
            if not astray or searches == SEARCHES or deadline.left() <= 0:
                raise self.explain(error)
            line, searches = None, searches + 1

    def _exchange(self, connection: http.client.HTTPConnection,
                  request: tuple[str, str, bytes | None],
                  deadline: Deadline) -> tuple[bytes, Error | None]:
        try:
            with self.listening():
                connection.sock.settimeout(_within(deadline, ANSWER_SECONDS))
                connection.request(*request)
                response = connection.getresponse()
                answer = response.read()
                failed = response.status >= 300
                return answer, parse_error(answer) if failed else None
        except BaseException:
            connection.close()
            raise

    def explain(self, error: Error) -> Error:
        """Make a node that does not know a request one to move on from."""
        if error.code != "no_route" and not (
                error.code == "bad_request" and "unknown field" in str(error)):
            return error
        unfit = UnavailableError(
            f"{self.address} is not a coordinator, or needs an upgrade to "
            f"serve this client: {error}")
        unfit.code = error.code
        return unfit

    def connect(self, deadline: Deadline) -> http.client.HTTPConnection:
        self.check_open()
        seconds = _within(deadline, CONNECT_SECONDS)
        connection = http.client.HTTPConnection(
            self._host, self._port, timeout=seconds)
        tls = self._tls
        if tls:
            context = tls.context() if isinstance(tls, Certificates) else tls
            connection = http.client.HTTPSConnection(
                self._host, self._port, timeout=seconds, context=context)
        try:
            connection.connect()
        except OSError as cause:
            connection.close()
            error = NoAnswerError(f"cannot reach {self.address}: {cause}")
            error.sent = False
            error.refused = isinstance(cause, ConnectionRefusedError)
            raise error from cause
        return connection

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Turn a broken, late or foreign answer into NoAnswerError."""
        try:
            yield
        except (OSError, ValueError, http.client.HTTPException) as cause:
            raise NoAnswerError(
                f"no answer from {self.address}: {cause!r:.200}") from cause

    def check_open(self) -> None:
        if self._pool.closed:
            raise ClosedError("the database is closed")

    def close(self) -> None:
        self._pool.close()


def has_forgotten(error: Error) -> bool:
    """Transactions, outcomes and snapshots die with their coordinator."""
    if isinstance(error, NoAnswerError):
        return error.refused
    return error.code == "unknown_txn"


def _within(deadline: Deadline, seconds: float) -> float:
    return max(0.001, min(seconds, deadline.left()))


def _coordinator(text: str) -> str:
    match = _ID.match(text)
    return match[1] if match else ""
