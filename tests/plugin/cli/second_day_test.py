"""The commands of an array's daily life, idle and beside an application."""

import re
import shlex
import shutil
import subprocess
import unittest

from array_testing import ArrayTest
from program_testing import SOURCE

PACKAGE = SOURCE / "plugin/package"


class JobsTest(ArrayTest):
    """On an idle array. The class below runs them beside an application."""

    def setUp(self) -> None:
        super().setUp()
        self.create()
        self.load(self.db)
        self.before_jobs()

    def before_jobs(self) -> None:
        pass

    def after_jobs(self) -> None:
        pass

    def test_copy_move_and_remove(self) -> None:
        copy, moved = self.array / "copy", self.array / "a/b"
        self.assertTrue(self.json("cp", self.db, copy)["shared"])
        self.assertIn("exists already", self.kvraid("mv", copy, self.db, status=1))
        self.assertEqual(self.json("mv", copy, moved)["target"], str(moved))
        self.assertEqual(self.json("rm", self.db)["removed"], [str(self.db)])
        self.assertIn("No such file", self.kvraid("rm", self.db, status=1))
        self.assertIn("destroy", self.kvraid("rm", self.array, status=1))
        self.kvraid("gc", self.array)
        self.assertEqual([path.exists() for path in (self.db, copy)], [False, False])
        self.assertEqual(self.status()["removed"], [])
        self.after_jobs()
        self.check(moved)

    def test_copy_off_the_array_and_back(self) -> None:
        out, back = self.directory / "out", self.array / "back"
        self.assertGreater(self.json("cp", self.db, out)["copied_bytes"], 1 << 20)
        self.assertIn("exists already", self.kvraid("cp", self.db, out, status=1))
        self.kvraid("cp", out, back)
        self.kvraid("rm", self.db)
        self.kvraid("cp", back / "CURRENT", self.directory / "file")
        self.assertIn("KVRAID", (self.directory / "file").read_text())
        self.after_jobs()
        self.check(out)
        self.check(back)

    def test_backups_can_be_copied_both_ways(self) -> None:
        made, kept, out = self.directory / "made", self.array / "kept", self.directory / "out"
        self.puppet(f"read {self.db}", f"backup {made}").end()
        self.kvraid("cp", made, kept)
        self.kvraid("cp", kept, self.array / "again")
        self.kvraid("cp", self.array / "again", out)
        self.execute("diff", "-r", made, out)

    def test_operands_are_carried_both_ways(self) -> None:
        plain, imported, out = (self.directory / "plain", self.array / "in", self.directory / "out")
        source = self.plain_puppet().do(f"open {plain}", "put 0 600 0", "merge 0 50 a")
        source.do("flush", "merge 0 100 b", "merge 50 50 c").end()
        self.assertEqual(self.json("import", plain, imported)["merge_operands"], 150)
        self.assertEqual(self.json("export", imported, out)["keys"], 600)
        checks = ("merged 0 50 ab", "merged 50 50 bc", "check 100 500 0")
        self.plain_puppet().do(f"open {out}", *checks, "compact", *checks).end()
        self.after_jobs()
        self.puppet(f"open {imported}", *checks, "compact", *checks).end()


class JobsBesideAnApplicationTest(JobsTest):
    def before_jobs(self) -> None:
        self.holder = self.puppet(f"open {self.array}/other")

    def after_jobs(self) -> None:
        self.holder.end()

    def test_an_open_database_is_copied_but_not_removed_or_moved(self) -> None:
        self.holder.do("no_wal", f"open {self.db}", "put 0 600 1")
        self.assertIn("is open", self.kvraid("rm", self.db, status=1))
        self.assertIn("is open", self.kvraid("mv", self.db, self.array / "x", status=1))
        self.assertIn("is open", self.kvraid("repair", self.db, status=1))
        copies = [self.array / "on", self.directory / "off", self.directory / "plain"]
        for generation, (verb, copy) in enumerate(
            zip(("checkpoint", "checkpoint", "export"), copies)
        ):
            self.holder.do(f"put 0 600 {generation}")
            self.kvraid(verb, self.db, copy)
        self.holder.do("put 0 600 9", "compact")
        self.kvraid("gc", self.array)
        self.holder.end()
        for generation, copy in enumerate(copies):
            self.check(copy, generation)

    def test_set_says_what_is_in_effect(self) -> None:
        answer = self.json("set", self.array, "Inline_Limit = 1M", "mapping=memory")
        effects = [(option["name"], option["in_effect"]) for option in answer["options"]]
        self.assertEqual(effects, [("inline_limit", True), ("mapping", False)])
        self.holder.do("put 0 600 0")
        other = [d for d in self.status()["databases"] if d["path"] == "other"]
        self.assertEqual(other[0]["live_bytes"], 0)
        self.holder.end()
        self.puppet(f"open {self.db}", "property kvraid.index-keys")
        text = (self.array / "kvraid.options").read_text()
        self.assertIn("not a size", self.kvraid("set", self.array, "file_cache=x", status=2))
        self.assertEqual((self.array / "kvraid.options").read_text(), text)

    def test_status_notices_a_device_that_went_while_nothing_was_written(self) -> None:
        self.holder.do("put 0 10 0", "flush")
        self.devices[3].unlink()
        self.assertEqual(self.status(1)["devices"][3]["state"], "faulted")

    def test_destroy_is_refused(self) -> None:
        self.assertIn("in use", self.kvraid("destroy", self.array, "--yes", status=1))
        self.holder.do("put 0 10 0", "flush")


class LifeTest(ArrayTest):
    def test_destroy_asks_and_leaves_devices_that_look_unused(self) -> None:
        self.create()
        self.load(self.db)
        command = self.command("destroy", self.array)
        self.devices[5].rename(self.directory / "away")
        for answer, status in (("", 1), ("no\n", 1), ("yes\n", 0)):
            self.check(self.db)
            done = subprocess.run(command, input=answer, capture_output=True, text=True)
            self.assertEqual(done.returncode, status, done.stderr)
        self.assertIn("not erased", done.stdout)
        self.assertFalse(self.array.exists())
        self.kvraid("assemble", self.array, *self.devices[:5], status=1)
        self.kvraid("create", self.array, "--data", "3", *self.devices[:5])

    def test_a_member_looks_used(self) -> None:
        self.create()
        blkid = shutil.which("blkid") or "/sbin/blkid"
        self.assertIn('PTTYPE="dos"', self.execute(blkid, "-p", self.devices[0]).stdout)

    def test_errors_scrubs_and_events_outlive_the_process(self) -> None:
        self.create()
        self.load(self.db)
        self.assertIsNone(self.status()["last_scrub"])
        with self.devices[2].open("r+b") as device:
            device.seek(2200 << 10)  # Just past the index log.
            device.write(b"\xff" * (8 << 20))
        self.kvraid("scrub", self.array)
        self.load(self.db)
        status = self.status()
        self.assertGreater(status["last_scrub"]["repaired_chunks"], 0)
        self.assertGreater(status["devices"][2]["errors"]["checksum"], 0)
        self.assertIn("scrub", str(status["history"]))

    def test_what_root_makes_belongs_to_the_owner(self) -> None:
        nobody = self.open_to_other_users()
        self.directory = self.directory / "home"
        self.directory.mkdir()
        shutil.chown(self.directory, "nobody")
        self.as_user = nobody
        self.create()
        self.load(self.db)
        self.as_user = []
        self.kvraid("replace", self.array, "1", self.directory / "new")
        self.kvraid("cp", self.db, self.array / "copy")
        self.kvraid("set", self.array, "gc_threshold=90")
        self.assertEqual({path.owner() for path in self.directory.rglob("*")}, {"nobody"})
        self.as_user = nobody
        self.check(self.array / "copy")
        self.assertEqual(self.status()["state"], "healthy")

    def test_the_monitor_tells_of_each_change_once(self) -> None:
        self.create()
        told, metrics = self.directory / "told", self.directory / "metrics"
        line = '"$KVRAID_PREVIOUS_STATE>$KVRAID_STATE $KVRAID_ARRAY"'
        flags = ["--interval", "0.05", "--exec", f"echo {line} >> {shlex.quote(str(told))}"]
        command = self.command("monitor", self.array, *flags, "--metrics", metrics)
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as monitor:
            try:
                self.eventually(metrics.exists)
                self.devices[0].rename(self.directory / "away")
                self.eventually(told.exists)
                (self.directory / "away").rename(self.devices[0])
                self.eventually(lambda: told.read_text().count("\n") == 2)
            finally:
                monitor.kill()
        self.assertEqual(
            told.read_text().splitlines(),
            [f"healthy>degraded {self.array}", f"degraded>healthy {self.array}"],
        )

    def test_the_alert_rules_and_units_use_what_there_is(self) -> None:
        self.create()
        metrics = self.kvraid("status", self.array, "--prometheus")
        names = set(re.findall(r"\bkvraid_\w+", (PACKAGE / "alerts.yml").read_text()))
        self.assertTrue(names)
        for name in names:
            self.assertIn(f"\n{name}{{", metrics)
        for unit in ("kvraid-scrub@.service", "kvraid-monitor@.service"):
            (start,) = re.findall(r"^ExecStart=\S+ (\w+) (.*)", (PACKAGE / unit).read_text(), re.M)
            usage = self.kvraid(start[0], "--help")
            for flag in re.findall(r"--\w+", start[1]):
                self.assertIn(flag, usage)

    def test_the_recommended_command_makes_an_array(self) -> None:
        for count, data, parity in ((2, 1, 1), (3, 1, 2), (6, 4, 2)):
            plan = self.json("plan", "--devices", str(count), "--size", "4T")["recommended"]
            self.assertEqual((plan["data"], plan["parity"]), (data, parity))
        self.assertIn(plan["command"], self.kvraid("plan", "--devices", "6", "--size", "4T"))
        words = [self.directory / w if w.isupper() else w for w in plan["command"].split()]
        self.assertIn("4+2", self.kvraid(*words[1:], "--size", "64M"))

    def test_messages_say_what_to_do(self) -> None:
        spare = self.directory / "spare"
        self.create("--spare", spare)
        for typed, meant in (("stauts", "status"), ("Scrub", "scrub"), ("delete", "rm")):
            self.assertIn(f"`kvraid {meant}`?", self.kvraid(typed, status=2))
        self.devices[1].unlink()
        self.assertIn(f"the spare {spare}", self.kvraid("status", self.array, status=1))
        for text in ("x" * 900_000, "x" * 900_000 + " = 1", "pack = " + "9" * 900_000):
            (self.array / "kvraid.options").write_text(text)
            self.assertLess(len(self.kvraid("status", self.array, status=4)), 1000)
            self.assertLess(len(self.puppet().ask(f"open {self.db}")), 1000)


if __name__ == "__main__":
    unittest.main()
