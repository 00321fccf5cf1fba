"""An exception or a None is as serializable as any other result."""

import json

import cluster
import sgt
from proxy import Proxy


class Taken(Exception):
    pass


def refuse(tx):
    tx.get("order")
    raise Taken


class Answers(cluster.TestCase):
    def proxied(self):
        proxy = self.enterContext(Proxy(self.address))
        self.addCleanup(proxy.die)
        return proxy, self.enterContext(sgt.connect(proxy.address))

    def attempts_of_a_stale_writer(self, meanwhile):
        """Its first attempt can commit only if meanwhile has not."""
        attempts = []

        def write(tx):
            attempts.append(tx.get("closed"))
            if len(attempts) == 1:
                self.db.put("closed", "yes")
                meanwhile()
            tx.put("order", "1")

        self.db.update(write)
        self.db.delete("order")
        return len(attempts)

    def test_the_reads_behind_an_answer_commit(self):
        for name, ask in {
            "view": lambda: self.assertRaises(Taken, self.db.view, refuse),
            "update": lambda: self.assertRaises(Taken, self.db.update, refuse),
            "get": lambda: self.assertIsNone(self.db.get("order")),
        }.items():
            with self.subTest(name):
                self.assertEqual(self.attempts_of_a_stale_writer(ask), 2)

    def test_an_absence_that_an_older_node_tells_is_read_again(self):
        proxy, db = self.proxied()

        def as_in_release_0_2(deliver):
            proxy.standing_fault = None
            return 404, json.dumps(
                {"code": "not_found", "retryable": False}).encode()

        proxy.standing_fault = as_in_release_0_2
        self.assertEqual(self.attempts_of_a_stale_writer(
            lambda: self.assertIsNone(db.get("order"))), 2)

    def test_an_exception_is_dropped_if_its_commit_is_lost(self):
        proxy, db = self.proxied()

        def once(tx):
            if tx.get("order") is None:
                self.db.put("order", "1")
                raise Taken
            return "again"

        proxy.faults.append(lambda deliver: None)
        self.assertEqual(db.view(once), "again")

    def test_an_unchecked_exception_is_not_raised(self):
        proxy, db = self.proxied()

        def cut_off(tx):
            tx.get("order")
            proxy.standing_fault = lambda deliver: None
            raise Taken

        self.assertRaises(sgt.UnavailableError, db.view, cut_off, timeout=1)

    def test_an_interrupt_commits_nothing(self):
        def interrupted(tx):
            tx.get("order")
            raise KeyboardInterrupt

        self.assertEqual(self.attempts_of_a_stale_writer(
            lambda: self.assertRaises(
                KeyboardInterrupt, self.db.view, interrupted)), 1)
