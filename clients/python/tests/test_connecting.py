import socket
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import cluster
import sgt
from proxy import Proxy


class Connecting(cluster.TestCase):
    def test_it_skips_dead_addresses_and_names_them(self):
        dead = self.enterContext(socket.socket())
        dead.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{dead.getsockname()[1]}"
        with sgt.connect(f"{address}, http://{self.address}/") as db:
            self.assertIsNone(db.get("k"))
        with self.assertRaisesRegex(sgt.UnavailableError, address):
            sgt.connect(address, timeout=0.2)

    def test_the_wrong_port_gets_a_hint(self):
        with self.assertRaises(sgt.UnavailableError) as caught:
            sgt.connect(cluster.shared().peers, timeout=0.05)
        self.assertIn("--http", caught.exception.__notes__[0])

    def assert_each_call_moves_on_from(self, fault):
        proxy = Proxy(self.address)
        self.addCleanup(proxy.die)
        writer, reader, watcher = [
            self.enterContext(sgt.connect([proxy.address, self.address]))
            for _ in range(3)]
        proxy.standing_fault = fault
        with watcher.watch() as watch:
            writer.put("k", "v")
            self.assertEqual(next(watch).events, [(b"k", b"v")])
        self.assertEqual(reader.get("k"), b"v")

    def test_it_leaves_a_frozen_coordinator(self):
        thaw = threading.Event()
        self.addCleanup(thaw.set)
        for patience in ("_node.ANSWER_SECONDS", "_watch.SILENCE_SECONDS"):
            self.enterContext(mock.patch("sgt." + patience, 0.3))
        self.assert_each_call_moves_on_from(lambda _: thaw.wait() and None)

    def test_it_leaves_a_coordinator_of_an_earlier_release(self):
        self.assert_each_call_moves_on_from(lambda _: (400, (
            rb'{"code":"bad_request","message":"unknown field \"label\"",'
            rb'"retryable":false}')))

    def test_bad_settings_are_named(self):
        for cause, addresses, options in [
                ("HOST:PORT", "localhost", {}),
                ("HOST:PORT", "localhost:70000", {}),
                ("no address", [], {}),
                ("pass tls", "https://" + self.address, {}),
                ("ca.crt", self.address, {"tls": cluster.PACKAGE}),
                ("above 0", self.address, {"timeout": 0})]:
            with self.assertRaisesRegex(ValueError, cause):
                sgt.connect(addresses, **options)

    def test_tls(self):
        folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        for args in (["node", "n0", "--host", "127.0.0.1"], ["client", "app"],
                     ["tenant", "shop", "--write", "shop/"],
                     ["client", "app", "--dir", "foreign"]):
            cluster.run_sgt("certs", *args, cwd=folder, check=True)
        [address] = self.enterContext(
            cluster.Cluster(1, tls=["--tls", folder / "certs/n0"])).http
        with (ThreadPoolExecutor() as pool,
              sgt.connect(address, tls=folder / "certs/app") as db):
            watch = db.watch()
            db.add("n", 1)
            self.assertEqual(next(watch).events, [(b"n", b"1")])
            rest = pool.submit(list, watch)
            self.assertEqual(db.get("n"), b"1")
        self.assertEqual(rest.result(), [])

        with sgt.connect(address, tls=folder / "certs/shop") as shop:
            shop.put("shop/n", "1")
            self.assertRaisesRegex(sgt.DeniedError, 'read the key "n"',
                                   shop.get, "n")
            self.assertRaises(sgt.DeniedError, shop.put, "n", "2")

        def refusal(tls):  # on a slow machine it may only be a timeout
            with self.assertRaises(sgt.UnavailableError) as caught:
                sgt.connect(address, tls=tls, timeout=0.2)
            return str(caught.exception)

        foreign = folder / "foreign/app"
        cluster.wait_for(lambda: "certificate verify" in refusal(foreign))
        cluster.wait_for(lambda: "HTTPS server" in refusal(None))
