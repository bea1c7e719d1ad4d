"""Processes that read beside a writer, and commands that make way for one."""

import re
import subprocess
import unittest

from array_testing import ArrayTest, Puppet

KEYS = 3000


class ReadersTest(ArrayTest):
    def churn(self, writer: Puppet, first_generation: int = 1) -> None:
        """Writes more than the array holds, so that its blocks are used again."""
        for generation in range(first_generation, first_generation + 40):
            writer.do(f"put 0 {KEYS} {generation}")
        writer.do("compact")

    def test_reading_writes_nothing_even_after_a_crash(self) -> None:
        self.create()
        self.puppet(f"open {self.db}", "put 0 600 0").kill()
        self.db.rename(self.array / "moved")
        db = self.array / "moved"
        before = self.fingerprints()
        readers = [self.puppet(f"read {db}") for _ in range(3)]
        for reader in readers:
            reader.do("check 0 600 0", "property kvraid.device-reads").end()
        self.kvraid("run", "--", "ldb", f"--db={db}", "--value_hex", "get", "key1000001")
        for words in (("status", self.array), ("ls", db), ("cat", db / "CURRENT")):
            self.kvraid(*words)
        self.assertEqual(self.fingerprints(), before)

    def test_a_reader_keeps_its_state_while_writers_come_and_go(self) -> None:
        self.create()
        self.load(self.db, count=KEYS)
        early = self.puppet(f"read {self.db}")
        writer = self.puppet(f"open {self.db}", f"put 0 {KEYS} 99")
        beside = self.puppet(f"read {self.db}")

        def check() -> None:
            early.do(f"check 0 {KEYS} 0")
            beside.do(f"check 0 {KEYS} 99")

        self.churn(writer)
        check()
        writer.kill()
        check()
        writer = self.puppet(f"open {self.db}")
        self.churn(writer, 100)
        check()
        writer.do("close", f"destroy {self.db}").end()
        check()
        early.end()
        beside.kill()
        self.kvraid("gc", self.array)
        self.assertEqual(self.status()["space"]["live_bytes"], 0)

    def test_a_reader_gets_dictionaries_with_or_without_a_holder(self) -> None:
        self.create()
        self.puppet("zstd", f"open {self.db}", f"put 0 {KEYS} 0").end()
        early = self.puppet(f"read {self.db}", f"check 0 {KEYS} 0")
        late = self.puppet(f"read {self.db}")
        writer = self.puppet("zstd", f"open {self.db}", f"put 0 {KEYS} 1")
        self.kvraid("gc", self.array)
        self.puppet(f"read {self.db}", f"check 0 {KEYS} 1").end()
        for reader in (early, late):
            reader.do(f"check 0 {KEYS} 0")
        writer.end()

    def test_a_secondary_instance_keeps_each_state_until_it_catches_up(self) -> None:
        self.create()
        self.load(self.db, count=KEYS)
        secondary = self.puppet(f"follow {self.db}")
        writer = self.puppet(f"open {self.db}")
        self.churn(writer)
        secondary.do(f"check 0 {KEYS} 0")
        for generation in (50, 51):
            writer.do(f"put 0 {KEYS} {generation}")
            secondary.do("catch_up", f"check 0 {KEYS} {generation}")
        writer.kill()
        writer = self.puppet(f"open {self.db}")
        self.churn(writer, 100)
        secondary.do(f"check 0 {KEYS} 51")
        writer.do(f"put 0 {KEYS} 200")
        secondary.do("catch_up", f"check 0 {KEYS} 200")
        writer.end()
        self.kvraid("gc", self.array)
        with_it = self.status()["space"]["live_bytes"]
        secondary.do("catch_up", f"check 0 {KEYS} 200").end()
        self.kvraid("gc", self.array)
        self.assertLess(with_it, 1.1 * self.status()["space"]["live_bytes"])

    def test_files_mode_and_a_wal_directory_are_read_too(self) -> None:
        self.create()
        for verb in ("open", "files"):
            db, wals = self.array / verb, f"wal_dir {self.array}/{verb}-wals"
            writer = self.puppet(wals, f"{verb} {db}", "put 0 300 0", "flush")
            writer.do("put 300 300 0", "merge 0 10 x")
            reader = self.puppet(wals, f"read {db}")
            writer.do("put 0 600 1", "compact").end()
            reader.do("merged 0 10 x", "check 10 590 0").end()

    def test_a_reader_can_make_whole_copies(self) -> None:
        self.create()
        writer = self.puppet(f"open {self.db}", "put 0 300 0", "flush", "put 300 300 0")
        for name in ("beside", "idle"):
            out = self.directory / name
            reader = self.puppet(f"read {self.db}", f"backup {out}-backups")
            reader.do(f"checkpoint {out}-checkpoint", f"ship {out}-shipped").end()
            restore = [f"--db={out}-restored", f"--backup_dir={out}-backups"]
            self.kvraid("run", "--", "ldb", "restore", *restore)
            for kind in ("checkpoint", "shipped", "restored"):
                self.check(self.directory / f"{name}-{kind}")
            writer.kill()
        self.puppet(f"read {self.db}", f"checkpoint {self.array}/copy").end()
        self.check(self.array / "copy")

    def test_each_user_may_do_what_the_devices_let_them(self) -> None:
        nobody = self.open_to_other_users()
        self.create()
        writer = self.puppet(f"open {self.db}", "put 0 600 0")
        self.as_user = nobody
        self.assertEqual(self.databases(), ["db"])
        denied = "Permission denied"
        self.assertIn(denied, self.puppet().ask(f"read {self.db}"))
        self.assertIn(denied, self.kvraid("cat", self.db / "LOG", status=1))
        self.assertIn(denied, self.kvraid("set", self.array, "pack=1", status=1))
        for device in self.devices:
            device.chmod(0o644)
        reader = self.puppet(f"read {self.db}", "check 0 600 0")
        for words in (("gc", self.array), ("rm", self.db), ("scrub", self.array)):
            self.assertIn(denied, self.kvraid(*words, status=1))
        writer.end()
        reader.do("check 0 600 0", f"read {self.db}", "check 0 600 0").end()

        for device in self.devices:
            device.chmod(0o600)
        self.assertIn("kvraid monitor", self.kvraid("status", self.array, status=4))
        self.as_user = []
        self.kvraid("monitor", self.array, "--once")
        self.as_user = nobody
        self.assertEqual(self.databases(), ["db"])

    def test_a_command_makes_way_for_an_application_and_goes_on(self) -> None:
        self.create("-o", "rebuild_rate=1")
        self.load(self.db)
        new = self.directory / "new"
        for words in (["scrub"], ["replace", "0", str(new)]):
            self.kvraid("set", self.array, "rebuild_rate=1")
            command = self.command(words[0], self.array, *words[1:])
            with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
                self.addCleanup(process.kill)
                self.eventually(lambda: '"done_bytes"' in self.any_status())
                writer = self.puppet(f"open {self.db}", "check 0 600 0")
                self.assertIsNone(process.poll())
                self.kvraid("set", self.array, "rebuild_rate=0")
                self.assertEqual(process.wait(), 0)
            writer.end()
        self.assertIsNotNone(self.status()["last_scrub"])
        self.assertEqual(self.status()["devices"][0]["path"], str(new))

    def any_status(self) -> str:
        command = self.command("status", self.array, "--json")
        return subprocess.run(command, capture_output=True, text=True, check=False).stdout

    def test_a_command_that_changes_nothing_leaves_a_reader_reading(self) -> None:
        self.create()
        self.load(self.db)
        reader = self.puppet(f"read {self.db}")
        self.kvraid("destroy", "--yes", self.array, status=1)
        self.kvraid("create", self.array, "--size", "64M", *self.devices, status=1)
        self.kvraid("assemble", self.array, *self.devices)
        reader.do("check 0 600 0")
        self.load(self.db, 1)
        reader.do("check 0 600 0").end()

    def test_ldb_changes_families_through_an_open_that_only_reads(self) -> None:
        self.create()
        for verb in ("open", "files"):
            path = self.array / verb
            ldb = ("run", "--", "ldb", f"--db={path}")
            writer = self.puppet(f"{verb} {path}", "put 0 600 0")
            self.assertIn("in use", self.kvraid(*ldb, "create_column_family", "x", status=1))
            writer.end()
            self.kvraid(*ldb, "create_column_family", "more")
            self.assertIn("{default, more}", self.kvraid(*ldb, "list_column_families"))
            self.kvraid(*ldb, "drop_column_family", "more")
            self.check(path)

    def test_ldb_reads_and_edits_the_manifest(self) -> None:
        self.create()
        self.puppet(f"open {self.db}", "put 0 600 0", "compact", "put 600 9 0", "flush").end()
        ldb = ("run", "--", "ldb", f"--db={self.db}")
        tables = re.findall(r"(\d+)\.sst", self.kvraid("ls", self.db))
        for words in (
            ("file_checksum_dump",),
            ("dump_live_files",),
            ("update_manifest", "--update_temperatures"),
            ("unsafe_remove_sst_file", str(int(max(tables)))),
            ("reduce_levels", "--new_levels=2"),
        ):
            done = subprocess.run(self.command(*ldb, *words), capture_output=True, check=True)
            self.assertNotIn(b"orrupt", done.stdout + done.stderr, words)
            self.check(self.db)
            self.assertIn("KVRAID packed", self.kvraid("cat", self.db / "CURRENT"))

    def test_a_second_writer_is_still_refused(self) -> None:
        self.create()
        self.puppet(f"open {self.db}")
        answer = self.puppet().ask(f"open {self.array}/other")
        self.assertIn("in use by another process", answer)


if __name__ == "__main__":
    unittest.main()
