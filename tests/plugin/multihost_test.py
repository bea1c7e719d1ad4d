"""Two host directories on one set of devices, as two hosts would have."""

import signal
import socket
import unittest
from pathlib import Path

from array_testing import ArrayTest, Puppet

LEASE = "multihost_lease=400ms"


class FilesTest(ArrayTest):
    def setUp(self) -> None:
        super().setUp()
        self.make()
        self.load(self.db)
        self.other = self.directory / "other"
        self.kvraid("assemble", self.other, *self.others_devices)
        self.kvraid("set", self.other, LEASE)

    def make(self) -> None:
        # A holder that a busy machine keeps waiting must not pass for dead.
        self.create("-o", "multihost=yes", "-o", "multihost_lease=2s")
        self.others_devices = self.devices

    def pause(self, puppet: Puppet) -> None:
        puppet.process.send_signal(signal.SIGSTOP)
        stat = f"/proc/{puppet.process.pid}/stat"
        self.eventually(lambda: ") T " in self.execute("cat", stat).stdout)

    def test_the_second_host_is_refused_by_name(self) -> None:
        first = self.puppet(f"open {self.db}")
        name = f"{socket.gethostname()} ({self.array}, process {first.process.pid})"
        second = self.puppet()
        for verb in ("open", "read"):
            self.assertIn(name, second.ask(f"{verb} {self.other}/db"))
        third = self.directory / "third"
        commands: list[list[str | Path]] = [
            ["gc", self.other],
            ["assemble", third, *self.others_devices],
            ["create", third, "--force", *self.others_devices],
            ["destroy", self.other, "--yes"],
        ]
        for words in commands:
            self.assertIn(name, self.kvraid(*words, status=1))
        self.assertIn(name, self.kvraid("status", self.other, status=4))
        first.do("put 0 600 1").end()
        second.do(f"open {self.other}/db", "check 0 600 1", "put 0 600 2").end()
        self.check(self.db, 2)

    def test_the_second_host_takes_over_from_a_dead_one(self) -> None:
        self.puppet(f"open {self.db}", "put 0 600 1", "sync", "put 600 9 1").kill()
        self.puppet(f"open {self.other}/db", "check 0 600 1", "put 0 700 2").end()
        self.check(self.db, 2, 700)

    def test_a_paused_host_writes_nothing_once_it_has_been_replaced(self) -> None:
        first = self.puppet(f"open {self.db}", "put 0 600 1", "sync")
        self.pause(first)
        self.puppet(f"open {self.other}/db", "check 0 600 1", "put 0 900 2").end()
        before = [device.read_bytes()[4096:-4096] for device in self.others_devices]
        first.tell("put 0 600 3")
        first.process.send_signal(signal.SIGCONT)
        self.assertIn(f"({self.other}, process", first.synced_answer())
        first.process.communicate()
        after = [device.read_bytes()[4096:-4096] for device in self.others_devices]
        self.assertTrue(before == after, "it wrote to the devices")
        self.check(self.db, 2, 900)
        self.kvraid("scrub", self.array)

    def test_a_paused_host_goes_on_if_nobody_replaced_it(self) -> None:
        first = self.puppet(f"open {self.db}", "put 0 600 1")
        self.pause(first)
        # This waits out the lease, and takes nothing.
        self.assertEqual(self.json("status", self.other)["state"], "healthy")
        first.process.send_signal(signal.SIGCONT)
        first.do("put 0 600 2", "sync")
        self.assertEqual(self.status()["state"], "healthy")
        first.end()
        self.check(self.other / "db", 2)

    def test_the_guard_holds_with_two_devices_gone(self) -> None:
        self.kvraid("assemble", self.array, *self.devices[:4])
        self.kvraid("assemble", self.other, *self.others_devices[2:])
        first = self.puppet(f"open {self.db}")
        self.assertIn("in use by", self.puppet().ask(f"open {self.other}/db"))
        first.do("put 0 600 1").end()


class DrivesTest(FilesTest):
    """Each host has loop devices of its own on the files, and no option."""

    def make(self) -> None:
        files = self.create_on_drives("-o", "multihost_lease=2s")
        self.others_devices = [self.attach(file) for file in files]


if __name__ == "__main__":
    unittest.main()
