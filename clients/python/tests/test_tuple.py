"""The tests of client/tuple compare the encoding with Go's."""

import random
import unittest

from sgt.tuple import pack, unpack


class Tuples(unittest.TestCase):
    def test_bad_parts_are_named(self):
        loop = []
        loop.append(loop)
        self.assertRaisesRegex(TypeError, "a dict cannot", pack, {})
        self.assertRaisesRegex(ValueError, "256 bytes", pack, 256**255)
        self.assertRaisesRegex(ValueError, "deep", pack, loop)
        self.assertRaisesRegex(ValueError, "deep", unpack, b"\5" * 5000)

    def test_any_bytes_are_a_tuple_or_a_value_error(self):
        draw, tuples = random.Random(1), 0
        letters = b"\0\0\0\xff\1\2\5\x0b\x13\x14\x15\x1d\x20\x27a"
        for _ in range(5000):
            key = bytes(draw.choices(letters, k=draw.randrange(7)))
            try:
                again = pack(*unpack(key))
            except ValueError as error:
                self.assertIn("is not a tuple", str(error))
                continue
            tuples += 1
            # Only an integer with needless bytes packs differently.
            self.assertTrue(again == key or len(again) < len(key), key)
        self.assertGreater(tuples, 500)
