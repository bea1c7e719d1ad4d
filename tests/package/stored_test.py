"""What each version of the format stored still opens, whole."""

import unittest

from program_testing import BIN, SOURCE, ProgramTest

KVRAID = BIN / "kvraid"
KNOWN_DATABASE = BIN.parent / "tests/bin/known_database"


class StoredTest(ProgramTest):
    def check(self, kept: list[int]) -> None:
        archives = sorted((SOURCE / "tests/package/stored").glob("*.tar.xz"))
        self.assertTrue(archives)
        for archive in archives:
            place = self.directory / archive.name
            place.mkdir()
            self.execute("tar", "--force-local", "-xf", archive, "-C", place)
            array = place / "array"
            self.execute(KVRAID, "assemble", array, *(place / f"d{n}" for n in kept))
            self.execute(KNOWN_DATABASE, "check", array / "db")
            self.execute(KVRAID, "gc", array)
            self.execute(KNOWN_DATABASE, "check", array / "db")

    def test_with_every_device(self) -> None:
        self.check([0, 1, 2, 3, 4, 5])

    def test_with_two_devices_gone(self) -> None:
        self.check([5, 0, 2, 3])


if __name__ == "__main__":
    unittest.main()
