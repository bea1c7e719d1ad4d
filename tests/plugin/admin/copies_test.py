"""Copies of databases whose files lie apart, and jobs that meet each other."""

import fcntl
import os
import shutil
import unittest
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from array_testing import ArrayTest, Puppet


class PackedTest(ArrayTest):
    verb = "open"

    def setUp(self) -> None:
        super().setUp()
        self.create()
        self.db = self.array / "app/db"
        self.wals = self.array / "app/wal"
        self.db.parent.mkdir()

    def writer(self, path: Path, wals: Path) -> Puppet:
        return self.puppet(f"wal_dir {wals}", f"{self.verb} {path}")

    def load_with_wal(self, wals: Path) -> None:
        """Leaves generation 1 in the WAL alone."""
        self.writer(self.db, wals).do("put 0 600 0", "flush", "put 0 600 1").end()

    def test_an_export_keeps_each_operand_with_its_key(self) -> None:
        writer = self.puppet(f"{self.verb} {self.db}", "put 0 600 0")
        writer.do("merge 300 1 a", "merge 400 9 b").end()
        out = self.directory / "out"
        self.assertEqual(self.json("export", self.db, out)["merge_operands"], 10)
        checks = ("check 0 300 0", "merged 300 1 a", "check 301 99 0", "merged 400 9 b")
        self.plain_puppet().do(f"open {out}", *checks, "check 409 191 0").end()

    def test_a_copy_has_the_wal_of_a_database_that_was_moved(self) -> None:
        self.load_with_wal(self.wals)
        self.db.parent.rename(self.array / "moved")
        for command in ("checkpoint", "cp", "export"):
            self.kvraid(command, self.array / "moved/db", self.directory / command)
            self.check(self.directory / command, 1)

    def test_a_copy_has_a_wal_that_was_in_the_arrays_root(self) -> None:
        self.load_with_wal(self.array)
        self.kvraid("checkpoint", self.db, self.directory / "copy")
        self.check(self.directory / "copy", 1)

    def test_a_copy_has_nothing_to_do_with_the_originals_wal(self) -> None:
        self.load_with_wal(self.wals)
        copies = [self.array / "near", self.directory / "far"]
        for copy in copies:
            self.kvraid("checkpoint", self.db, copy)
        self.writer(self.db, self.wals).do("put 0 600 2").end()
        self.kvraid("export", copies[0], self.directory / "exported")
        self.kvraid("import", copies[1], self.array / "imported")
        self.check(self.directory / "exported", 1)
        self.check(self.array / "imported", 1)
        # This goes by the OPTIONS file.
        self.kvraid("run", "--", "ldb", f"--db={copies[0]}", "put", "key", "value")
        self.writer(self.db, self.wals).do("check 0 600 2").end()

    def test_a_copy_brings_its_wal_to_a_new_wal_directory(self) -> None:
        self.load_with_wal(self.wals)
        self.kvraid("checkpoint", self.db, self.directory / "backup")
        self.kvraid("cp", self.directory / "backup", self.array / "back")
        self.kvraid("cp", self.db.parent, self.array / "twin")
        self.assertNotIn(".log", self.kvraid("ls", self.array / "twin/wal"))
        for db, wals in (("back", "new"), ("twin/db", "twin/wal")):
            path, wal_path = self.array / db, self.array / wals
            self.puppet(f"wal_dir {wal_path}", f"read {path}", "check 0 600 1").end()
            for generation in (1, 2):
                writer = self.writer(path, wal_path)
                writer.do(f"check 0 600 {generation}", "put 0 600 2").end()

    def test_a_checkpoint_that_names_a_wal_in_use_is_not_guessed_at(self) -> None:
        writer = self.writer(self.db, self.wals)
        writer.do("put 0 600 0", f"checkpoint {self.array}/own", "put 0 600 1").end()
        refusal = self.kvraid("export", self.array / "own", self.directory / "out", status=1)
        self.assertIn("wal_dir", refusal)
        self.kvraid("checkpoint", self.array / "own", self.directory / "again")
        self.kvraid("import", self.directory / "again", self.array / "in")
        self.check(self.array / "in", 0)


class FilesModeTest(PackedTest):
    verb = "files"

    def test_a_wal_off_the_array_is_not_left_behind(self) -> None:
        self.load_with_wal(self.directory / "wal")
        for command in ("checkpoint", "cp"):
            for target in (self.array / "copy", self.directory / "copy"):
                self.assertIn("kvraid export", self.kvraid(command, self.db, target, status=1))
        self.kvraid("export", self.db, self.directory / "copy")
        self.check(self.directory / "copy", 1)

    def test_nor_is_that_of_a_plain_database(self) -> None:
        plain = self.directory / "plain"
        self.writer(plain, self.directory / "wal").do("put 0 600 0").end()
        self.assertIn("kvraid import", self.kvraid("cp", plain, self.db, status=1))
        self.kvraid("import", plain, self.db)
        self.check(self.db)


class JobsTest(ArrayTest):
    def setUp(self) -> None:
        super().setUp()
        self.create()
        self.load(self.db)

    def test_a_copy_of_a_parent_has_the_writes_with_no_wal(self) -> None:
        writer = self.puppet("no_wal", f"open {self.db}", "put 0 600 1")
        self.kvraid("cp", self.array, self.directory / "all")
        writer.end()
        self.check(self.directory / "all/db", 1)

    def test_a_second_copy_to_one_target_leaves_the_first_alone(self) -> None:
        for command in ("checkpoint", "export"):
            draft = self.directory / f"{command}.kvraid-partial"
            (draft / "copy").mkdir(parents=True)
            (draft / "copy/000001.log").write_text("the first job's")
            first_job = os.open(draft, os.O_RDONLY)
            fcntl.flock(first_job, fcntl.LOCK_EX)
            words = (command, self.db, self.directory / command)
            self.assertIn("another", self.kvraid(*words, status=1))
            self.assertTrue((draft / "copy/000001.log").exists())
            os.close(first_job)
            self.kvraid(*words)
            self.assertFalse(draft.exists())
            self.check(self.directory / command)

    def test_status_knows_a_restored_copy_for_packed(self) -> None:
        self.kvraid("checkpoint", self.db, self.directory / "backup")
        self.kvraid("cp", self.directory / "backup", self.array / "back")
        modes = [database["mode"] for database in self.status()["databases"]]
        self.assertEqual(modes, ["packed", "packed"])

    def test_jobs_succeed_beside_each_other(self) -> None:
        copy, moved, off = self.array / "copy", self.array / "moved", self.directory / "off"

        def juggle() -> None:
            for _ in range(12):
                self.kvraid("cp", self.db, copy)
                self.kvraid("mv", copy, moved)
                self.kvraid("rm", moved)

        def back_up() -> None:
            for _ in range(6):
                self.kvraid("checkpoint", self.db, off)
                shutil.rmtree(off)

        def collect() -> None:
            for _ in range(6):
                self.load(self.db)
                self.kvraid("gc", self.array)

        with ThreadPoolExecutor(5) as pool:
            jobs = [pool.submit(job) for job in (juggle, back_up, collect)]

            def watch() -> None:
                while not all(job.done() for job in jobs):
                    self.status()

            for job in [*jobs, pool.submit(watch), pool.submit(watch)]:
                job.result()
        self.check(self.db)


if __name__ == "__main__":
    unittest.main()
