"""The figures that KVRAID is held to."""

import operator
from dataclasses import dataclass

from plan import CACHE_BYTES, MIB, WRITE_BUFFER_BYTES
from results import THROUGHPUT, WRITTEN, Results, rounded

_RELATIONS = {"≥": operator.ge, "≤": operator.le}
_BEST = "the best peer"
_P999 = "update.p999_us"
_MEMORY = "memory.peak_bytes"
# The name and the size of each metric's unit.
_UNITS = {
    THROUGHPUT: ("a second", 1),
    WRITTEN: ("bytes per byte", 1),
    _P999: ("µs", 1),
    _MEMORY: ("MiB", MIB),
}


@dataclass(frozen=True)
class Goal:
    row: str
    metric: str
    relation: str
    limit: float
    # Whose figure KVRAID's is divided by, if anyone's.
    versus: str | None = _BEST

    def figure(self, results: Results) -> str:
        value = results.median("kvraid", self.row, self.metric)
        name, unit = _UNITS[self.metric]
        return "-" if value is None else f"{rounded(value / unit)} {name}"

    def verdict(self, results: Results) -> str:
        value = results.median("kvraid", self.row, self.metric)
        versus = self.versus
        if versus == _BEST:
            versus = results.best_peer(self.row, self.metric) or _BEST
        divisor: float | None = _UNITS[self.metric][1]
        if versus is not None:
            divisor = results.median(versus, self.row, self.metric)
        unit, name = ("x", f" {versus}") if versus else ("", "")
        wanted = f"{self.relation} {self.limit:g}{unit}{name}"
        if value is None or not divisor:
            return f"{wanted}: not measured"
        value /= divisor
        # An overwrite counts only if the collector moved records in every round.
        if self.row == "overwrite" and not all(
            results.values("kvraid", self.row, "gc.moved_bytes")
        ):
            return f"{wanted}: {rounded(value)}{unit}, void as GC moved nothing"
        met = _RELATIONS[self.relation](value, self.limit)
        return f"{wanted}: {rounded(value)}{unit}, {'met' if met else '**missed**'}"


_SPEEDS = {
    "load": 5,
    "overwrite": 2.5,
    "sync1": 3,
    "get": 1.3,
    "scan": 1.2,
    "paper90": 2,
    "paper50": 1.6,
    "paper10": 1.15,
    "large-get": 1,
    **dict.fromkeys(("small-load", "small-overwrite", "small-get", "small-scan"), 0.85),
    **dict.fromkeys(("cached-get", "cached-scan", "cached-ycsb-a"), 0.85),
}
# The application's cache and its two memtables, and what KVRAID may add.
_MOST_MEMORY = (CACHE_BYTES + 2 * WRITE_BUFFER_BYTES) / MIB + 256

GOALS = (
    *(Goal(row, THROUGHPUT, "≥", ratio) for row, ratio in _SPEEDS.items()),
    Goal("load", WRITTEN, "≤", 1.6, None),
    Goal("overwrite", WRITTEN, "≤", 2.2, None),
    Goal("zipfian", WRITTEN, "≤", 1.9, None),
    Goal("small-load", WRITTEN, "≤", 1, "rocksdb-prompt"),
    Goal("small-overwrite", WRITTEN, "≤", 1, "rocksdb-prompt"),
    Goal("overwrite", _P999, "≤", 1),
    Goal("overwrite", _MEMORY, "≤", _MOST_MEMORY, None),
)
