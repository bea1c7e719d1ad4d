"""Who is measured, at what, and on devices of what size."""

import enum
from collections.abc import Iterable
from dataclasses import dataclass, field

MIB = 1 << 20
DEVICES = 6
STANDARD_RECORDS = 2_000_000
RECORD_BYTES = 24 + (100 + 4000) // 2
CACHE_BYTES = 256 * MIB
CACHED_RECORDS = 50_000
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
    # In units of --seconds. A load has no limit.
    duration: int = 0
    # Overwrites that first bring an array's garbage collector to a steady state.
    ageing: tuple[str, ...] = ()

    @property
    def is_load(self) -> bool:
        return self.duration == 0


# For each distribution, how many overwrites, as a multiple of the records. The
# collector starts to move records after about one.
AGEING = {"uniform": 1.5, "zipfian": 1.0}

_DIRECT = ("directreads=true", "operationcount=0")
_GET = (*_DIRECT, "readproportion=1", "updateproportion=0")
_SCAN = (
    *_DIRECT,
    "scanproportion=1",
    "updateproportion=0",
    "minscanlength=50",
    "maxscanlength=50",
)
_SYNC = ("sync=true", "operationcount=0")
_ZIPFIAN = ("requestdistribution=zipfian",)
_YCSB_A = (*_DIRECT, *_ZIPFIAN, "readproportion=0.5", "updateproportion=0.5")
_WARM = ("warmup=true",)
_AGED = ("uniform",)
PAPER = tuple(f"paper{share}" for share in (90, 70, 50, 30, 10))

ROWS = (
    Row("load", "standard"),
    Row("get", "standard", _GET, duration=1),
    Row("scan", "standard", _SCAN, duration=1),
    Row("sync1", "standard", _SYNC, duration=1),
    Row("sync64", "standard", _SYNC, 64, duration=1),
    Row("overwrite", "standard", duration=8, ageing=_AGED),
    Row("ycsb-a", "standard", _YCSB_A, 64, duration=6, ageing=_AGED),
    *(Row(name, "standard", _DIRECT, 64, name, 1, _AGED) for name in PAPER),
    Row("zipfian", "standard", _ZIPFIAN, duration=8, ageing=(*_AGED, "zipfian")),
    Row("load16", "load16", threads=16),
    Row("small-load", "small"),
    Row("small-get", "small", _GET, duration=1),
    Row("small-scan", "small", _SCAN, duration=1),
    Row("small-overwrite", "small", duration=1),
    Row("cached-load", "cached"),
    Row("cached-get", "cached", _GET + _WARM, duration=1),
    Row("cached-scan", "cached", _SCAN + _WARM, duration=1),
    Row("cached-ycsb-a", "cached", _YCSB_A + _WARM, 64, duration=1),
    Row("large-load", "large"),
    Row("large-get", "large", _GET, duration=1),
    Row("large-overwrite", "large", duration=16, ageing=_AGED),
)


def _rows_on(data: str) -> tuple[str, ...]:
    return tuple(row.name for row in ROWS if row.data == data)


GROUPS = {
    "main": (*(n for n in _rows_on("standard") if n not in PAPER), "load16"),
    "paper": PAPER,
    "small": _rows_on("small"),
    "cached": _rows_on("cached"),
    "large": _rows_on("large"),
}


def expand_rows(names: Iterable[str]) -> list[str]:
    """The rows that these rows and groups stand for, with their loads."""
    chosen = {row for name in names for row in GROUPS.get(name, (name,))}
    data = {row.data for row in ROWS if row.name in chosen}
    return [
        row.name
        for row in ROWS
        if row.name in chosen or (row.is_load and row.data in data)
    ]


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

    def device_sizes(self, records: int) -> list[int]:
        count = 1 if self.layout is Layout.PLAIN else DEVICES
        live = records * RECORD_BYTES
        if self.packs:
            size = max(64 * MIB, 2 * live * self.redundancy / count)
        else:
            # Compaction and the file system must never be short of room.
            size = (2.5 * live + 1024 * MIB) * self.redundancy / count + 512 * MIB
        return [round(size / MIB) * MIB] * count


_ALL = tuple(GROUPS)
_MIRRORED = ("get", "scan", "sync1", "overwrite", "paper")

CONTENDERS = (
    Contender("kvraid", "kvraid", Layout.ARRAY, 1.5, _ALL),
    Contender(
        "rocksdb-raid6",
        "rocksdb",
        Layout.RAID6,
        1.5,
        ("main", "paper", "small", "cached"),
    ),
    Contender("blobdb-raid6", "blobdb", Layout.RAID6, 1.5, ("main",)),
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
)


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
    scale: float = 10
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
        if data == "cached" or self.records >= STANDARD_RECORDS:
            return CACHE_BYTES
        return max(MIB, CACHE_BYTES * self.records // STANDARD_RECORDS)

    def device_sizes(self, session: Session) -> list[int]:
        records = max(self.records, self.records_of(session.data))
        return session.contender.device_sizes(records)

    def file_sizes(self) -> list[int]:
        """What each backing file must hold, for all the sessions."""
        sizes = [0] * DEVICES
        for session in self.sessions():
            for i, size in enumerate(self.device_sizes(session)):
                sizes[i] = max(sizes[i], size)
        return sizes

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
