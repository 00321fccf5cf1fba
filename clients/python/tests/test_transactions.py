import os
import random
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import cluster
import sgt


class Transactions(cluster.TestCase):
    def test_any_bytes_are_keys_and_values(self):
        keys = [bytes(range(256)), b"..", b"a/../b?c#d", b"\xff" * 16384]
        for key in keys:
            self.db.put(key, key)
        self.assertEqual([self.db.get(key) for key in keys], keys)
        self.assertEqual(list(self.db.scan()), sorted(zip(keys, keys)))
        self.assertEqual(len(list(self.db.scan(b"\xff"))), 1)
        first = self.db.put("é", "")
        self.assertEqual(self.db.get("é".encode()), b"")
        self.assertGreater(self.db.delete("é"), first)
        self.assertIsNone(self.db.get("é"))

    def test_a_transaction_acts_like_a_dict(self):
        rng, model = random.Random(1), {}
        keys = [b"%c%c" % (a, b) for a in b"a\xff" for b in b"\0x\xff"]

        def step(tx):
            key, amount = rng.choice(keys), rng.randrange(-9, 9)
            prefix, end = key[:rng.randrange(2)], rng.choice([b""] * 4 + keys)
            limit = rng.choice([None, 0, 1, 2])
            found = [(k, v) for k, v in sorted(model.items())
                     if k.startswith(prefix) and (not end or k < end)]
            match rng.randrange(7):
                case 0:
                    model[key] = b"%d" % amount
                    tx.put(key, model[key])
                case 1:
                    model.pop(key, None)
                    tx.delete(key)
                case 2 | 3:
                    model[key] = b"%d" % (int(model.get(key, 0)) + amount)
                    tx.add(key, amount)
                case 4:
                    self.assertEqual(tx.get_many(keys),
                                     [model.get(k) for k in keys])
                case 5:
                    self.assertEqual(
                        list(tx.scan(prefix, end=end, limit=limit,
                                     reverse=amount < 0)),
                        (found[::-1] if amount < 0 else found)[:limit])
                    self.assertEqual(
                        list(tx.keys(prefix, end=end, limit=limit)),
                        [k for k, _ in found[:limit]])
                    self.assertEqual(tx.count(prefix, end=end, limit=limit),
                                     len(found[:limit]))
                case 6 if prefix:
                    self.assertEqual(
                        tx.delete_range(prefix, end=end, limit=limit),
                        len(found[:limit]))
                    for k, _ in found[:limit]:
                        del model[k]

        for _ in range(60):
            self.db.update(lambda tx: [step(tx) for _ in range(8)])
        self.assertEqual(dict(self.db.scan()), model)

    def test_entries_tell_the_position_of_the_last_write(self):
        a, b = self.db.put("a", "1"), self.db.put("b", "2")
        stored = [sgt.Entry(b"a", b"1", a), sgt.Entry(b"b", b"2", b)]
        with self.db.snapshot() as snapshot:
            self.db.put("c", "later")
            self.assertEqual(list(snapshot.entries()), stored)
            self.assertEqual(snapshot.get_entry("b"), stored[1])
            self.assertIsNone(snapshot.get_entry("c"))
            self.assertEqual(snapshot.count(), 2)

        def run(tx):
            tx.add("b", 1)
            tx.delete("c")
            own = sgt.Entry(b"b", b"3", 0)
            self.assertEqual(list(tx.entries()), [stored[0], own])
            self.assertEqual([tx.get_entry(key) for key in "abcd"],
                             [stored[0], own, None, None])

        self.db.update(run)
        self.assertEqual(list(self.db.keys(reverse=True)), [b"b", b"a"])
        self.assertEqual(self.db.count("a"), 1)

    def test_scans_and_gets_go_on_over_pages(self):
        keys = [b"%05d" % i for i in range(10_050)]
        self.db.update(lambda tx: [tx.put(key, "") for key in keys])
        self.assertEqual([key for key, _ in self.db.scan()], keys)
        last = self.db.view(
            lambda tx: list(tx.scan(reverse=True, limit=10_001)))
        self.assertEqual([item.key for item in last], keys[:-10_002:-1])
        self.assertEqual(self.db.view(lambda tx: tx.get_many(keys + ["x"])),
                         [b""] * len(keys) + [None])

    def test_a_page_may_end_with_the_longest_key(self):
        keys = [bytes([i]) * 16384 for i in range(130)]
        self.db.update(lambda tx: [tx.put(key, "") for key in keys])
        self.assertEqual([key for key, _ in self.db.scan()], keys)

    def test_adds_are_exact_and_fail_whole(self):
        self.db.add("n", 2**63 - 2)
        self.db.add("n", 1)
        self.db.put("text", "1_0")
        for failing in (
                lambda tx: (tx.put("other", ""), tx.add("n", 1)),
                lambda tx: (tx.put("other", ""), tx.add("text", 1)),
                lambda tx: (tx.add("text", 1), tx.get("text"))):
            self.assertRaises(sgt.NotNumberError, self.db.update, failing)
        self.assertEqual(dict(self.db.scan()),
                         {b"n": b"%d" % (2**63 - 1), b"text": b"1_0"})

    def test_an_add_keeps_the_expiry_and_a_put_clears_it(self):
        def write(tx):
            tx.put("stays", "", ttl=0.01)
            tx.put("stays", "")
            tx.put("later", "", ttl=timedelta(hours=1))
            tx.put("goes", "1", ttl=0.01)
            tx.add("goes", 1)

        self.db.update(write)
        cluster.wait_for(lambda: self.db.get("goes") is None)
        self.assertEqual(list(dict(self.db.scan())), [b"later", b"stays"])

    def test_a_slow_writer_gets_through_by_its_turn(self):
        attempts = []

        def slow(tx):
            attempts.append(tx.id)
            seen = int(tx.get("hot") or 0)
            # A rival commits every time, unless a turn holds it back.
            rivals.append(pool.submit(self.db.add, "hot", 1))
            if len(attempts) == 1:
                rivals[0].result()
                time.sleep(1)  # a turn lasts twice the longest attempt
            else:
                self.assertRaises(TimeoutError, rivals[-1].result, 0.2)
            tx.put("hot", str(seen + 100))

        rivals = []
        with ThreadPoolExecutor() as pool:
            self.db.update(slow)
        self.assertEqual((len(attempts), self.db.get("hot")), (2, b"102"))

    def test_a_caught_conflict_is_retried_and_names_its_cycle(self):
        conflicts = []

        def report(tx):
            first = tx.get("a")
            self.db.update(lambda tx: (tx.add("a", 1), tx.add("b", 1)),
                           label="both")
            try:
                return first, tx.get("b")
            except sgt.ConflictError as conflict:
                conflicts.append(conflict)

        self.assertEqual(self.db.view(report, label="report"), (b"1", b"1"))
        [conflict] = conflicts
        self.assertEqual(conflict.cycle[0][2:],
                         ("read-write", b"a", "report", "both"))

    def test_an_exception_writes_nothing_and_is_not_retried(self):
        used = []

        def fail(tx):
            used.append(tx)
            tx.put("k", "")
            raise sgt.ConflictError("of another transaction")

        self.assertRaises(sgt.ConflictError, self.db.update, fail)
        [tx] = used
        self.assertRaises(sgt.ClosedError, tx.put, "k", "")
        self.assertIsNone(self.db.get("k"))

    def test_misuse_is_named(self):
        async def coroutine(tx):
            tx.put("k", "")

        db, huge = self.db, bytes(1 << 20)
        for error, cause, call in [
            (ValueError, "empty", lambda: db.get("")),
            (TypeError, "not int", lambda: db.put("k", 1)),
            (TypeError, "not float", lambda: db.add("k", 1.0)),
            (ValueError, "64 bits", lambda: db.add("k", 2**63)),
            (ValueError, "ttl", lambda: db.put("k", "", ttl=float("nan"))),
            (ValueError, "all keys", lambda: db.delete_range("")),
            (ValueError, "limit", lambda: list(db.scan(limit=-1))),
            (TypeError, "coroutine", lambda: db.update(coroutine)),
            (TypeError, "list", lambda: db.view(lambda t: t.get_many("ab"))),
            (sgt.ReadOnlyError, "update",
             lambda: db.view(lambda tx: tx.delete("k"))),
            (sgt.TooLargeError, "value", lambda: db.put("k", huge + b"x")),
            (sgt.TooLargeError, "transaction", lambda: db.update(
                lambda tx: [tx.put(str(i), huge) for i in range(16)])),
            (sgt.TooLargeError, "label", lambda: db.view(id, label="x" * 129)),
        ]:
            with self.subTest(cause):
                self.assertRaisesRegex(error, cause, call)
        self.assertEqual(list(db.scan()), [])
        db.close()
        self.assertRaises(sgt.ClosedError, db.get, "k")

    def test_a_snapshot_keeps_its_moment(self):
        self.db.put("p/1", "old")
        with self.db.snapshot("p/") as snapshot:
            self.db.update(lambda tx: (tx.put("p/1", ""), tx.put("p/2", "")))
            self.assertEqual(snapshot.get_many(["p/1", "p/2"]), [b"old", None])
            self.assertEqual(list(snapshot.scan()), [(b"p/1", b"old")])
            self.assertRaisesRegex(sgt.Error, "outside", snapshot.get, "q")
        self.assertRaises(sgt.ClosedError, snapshot.get, "p/1")

    def test_a_forked_child_uses_its_own_connections(self):
        self.db.put("parent", "p")
        self.db.put("child", "c")
        child = os.fork()
        key, value = ("parent", b"p") if child else ("child", b"c")
        right = False
        try:
            right = all(self.db.get(key) == value for _ in range(100))
        finally:
            if not child:
                os._exit(0 if right else 1)
        self.assertEqual((right, os.waitpid(child, 0)[1]), (True, 0))
