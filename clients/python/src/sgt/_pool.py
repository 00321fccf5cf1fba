"""The idle connections to one address."""

import os
import socket
import ssl
import time
from http.client import HTTPConnection
from typing import NamedTuple

IDLE_SECONDS = 60.0  # a coordinator closes an idle connection after 120
MAX_IDLE = 64


class Line(NamedTuple):
    """A connection. Behind a load balancer, each may lead elsewhere."""

    connection: HTTPConnection
    coordinator: str = ""  # as its ids name it; "" until one has been seen


class Pool:
    """It is safe for all threads, and across a fork.

    It has no lock, because the collector can close a scan at any allocation,
    also in here, and that sends a request. Whoever pops a line owns it.
    """

    def __init__(self) -> None:
        self.closed = False
        self._pid = os.getpid()
        self._idle: dict[Line, float] = {}  # since when, the oldest first

    def take(self, coordinator: str) -> Line | None:
        """Return a line that may lead to coordinator, or any for ""."""
        if self._pid != os.getpid():  # the parent still uses these sockets
            self._trim(0)
            self._pid = os.getpid()
        newest = list(self._idle.copy())[::-1]
        if coordinator:
            newest = [line for name in (coordinator, "") for line in newest
                      if line.coordinator == name]
        for line in newest:
            since = self._idle.pop(line, None)
            if since is None:
                continue
            fresh = time.monotonic() - since < IDLE_SECONDS
            if fresh and _is_open(line.connection.sock):
                return line
            line.connection.close()
        return None

    def keep(self, line: Line) -> None:
        if line.connection.sock:
            self._idle[line] = time.monotonic()
            self._trim(0 if self.closed else MAX_IDLE)

    def close(self) -> None:
        self.closed = True
        self._trim(0)

    def _trim(self, most: int) -> None:
        for line in list(self._idle.copy())[:-most or None]:
            if self._idle.pop(line, None) is not None:
                line.connection.close()


def _is_open(idle: socket.socket) -> bool:
    """Notice a dead peer before a commit is sent to it, not after."""
    idle.setblocking(False)
    try:
        idle.recv(1)
    except OSError as error:
        return isinstance(error, (BlockingIOError, ssl.SSLWantReadError))
    return False
