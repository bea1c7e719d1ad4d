"""An array of files, and programs that a test steers on it."""

import hashlib
import json
import os
import pwd
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from program_testing import BIN, ProgramTest

Word = str | Path


class Puppet:
    """tests/programs/puppet_program.cc, running."""

    def __init__(self, test: ProgramTest, command: list[Word]) -> None:
        self.test = test
        self.process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )
        test.addCleanup(self.kill)

    def tell(self, line: str) -> None:
        assert self.process.stdin
        print(line, file=self.process.stdin, flush=True)

    def answer(self) -> str:
        assert self.process.stdout
        return self.process.stdout.readline().strip()

    def ask(self, line: str) -> str:
        self.tell(line)
        return self.answer()

    def synced_answer(self) -> str:
        """The answer to a write, or to a sync of it if it has succeeded.

        Debian's RocksDB asserts that a WAL is not synced after a write failed.
        """
        answer = self.answer()
        return self.ask("sync") if answer == "OK" else answer

    def do(self, *lines: str) -> "Puppet":
        for line in lines:
            self.test.assertEqual(self.ask(line), "OK", line)
        return self

    def end(self) -> None:
        self.process.communicate()
        self.test.assertEqual(self.process.returncode, 0)

    def kill(self) -> None:
        if self.process.returncode is None:
            self.process.kill()
            self.process.communicate()


class ArrayTest(ProgramTest):
    def setUp(self) -> None:
        super().setUp()
        self.bin = BIN
        self.program = BIN.parent / "tests/bin/puppet_program"
        self.as_user: list[Word] = []

    def create(self, *flags: Word) -> None:
        self.array = self.directory / "array"
        self.db = self.array / "db"
        self.devices = [self.directory / f"d{n}" for n in range(6)]
        self.kvraid("create", self.array, "--size", "64M", *flags, *self.devices)

    def attach(self, file: Path) -> Path:
        """A loop device on the file, until the test ends."""
        done = subprocess.run(
            ["losetup", "--find", "--show", file],
            capture_output=True,
            text=True,
            check=False,
        )
        if done.returncode != 0:
            self.skipTest(f"no loop device: {done.stderr}")
        device = Path(done.stdout.strip())
        self.addCleanup(self.execute, "losetup", "--detach", device)
        return device

    def create_on_drives(self, *flags: Word) -> list[Path]:
        """Like create(), on loop devices. It returns their files."""
        files = [self.directory / f"f{n}" for n in range(6)]
        for file in files:
            self.execute("fallocate", "--length", "64M", file)
        self.array = self.directory / "array"
        self.db = self.array / "db"
        self.devices = [self.attach(file) for file in files]
        self.kvraid("create", self.array, *flags, *self.devices)
        return files

    def open_to_other_users(self) -> list[Word]:
        """Moves to where they can get, and gives the words that start one."""
        if os.geteuid() != 0:
            self.skipTest("only root can act as another user")
        scratch = tempfile.TemporaryDirectory(dir="/var/tmp")
        self.addCleanup(scratch.cleanup)
        self.directory = Path(scratch.name)
        self.directory.chmod(0o755)
        self.bin = self.directory / "bin"
        self.bin.mkdir()
        (self.directory / "lib").mkdir()
        shutil.copy(BIN / "kvraid", self.bin)
        shutil.copy(BIN.parent / "lib/libkvraid_preload.so", self.directory / "lib")
        self.program = Path(shutil.copy(self.program, self.bin))
        user = pwd.getpwnam("nobody")
        ids = [f"--reuid={user.pw_uid}", f"--regid={user.pw_gid}"]
        return ["setpriv", *ids, "--clear-groups"]

    def command(self, *words: Word) -> list[Word]:
        return [*self.as_user, self.bin / "kvraid", *words]

    def kvraid(self, *words: Word, status: int = 0) -> str:
        done = self.execute(*self.command(*words), status=status)
        return done.stdout + done.stderr

    def json(self, *words: Word, status: int = 0) -> Any:
        done = self.execute(*self.command(*words, "--json"), status=status)
        return json.loads(done.stdout)

    def status(self, status: int = 0) -> Any:
        return self.json("status", self.array, status=status)

    def databases(self) -> list[str]:
        return [database["path"] for database in self.status()["databases"]]

    def puppet(self, *lines: str) -> Puppet:
        return Puppet(self, self.command("run", "--", self.program)).do(*lines)

    def plain_puppet(self) -> Puppet:
        return Puppet(self, [self.program])

    def load(self, path: Path, generation: int = 0, count: int = 600) -> None:
        self.puppet(f"open {path}", f"put 0 {count} {generation}").end()

    def check(self, path: Path, generation: int = 0, count: int = 600) -> None:
        """Both as a reader and as a writer, which find it in different ways."""
        check = f"check 0 {count} {generation}"
        self.puppet(f"read {path}", check, f"open {path}", check).end()

    def fingerprints(self) -> dict[Path, tuple[int, str]]:
        def digest(path: Path) -> str:
            return hashlib.md5(path.read_bytes()).hexdigest() if path.is_file() else ""

        paths = self.directory.rglob("*")
        return {path: (path.stat().st_mtime_ns, digest(path)) for path in paths}

    def eventually(self, condition: Callable[[], bool]) -> None:
        # Only so that a failure ends: on a sound build the wait is short.
        give_up = time.monotonic() + 120
        while not condition():
            self.assertLess(time.monotonic(), give_up, "it never happened")
            time.sleep(0.05)
