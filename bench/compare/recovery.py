"""What the recovery rows do to an array: taking devices away, and replacing one."""

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from plan import MIB
from programs import Failure, Word, run


@dataclass(frozen=True)
class Array:
    """An idle 4+2 array, on loop devices that this run has made."""

    command: Path  # The kvraid command.
    directory: Path
    devices: list[str]

    def _ask(self, verb: str, *words: Word) -> Any:
        answer = run(self.command, verb, self.directory, *words, "--json")
        return json.loads(answer)

    def _list_only(self, devices: list[str]) -> None:
        run(self.command, "assemble", self.directory, *devices)

    @contextmanager
    def without_two_devices(self) -> Iterator[None]:
        """Afterwards they are back, and have been brought up to date."""
        self._list_only(self.devices[2:])
        yield
        self._list_only(self.devices)
        self._ask("rebuild")

    def time_replacement(self) -> tuple[dict[str, float], dict[str, float]]:
        """Destroys the first device, and has `kvraid replace` fill it again.

        Returns the seconds and the bytes of that, and the same for fio as it does
        what a rebuild must: read as much of four devices, and write one.
        """
        lost, *others = self.devices
        used = self._ask("status")["space"]["used_bytes"]
        size = max(MIB, used // len(self.devices))
        self._list_only(others)
        fio = [
            *"fio --direct=1 --ioengine=io_uring --iodepth=16 --bs=256k".split(),
            *(f"--size={size}", "--output-format=json"),
            *("--name=write", "--rw=write", "--end_fsync=1", f"--filename={lost}"),
        ]
        for device in others[:4]:
            fio += ["--name=read", "--rw=read", f"--filename={device}"]
        jobs = json.loads(run(*fio, interruptible=True))["jobs"]
        fio_seconds = max(job["job_runtime"] for job in jobs) / 1000

        start = time.monotonic()
        status = self._ask("replace", 0, lost, "--force")
        seconds = time.monotonic() - start
        if status["state"] != "healthy":
            raise Failure(f"the array is {status['state']} after its rebuild")
        written = status["devices"][0]["repair"]["bytes_written"]
        return (
            {"seconds": seconds, "bytes": written},
            {"seconds": fio_seconds, "bytes": size},
        )
