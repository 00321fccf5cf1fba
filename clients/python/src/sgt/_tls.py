"""Certificates that are renewed while the program runs."""

import ssl
from contextlib import suppress
from pathlib import Path


class Certificates:
    """A folder as "sgt certs" writes it."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder.absolute()  # the program may change directory
        try:
            self._loaded = self._read(), self._load()
        except OSError as error:
            raise ValueError(
                f"the folder {str(folder)!r} must hold ca.crt, tls.crt and "
                f'tls.key, as "sgt certs" writes them: {error}') from error

    def context(self) -> ssl.SSLContext:
        """Return what the folder holds, or held when it was last usable."""
        with suppress(OSError):  # such as half-way through a renewal
            files = self._read()
            if files != self._loaded[0]:
                self._loaded = files, self._load()
        return self._loaded[1]

    def _read(self) -> list[bytes]:
        return [(self._folder / name).read_bytes()
                for name in ("ca.crt", "tls.crt", "tls.key")]

    def _load(self) -> ssl.SSLContext:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.minimum_version = ssl.TLSVersion.TLSv1_3
        # As for a node, ca.crt may hold an intermediate without its root.
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
        context.load_verify_locations(self._folder / "ca.crt")
        context.load_cert_chain(
            self._folder / "tls.crt", self._folder / "tls.key")
        return context
