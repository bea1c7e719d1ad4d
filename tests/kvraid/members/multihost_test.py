"""Two host directories on one set of devices, as two hosts would have."""

import shutil
import signal
import socket
import unittest
from pathlib import Path

from array_testing import ArrayTest, Puppet

LEASE = "multihost_lease=400ms"


def pause(test: ArrayTest, puppet: Puppet) -> None:
    puppet.process.send_signal(signal.SIGSTOP)
    stat = Path(f"/proc/{puppet.process.pid}/stat")
    test.eventually(lambda: ") T " in stat.read_text())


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
        pause(self, first)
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
        pause(self, first)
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


class SharedPartsTest(ArrayTest):
    def setUp(self) -> None:
        super().setUp()
        self.other = self.directory / "other"
        self.spare = self.directory / "spare"

    def test_a_paused_host_leaves_alone_a_device_that_was_reused(self) -> None:
        self.create("-o", "multihost=yes", "-o", LEASE, "--spare", self.spare)
        first = self.puppet(f"open {self.db}", "put 0 600 1", "sync")
        pause(self, first)
        reused = self.devices[0]
        self.kvraid("create", self.other, "--force", "--data=1", "--parity=0", reused)
        before = reused.read_bytes()
        first.tell("put 0 600 1")
        first.process.send_signal(signal.SIGCONT)
        self.assertIn("erased or formatted", first.synced_answer())
        first.process.communicate()
        self.assertTrue(reused.read_bytes() == before, "it wrote to the device")
        self.check(self.db, 1)

    def test_a_paused_host_leaves_alone_an_array_that_was_destroyed(self) -> None:
        self.create("-o", "multihost=yes", "-o", LEASE, "--spare", self.spare)
        devices = [*self.devices, self.spare]
        self.kvraid("assemble", self.other, *devices)
        first = self.puppet(f"open {self.db}", "put 0 600 1", "sync")
        pause(self, first)
        self.assertEqual(len(self.json("destroy", self.other, "--yes")["erased"]), 7)
        before = [device.read_bytes() for device in devices]
        first.tell("put 0 600 2")
        first.process.send_signal(signal.SIGCONT)
        self.assertIn("erased or formatted", first.synced_answer())
        first.process.communicate()
        after = [device.read_bytes() for device in devices]
        self.assertTrue(before == after, "it wrote to the devices")

    def test_a_spare_is_guarded_too(self) -> None:
        self.create("-o", "multihost=yes", "--spare", self.spare)
        self.puppet(f"open {self.db}")
        words = ["--force", "--data=1", "--parity=0", str(self.spare)]
        self.assertIn("in use by the host", self.kvraid("create", self.other, *words, status=1))

    def test_drives_are_guarded_with_a_file_among_them(self) -> None:
        files = self.create_on_drives()
        words = ["--force", "--size", "64M", *map(str, self.devices[:5])]
        self.kvraid("destroy", self.array, "--yes")
        self.kvraid("create", self.array, *words, self.directory / "file")
        self.puppet(f"open {self.db}")
        drives = [self.attach(file) for file in files[:5]]
        self.assertIn("in use by the host", self.kvraid("assemble", self.other, *drives, status=1))


class GoingBackTest(ArrayTest):
    """The first host's directory is out of date when the array returns to it."""

    def share(self) -> None:
        self.load(self.db)
        self.other = self.directory / "other"
        self.kvraid("assemble", self.other, *self.devices)

    def share_six(self) -> None:
        self.create()
        self.share()

    def share_a_mirror(self) -> list[Path]:
        self.array = self.directory / "array"
        self.db = self.array / "db"
        self.devices = [self.directory / f"d{n}" for n in range(2)]
        flags = ["--size=64M", "--data=1", "--parity=1", "-o", "multihost=yes"]
        self.kvraid("create", self.array, *flags, *self.devices)
        self.share()
        return [self.directory / f"new{n}" for n in range(2)]

    def test_renames_stand(self) -> None:
        self.share_six()
        self.load(self.array / "new", 1)
        self.kvraid("mv", self.other / "db", self.other / "old")
        self.kvraid("mv", self.other / "new", self.other / "db")
        self.check(self.db, 1)
        self.check(self.array / "old", 0)
        self.assertEqual(self.databases(), ["db", "old"])
        self.assertFalse((self.array / "new").exists())
        # This directory decides again.
        self.db.rename(self.array / "moved")
        self.check(self.array / "moved", 1)
        self.check(self.other / "moved", 1)

    def test_tidying_the_idle_host_removes_nothing(self) -> None:
        self.share_six()
        shutil.rmtree(self.db)
        self.load(self.other / "db", 1)
        self.kvraid("assemble", self.array, *self.devices)
        self.check(self.db, 1)

    def test_a_look_from_the_other_host_changes_nothing(self) -> None:
        self.share_six()
        self.db.rename(self.array / "moved")
        self.kvraid("assemble", self.other, *self.devices)
        self.check(self.array / "moved")

    def test_a_device_that_the_other_host_added_is_not_taken_for_lost(self) -> None:
        self.share_six()
        new = self.directory / "new"
        self.kvraid("add", self.other, new)
        self.assertIn("kvraid assemble", self.kvraid("status", self.array, status=1))
        self.assertIn("kvraid assemble", self.kvraid("add", self.array, "--force", new, status=1))
        self.kvraid("remove", self.other, self.devices[1])
        self.assertIn("kvraid assemble", self.kvraid("status", self.array, status=1))
        left = self.json("destroy", self.array, "--yes")["not_erased"]
        self.assertIn("device 6 is not in the device list", " ".join(left))

    def test_a_mirror_that_has_moved_to_other_devices_assembles(self) -> None:
        new = self.share_a_mirror()
        self.kvraid("add", self.other, *new)
        for device in self.devices:
            self.kvraid("remove", self.other, device)
        self.load(self.other / "db", 1)
        self.kvraid("assemble", self.array, *new)
        self.check(self.db, 1)

    def test_the_replaced_halves_of_a_mirror_do_not_open(self) -> None:
        new = self.share_a_mirror()
        for old, device in zip(self.devices, new):
            self.kvraid("replace", self.other, old, device)
        self.load(self.other / "db", 1)
        self.assertIn("has failed", self.puppet().ask(f"open {self.db}"))
        self.kvraid("assemble", self.array, *new)
        self.check(self.db, 1)


if __name__ == "__main__":
    unittest.main()
