"""The figures that KVRAID is held to."""

import operator
from dataclasses import dataclass

from plan import FIO
from results import CPU, THROUGHPUT, WRITTEN, Results, rounded

_RELATIONS = {"≥": operator.ge, ">": operator.gt, "≤": operator.le}
_RAID6 = "rocksdb-raid6"
_P999 = "update.p999_us"
_METRIC_NAMES = {
    THROUGHPUT: "a second",
    CPU: "µs of CPU",
    WRITTEN: "bytes per byte",
    _P999: "µs",
}


@dataclass(frozen=True)
class Bound:
    relation: str
    limit: float
    # Whose figure KVRAID's is divided by, if anyone's; and in which row, if not
    # the goal's.
    versus: str | None = _RAID6
    row: str | None = None


@dataclass(frozen=True)
class Goal:
    title: str
    row: str
    metric: str
    must: Bound
    aim: Bound | None = None
    # The figure counts only if the collector moved records in every round.
    needs_gc: bool = False

    def figure(self, results: Results) -> str:
        value = results.median("kvraid", self.row, self.metric)
        return (
            "-" if value is None else f"{rounded(value)} {_METRIC_NAMES[self.metric]}"
        )

    def verdict(self, bound: Bound, results: Results) -> str:
        value = results.median("kvraid", self.row, self.metric)
        unit = ""
        if bound.versus is not None:
            other = results.median(bound.versus, bound.row or self.row, self.metric)
            value = value / other if value is not None and other else None
            unit = "x"
        name = f" {bound.row or bound.versus}" if bound.versus else ""
        wanted = f"{bound.relation} {bound.limit:.3g}{unit}{name}"
        if value is None:
            return f"{wanted}: not measured"
        if self.needs_gc and not all(
            results.values("kvraid", self.row, "gc.moved_bytes")
        ):
            return f"{wanted}: {rounded(value)}{unit}, void as GC moved nothing"
        met = _RELATIONS[bound.relation](value, bound.limit)
        return f"{wanted}: {rounded(value)}{unit}, {'met' if met else '**missed**'}"


_TITLES = {
    "load": "Load, 1 thread",
    "load16": "Load, 16 threads",
    "overwrite": "Overwrite with GC running",
    "zipfian": "Zipfian overwrite",
    "sync1": "Synced puts, 1 thread",
    "sync64": "Synced puts, 64 threads",
    "ycsb-a": "YCSB A, 64 threads",
    "get": "Uncached gets",
    "scan": "Scans of 50",
    "small-load": "100-byte values: load",
    "small-overwrite": "100-byte values: overwrite",
    "small-get": "100-byte values: gets",
    "small-scan": "100-byte values: scans",
    "cached-get": "Fits the cache: gets",
    "cached-scan": "Fits the cache: scans",
    "cached-ycsb-a": "Fits the cache: YCSB A",
}
_WRITE_ROWS = ("load", "load16", "overwrite", "zipfian", "sync1", "sync64", "ycsb-a")


def _speed(row: str, must: Bound, aim: Bound | None = None) -> Goal:
    return Goal(_TITLES[row], row, THROUGHPUT, must, aim, row == "overwrite")


def _faster(row: str, must: float, aim: float) -> Goal:
    return _speed(row, Bound("≥", must), Bound("≥", aim))


def _cheaper(
    title: str, row: str, metric: str, must: float, aim: float, versus: str | None
) -> Goal:
    bounds = (Bound("≤", must, versus), Bound("≤", aim, versus))
    return Goal(title, row, metric, *bounds, row == "overwrite")


def _growth(row: str) -> tuple[Goal, Goal]:
    """Neither time nor CPU per operation may grow by more than half."""
    title, large = f"Large data set: {row}", f"large-{row}"
    return (
        Goal(title, large, THROUGHPUT, Bound("≥", 1 / 1.5, "kvraid", row)),
        Goal(f"{title}, CPU", large, CPU, Bound("≤", 1.5, "kvraid", row)),
    )


GOALS = (
    _faster("load", 5, 8),
    _faster("load16", 5, 8),
    _faster("overwrite", 4, 6),
    _faster("sync1", 3, 4.5),
    _faster("sync64", 3, 6),
    _faster("ycsb-a", 2, 4),
    _speed("get", Bound("≥", 1.1), Bound("≥", 0.9, FIO)),
    _faster("scan", 1.5, 3),
    _cheaper("CPU per record loaded", "load", CPU, 1 / 4, 1 / 6, _RAID6),
    _cheaper("Put p99.9, steady overwrite", "overwrite", _P999, 1, 1 / 5, _RAID6),
    _cheaper("Bytes written: load", "load", WRITTEN, 1.75, 1.6, None),
    _cheaper("Bytes written: uniform overwrite", "overwrite", WRITTEN, 2.5, 2.1, None),
    *(_speed(row, Bound(">", 1, "blobdb-raid6")) for row in _WRITE_ROWS),
    *(_speed(row, Bound(">", 1, "rocksdb-plain")) for row in ("load", "overwrite")),
    *(
        _speed(row, Bound("≥", 0.85))
        for row in _TITLES
        if row.startswith(("small-", "cached-"))
    ),
    *(goal for row in ("load", "get", "overwrite") for goal in _growth(row)),
)
