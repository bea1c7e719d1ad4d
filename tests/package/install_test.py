"""The installed tree, as a program outside the project uses it."""

import json
import re
import shlex
import tempfile
import unittest
from pathlib import Path

from array_testing import Puppet
from program_testing import BIN, SOURCE, ProgramTest

PACKAGE = SOURCE / "tests/package"


class InstallTest(ProgramTest):
    def setUp(self) -> None:
        super().setUp()
        # The loader and the build tools cannot take the awkward directory.
        scratch = tempfile.TemporaryDirectory(dir=BIN.parent)
        self.addCleanup(scratch.cleanup)
        self.scratch = Path(scratch.name)
        self.execute("cmake", "--install", BIN.parent, "--prefix", self.scratch / "a")
        self.prefix = (self.scratch / "a").rename(self.scratch / "moved")
        self.kvraid = self.prefix / "bin/kvraid"

    def use(self, *program: str | Path) -> None:
        array = self.directory / "array"
        devices = [self.directory / f"d{n}" for n in range(6)]
        self.execute(self.kvraid, "create", array, "--size", "64M", *devices)
        self.execute(*program, "write", array / "db")
        self.execute(*program, "check", array / "db")
        ldb = ["ldb", f"--db={array}/db", "get", "last"]
        self.assertIn("last-0,", self.execute(self.kvraid, "run", "--", *ldb).stdout)

    def create(self) -> tuple[Path, list[Path]]:
        array = self.directory / "static"
        devices = [self.directory / f"s{n}" for n in range(6)]
        self.execute(self.kvraid, "create", array, "--size", "64M", *devices)
        return array, devices

    def assert_packed_and_static(self, array: Path, program: Path) -> None:
        status = json.loads(self.execute(self.kvraid, "status", "--json", array).stdout)
        self.assertEqual(status["databases"][0]["mode"], "packed")
        self.assertEqual(status["warnings"], [])
        self.assertNotRegex(self.execute("ldd", program).stdout, r"lib(rocksdb|kvraid)")

    def use_static_c_program(self, program: Path) -> None:
        array, devices = self.create()
        self.execute(program, "write", array / "db")
        self.assert_packed_and_static(array, program)
        for device in devices[:2]:
            device.unlink()
        self.execute(program, "check", array / "db")
        self.execute(program, "write", self.directory / "plain")

    def static_flags(self) -> list[str]:
        description = next(self.prefix.rglob("kvraid-static.pc"))
        return shlex.split(self.execute("pkg-config", "--cflags", "--libs", description).stdout)

    def test_static_c_program(self) -> None:
        program = self.scratch / "static"
        self.execute("gcc", PACKAGE / "c_api_program.c", "-o", program, *self.static_flags())
        self.use_static_c_program(program)

    def test_a_program_that_has_the_shared_rocksdb_too_is_stopped(self) -> None:
        program = self.scratch / "mixed"
        flags = ["-lrocksdb", *self.static_flags()]
        self.execute("gcc", PACKAGE / "c_api_program.c", "-o", program, *flags)
        array, _ = self.create()
        done = self.execute(program, "write", array / "db", status=126)
        self.assertIn("-lrocksdb", done.stderr)
        self.assertFalse((array / "db").exists())

    def test_static_program_without_rtti(self) -> None:
        program = self.scratch / "static"
        source = SOURCE / "tests/programs/puppet_program.cc"
        compiler = ["g++", "-std=c++20", "-fno-rtti", f"-I{SOURCE}"]
        self.execute(*compiler, source, "-o", program, *self.static_flags())
        array, _ = self.create()
        puppet = Puppet(self, [program]).do(f"open {array}/db", "put 0 600 0")
        puppet.do("merge 0 50 +", f"checkpoint {array}/db2", f"backup {array}/z", "close")
        puppet.do(f"read {array}/db2", "merged 0 50 +", "close", f"destroy {array}/db").end()
        self.assert_packed_and_static(array, program)

    def test_cmake_package(self) -> None:
        build = self.scratch / "build"
        search = f"-DCMAKE_PREFIX_PATH={self.prefix}"
        self.execute("cmake", "-GNinja", "-S", PACKAGE / "outside", "-B", build, search)
        self.execute("cmake", "--build", build)
        self.use(build / "outside")
        self.use_static_c_program(build / "outside_static")

    def test_pkg_config(self) -> None:
        description = next(self.prefix.rglob("kvraid.pc"))
        flags = self.execute("pkg-config", "--cflags", "--libs", description).stdout
        program = self.scratch / "outside"
        source = PACKAGE / "known_database.cc"
        self.execute("g++", "-std=c++20", source, "-o", program, *shlex.split(flags))
        libraries = ":".join(flag[2:] for flag in shlex.split(flags) if flag.startswith("-L"))
        self.use("env", f"LD_LIBRARY_PATH={libraries}", program)

    def test_library_exports_only_the_public_interface(self) -> None:
        library = next(self.prefix.rglob("libkvraid.so.0"))
        symbols = self.execute("nm", "-DC", "--defined-only", library).stdout
        self.assertEqual(
            set(re.findall(r" kvraid::(\w+)", symbols)),
            {"Open", "OpenForReadOnly", "NewFileSystem"},
        )

    def complete(self, *words: str) -> list[str]:
        script = """source "$1"; shift
            COMP_WORDS=("$@") COMP_CWORD=$(($# - 1))
            _kvraid "$1" "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"
            echo "${COMPREPLY[@]}"
        """
        file = self.prefix / "share/bash-completion/completions/kvraid"
        done = self.execute("bash", "-c", script, "bash", file, self.kvraid, *words)
        return done.stdout.split()

    def test_completion_and_manual_know_the_commands(self) -> None:
        self.assertEqual(self.complete("re"), ["rebuild", "replace", "remove", "repair"])
        self.assertEqual(self.complete("status", "--p"), ["--prometheus"])
        self.assertEqual(self.complete("run", "-o", "inl"), ["inline_limit="])
        manual = (self.prefix / "share/man/man1/kvraid.1").read_text()
        for command in self.complete(""):
            self.assertRegex(manual, rf'\.TP\n\.BI? "?{command}\b')


if __name__ == "__main__":
    unittest.main()
