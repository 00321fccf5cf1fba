import time
from unittest import mock

import cluster
import sgt
from proxy import Proxy


def lose_answer(deliver):
    deliver()


def refusal(status, code):
    body = b'{"code":"%s","message":"","retryable":false}' % code
    return lambda deliver: (status, body)


class LostCommits(cluster.TestCase):
    """Two proxies of one node play a coordinator and the next."""

    def setUp(self):
        super().setUp()
        self.proxy, self.next = Proxy(self.address), Proxy(self.address)
        self.addCleanup(self.proxy.die)
        self.addCleanup(self.next.die)
        self.addresses = [self.proxy.address, self.next.address]
        self.runs, self.held = 0, []

    def add(self, *faults, then=lambda: None, **options):
        def once(tx):
            self.runs += 1
            tx.add("n", 1)
            then()

        with sgt.connect(self.addresses, **options) as db:
            self.proxy.faults += faults
            db.update(once)

    def die_after(self, deliver):
        deliver()
        self.proxy.die()

    def die_before(self, deliver):
        self.held.append(deliver)
        self.proxy.die()

    def assert_applied_once(self, runs):
        self.assertEqual((self.db.get("n"), self.runs), (b"1", runs))

    def test_the_same_commit_is_sent_until_it_is_answered(self):
        self.add(lose_answer, lambda deliver: (502, b"<html>"),
                 refusal(504, b"unknown_outcome"),
                 refusal(400, b"bad_request"))
        self.assert_applied_once(runs=1)

    def test_a_commit_that_was_never_sent_runs_again(self):
        self.add(then=self.proxy.die)
        self.assert_applied_once(runs=2)

    def test_a_restart_before_the_commit_runs_it_again(self):
        self.add(refusal(404, b"unknown_txn"))
        self.assert_applied_once(runs=2)

    def test_a_restart_after_the_commit_leaves_it_unknown(self):
        with self.assertRaises(sgt.UnknownOutcomeError):
            self.add(lose_answer, *[refusal(404, b"unknown_txn")] * 100)
        self.assert_applied_once(runs=1)

    def test_a_death_after_the_commit_leaves_it_unknown(self):
        with self.assertRaises(sgt.UnknownOutcomeError) as caught:
            self.add(self.die_after)
        self.assertFalse(caught.exception.retryable)
        self.assert_applied_once(runs=1)

    def test_a_reader_runs_again(self):
        self.db.put("n", "1")
        with sgt.connect(self.addresses) as db:
            self.proxy.faults.append(self.die_after)
            self.assertEqual(db.update(lambda tx: tx.get("n")), b"1")

    def test_a_receipt_shows_that_it_has_committed(self):
        self.add(self.die_after, receipts="receipt/")
        self.assert_applied_once(runs=1)

    def test_a_voided_receipt_stops_a_commit_that_comes_late(self):
        def void_first(void):
            answer = void()
            statuses.append(self.held.pop()()[0])
            return answer

        statuses = []
        self.next.faults.append(void_first)
        self.add(self.die_before, receipts="receipt/")
        self.assertEqual(statuses, [409])
        self.assert_applied_once(runs=2)

    def test_a_late_commit_that_beats_the_voiding_counts(self):
        self.next.faults.append(lambda void: self.held.pop()() and void())
        self.add(self.die_before, receipts="receipt/")
        self.assert_applied_once(runs=1)

    def test_a_lost_voiding_is_not_taken_for_the_commit(self):
        self.next.faults.append(lose_answer)
        self.add(self.die_before, receipts="receipt/")
        self.assert_applied_once(runs=2)

    def test_an_expired_receipt_proves_nothing(self):
        def sleep_past_the_receipt(deliver):
            deliver()
            self.db.delete_range("receipt/")
            self.enterContext(mock.patch("time.time", lambda: tomorrow))
            self.proxy.die()

        tomorrow = time.time() + 86400
        with self.assertRaisesRegex(sgt.UnknownOutcomeError, "expired"):
            self.add(sleep_past_the_receipt, receipts="receipt/")
        self.assert_applied_once(runs=1)
