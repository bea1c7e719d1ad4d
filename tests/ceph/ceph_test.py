"""Arrays on Ceph, while OSDs die and hang, and hosts take over from each other."""

import signal
import socket
import uuid
from pathlib import Path

from array_testing import ArrayTest, Puppet
from cluster import OSDS, Cluster
from program_testing import BIN

COUNT = 6000


class CephTest(ArrayTest):
    cluster: Cluster

    def setUp(self) -> None:
        super().setUp()
        self.addCleanup(self.cluster.heal)
        self.array = self.directory / "array"
        self.other = self.directory / "other"
        self.db = self.array / "db"
        self.name = uuid.uuid4().hex

    def create_on_coded_pool(self) -> None:
        self.urls = [f"rados://coded/{self.name}"]
        self.kvraid("create", self.array, "--data=1", "--parity=0", "--size=1G", *self.urls)

    def create_on_hosts(self) -> None:
        self.urls = [f"rados://host{number}/{self.name}" for number in range(OSDS)]
        self.kvraid("create", self.array, "--size=256M", *self.urls)

    def write_through(self, fault: signal.Signals, osds: list[int]) -> Puppet:
        writer = self.puppet(f"open {self.db}", f"put 0 {COUNT} 0")
        for generation in (1, 2, 3):
            writer.tell(f"put 0 {COUNT} {generation}")
        self.assertEqual(writer.answer(), "OK")
        for number in osds:
            self.cluster.signal(number, fault)
        self.assertEqual([writer.answer(), writer.answer()], ["OK", "OK"])
        return writer.do("sync", f"check 0 {COUNT} 3")

    def states(self) -> list[str]:
        return [device["state"] for device in self.status(1)["devices"]]

    def fail_over(self) -> None:
        first = self.puppet(f"open {self.db}", f"put 0 {COUNT} 1", "sync")
        refusal = self.kvraid("assemble", self.other, *self.urls, status=1)
        self.assertIn(f"{socket.gethostname()} (process {first.process.pid})", refusal)
        first.do("put 0 100 2", "sync")
        first.process.send_signal(signal.SIGSTOP)
        self.kvraid("assemble", self.other, *self.urls)
        second = self.puppet(f"open {self.other}/db", "check 0 100 2")
        second.do(f"check 100 {COUNT - 100} 1", f"put 0 {COUNT} 3", "sync")
        first.process.send_signal(signal.SIGCONT)
        first.tell("put 0 100 4")
        self.assertIn("blocklisted", first.synced_answer())
        first.process.communicate()
        second.kill()
        self.check(self.db, 3, COUNT)
        self.kvraid("scrub", self.array)

    def test_conformance(self) -> None:
        self.execute(BIN / "rados_device_test")

    def test_an_array_with_a_lease_moves_to_ceph(self) -> None:
        self.create("-o", "multihost=yes", "-o", "multihost_lease=1s")
        urls = [f"rados://host{number}/{self.name}" for number in range(3)]
        writer = self.puppet(f"open {self.db}", f"put 0 {COUNT} 0")
        self.kvraid("add", self.array, "--size=64M", "--wait", *urls)
        for device in self.devices[:3]:
            self.kvraid("remove", self.array, device)
        # Files give up their locks only to a lease, which must still be renewed.
        refusal = ["assemble", str(self.other), *map(str, self.devices[3:])]
        self.assertIn("in use by the host", self.kvraid(*refusal, status=1))
        writer.do(f"put 0 {COUNT} 1").end()
        writer = self.puppet(f"open {self.db}", f"check 0 {COUNT} 1")
        self.assertIn("in use by the host", self.kvraid(*refusal, status=1))
        writer.end()

    def test_two_hosts_die_under_load(self) -> None:
        self.create_on_hosts()
        writer = self.write_through(signal.SIGKILL, [1, 4])
        self.assertEqual(self.states().count("faulted"), 2)
        writer.end()
        self.check(self.db, 3, COUNT)
        self.cluster.heal()
        self.kvraid("rebuild", self.array)
        for number in (0, 2):
            self.cluster.signal(number, signal.SIGKILL)
        self.check(self.db, 3, COUNT)

    def test_a_host_hangs_under_load(self) -> None:
        self.create_on_hosts()
        writer = self.write_through(signal.SIGSTOP, [3])
        self.assertEqual(self.states()[3], "faulted")
        self.cluster.heal()
        self.kvraid("rebuild", self.array)
        writer.do(f"check 0 {COUNT} 3").end()

    def test_a_coded_pool_loses_two_osds_under_load(self) -> None:
        # By default Ceph stops a 4+2 pool that is down to four.
        self.cluster.ceph("osd pool set coded min_size 4")
        self.create_on_coded_pool()
        self.write_through(signal.SIGKILL, [0, 5]).end()
        self.check(self.db, 3, COUNT)

    def test_a_coded_pool_has_an_osd_hang_under_load(self) -> None:
        self.create_on_coded_pool()
        self.write_through(signal.SIGSTOP, [2]).end()
        self.assertEqual(self.status()["state"], "healthy")

    def test_failover_on_a_coded_pool(self) -> None:
        self.create_on_coded_pool()
        self.fail_over()

    def test_failover_on_hosts(self) -> None:
        self.create_on_hosts()
        self.fail_over()

    def test_damage_is_repaired_and_devices_come_and_go(self) -> None:
        self.create_on_hosts()
        self.load(self.db, count=COUNT)
        rados = ("rados", "--pool", "host2", "--namespace", self.name)
        chunks = [name for name in self.cluster.run(*rados, "ls").split() if len(name) == 26]
        self.cluster.run(*rados, "put", chunks[0], Path(__file__))
        self.cluster.run(*rados, "rm", chunks[1])
        self.kvraid("scrub", self.array)
        self.kvraid("add", self.array, f"rados://coded/{self.name}")
        self.kvraid("remove", self.array, self.urls[0])
        for number in (0, 3):
            self.cluster.signal(number, signal.SIGKILL)
        self.check(self.db, 0, COUNT)
        self.cluster.heal()
        self.kvraid("destroy", self.array, "--yes")
        self.assertEqual(self.cluster.run(*rados, "ls").split(), ["kvraid-lock"])

    def test_refusals_name_their_cause(self) -> None:
        self.create_on_coded_pool()
        flags: list[str | Path] = ["create", self.other, "--data=1", "--parity=0"]
        for words, cause in [
            (["--size=1G", "rados://nowhere/x"], "opening the pool"),
            (["--size=1G", "rados://coded"], "rados://POOL/NAMESPACE"),
            (["rados://coded/fresh"], "give --size"),
            (["--size=1G", *self.urls], "holds objects"),
        ]:
            self.assertIn(cause, self.kvraid(*flags, *words, status=1))
        self.load(self.db)
