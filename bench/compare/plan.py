"""Who is measured, at what, and on devices of what size."""

import enum
from collections.abc import Iterable
from dataclasses import dataclass, field

MIB = 1 << 20
DEVICES = 6
STANDARD_RECORDS = 2_000_000
RECORD_BYTES = 24 + (100 + 4000) // 2
CACHE_BYTES = 256 * MIB
WRITE_BUFFER_BYTES = 256 * MIB
CACHED_RECORDS = 50_000
# The drive under an array's directory, which has its staging file.
HOST_BYTES = 192 * MIB
FIO = "fio"


class Layout(enum.Enum):
    """What lies between a contender and the loop devices."""

    ARRAY = enum.auto()
    RAID6 = enum.auto()
    MIRROR = enum.auto()
    PLAIN = enum.auto()


@dataclass(frozen=True)
class Row:
    """One phase of `kvraid-bench ycsb`."""

    name: str
    # Rows with the same data set share its load, and run in the order of ROWS.
    data: str
    properties: tuple[str, ...] = ()
    threads: int = 1
    workload: str = "standard"
    # In units of --seconds: how long it is timed for, if not for as many
    # operations as there are records, and how long it runs before that.
    duration: float = 0
    warm_up: float = 0
    # Overwrites that first bring the contender to a steady state. Each is of as
    # many records as there are, with that distribution.
    ageing: tuple[str, ...] = ()

    @property
    def is_load(self) -> bool:
        return "load" in self.name


_DIRECT = ("directreads=true",)
_GET = (*_DIRECT, "readproportion=1", "updateproportion=0")
_SCAN = (
    *_DIRECT,
    "scanproportion=1",
    "updateproportion=0",
    "minscanlength=50",
    "maxscanlength=50",
)
_SYNC = ("sync=true",)
_ZIPFIAN = ("requestdistribution=zipfian",)
_YCSB_A = (*_DIRECT, *_ZIPFIAN, "readproportion=0.5", "updateproportion=0.5")
_WARM = ("warmup=true",)
_AGED = ("uniform",)
PAPER = tuple(f"paper{share}" for share in (90, 70, 50, 30, 10))

ROWS = (
    Row("load", "standard"),
    Row("overwrite", "standard", ageing=_AGED),
    Row("get", "standard", _GET, duration=2, warm_up=1, ageing=_AGED),
    Row("scan", "standard", _SCAN, duration=2, warm_up=1, ageing=_AGED),
    Row("sync1", "standard", _SYNC, duration=2, warm_up=1, ageing=_AGED),
    Row("sync64", "standard", _SYNC, 64, duration=2, warm_up=1, ageing=_AGED),
    Row("ycsb-a", "standard", _YCSB_A, 64, duration=4, warm_up=1.6, ageing=_AGED),
    *(Row(name, "standard", _DIRECT, 64, name, 4, 1.6, _AGED) for name in PAPER),
    Row("zipfian", "standard", _ZIPFIAN, ageing=(*_AGED, "zipfian")),
    Row("load16", "load16", threads=16),
    Row("json-load", "json"),
    Row("json-overwrite", "json", ageing=_AGED),
    Row("json-get", "json", _GET, duration=2, warm_up=1, ageing=_AGED),
    Row("small-load", "small"),
    Row("small-overwrite", "small", ageing=_AGED),
    Row("small-get", "small", _GET, duration=2, warm_up=1, ageing=_AGED),
    Row("small-scan", "small", _SCAN, duration=2, warm_up=1, ageing=_AGED),
    Row("cached-load", "cached"),
    Row("cached-get", "cached", _GET + _WARM, duration=1),
    Row("cached-scan", "cached", _SCAN + _WARM, duration=1),
    Row("cached-ycsb-a", "cached", _YCSB_A + _WARM, 64, duration=1),
    # It outlasts two of the kernel's rounds of writing dirty pages back.
    Row("cached-paced", "cached", ("target=1000",), duration=15),
    Row("large-load", "large"),
    Row("large-get", "large", _GET, duration=2, warm_up=4),
    Row("large-overwrite", "large", duration=16, ageing=_AGED),
    Row("recovery-load", "recovery"),
    Row("recovery-get", "recovery", _GET, duration=2, warm_up=1),
    # The rest each take more than a phase of the driver: see recovery.py.
    Row("recovery-degraded-get", "recovery", _GET, duration=2, warm_up=1),
    Row("recovery-replace", "recovery"),
    Row("recovery-open", "recovery", (*_GET, "operationcount=1")),
)


def _rows_on(data: str) -> tuple[str, ...]:
    return tuple(row.name for row in ROWS if row.data == data)


GROUPS = {
    "main": (*(n for n in _rows_on("standard") if n not in PAPER), "load16"),
    "paper": PAPER,
    "json": _rows_on("json"),
    "small": _rows_on("small"),
    "cached": _rows_on("cached"),
    "large": _rows_on("large"),
    "recovery": _rows_on("recovery"),
}
# These rows have no contenders and no loop devices. Each is a run of
# `kvraid-bench catalog` with these arguments.
CATALOG_ROWS = {
    "1-terabyte": ("--size", "1T"),
    "10-terabytes": ("--size", "9536G", "--moved", "50"),
}


def expand_rows(names: Iterable[str]) -> list[str]:
    """The rows that these rows and groups stand for, with their loads."""
    chosen = {row for name in names for row in GROUPS.get(name, (name,))}
    data = {row.data for row in ROWS if row.name in chosen}
    return [
        row.name
        for row in ROWS
        if row.name in chosen or (row.is_load and row.data in data)
    ] + [name for name in CATALOG_ROWS if name in chosen]


@dataclass(frozen=True)
class Contender:
    name: str
    target: str
    layout: Layout
    # Bytes on the devices for each byte above them.
    redundancy: float
    # It runs those of the chosen rows that are among these.
    rows: tuple[str, ...]
    properties: tuple[str, ...] = ()
    by_default: bool = True

    @property
    def packs(self) -> bool:
        """Whether KVRAID's collector, and not compaction, frees its space."""
        return self.target in ("kvraid", "mirror")

    def device_sizes(self, records: int, overwrites: bool) -> list[int]:
        count = 1 if self.layout is Layout.PLAIN else DEVICES
        live = records * RECORD_BYTES
        # KVRAID's collector has to work hard. The others must never be short of
        # room, for compaction or for their file system.
        if self.packs:
            size = max(
                64 * MIB, (2 if overwrites else 1.5) * live * self.redundancy / count
            )
        else:
            # RocksDB's backlog can make one compaction rewrite nearly all.
            loaded, overwritten = (1.6, 6) if self.target == "blobdb" else (3, 4)
            times = overwritten if overwrites else loaded
            size = max(times * live, 2.5 * 1024 * MIB) * self.redundancy / count
            size = max(size, 1.25 * 1024 * MIB)
        return [round(size / MIB) * MIB] * count


_ALL = tuple(GROUPS)
_PEERS_ROWS = ("main", "paper", "json", "small", "cached", "large-get")
_MIRRORED = ("get", "scan", "sync1", "overwrite", "paper")

CONTENDERS = (
    Contender("kvraid", "kvraid", Layout.ARRAY, 1.5, _ALL),
    Contender("rocksdb-raid6", "rocksdb", Layout.RAID6, 1.5, _PEERS_ROWS),
    Contender("blobdb-raid6", "blobdb", Layout.RAID6, 1.5, _PEERS_ROWS),
    Contender("rocksdb-plain", "rocksdb", Layout.PLAIN, 1, ("overwrite",)),
    Contender("rocksdb-mirror", "rocksdb", Layout.MIRROR, 3, _MIRRORED),
    Contender("kvraid-mirror", "mirror", Layout.ARRAY, 3, _MIRRORED),
    Contender(
        "kvraid-memory",
        "kvraid",
        Layout.ARRAY,
        1.5,
        _ALL,
        ("kvraid.mapping=memory",),
        False,
    ),
    Contender("kvraid-files", "kvraid-files", Layout.ARRAY, 1.5, ("main",), (), False),
    # Its WAL reaches the devices as promptly as KVRAID's does.
    Contender(
        "rocksdb-prompt",
        "rocksdb",
        Layout.RAID6,
        1.5,
        ("small-overwrite",),
        ("walsyncms=500",),
    ),
)
# KVRAID is compared with the better of these in each row.
PEERS = ("rocksdb-raid6", "blobdb-raid6")


@dataclass(frozen=True)
class Session:
    """One contender on fresh devices: a load, and the rows that follow it."""

    contender: Contender
    round: int
    rows: tuple[Row, ...]

    @property
    def data(self) -> str:
        return self.rows[0].data


@dataclass
class Settings:
    rows: list[str]
    contenders: list[str]
    records: int = STANDARD_RECORDS
    rounds: int = 3
    seconds: float = 5
    # The large data set, as a multiple of the records.
    scale: float = 6
    # KVRAID's options, as NAME=VALUE.
    options: list[str] = field(default_factory=list)
    # Changes to the baselines' tuning, in RocksDB's option syntax.
    baseline_options: str = ""

    def records_of(self, data: str) -> int:
        if data == "cached":
            return min(self.records, CACHED_RECORDS)
        return round(self.records * self.scale) if data == "large" else self.records

    def cache_of(self, data: str) -> int:
        """A smaller run has a smaller cache, or its gets would hit it."""
        return CACHE_BYTES if data == "cached" else self._scaled(CACHE_BYTES)

    def rocksdb_options(self, session: Session) -> str:
        """Likewise its memtables are smaller, or it would never compact."""
        buffer = self._scaled(WRITE_BUFFER_BYTES)
        options = [
            f"write_buffer_size={buffer}",
            f"max_bytes_for_level_base={4 * buffer}",
        ]
        if session.data == "json":
            options += ["compression=kZSTD", "blob_compression_type=kZSTD"]
        if session.contender.layout is not Layout.ARRAY:
            options.append(self.baseline_options)
        return ";".join(options)

    def _scaled(self, size: int) -> int:
        return max(MIB, min(size, size * self.records // STANDARD_RECORDS))

    def device_sizes(self, session: Session) -> list[int]:
        records = max(self.records, self.records_of(session.data))
        only_loaded = session.data == "large" and not any(
            row.ageing for row in session.rows
        )
        # These values shrink to about a quarter, and KVRAID's room with them.
        if session.data == "json" and session.contender.packs:
            records //= 4
        return session.contender.device_sizes(records, overwrites=not only_loaded)

    def file_sizes(self) -> list[int]:
        """What each backing file must hold, for all the sessions."""
        sizes = [0] * DEVICES
        for session in self.sessions():
            for i, size in enumerate(self.device_sizes(session)):
                sizes[i] = max(sizes[i], size)
        return [*sizes, HOST_BYTES]

    def sessions(self) -> list[Session]:
        """Contenders take turns at a data set, in reverse every other round.

        The large data set runs once, at the end.
        """
        contenders = [c for c in CONTENDERS if c.name in self.contenders]
        sessions = []
        for number in range(self.rounds):
            for data in dict.fromkeys(row.data for row in ROWS):
                if data == "large" and number < self.rounds - 1:
                    continue
                for contender in contenders[:: -1 if number % 2 else 1]:
                    names = set(self.rows) & set(expand_rows(contender.rows))
                    rows = [r for r in ROWS if r.data == data and r.name in names]
                    if rows:
                        sessions.append(Session(contender, number, tuple(rows)))
        return sessions
