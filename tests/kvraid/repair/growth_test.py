"""Adding, enlarging and removing devices, and discarding their free space."""

import os
import subprocess
import unittest
from pathlib import Path

from array_testing import ArrayTest

MIB = 1 << 20
COUNT = 8000


def occupied(files: list[Path]) -> int:
    return sum(file.stat().st_blocks * 512 for file in files)


class GrowthTest(ArrayTest):
    def setUp(self) -> None:
        super().setUp()
        self.create()
        self.load(self.db, count=COUNT)
        self.new = [self.directory / name for name in ("new 0", "new-1")]

    def space(self, name: str) -> int:
        return int(self.status()["space"][f"{name}_bytes"])

    def paths(self) -> list[Path]:
        return [Path(device["path"]) for device in self.status()["devices"]]

    def check_without_two(self, generation: int) -> None:
        for path in self.paths()[-2:]:
            path.unlink()
        self.assertEqual(self.status(1)["state"], "degraded")
        self.check(self.db, generation, COUNT)

    def test_add_and_remove_when_idle(self) -> None:
        before = self.space("capacity")
        added = self.json("add", self.array, *self.new)
        self.assertEqual(added["space"]["capacity_bytes"], before // 6 * 8)
        used = [device["used_bytes"] for device in added["devices"]]
        self.assertGreater(min(used), max(used) * 3 // 4)
        self.kvraid("add", self.array, *self.new)
        self.kvraid("remove", self.array, self.devices[1])
        self.kvraid("remove", self.array, "0")
        self.assertEqual(self.paths(), self.devices[2:] + self.new)
        self.assertIn("needs 6", self.kvraid("remove", self.array, "2", status=1))
        self.assertIn("not a device", self.kvraid("remove", self.array, "0", status=1))
        # What was removed can be used again, with no force.
        self.kvraid("add", self.array, "--spare", self.devices[0])
        self.assertEqual(self.status()["devices"][-1]["state"], "spare")
        self.kvraid("remove", self.array, self.devices[0])
        self.assertEqual(self.space("capacity"), before)
        self.check_without_two(0)

    def test_add_and_remove_beside_a_writer(self) -> None:
        writer = self.puppet(f"open {self.db}")
        writer.tell(f"put 0 {COUNT} 1")
        self.kvraid("add", self.array, "--size", "128M", "--wait", *self.new)
        writer.tell(f"put 0 {COUNT} 2")
        self.kvraid("remove", self.array, self.devices[0])
        self.assertEqual([writer.answer(), writer.answer()], ["OK", "OK"])
        writer.do(f"check 0 {COUNT} 2").end()
        self.assertEqual(self.paths(), self.devices[1:] + self.new)
        self.check_without_two(2)

    def test_remove_fails_if_the_device_is_made_to_stay(self) -> None:
        self.kvraid("add", self.array, self.new[0])
        self.kvraid("set", self.array, "rebuild_rate=1")
        self.puppet(f"open {self.db}")
        words = self.command("remove", self.array, self.devices[0])
        with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as removal:
            self.eventually(lambda: self.status()["activity"] is not None)
            self.kvraid("add", self.array, self.devices[0])
            self.kvraid("set", self.array, "rebuild_rate=0")
            self.assertIn("made to stay", removal.communicate()[1])
        self.assertEqual(removal.returncode, 1)

    def test_remove_answers_for_its_own_device(self) -> None:
        self.kvraid("add", self.array, self.new[0])
        self.kvraid("add", self.array, "--spare", self.new[1])
        self.new[1].unlink()
        self.devices[0].unlink()
        self.assertIn("still has", self.kvraid("remove", self.array, self.devices[1], status=1))
        self.kvraid("remove", self.array, self.new[1])

    def test_a_device_that_gains_too_little_to_grow_keeps_a_second_superblock(self) -> None:
        os.truncate(self.devices[0], 64 * MIB + (64 << 10))
        self.load(self.db, 1, COUNT)
        with self.devices[0].open("r+b") as device:
            device.write(bytes(4096))
        self.assertEqual(self.status()["state"], "healthy")
        self.check_without_two(1)

    def test_a_removal_goes_on_after_a_kill(self) -> None:
        self.kvraid("add", self.array, self.new[0])
        self.kvraid("set", self.array, "rebuild_rate=1")
        words = self.command("remove", self.array, self.devices[0])
        with subprocess.Popen(words, stderr=subprocess.DEVNULL) as removal:
            self.eventually(lambda: self.status()["activity"] is not None)
            removal.kill()
        self.assertIn("being removed", self.kvraid("status", self.array))
        self.kvraid("set", self.array, "rebuild_rate=0")
        writer = self.puppet(f"open {self.db}")
        self.eventually(lambda: self.devices[0] not in self.paths())
        writer.end()
        self.check_without_two(0)

    def test_a_refused_addition_changes_nothing(self) -> None:
        taken = self.directory / "other"
        self.kvraid("create", taken, "--size", "64M", "--data", "1", "--parity", "1", *self.new)
        fresh = self.directory / "fresh"
        before = self.fingerprints()
        refusals: list[tuple[list[str | Path], str]] = [
            ([fresh, self.new[0]], "part of a KVRAID array"),
            ([fresh, fresh], "duplicate"),
            ([fresh, self.array / "inside"], "array's directory"),
            (["--size", "1M", fresh], "too small"),
            (["--spare", self.devices[0]], "cannot be a spare"),
        ]
        for words, cause in refusals:
            self.assertIn(cause, self.kvraid("add", self.array, *words, status=1))
        self.assertFalse(fresh.exists())
        after = self.fingerprints()
        for device in self.devices + self.new:
            self.assertEqual(before[device], after[device])

    def test_status_says_what_is_unused_until_all_are_enlarged(self) -> None:
        before = self.space("capacity")
        self.assertNotIn("unused", self.kvraid("status", self.array))
        for device in self.devices[:5]:
            os.truncate(device, 128 * MIB)
        self.assertEqual(self.space("capacity"), before)
        self.assertGreater(self.space("unused"), 5 * 60 * MIB)
        self.assertIn("kvraid add", self.kvraid("status", self.array))
        writer = self.puppet(f"open {self.db}", f"put 0 {COUNT} 1")
        os.truncate(self.devices[5], 128 * MIB)
        self.eventually(lambda: self.space("unused") == 0)
        self.assertGreaterEqual(self.space("capacity"), 2 * before)
        first = COUNT
        while self.space("used") < before:
            writer.do(f"put {first} {COUNT} 0")
            first += COUNT
        writer.do(f"check {COUNT} {first - COUNT} 0")
        writer.end()
        self.check_without_two(1)


class DiscardTest(ArrayTest):
    def test_drives_are_told_what_is_free(self) -> None:
        files = self.create_on_drives()
        # Each device keeps its index log, of 2.1 MiB, and the blocks of its lane.
        self.assertLess(occupied(files), 6 * 3 * MIB)
        self.load(self.array / "kept")
        self.load(self.db, count=4 * COUNT)
        full = occupied(files)
        self.assertGreater(full, 100 * MIB)
        # Beside an application, by itself.
        writer = self.puppet(f"open {self.array / 'kept'}", f"destroy {self.db}")
        self.eventually(lambda: occupied(files) < full // 4)
        writer.end()
        self.check(self.array / "kept")

    def test_files_keep_their_space_unless_asked(self) -> None:
        self.create()
        self.load(self.db)
        self.kvraid("scrub", self.array)
        self.assertGreaterEqual(occupied(self.devices), 6 * 64 * MIB)
        self.kvraid("set", self.array, "discard=yes")
        self.kvraid("scrub", self.array)
        self.assertLess(occupied(self.devices), 24 * MIB)
        self.check(self.db)

    def test_it_can_be_turned_off(self) -> None:
        files = self.create_on_drives("-o", "discard=no")
        self.load(self.db)
        self.kvraid("scrub", self.array)
        self.assertGreaterEqual(occupied(files), 6 * 64 * MIB)


if __name__ == "__main__":
    unittest.main()
