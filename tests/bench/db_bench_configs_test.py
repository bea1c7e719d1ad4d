"""Stock db_bench runs each flag file, on the host and on an array."""

import re
import unittest
from pathlib import Path

from program_testing import BIN, SOURCE, ProgramTest

_SMALL = ("--num=500", "--writes=500", "--reads=100", "--seed=1")


class DbBenchConfigsTest(ProgramTest):
    def run_each_file(self, parent: Path, *prefix: str | Path) -> None:
        files = sorted((SOURCE / "db_bench_configs").glob("*.flags"))
        self.assertTrue(files)
        for file in files:
            with self.subTest(file.name):
                flags = (f"--flagfile={file}", f"--db={parent / file.stem}", *_SMALL)
                output = self.execute(*prefix, "db_bench", *flags).stdout
                (names,) = re.findall(r"--benchmarks=(.*)", file.read_text())
                for name in set(names.split(",")) - {"flush"}:
                    self.assertRegex(output, rf"{name} *: .* ops/sec")
                if "--reads" in file.read_text():
                    self.assertIn("(100 of 100 found)", output)

    def test_on_a_baseline(self) -> None:
        self.run_each_file(self.directory)

    def test_on_an_array(self) -> None:
        array, kvraid = self.directory / "array", BIN / "kvraid"
        devices = [self.directory / f"device{i}" for i in range(6)]
        self.execute(kvraid, "create", array, "--size", "64M", *devices)
        self.run_each_file(array, kvraid, "run", "--")
        self.assertIn("CURRENT", self.execute(kvraid, "ls", array / "load").stdout)
        self.assertFalse((array / "load/LOG").exists())


if __name__ == "__main__":
    unittest.main()
