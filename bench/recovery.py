#!/usr/bin/env python3
"""Measures opening after a crash, degraded gets and rebuild, on a 4+2 array of files."""

import argparse
import json
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

SOURCE = Path(__file__).resolve().parents[1]
MIB = 2**20
# Of one device, for a record of the standard workload: a quarter, and some room.
BYTES_PER_RECORD = 640


def json_of(*words: str | Path) -> Any:
    return json.loads(subprocess.run(words, stdout=subprocess.PIPE, check=True).stdout)


class Recovery:
    def __init__(self, programs: Path, directory: Path, records: int, seconds: int):
        self._programs = programs
        self._array = directory / "array"
        self._devices = [directory / f"d{number}" for number in range(6)]
        self._records = records
        self._seconds = seconds

    def _ycsb(self, phase: str, *properties: str) -> list[str | Path]:
        words: list[str | Path] = [self._programs / "kvraid-bench", "ycsb", phase]
        words += ["kvraid", "-json", "-dir", self._array]
        words += ["-P", SOURCE / "bench/workloads/standard"]
        for setting in (f"recordcount={self._records}", *properties):
            words += ["-p", setting]
        return words

    def _gets(self, limit: str) -> Any:
        reads = ["readproportion=1", "updateproportion=0", "directreads=true"]
        return json_of(*self._ycsb("run", *reads, limit))["run"]

    def _get_rate(self) -> float:
        figures = self._gets(f"maxexecutiontime={self._seconds}")
        return float(figures["overall"]["throughput"])

    def load(self) -> None:
        size = 64 * MIB + self._records * BYTES_PER_RECORD
        devices = [word for path in self._devices for word in ("-device", str(path))]
        figures = json_of(*self._ycsb("load", f"devicesize={size}"), *devices)["load"]
        print(
            f"load: {figures['overall']['throughput']:,.0f} a second,"
            f" {figures['cpu']['process_us_per_op']:.1f} us of CPU each,"
            f" {figures['memory']['peak_bytes'] / MIB:.0f} MiB at most"
        )

    def crash(self) -> None:
        overwrites = self._ycsb("run", "operationcount=1000000000")
        with subprocess.Popen(overwrites) as writer:
            time.sleep(self._seconds)
            if writer.poll() is not None:
                raise RuntimeError("the writer ended before it could be killed")
            writer.kill()
        start = time.monotonic()
        figures = self._gets("operationcount=1")
        print(
            f"open after a kill, one get, and close: {time.monotonic() - start:.2f} s,"
            f" {figures['memory']['peak_bytes'] / MIB:.0f} MiB at most"
        )

    def degrade(self) -> None:
        healthy = self._get_rate()
        away = {path: path.rename(f"{path}.away") for path in self._devices[:2]}
        degraded = self._get_rate()
        for path, moved in away.items():
            moved.rename(path)
        json_of(self._programs / "kvraid", "rebuild", self._array, "--json")
        print(
            f"gets: {healthy:,.0f} a second, and with two devices gone"
            f" {degraded:,.0f} ({degraded / healthy:.0%})"
        )

    def _time_of_fio(self, size: int) -> float:
        """For what a rebuild must do: read that much of four devices, and write one."""
        target = self._devices[0]
        words = "fio --direct=1 --ioengine=io_uring --iodepth=16 --bs=256k".split()
        words += [f"--size={size}", "--output-format=json", "--name=write"]
        words += ["--rw=write", "--end_fsync=1", f"--filename={target}"]
        for device in self._devices[1:5]:
            words += ["--name=read", "--rw=read", f"--filename={device}"]
        jobs = json_of(*words)["jobs"]
        target.unlink()
        return float(max(job["job_runtime"] for job in jobs)) / 1000

    def rebuild(self) -> None:
        kvraid, lost = self._programs / "kvraid", self._devices[0]
        used = json_of(kvraid, "status", self._array, "--json")["space"]["used_bytes"]
        lost.unlink()
        limit = self._time_of_fio(used // len(self._devices))
        start = time.monotonic()
        status = json_of(kvraid, "replace", self._array, lost, lost, "--json")
        took = time.monotonic() - start
        written = status["devices"][0]["repair"]["bytes_written"]
        print(
            f"replace: {written / MIB:,.0f} MiB in {took:.1f} s;"
            f" fio takes {limit:.1f} s ({limit / took:.0%} of its speed)"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=2_000_000)
    parser.add_argument("--seconds", type=int, default=5, help="of each timed phase")
    parser.add_argument("--scratch", type=Path, default=Path("/var/tmp"))
    parser.add_argument("--programs", type=Path, default=SOURCE / "build/bin")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="kvraid-", dir=given.scratch) as directory:
        # To fio a colon separates files, and would lead outside the directory.
        if ":" in directory:
            parser.error("--scratch cannot have a colon")
        run = Recovery(given.programs, Path(directory), given.records, given.seconds)
        run.load()
        run.crash()
        run.degrade()
        run.rebuild()


if __name__ == "__main__":
    main()
