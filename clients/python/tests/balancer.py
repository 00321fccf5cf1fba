"""A load balancer that gives each new connection to the next address."""

import itertools
import select
import socket
import threading
from contextlib import suppress
from socketserver import BaseRequestHandler, ThreadingTCPServer


class Balancer(ThreadingTCPServer):
    def __init__(self, targets):
        super().__init__(("127.0.0.1", 0), Relay)
        self.targets, self.connections = itertools.cycle(targets), []
        self.address = f"127.0.0.1:{self.server_address[1]}"
        threading.Thread(target=self.serve_forever, args=[0.01]).start()

    def cut(self):
        """Break the connections that are open."""
        while self.connections:
            with suppress(OSError):
                self.connections.pop().shutdown(socket.SHUT_RDWR)

    def __exit__(self, *exception):
        self.shutdown()
        self.cut()
        self.server_close()


class Relay(BaseRequestHandler):
    def handle(self):
        near = self.request
        self.server.connections.append(near)
        host, port = next(self.server.targets).split(":")
        with socket.create_connection((host, port)) as far, suppress(OSError):
            other = {near: far, far: near}
            for end in other:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while True:
                for end in select.select(list(other), [], [])[0]:
                    data = end.recv(1 << 16)
                    if not data:
                        return
                    other[end].sendall(data)
