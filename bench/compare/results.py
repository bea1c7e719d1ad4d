"""What a run measured."""

import statistics
from dataclasses import dataclass, field
from typing import Any

from plan import PEERS, Settings

THROUGHPUT = "overall.throughput"
CPU = "cpu.system_us_per_op"
WRITTEN = "io.bytes_written_per_byte"
HOST_WRITTEN = "host.bytes_written_per_byte"
SPACE = "space.bytes"
MEMORY = "memory.peak_bytes"
# These are of the rows that time one piece of work.
SECONDS = "work.seconds"
LONGEST_PUT = "work.longest_put_ms"


@dataclass
class Measurement:
    contender: str
    row: str
    round: int
    # A phase of the JSON from `kvraid-bench ycsb`, with a section "work" if the
    # row times one piece of work.
    figures: dict[str, dict[str, Any]]
    command: list[str] = field(default_factory=list)


@dataclass
class Results:
    settings: Settings
    machine: dict[str, str] = field(default_factory=dict)
    measurements: list[Measurement] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)

    def values(self, contender: str, row: str, metric: str) -> list[float]:
        """One from each round. `metric` is SECTION.KEY."""
        section, key = metric.split(".")
        return [
            m.figures[section][key]
            for m in self.measurements
            if (m.contender, m.row) == (contender, row)
            and key in m.figures.get(section, {})
        ]

    def median(self, contender: str, row: str, metric: str) -> float | None:
        values = self.values(contender, row, metric)
        return statistics.median(values) if values else None

    def written(self, contender: str, row: str) -> float | None:
        """Bytes written per byte, to the host's drive as well as the devices."""
        written = self.median(contender, row, WRITTEN)
        if written is None:
            return None
        return written + (self.median(contender, row, HOST_WRITTEN) or 0)

    def best_peer(self, row: str, metric: str) -> str | None:
        """That with the most throughput, or with the least of any other metric."""
        sign = -1 if metric == THROUGHPUT else 1
        medians = [(self.median(peer, row, metric), peer) for peer in PEERS]
        scores = [(sign * m, peer) for m, peer in medians if m is not None]
        return min(scores)[1] if scores else None

    def speed_ratio(self, row: str) -> tuple[float, str] | None:
        """KVRAID's throughput over that of its fastest peer, and that peer."""
        ours = self.median("kvraid", row, THROUGHPUT)
        peer = self.best_peer(row, THROUGHPUT)
        if ours and peer and (theirs := self.median(peer, row, THROUGHPUT)):
            return ours / theirs, peer
        return None

    def contenders(self) -> list[str]:
        return list(dict.fromkeys(m.contender for m in self.measurements))


def rounded(number: float | None) -> str:
    """Three figures or so, for people."""
    if number is None:
        return "-"
    if number >= 100 or number == 0:
        return f"{number:,.0f}"
    return f"{number:#.3g}".rstrip(".")
