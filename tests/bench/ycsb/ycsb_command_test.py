"""kvraid-bench ycsb, on every target and with every workload."""

import json
import re
import unittest
from pathlib import Path
from typing import Any

from program_testing import BIN, SOURCE, ProgramTest

_YCSB = (BIN / "kvraid-bench", "ycsb")
_WORKLOADS = SOURCE / "bench/workloads"
_SMALL = "-p recordcount=300 -p operationcount=300 -p seed=1 -threads 4".split()


class YcsbCommandTest(ProgramTest):
    def ycsb(self, *words: str | Path, workload: str = "workloada") -> Any:
        done = self.execute(
            *_YCSB, *words, "-P", _WORKLOADS / workload, *_SMALL, "-json"
        )
        output = json.loads(done.stdout)
        self.assertEqual(output["ignored_properties"], [])
        return output

    def place(self, name: str, devices: int = 6) -> list[str | Path]:
        words: list[str | Path] = ["-dir", self.directory / name]
        for i in range(devices):
            words += ["-device", self.directory / f"{name}-{i}"]
        return words + (["-p", "devicesize=64M"] if devices else [])

    def test_help_names_the_page_that_has_the_properties(self) -> None:
        text = self.execute(*_YCSB, "--help").stdout
        (page,) = re.findall(r"docs/\S+\.md", text)
        self.assertIn("`maxscanlength`", (SOURCE / page).read_text())

    def test_each_target_reads_in_one_process_what_another_loaded(self) -> None:
        for name, devices, least_written in (
            ("kvraid", 6, 1.5),
            ("kvraid-files", 6, 1.5),
            ("mirror", 3, 3),
            ("splitting", 6, 1.5),
            ("rocksdb", 0, 1),
            ("blobdb", 0, 1),
        ):
            with self.subTest(name):
                place = self.place(name, devices)
                load = self.ycsb("load", name, *place)["load"]
                self.assertGreater(load["io"]["bytes_written_per_byte"], least_written)
                self.assertGreater(load["space"]["bytes"], least_written * 300_000)
                self.assertEqual("modelled" in load, devices > 0)
                run = self.ycsb("run", name, *place)["run"]
                self.assertEqual(run["verify"]["ok"] + run["update"]["ok"], 300)
        self.assertTrue(list((self.directory / "blobdb").glob("*.blob")))

    def test_stateless_targets_in_memory(self) -> None:
        writes = {}
        for name in "hashing replication kvmd-packing stripefinder small-write".split():
            plain = () if name == "small-write" else ("-p", "crashsafe=false")
            output = self.ycsb("load", "run", name, *plain)
            self.assertGreater(output["run"]["verify"]["ok"], 100)
            writes[name] = output["load"]["commands"]["writes_per_op"]
        # A few of the writes are of labels.
        self.assertAlmostEqual(writes["hashing"], 1, delta=0.2)
        self.assertAlmostEqual(writes["replication"], 3, delta=0.2)

    def test_every_workload(self) -> None:
        place = self.place("array")
        self.ycsb("load", "kvraid", *place, workload="workloada")
        self.ycsb("load", "kvraid", *place, workload="standard")
        for file in sorted(_WORKLOADS.iterdir()):
            with self.subTest(file.name):
                run = self.ycsb("run", "kvraid", *place, workload=file.name)["run"]
                self.assertEqual(run["overall"]["operations"], 300)
                if file.name.startswith("paper"):
                    share = run["update"]["operations"] / 3
                    self.assertAlmostEqual(share, int(file.name[5:]), delta=15)

    def test_options_reach_the_array(self) -> None:
        place = self.place("array")
        packed = self.ycsb("load", "kvraid", *place)["load"]
        options = ("-p", "kvraid.pack=1", "-p", "kvraid.mapping=memory")
        unpacked = self.ycsb("load", "kvraid", *place, *options)["load"]
        self.assertLess(packed["commands"]["writes_per_op"], 1)
        self.assertGreater(unpacked["commands"]["writes_per_op"], 1.5)

    def test_mistakes_are_named(self) -> None:
        place = self.place("db", 0)
        self.ycsb("load", "rocksdb", *place)
        for words, status, message in (
            ("run rocksdb -p recordcuont=5 -p recordcount=300", 0, "recordcuont"),
            ("run rocksdb", 1, "missing"),
            ("run kvraid", 1, "not an array"),
            ("run leveldb", 2, "leveldb"),
            ("run hashing", 2, "load run"),
            ("load kvraid -p kvraid.pak=2", 2, "pak"),
            ("load kvraid -p hostdevice=/", 2, "not a block device"),
            ("load rocksdb -p rocksdb.options=nonsense=1", 2, "nonsense"),
            ("load run hashing -p scanproportion=1", 1, "no scans"),
        ):
            with self.subTest(words):
                file = ("-P", _WORKLOADS / "workloadc")
                done = self.execute(
                    *_YCSB, *words.split(), *place, *file, status=status
                )
                self.assertIn(message, done.stderr)

    def test_a_file_that_holds_something_is_not_formatted(self) -> None:
        precious = self.directory / "x-5"
        precious.write_text("precious")
        for name in ("kvraid", "splitting"):
            self.execute(*_YCSB, "load", name, *self.place("x"), *_SMALL, status=1)
            self.assertEqual(precious.read_text(), "precious")
            self.assertEqual(list(self.directory.iterdir()), [precious])


if __name__ == "__main__":
    unittest.main()
