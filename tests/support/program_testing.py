"""What the tests of whole programs share."""

import os
import subprocess
import tempfile
import unittest
from pathlib import Path

SOURCE = Path(__file__).resolve().parents[2]
BIN = Path(os.environ.get("KVRAID_BIN", SOURCE / "build/bin"))


class ProgramTest(unittest.TestCase):
    def setUp(self) -> None:
        # Not in TMPDIR, which may refuse direct I/O. The name is awkward on purpose.
        directory = tempfile.TemporaryDirectory(prefix="a 'b',$c:", dir=BIN.parent)
        self.addCleanup(directory.cleanup)
        self.directory = Path(directory.name)

    def execute(
        self, *words: str | Path, status: int = 0
    ) -> subprocess.CompletedProcess[str]:
        done = subprocess.run(words, capture_output=True, text=True, check=False)
        self.assertEqual(done.returncode, status, f"{words}\n{done.stderr}")
        return done
