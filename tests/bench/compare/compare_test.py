"""./dev bench: its plan, its report, and that it cleans up."""

import json
import os
import shutil
import signal
import subprocess
import sys
import unittest
from pathlib import Path
from xml.etree import ElementTree

import storage
from plan import MIB, RECORD_BYTES, Layout, Settings, expand_rows
from program_testing import BIN, SOURCE, ProgramTest
from report import headline_plot, overview, summary_table, write_report
from results import Measurement, Results

_BOTH = ["kvraid", "rocksdb-raid6"]


class PlanTest(unittest.TestCase):
    def test_contenders_alternate_and_rows_share_a_load(self) -> None:
        settings = Settings(expand_rows(["scan", "get", "large-get"]), _BOTH, rounds=2)
        standard = ["load", "get", "scan"]
        self.assertEqual(
            [(s.contender.name, [r.name for r in s.rows]) for s in settings.sessions()],
            [(name, standard) for name in _BOTH + _BOTH[::-1]]
            + [(name, ["large-load", "large-get"]) for name in _BOTH[::-1]],
        )

    def test_live_data_fills_half_of_the_data_devices(self) -> None:
        settings = Settings(["load"], ["kvraid"])
        room = sum(settings.file_sizes()[:4])
        self.assertAlmostEqual(settings.records * RECORD_BYTES / room, 0.5, places=3)


class ReportTest(ProgramTest):
    def setUp(self) -> None:
        super().setUp()
        self.results = Results(Settings(["load", "overwrite", "get"], _BOTH))

    def add(self, contender: str, row: str, *speeds: float, moved: int = 0) -> None:
        for number, speed in enumerate(speeds):
            figures: dict[str, dict[str, float]] = {
                "overall": {"throughput": speed},
                "gc": {"moved_bytes": moved},
            }
            self.results.measurements.append(
                Measurement(contender, row, number, figures)
            )

    def test_ratios_come_from_medians(self) -> None:
        self.add("kvraid", "load", 600, 100, 5000)
        self.add("rocksdb-raid6", "load", 100, 90, 200)
        self.add("kvraid", "get", 95)
        table = summary_table(self.results)
        self.assertIn("| load | 6.00 | 600 | - | - | rocksdb-raid6 | 100 |", table)
        self.assertNotIn("| get |", table)

    def test_each_ratio_is_to_the_best_peer_in_its_row(self) -> None:
        for row, rocksdb, blobdb in (("load", 100, 150), ("get", 300, 200)):
            self.add("kvraid", row, 600)
            self.add("rocksdb-raid6", row, rocksdb)
            self.add("blobdb-raid6", row, blobdb)
        summary = summary_table(self.results)
        self.assertIn("| load | 4.00 | 600 | - | - | blobdb-raid6 | 150 |", summary)
        self.assertIn("| get | 2.00 | 600 | - | - | rocksdb-raid6 | 300 |", summary)

    def test_an_overwrite_counts_only_with_gc_running(self) -> None:
        for moved, void in ((1, False), (0, True)):
            self.add("kvraid", "overwrite", 900, moved=moved)
            self.add("rocksdb-raid6", "overwrite", 100)
            self.assertEqual("void" in overview(self.results), void)

    def test_the_headline_has_the_better_peer_in_each_panel(self) -> None:
        for contender, speed, written in (
            ("kvraid", 600, 1.5),
            ("rocksdb-raid6", 200, 5),
            ("blobdb-raid6", 100, 3),
        ):
            self.add(contender, "load", speed)
            figures = self.results.measurements[-1].figures
            figures["io"] = {"bytes_written_per_byte": written}
        self.results.measurements[0].figures["host"] = {"bytes_written_per_byte": 0.5}
        plot = ElementTree.fromstring(headline_plot(self.results) or "")
        texts = [shape.text for shape in plot if (shape.text or " ")[0].isdigit()]
        self.assertEqual(texts, ["3.00x", "1.00x", "2.00", "3.00"])
        bars = [float(bar.attrib["width"]) for bar in plot.findall("*[@height='14.0']")]
        self.assertAlmostEqual(bars[0] / bars[1], 3, places=1)
        self.assertAlmostEqual(bars[2] / bars[3], 2 / 3, places=1)

    def test_plots_are_to_scale_and_text_stays_text(self) -> None:
        self.add("kvraid", "load", 600)
        self.add("rocksdb-raid6", "load", 150)
        self.results.failures.append("/a|b\n<img>")
        report = write_report(self.results, self.directory).read_text()
        self.assertIn(r"- /a\|b \<img\>", report)
        plot = ElementTree.parse(self.directory / "throughput.svg")
        tall, short = (
            float(bar.attrib["height"]) for bar in plot.findall("*[@fill-opacity]")
        )
        self.assertAlmostEqual(tall / short, 4, places=1)


@unittest.skipUnless(
    os.geteuid() == 0 and os.access("/dev/loop-control", os.W_OK),
    "needs root and loop devices",
)
class LoopDeviceTest(ProgramTest):
    def command(self, *words: str) -> list[str | Path]:
        return [
            *(sys.executable, "-B", SOURCE / "bench/compare"),
            *"--contenders kvraid --records 2000 --rounds 1 --seconds 0.1".split(),
            *("--scratch", self.directory, "--out", self.directory / "out"),
            *("--program", BIN / "kvraid-bench"),
            *words,
        ]

    def tearDown(self) -> None:
        self.assertLessEqual({path.name for path in self.directory.iterdir()}, {"out"})
        # Closing a loop device starts its removal, and udev may delay that.
        if shutil.which("udevadm"):
            subprocess.run(["udevadm", "settle"], check=False)
        self.assertNotIn(self.directory.name, self.execute("losetup", "--all").stdout)

    def test_a_run_counts_what_the_kernel_saw(self) -> None:
        self.execute(*self.command("--rows", "scan"))
        results = json.loads((self.directory / "out/results.json").read_text())
        load, ageing, scan = (m["figures"] for m in results["measurements"])
        self.assertEqual(ageing["update"]["ok"], 2000)
        self.assertEqual(load["host"]["source"], "kernel")
        self.assertRegex(results["machine"]["RocksDB"], r"^\d+\.\d+\.\d+, ")
        self.assertEqual(load["io"]["source"], "kernel")
        written = load["commands"]["bytes_written_per_byte"]
        self.assertTrue(written <= load["io"]["bytes_written_per_byte"] < 2 * written)
        self.assertGreater(scan["verify"]["ok"], 40 * scan["scan"]["ok"])

    def test_the_recovery_rows_lose_devices_and_rebuild_one(self) -> None:
        done = self.execute(*self.command("--rows", "recovery"))
        results = json.loads((self.directory / "out/results.json").read_text())
        rows = {
            (m["contender"], m["row"]): m["figures"] for m in results["measurements"]
        }
        healthy = rows["kvraid", "recovery-get"]
        degraded = rows["kvraid", "recovery-degraded-get"]
        # A value on a device that has gone takes four reads in place of one.
        self.assertGreater(
            degraded["io"]["reads_per_op"], 1.3 * healthy["io"]["reads_per_op"]
        )
        self.assertGreater(
            rows["kvraid", "recovery-replace"]["work"]["bytes"], 2000 * RECORD_BYTES / 5
        )
        self.assertIn("| recovery-replace | fio |", done.stdout)
        self.assertIn("| recovery-open | kvraid |", done.stdout)

    def test_a_failure_is_reported(self) -> None:
        done = self.execute(*self.command("--rows", "load", "-o", "pak=2"), status=1)
        self.assertIn("unknown option 'pak'", done.stderr)

    def test_an_interrupt_keeps_what_was_measured(self) -> None:
        command = self.command("--rows", "scan", "--seconds", "600")
        with subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
        ) as process:
            assert process.stderr is not None
            next(line for line in process.stderr if " load " in line)
            process.send_signal(signal.SIGINT)
            self.assertIn("interrupted", process.stderr.read())
        self.assertEqual(process.returncode, 1)
        self.assertIn("| load |", (self.directory / "out/report.md").read_text())

    def test_a_file_system_goes_when_its_user_fails(self) -> None:
        mount_point = self.directory / "mount"
        with (
            self.assertRaises(LookupError),
            storage.backing_files(self.directory, keep=False) as files,
            storage.loop_devices(files, [32 * MIB]) as devices,
            storage.file_system(Layout.PLAIN, "btrfs", devices, mount_point),
        ):
            self.assertTrue(mount_point.is_mount())
            raise LookupError


if __name__ == "__main__":
    unittest.main()
