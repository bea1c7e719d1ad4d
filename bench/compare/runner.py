"""Takes the measurements."""

import dataclasses
import json
import os
import platform
import re
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import storage
from plan import CATALOG_ROWS, FIO, HOST_BYTES, MIB, Layout, Row, Session
from programs import Failure, check_interrupt, kill_after, run
from recovery import Array
from results import CPU, SECONDS, THROUGHPUT, WRITTEN, Measurement, Results, rounded

SOURCE = Path(__file__).resolve().parents[2]
_VALUES = {
    "small": ("fieldlengthdistribution=constant", "fieldlength=100"),
    "json": ("fieldcontent=json",),
}


def describe_machine(driver: str) -> dict[str, str]:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    expiry = int(Path("/proc/sys/vm/dirty_expire_centisecs").read_text()) / 100
    machine = {
        "Date": time.strftime("%Y-%m-%d"),
        "Processors": f"{os.cpu_count()} x {model[1] if model else platform.machine()}",
        "Memory": f"{memory / 2**30:.0f} GiB",
        "Kernel": platform.release(),
        "Dirty pages are written back after": f"{expiry:g} s",
        "RAID": "md, under ext4"
        if driver == "md"
        else "btrfs, as the kernel has no md",
    }
    with suppress(Failure):
        machine["KVRAID"] = run(
            "git", "-C", SOURCE, "describe", "--always", "--dirty"
        ).strip()
    return machine


@dataclasses.dataclass(frozen=True)
class _Target:
    """A contender that has been set up."""

    directory: Path
    devices: list[str]
    arguments: list[str]  # They lead `kvraid-bench ycsb` to it.


class Runner:
    def __init__(
        self, results: Results, program: Path, files: storage.BackingFiles
    ) -> None:
        self._results = results
        self._settings = results.settings
        self._program = program
        self._files = files
        self._driver = storage.raid_driver()
        self._start = time.monotonic()
        results.machine = describe_machine(self._driver)

    def run(self) -> None:
        """A session that fails is noted in the results, and the rest go on."""
        self._fit_to_disk()
        self._say(f"RAID: {self._results.machine['RAID']}")
        fio_rounds = set()
        for session in self._settings.sessions():
            with self._reporting(f"{session.contender.name}, {session.data} data set"):
                gets = any(row.name == "get" for row in session.rows)
                if gets and session.round not in fio_rounds:
                    fio_rounds.add(session.round)
                    self._measure_fio(session)
                self._run_session(session)
        for name in self._settings.rows:
            if name in CATALOG_ROWS:
                with self._reporting(name):
                    self._measure_catalog(name)

    @contextmanager
    def _reporting(self, where: str) -> Iterator[None]:
        try:
            yield
        except Failure as failure:
            self._results.failures.append(f"{where}: {failure}")
            self._say(f"FAILED: {where}: {failure}")

    def _fit_to_disk(self) -> None:
        settings = self._settings
        while not self._files.fits(settings.file_sizes()):
            if settings.scale <= 1:
                raise Failure(
                    f"{self._files.directory} has no room for"
                    f" {sum(settings.file_sizes()) / 2**30:.1f} GiB;"
                    " use another --scratch, or fewer --records"
                )
            settings.scale = max(1, settings.scale - 0.5)

    def _measure_fio(self, session: Session) -> None:
        """Random reads of 4 KiB, one at a time: the least that a get can do."""
        sizes = self._settings.device_sizes(session)
        with storage.loop_devices(self._files, sizes) as devices:
            command = [
                *"fio --readonly --name=get --rw=randread --bs=4k --direct=1".split(),
                *"--ioengine=psync --thread --time_based --output-format=json".split(),
                f"--runtime={max(1, round(self._settings.seconds * 1000))}ms",
                f"--filename={':'.join(devices)}",
            ]
            job = json.loads(run(*command, interruptible=True))["jobs"][0]
        figures = {"overall": {"throughput": job["read"]["iops"]}}
        self._record(Measurement(FIO, "get", session.round, figures, command))

    def _measure_catalog(self, name: str) -> None:
        """Records each step of `kvraid-bench catalog` as a row of its own."""
        command = [str(self._program), "catalog", *CATALOG_ROWS[name]]
        command += ["--scratch", str(self._files.directory)]
        for line in run(*command, interruptible=True).splitlines()[2:]:
            step, seconds, *longest_put, memory = re.split(r" {2,}", line)
            work = {"seconds": float(seconds)}
            if longest_put:
                work["longest_put_ms"] = float(longest_put[0])
            figures = {"work": work, "memory": {"peak_bytes": float(memory) * MIB}}
            self._record(Measurement("kvraid", f"{name}: {step}", 0, figures, command))

    @contextmanager
    def _target(self, session: Session) -> Iterator[_Target]:
        """Sets the contender up on fresh devices."""
        contender = session.contender
        with ExitStack() as stack:
            on_array = contender.layout is Layout.ARRAY
            sizes = self._settings.device_sizes(session)
            devices = stack.enter_context(
                storage.loop_devices(self._files, sizes + [HOST_BYTES] * on_array)
            )
            directory = self._files.directory / f"run-{os.getpid()}"
            properties = [
                *contender.properties,
                f"rocksdb.options={self._settings.rocksdb_options(session)}",
            ]
            if on_array:
                layout, under = Layout.PLAIN, [devices.pop()]
                # A discard would make holes in the backing files.
                properties += [
                    "force=true",
                    "kvraid.discard=no",
                    f"hostdevice={under[0]}",
                ]
                properties += [f"kvraid.{option}" for option in self._settings.options]
            else:
                layout, under = contender.layout, devices
            stack.enter_context(
                storage.file_system(layout, self._driver, under, directory)
            )
            if on_array:
                stack.enter_context(storage.written_back(directory))
            arguments = [
                contender.target,
                *("-dir", str(directory / "db")),
                *_repeated("-device", devices),
                *_repeated("-p", properties),
            ]
            yield _Target(directory / "db", devices, arguments)

    def _run_session(self, session: Session) -> None:
        with self._target(session) as target:
            aged = set()
            for row in session.rows:
                for shape in row.ageing:
                    if shape in aged:
                        continue
                    aged.add(shape)
                    properties = (f"requestdistribution={shape}",)
                    prefix = "" if row.data == "standard" else f"{row.data}-"
                    ageing = Row(f"{prefix}ageing-{shape}", row.data, properties)
                    self._measure(session, ageing, target)
                self._measure(session, row, target)

    def _measure(self, session: Session, row: Row, target: _Target) -> None:
        check_interrupt()
        command = self._command(session, row, target)
        array = Array(
            self._program.with_name("kvraid"), target.directory, target.devices
        )
        if row.name == "recovery-degraded-get":
            with array.without_two_devices():
                figures = self._run_phase(command)
        elif row.name == "recovery-open":
            writes = Row("recovery-writes", row.data, (f"operationcount={10**15}",))
            # A moment more lets the writer open the database first.
            kill_after(
                self._settings.seconds + 1, *self._command(session, writes, target)
            )
            start = time.monotonic()
            memory = self._run_phase(command)["memory"]
            figures = {"work": {"seconds": time.monotonic() - start}, "memory": memory}
        elif row.name == "recovery-replace":
            ours, fio = array.time_replacement()
            self._record(Measurement(FIO, row.name, session.round, {"work": fio}))
            command, figures = [], {"work": ours}
        else:
            figures = self._run_phase(command)
        name = session.contender.name
        self._record(Measurement(name, row.name, session.round, figures, command))

    def _command(self, session: Session, row: Row, target: _Target) -> list[str]:
        records = self._settings.records_of(row.data)
        # Contenders get the same requests, and no row repeats another's.
        seed = int.from_bytes(f"{row.name} {session.round}".encode(), "big") % (
            2**31 - 1
        )
        properties = [
            f"recordcount={records}",
            f"operationcount={0 if row.duration else records}",
            f"warmuptime={row.warm_up * self._settings.seconds}",
            f"maxexecutiontime={row.duration * self._settings.seconds}",
            f"cachesize={self._settings.cache_of(row.data)}",
            f"seed={seed}",
            *_VALUES.get(row.data, ()),
            *row.properties,
        ]
        phase = "load" if row.is_load else "run"
        return [
            *(str(self._program), "ycsb", phase, *target.arguments, "-json"),
            *("-P", str(SOURCE / "bench/workloads" / row.workload)),
            *("-threads", str(row.threads)),
            *_repeated("-p", properties),
        ]

    def _run_phase(self, command: list[str]) -> Any:
        """Returns the figures of a command's one phase."""
        output = json.loads(run(*command, interruptible=True))
        if output["ignored_properties"]:
            raise Failure(f"not understood: {', '.join(output['ignored_properties'])}")
        self._results.machine["RocksDB"] = output.get("rocksdb", "not named")
        return output.get("load") or output["run"]

    def _record(self, measurement: Measurement) -> None:
        self._results.measurements.append(measurement)
        line = f"{measurement.contender:<15}{measurement.row:<22}"
        units = {THROUGHPUT: "/s", CPU: " us CPU", WRITTEN: " B/B", SECONDS: " s"}
        for metric, unit in units.items():
            values = self._results.values(
                measurement.contender, measurement.row, metric
            )
            if values:
                line += f"{rounded(values[-1]):>10}{unit}"
        self._say(f"round {measurement.round + 1}  {line}")

    def _say(self, text: str) -> None:
        print(f"{time.monotonic() - self._start:5.0f}s  {text}", file=sys.stderr)


def _repeated(flag: str, values: list[str]) -> list[str]:
    return [word for value in values for word in (flag, value)]
