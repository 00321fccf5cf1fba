import shutil
import subprocess
import sys
import tempfile
import time
import unittest
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cluster
import sgt
from balancer import Balancer

# The collector closes a scan before each line that a get runs in the package.
ABANDON_SCANS = """
import faulthandler, gc, sys, sgt
faulthandler.dump_traceback_later(30, exit=True)
db = sgt.connect(sys.argv[1])
db.put("k", "v")
scans = [db.scan() for _ in range(150)]
for scan in scans:
    next(scan)

def abandon(frame, event, arg):
    if frame.f_globals["__name__"].startswith("sgt."):
        cycle = [scans.pop()]
        cycle.append(cycle)
        del cycle
        gc.collect(0)
        return abandon

gc.disable()
gc.collect()
sys.settrace(abandon)
value = db.get("k")
sys.settrace(None)
print(value, len(scans) < 130)
"""


def fill(db, count):
    db.update(lambda tx: [tx.put(f"k/{i:04}", "") for i in range(count)])


class Scans(cluster.TestCase):
    def test_the_collector_may_close_a_scan_at_any_point(self):
        child = subprocess.run(
            [sys.executable, "-c", ABANDON_SCANS, self.address],
            capture_output=True, text=True)
        self.assertEqual(child.stdout, "b'v' True\n", child.stderr)

    def test_a_steady_loop_may_spend_longer_on_a_page_than_the_age_limit(self):
        node = self.enterContext(cluster.Cluster(1, "--max-txn-age", "1500ms"))
        db = self.enterContext(sgt.connect(node.http))
        fill(db, 130)
        seen = 0
        for seen, _ in enumerate(db.scan(), 1):
            time.sleep(0.014)  # the loop's work: 1.8 s for the first page
        self.assertEqual(seen, 130)


class BehindABalancer(unittest.TestCase):
    def test_requests_find_their_coordinator(self):
        nodes = self.enterContext(cluster.Cluster(3))
        balancer = self.enterContext(Balancer(nodes.http))
        db = self.enterContext(sgt.connect(balancer.address))
        fill(db, 200)
        runs = []

        def work(name, interrupt=lambda: None):
            def write(tx):
                runs.append(name)
                tx.get(f"own/{name}")
                interrupt()
                tx.put(f"own/{name}", "")

            db.update(write)
            scan = db.scan("k/")
            next(scan)
            interrupt()
            return 1 + len(list(scan))

        with ThreadPoolExecutor(8) as pool:
            self.assertEqual(list(pool.map(work, range(48))), [200] * 48)
        self.assertEqual(work(48, balancer.cut), 200)
        self.assertEqual(sorted(runs), list(range(49)))


class Certificates(unittest.TestCase):
    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))

    def issue(self, *flags):
        for args in (["node", "n0", "--host", "127.0.0.1"], ["client", "app"]):
            cluster.run_sgt(
                "certs", *args, *flags, cwd=self.folder, check=True)

    def start(self, certs):
        tls = ["--tls", self.folder / certs]
        return self.enterContext(cluster.Cluster(1, tls=tls)).http

    def test_new_connections_use_the_last_whole_set_of_files(self):
        self.issue()
        self.issue("--dir", "next")
        balancer = self.enterContext(Balancer(self.start("certs/n0")))
        ours, renewed = self.folder / "certs/app", self.folder / "next/app"
        db = self.enterContext(
            sgt.connect(balancer.address, tls=ours, timeout=10))
        shutil.copy(renewed / "tls.key", ours)
        balancer.cut()
        db.put("k", "half renewed")

        shutil.copytree(renewed, ours, dirs_exist_ok=True)
        balancer.targets = iter(self.start("next/n0") * 1000)
        balancer.cut()
        self.assertIsNone(db.get("k"))

    @unittest.skipUnless(shutil.which("openssl"), "it needs openssl")
    def test_the_authority_may_be_an_intermediate(self):
        def sign(name, subject, issuer, *extensions):
            (self.folder / name).mkdir()
            command = (
                "openssl req -x509 -config /dev/null -nodes -newkey ed25519 "
                f"-subj {subject} -keyout {name}/tls.key -out {name}/tls.crt")
            if issuer:
                command += f" -CA {issuer}/tls.crt -CAkey {issuer}/tls.key"
                shutil.copy(self.folder / issuer / "tls.crt",
                            self.folder / name / "ca.crt")
            command += "".join(f" -addext {e}" for e in extensions)
            subprocess.run(command.split(), cwd=self.folder, check=True,
                           capture_output=True)

        authority = "basicConstraints=critical,CA:TRUE"
        usage = "extendedKeyUsage=serverAuth,clientAuth"
        sign("root", "/CN=root", None, authority)
        sign("team", "/CN=team", "root", authority)
        sign("n0", "/OU=node/CN=n0", "team", usage,
             "subjectAltName=IP:127.0.0.1")
        sign("app", "/OU=client/CN=app", "team", usage)
        with sgt.connect(self.start("n0"), tls=self.folder / "app") as db:
            self.assertIsNone(db.get("k"))
