"""Takes the measurements."""

import json
import os
import platform
import re
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import storage
from plan import FIO, HOST_BYTES, Layout, Row, Session
from programs import Failure, check_interrupt, run
from results import CPU, THROUGHPUT, WRITTEN, Measurement, Results, rounded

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
            try:
                gets = any(row.name == "get" for row in session.rows)
                if gets and session.round not in fio_rounds:
                    fio_rounds.add(session.round)
                    self._measure_fio(session)
                self._run_session(session)
            except Failure as failure:
                where = f"{session.contender.name}, {session.data} data set"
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

    @contextmanager
    def _target(self, session: Session) -> Iterator[list[str]]:
        """Sets the contender up, and yields the arguments that lead to it."""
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
            yield [
                contender.target,
                *("-dir", str(directory / "db")),
                *_repeated("-device", devices),
                *_repeated("-p", properties),
            ]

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

    def _measure(self, session: Session, row: Row, target: list[str]) -> None:
        check_interrupt()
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
        command = [
            *(str(self._program), "ycsb", phase, *target, "-json"),
            *("-P", str(SOURCE / "bench/workloads" / row.workload)),
            *("-threads", str(row.threads)),
            *_repeated("-p", properties),
        ]
        output = json.loads(run(*command, interruptible=True))
        if output["ignored_properties"]:
            raise Failure(f"not understood: {', '.join(output['ignored_properties'])}")
        self._results.machine["RocksDB"] = output.get("rocksdb", "not named")
        name = session.contender.name
        self._record(Measurement(name, row.name, session.round, output[phase], command))

    def _record(self, measurement: Measurement) -> None:
        self._results.measurements.append(measurement)
        line = f"{measurement.contender:<15}{measurement.row:<16}"
        for metric, unit in ((THROUGHPUT, "/s"), (CPU, " us CPU"), (WRITTEN, " B/B")):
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
