"""Ordinary tools on an array's directory, and programs that miss KVRAID."""

import re
import shutil
import struct
import unittest
from pathlib import Path

from array_testing import ArrayTest
from program_testing import BIN


class HostToolsTest(ArrayTest):
    def setUp(self) -> None:
        super().setUp()
        self.create()
        self.load(self.db)

    def assert_new(self, path: Path) -> None:
        writer = self.puppet(f"open {path}")
        self.assertIn("NotFound", writer.ask("check 0 1 0"))
        writer.end()

    def warnings(self) -> list[tuple[str, str]]:
        return sorted((w["kind"], w["path"]) for w in self.status()["warnings"])

    def test_a_removed_database_is_gone_and_can_be_recovered(self) -> None:
        shutil.rmtree(self.db)
        self.assertIn("No such file", self.puppet().ask(f"read {self.db}"))
        (removed,) = self.status()["removed"]
        self.assertEqual((removed["former_path"], self.databases()), ("db", []))
        self.assert_new(self.db)
        self.assertIn("recover", self.kvraid("status", self.array))
        self.kvraid("gc", self.array)
        self.kvraid("mv", self.array / removed["path"], self.array / "back")
        self.check(self.array / "back")
        self.assertEqual(self.status()["removed"], [])

    def test_emptying_the_directory_removes_it_too(self) -> None:
        self.execute("sh", "-c", 'rm -rf "$0"/*', self.db)
        self.assert_new(self.db)

    def test_losing_one_file_of_a_placeholder_removes_nothing(self) -> None:
        for name in ("KVRAID", "CURRENT"):
            (self.db / name).unlink()
            self.check(self.db)
            self.assertTrue((self.db / name).exists())

    def test_a_process_that_holds_the_array_follows_too(self) -> None:
        holder = self.puppet(f"open {self.array}/other", "put 0 10 0")
        self.db.rename(self.array / "moved")
        self.puppet(f"read {self.array}/moved", "check 0 600 0").end()
        shutil.rmtree(self.array / "moved")
        holder.do(f"open {self.array}/moved")
        self.assertIn("NotFound", holder.ask("check 0 1 0"))

    def test_renames_may_swap_and_nest(self) -> None:
        self.load(self.array / "app/one", 1)
        self.load(self.array / "app/two", 2)
        (self.array / "app").rename(self.array / "old")
        self.db.rename(self.array / "swap")
        (self.array / "old/one").rename(self.db)
        (self.array / "swap").rename(self.array / "old/one")
        (self.array / "new/deep").mkdir(parents=True)
        (self.array / "old/two").rename(self.array / "new/deep/two")
        self.check(self.db, 1)
        self.check(self.array / "old/one", 0)
        self.check(self.array / "new/deep/two", 2)
        self.assertEqual((self.status()["removed"], self.warnings()), ([], []))

    def test_a_placeholder_that_comes_back_brings_its_database(self) -> None:
        self.db.rename(self.directory / "away")
        self.assert_new(self.db)
        (self.directory / "away").rename(self.array / "back")
        self.check(self.array / "back")

    def test_an_open_database_follows_once_it_is_closed(self) -> None:
        self.load(self.array / "next", 5)
        writer = self.puppet(f"open {self.db}")
        self.db.rename(self.array / "old")
        (self.array / "next").rename(self.db)
        writer.do("put 0 600 1", "compact", "check 0 600 1")
        self.assertIn(("pending", "db"), self.warnings())
        self.assertEqual(self.status()["removed"], [])
        self.assertIn("was open", self.puppet().ask(f"read {self.db}"))
        self.assertIn("was open", self.kvraid("cp", self.db, self.directory / "c", status=1))
        writer.end()
        self.check(self.array / "old", 1)
        self.check(self.db, 5)

    def test_a_copy_of_a_placeholder_never_passes_for_data(self) -> None:
        saved = self.array / "saved"
        shutil.copytree(self.db, saved)
        self.load(self.db, 1)
        self.assertEqual(self.warnings(), [("copied_placeholder", "saved")])
        self.assertIn("no data behind it", self.puppet().ask(f"open {saved}"))
        shutil.rmtree(self.db)
        shutil.copytree(saved, self.db)
        for verb in ("read", "open"):
            self.assertIn("no data behind it", self.puppet().ask(f"{verb} {self.db}"))
        self.assertEqual(len(self.status()["removed"]), 1)

    def test_losing_the_host_directory_removes_nothing(self) -> None:
        for wipe in ('rm -rf "$0"/*', 'rm -rf "$0"'):
            self.execute("sh", "-c", wipe, self.array)
            if self.array.exists():
                self.assertIn("assemble", self.puppet().ask(f"open {self.db}"))
            self.kvraid("assemble", self.array, *self.devices)
            self.assertTrue((self.db / "CURRENT").exists())
            self.check(self.db)

    def test_a_host_directory_from_a_backup_removes_nothing(self) -> None:
        shutil.copytree(self.array, self.directory / "saved")
        self.load(self.array / "later", 3)
        shutil.rmtree(self.array)
        (self.directory / "saved").rename(self.array)
        self.check(self.db)
        self.check(self.array / "later", 3)
        shutil.rmtree(self.db)
        self.assert_new(self.db)

    def test_a_host_directory_from_a_backup_renames_nothing(self) -> None:
        shutil.copytree(self.array, self.directory / "saved")
        self.load(self.array / "new", 1)
        self.kvraid("mv", self.db, self.array / "old")
        self.kvraid("mv", self.array / "new", self.db)
        shutil.rmtree(self.array)
        (self.directory / "saved").rename(self.array)
        self.puppet(f"open {self.db}", "check 0 600 1").end()
        self.check(self.array / "old", 0)
        self.assertEqual((self.status()["removed"], self.warnings()), ([], []))

    def test_a_backup_of_the_top_files_alone_removes_nothing(self) -> None:
        without = shutil.ignore_patterns("db")
        shutil.copytree(self.array, self.directory / "saved", ignore=without)
        shutil.rmtree(self.array)
        (self.directory / "saved").rename(self.array)
        self.check(self.db)

    def test_a_database_that_has_replaced_a_placeholder_is_not_ignored(self) -> None:
        plain = self.directory / "plain"
        self.plain_puppet().do(f"open {plain}", "put 0 5 1").end()
        for intrusion in ('cp -a "$0"/. "$1"', 'ldb --db="$1" repair'):
            self.execute("sh", "-c", intrusion, plain, self.db)
            for verb in ("read", "open", "files"):
                self.assertIn("on the host", self.puppet().ask(f"{verb} {self.db}"))
            self.execute("find", self.db, "-mindepth", "1", "!", "-name", "KVRAID", "-delete")
            self.check(self.db)

    def test_no_database_takes_a_name_of_the_arrays_own(self) -> None:
        for name in ("kvraid.devices", "kvraid.lock", "CURRENT", "db/KVRAID", ".kvraid/pinned/x"):
            self.assertNotEqual(self.puppet().ask(f"open {self.array}/{name}"), "OK", name)
        self.check(self.db)

    def test_removed_databases_give_way_to_new_ones(self) -> None:
        for generation in range(4):
            shutil.rmtree(self.db)
            self.load(self.db, generation, count=40000)
        self.check(self.db, 3, count=40000)
        self.assertNotEqual(self.status()["removed"], [])
        self.kvraid("set", self.array, "keep_removed=0")
        self.load(self.db)
        self.assertEqual(self.status()["removed"], [])

    def test_plain_rocksdb_is_stopped_by_name(self) -> None:
        self.puppet(f"open {self.db}", f"checkpoint {self.array}/checkpoint").end()
        shutil.copytree(self.array / "checkpoint", self.directory / "shipped")
        plain = self.plain_puppet()
        for path in (self.db, self.array, self.directory / "shipped"):
            for verb in ("open", "read"):
                self.assertIn("KVRAID", plain.ask(f"{verb} {path}"))
        # As db_bench does.
        self.assertNotEqual(plain.ask(f"destroy {self.db}"), "OK")
        for _ in range(2):
            self.assertNotEqual(plain.ask(f"open {self.db}"), "OK")
        self.check(self.db)
        self.assertIn("KVRAID", plain.ask(f"open {self.db}"))
        self.assertEqual(self.warnings(), [])

    def test_what_the_array_hides_is_reported(self) -> None:
        self.plain_puppet().do(f"open {self.array}/new", "put 0 5 0").end()
        (self.db / "notes.txt").write_text("mine")
        self.assertEqual(
            self.warnings(), [("hidden_file", "db/notes.txt"), ("plain_database", "new")]
        )
        self.assertIn("unprotected", self.kvraid("status", self.array))
        self.assertIn("kvraid import", self.puppet().ask(f"open {self.array}/new"))
        self.assertIn("on the host", self.kvraid("rm", self.db / "notes.txt", status=1))
        self.puppet(f"destroy {self.db}").end()
        self.assertEqual([path.name for path in self.db.iterdir()], ["notes.txt"])

    def test_destroying_a_database_removes_its_placeholder(self) -> None:
        self.puppet(f"destroy {self.db}").end()
        self.assertFalse(self.db.exists())
        self.assertEqual(self.status()["removed"], [])

    def test_links_lead_on_to_the_array(self) -> None:
        (self.directory / "link").symlink_to(self.db)
        (self.array / "current").symlink_to("db")
        (self.directory / "early").symlink_to(self.array / "later")
        self.load(self.directory / "early", 4)
        self.check(self.array / "later", 4)
        self.check(self.directory / "link")
        self.check(self.array / "current")
        self.assertEqual(self.databases(), ["db", "later"])

    def test_a_program_that_the_hooks_would_miss_is_stopped(self) -> None:
        for name in ("own_rocksdb_program", "static_program"):
            program = BIN.parent / "tests/bin" / name
            for way in (["env"], ["sh", "-c", '"$0"; exit $?'], ["timeout", "60"]):
                output = self.kvraid("run", "--", *way, program, status=126)
                self.assertIn("has RocksDB statically linked", output)
            self.kvraid("run", "--", "env", "-u", "LD_PRELOAD", program)

    def test_a_library_that_binds_its_own_calls_is_noticed(self) -> None:
        listing = self.execute("ldd", self.program).stdout
        ((name, path),) = re.findall(r"(librocksdb\S+) => (\S+)", listing)
        # An entry of the dynamic section that is only a hint becomes DT_SYMBOLIC.
        image = Path(path).read_bytes()
        relacount, symbolic = struct.pack("<q", 0x6FFFFFF9), struct.pack("<q", 16)
        self.assertEqual(image.count(relacount), 1)
        library = BIN.parent / f"symbolic-{self.directory.stat().st_ino}" / name
        library.parent.mkdir()
        self.addCleanup(shutil.rmtree, library.parent)
        library.write_bytes(image.replace(relacount, symbolic))
        search = f"LD_LIBRARY_PATH={library.parent}"
        output = self.kvraid("run", "--", "env", search, self.program, status=126)
        self.assertIn("-Bsymbolic-functions", output)


if __name__ == "__main__":
    unittest.main()
