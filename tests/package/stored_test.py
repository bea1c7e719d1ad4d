"""What each version of the format stored still opens, whole."""

import unittest
from pathlib import Path

from program_testing import BIN, SOURCE, ProgramTest

KVRAID = BIN / "kvraid"
KNOWN_DATABASE = BIN.parent / "tests/bin/known_database"
KNOWN_TEXTS = BIN.parent / "tests/bin/known_texts"
KNOWN_COPIES = BIN.parent / "tests/bin/known_copies"
EVERY_DEVICE = [0, 1, 2, 3, 4, 5]


class StoredTest(ProgramTest):
    def places(self, kind: str, kept: list[int]) -> list[Path]:
        """Unpacks each archive of that kind, and assembles its array."""
        archives = sorted((SOURCE / "tests/package/stored").glob(f"{kind}-*.tar.xz"))
        self.assertTrue(archives)
        places = [self.directory / archive.name for archive in archives]
        for archive, place in zip(archives, places):
            place.mkdir()
            self.execute("tar", "--force-local", "-xf", archive, "-C", place)
            devices = (place / f"d{n}" for n in kept)
            self.execute(KVRAID, "assemble", place / "array", *devices)
        return places

    def check(self, kept: list[int]) -> None:
        for kind, program in (("format", KNOWN_DATABASE), ("texts", KNOWN_TEXTS)):
            for place in self.places(kind, kept):
                self.execute(program, "check", place / "array/db")
                self.execute(KVRAID, "gc", place / "array")
                self.execute(program, "check", place / "array/db")
        for place in self.places("copies", kept):
            for _ in range(2):
                self.execute(KVRAID, "gc", place / "array")
                self.execute(KNOWN_COPIES, "check", place)

    def test_with_every_device(self) -> None:
        self.check(EVERY_DEVICE)

    def test_with_two_devices_gone(self) -> None:
        self.check([5, 0, 2, 3])

    def test_an_array_grows_and_sheds_its_first_devices(self) -> None:
        for place in self.places("format", EVERY_DEVICE):
            array = place / "array"
            self.execute(KVRAID, "add", array, *(place / f"new{n}" for n in range(3)))
            for number in (0, 1, 2):
                self.execute(KVRAID, "remove", array, place / f"d{number}")
            for name in ("d0", "d1", "d2", "d3", "new0"):
                (place / name).unlink()
            self.execute(KNOWN_DATABASE, "check", array / "db")

    def test_an_array_that_was_left_full_takes_writes_again(self) -> None:
        for place in self.places("full", EVERY_DEVICE):
            self.execute(KNOWN_COPIES, "check-filled", place)


if __name__ == "__main__":
    unittest.main()
