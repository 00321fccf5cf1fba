"""Keys from lists of values, in FoundationDB's tuple encoding, as in Go.

The keys sort as their tuples do. Parts of different kinds sort in this order:
None, bytes, str, nested tuples, int, Float32, float, bool, UUID.
"""

import re
import struct
from collections.abc import Sequence
from typing import TypeAlias
from uuid import UUID

from ._keys import Range

__all__ = ["Float32", "Part", "pack", "range", "unpack"]

Part: TypeAlias = (
    "None | bytes | str | int | float | UUID | Sequence[Part]")

_NONE, _BYTES, _STR, _NESTED = 0x00, 0x01, 0x02, 0x05
_NEGATIVE, _ZERO, _POSITIVE = 0x0b, 0x14, 0x1d
_FLOAT32, _FLOAT64, _FALSE, _TRUE, _UUID = 0x20, 0x21, 0x26, 0x27, 0x30

_END, _ESCAPED_ZERO = b"\0", b"\0\xff"
_UNESCAPED_ZERO = re.compile(b"\0(?!\xff)")
_SHORT_INTEGER = 8  # bytes
_MAX_DEPTH = 100


class Float32(float):
    """A float that is packed in 32 bits, as Go's float32 is."""


def pack(*parts: Part) -> bytes:
    """Return the key of a tuple."""
    return b"".join(_pack(part, 0) for part in parts)


def unpack(key: bytes) -> tuple[Part, ...]:
    """Return the parts of a key. Raise ValueError if it is no tuple."""
    decoder, parts = _Decoder(bytes(memoryview(key))), []
    try:
        while decoder.at < len(decoder.key):
            parts.append(decoder.part(0))
    except ValueError as error:
        raise ValueError(
            f"the key {key[:200]!r} is not a tuple: {error}") from None
    return tuple(parts)


def range(*parts: Part) -> Range:
    """Return the start and end of all longer tuples that begin with parts."""
    key = pack(*parts)
    return Range(key + b"\0", key + b"\xff")


def _pack(part: Part, depth: int) -> bytes:
    match part:
        case None:
            return _ESCAPED_ZERO if depth else bytes([_NONE])
        case bool():
            return bytes([_TRUE if part else _FALSE])
        case bytes() | bytearray() | memoryview():
            return _pack_escaped(_BYTES, bytes(part))
        case str():
            return _pack_escaped(_STR, part.encode())
        case int():
            return _pack_integer(part)
        case Float32():
            return _pack_float(_FLOAT32, struct.pack(">f", part))
        case float():
            return _pack_float(_FLOAT64, struct.pack(">d", part))
        case UUID():
            return bytes([_UUID]) + part.bytes
        case tuple() | list():
            _check_depth(depth + 1)
            inner = b"".join(_pack(item, depth + 1) for item in part)
            return bytes([_NESTED]) + inner + _END
    raise TypeError(
        f"a {type(part).__name__} cannot be packed; use None, bytes, str, "
        "int, float, bool, UUID or a tuple")


def _check_depth(depth: int) -> None:
    if depth > _MAX_DEPTH:
        raise ValueError(f"tuples are nested more than {_MAX_DEPTH} deep")


def _pack_escaped(code: int, data: bytes) -> bytes:
    return bytes([code]) + data.replace(b"\0", _ESCAPED_ZERO) + _END


def _pack_integer(number: int) -> bytes:
    size = (number.bit_length() + 7) // 8
    if size > 255:
        raise ValueError(f"an integer of {size} bytes, and the limit is 255")
    digits, short = abs(number).to_bytes(size), size <= _SHORT_INTEGER
    if number >= 0:
        return bytes([_ZERO + size] if short else [_POSITIVE, size]) + digits
    head = [_ZERO - size] if short else [_NEGATIVE, size ^ 0xff]
    return bytes(head) + _invert(digits)


def _pack_float(code: int, bits: bytes) -> bytes:
    negative = bits[0] & 0x80
    return bytes([code]) + (_invert(bits) if negative else _flip_sign(bits))


def _invert(data: bytes) -> bytes:
    return bytes(byte ^ 0xff for byte in data)


def _flip_sign(bits: bytes) -> bytes:
    return bytes([bits[0] ^ 0x80]) + bits[1:]


class _Decoder:
    def __init__(self, key: bytes) -> None:
        self.key, self.at = key, 0

    def part(self, depth: int) -> Part:
        [code] = self._take(1)
        if code == _NONE:
            return None
        if code == _BYTES:
            return self._escaped()
        if code == _STR:
            return self._escaped().decode()
        if code == _NESTED:
            return self._nested(depth + 1)
        if code == _NEGATIVE:
            return self._integer(-(self._take(1)[0] ^ 0xff))
        if code == _POSITIVE:
            return self._integer(self._take(1)[0])
        if _NEGATIVE < code < _POSITIVE:
            return self._integer(code - _ZERO)
        if code == _FLOAT32:
            return Float32(self._float(">f"))
        if code == _FLOAT64:
            return self._float(">d")
        if code in (_FALSE, _TRUE):
            return code == _TRUE
        if code == _UUID:
            return UUID(bytes=self._take(16))
        raise ValueError(f"a part has the unknown type {code:#04x}")

    def _take(self, size: int) -> bytes:
        start, self.at = self.at, self.at + size
        if self.at > len(self.key):
            raise ValueError("it ends in the middle of a part")
        return self.key[start:self.at]

    def _escaped(self) -> bytes:
        end = _UNESCAPED_ZERO.search(self.key, self.at)
        size = (end.start() if end else len(self.key)) - self.at
        return self._take(size + 1)[:-1].replace(_ESCAPED_ZERO, b"\0")

    def _nested(self, depth: int) -> tuple[Part, ...]:
        _check_depth(depth)
        parts: list[Part] = []
        while not _UNESCAPED_ZERO.match(self.key, self.at):
            parts.append(self.part(depth))
            if parts[-1] is None:
                self._take(1)  # its escape
        self._take(1)
        return tuple(parts)

    def _integer(self, size: int) -> int:
        """size has the sign of the number."""
        if size < 0:
            return -int.from_bytes(_invert(self._take(-size)))
        return int.from_bytes(self._take(size))

    def _float(self, layout: str) -> float:
        bits = self._take(struct.calcsize(layout))
        bits = _flip_sign(bits) if bits[0] & 0x80 else _invert(bits)
        return float(struct.unpack(layout, bits)[0])
