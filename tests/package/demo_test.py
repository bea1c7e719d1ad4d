"""The README's demo."""

import unittest

from program_testing import BIN, SOURCE, ProgramTest


class DemoTest(ProgramTest):
    def test_reads_everything_back_and_cleans_up(self) -> None:
        demo = SOURCE / "bench/demo.sh"
        output = self.execute(demo, BIN / "kvraid", self.directory, "5000").stdout
        self.assertIn("All 5000 records match", output)
        self.assertIn("degraded", output)
        self.assertEqual(list(self.directory.iterdir()), [])


if __name__ == "__main__":
    unittest.main()
