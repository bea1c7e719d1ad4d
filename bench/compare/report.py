"""Writes a run's results as Markdown, SVG and JSON."""

import dataclasses
import json
import re
from collections.abc import Sequence
from pathlib import Path

from plan import CONTENDERS, MIB, PAPER, PEERS, ROWS, Layout
from plots import Panel, bar_chart, paired_bars
from results import (
    CPU,
    HOST_WRITTEN,
    LONGEST_PUT,
    MEMORY,
    SECONDS,
    SPACE,
    THROUGHPUT,
    WRITTEN,
    Results,
    rounded,
)

# File, title, and the metrics that a bar stacks. They follow figures 8 to 10 of
# the KVRAID paper.
_PLOTS = (
    ("throughput", "Operations a second", (THROUGHPUT,)),
    ("cpu", "CPU per operation, whole system (µs)", (CPU,)),
    ("update-p99", "Update latency, 99th percentile (µs)", ("update.p99_us",)),
    ("get-p99", "Get latency, 99th percentile (µs)", ("read.p99_us",)),
    (
        "ios",
        "I/Os per operation: writes (dark) above reads (pale)",
        ("io.reads_per_op", "io.writes_per_op"),
    ),
    ("write-amplification", "Bytes written per byte", (WRITTEN,)),
)
_PLOTTED_ROWS = ("load", "overwrite", "zipfian", "ycsb-a", *PAPER)
# The rows of the plot in the README, with their names there.
_HEADLINE_ROWS = {
    "load": "Load",
    "overwrite": "Steady overwrite",
    "zipfian": "Skewed overwrite",
    "paper50": "Half gets, half updates",
    "get": "Uncached gets",
    "scan": "Scans of 50",
    "small-overwrite": "100-byte overwrites",
}

# Title, metric, and the unit that it is divided by.
_TABLES = (
    ("Operations a second", THROUGHPUT, 1),
    ("Bytes written per byte", WRITTEN, 1),
    ("Bytes written per byte to the host's drive", HOST_WRITTEN, 1),
    ("CPU per operation, whole system (µs)", CPU, 1),
    ("CPU per operation, process (µs)", "cpu.process_us_per_op", 1),
    *(
        (f"{operation.capitalize()} latency, {name} (µs)", f"{operation}.{key}_us", 1)
        for operation in ("insert", "update", "read", "scan")
        for name, key in (
            ("p50", "p50"),
            ("p99", "p99"),
            ("p99.9", "p999"),
            ("p99.99", "p9999"),
            ("longest", "max"),
        )
    ),
    ("Reads per operation", "io.reads_per_op", 1),
    ("Writes per operation", "io.writes_per_op", 1),
    ("Bytes read per operation", "io.bytes_read_per_op", 1),
    ("Peak memory (MiB)", MEMORY, MIB),
    ("Space (MiB): with parity for KVRAID, without for RocksDB", SPACE, MIB),
    ("Objects, or RocksDB's files", "space.objects", 1),
    ("Moved by GC (MiB)", "gc.moved_bytes", MIB),
    (
        "Modelled, not measured: operations a second on six KV-SSDs",
        "modelled.six_kv_ssd_throughput",
        1,
    ),
)


def _literal(text: str) -> str:
    """Text that Markdown shows as it is, on one line."""
    return re.sub(r"([\\`*_\[\]<>|&~$])", r"\\\1", " ".join(text.split()))


def _table(head: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [head, ["---"] * len(head), *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def summary_table(results: Results) -> str:
    """Each row's speed, wear and space, beside those of its fastest peer."""

    def cells(contender: str, row: str) -> list[str]:
        written = results.written(contender, row)
        space = results.median(contender, row, SPACE)
        known = next(c for c in CONTENDERS if c.name == contender)
        # A file system counts its files without their parity.
        if space is not None and known.layout is not Layout.ARRAY:
            space *= known.redundancy
        speed = results.median(contender, row, THROUGHPUT)
        return [rounded(speed), rounded(written), rounded(space and space / MIB)]

    lines = []
    for row in (row.name for row in ROWS):
        if compared := results.speed_ratio(row):
            ratio, peer = rounded(compared[0]), compared[1]
            lines.append([row, ratio, *cells("kvraid", row), peer, *cells(peer, row)])
    figures = ("A second", "Bytes per byte", "MiB with parity")
    head = (
        "",
        "Ratio",
        f"KVRAID: {figures[0]}",
        *figures[1:],
        "Fastest peer",
        *figures,
    )
    return _table(head, lines) if lines else ""


def work_table(results: Results) -> str | None:
    """The rows that time one piece of work, such as a rebuild."""
    columns = {
        "Seconds": (SECONDS, 1),
        "MiB written": ("work.bytes", MIB),
        "Longest put, ms": (LONGEST_PUT, 1),
        "Peak memory, MiB": (MEMORY, MIB),
    }
    lines = []
    for contender, row in dict.fromkeys(
        (m.contender, m.row) for m in results.measurements if "work" in m.figures
    ):
        cells = [row, contender]
        for metric, unit in columns.values():
            median = results.median(contender, row, metric)
            cells.append(rounded(median and median / unit))
        lines.append(cells)
    return _table(("", "", *columns), lines) if lines else None


def overview(results: Results) -> str:
    """The tables that the report begins with, which are also printed."""
    sections = [summary_table(results)]
    if 0 in results.values("kvraid", "overwrite", "gc.moved_bytes"):
        sections.append(
            "The figures of `overwrite` are void: KVRAID's collector moved nothing,"
            " so that was not a steady state."
        )
    if gets := results.median("kvraid", "recovery-degraded-get", THROUGHPUT):
        healthy = results.median("kvraid", "recovery-get", THROUGHPUT)
        sections.append(
            f"Gets a second: {rounded(gets)} with two devices gone"
            + (f", and {rounded(healthy)} with all six." if healthy else ".")
        )
    if table := work_table(results):
        sections.append(table)
    return "\n\n".join(filter(None, sections))


def headline_plot(results: Results) -> str | None:
    """Speed and wear. In each row and panel, the peer is whichever does better."""
    speed: dict[str, tuple[float, float]] = {}
    wear: dict[str, tuple[float, float]] = {}
    for row, label in _HEADLINE_ROWS.items():
        if compared := results.speed_ratio(row):
            speed[label] = (compared[0], 1)
        written = results.written("kvraid", row)
        others = [w for name in PEERS if (w := results.written(name, row))]
        if written and others:
            wear[label] = (written, min(others))
    if not speed:
        return None
    return paired_bars(
        ("KVRAID", "The better of RocksDB and BlobDB on RAID6"),
        [
            Panel("Speed (more is better)", "x", speed),
            Panel("Bytes written to flash per byte (less is better)", "", wear),
        ],
    )


def _setup_table(results: Results) -> str:
    settings = results.settings
    facts = {
        **results.machine,
        "Records": f"{settings.records:,}",
        "Cache": f"{settings.cache_of('standard') / MIB:.0f} MiB",
        "Rounds": str(settings.rounds),
        "Unit of time for a row": f"{settings.seconds:g} s",
        "KVRAID's options": ", ".join(settings.options) or "the defaults",
        "Changes to the baselines' tuning": settings.baseline_options or "none",
    }
    if "large-load" in settings.rows:
        facts["Large data set"] = f"{settings.scale:g} times the records, run once"
    return _table(("", ""), [(name, _literal(fact)) for name, fact in facts.items()])


def _metric_table(results: Results, metric: str, unit: int) -> str | None:
    def cell(contender: str, row: str) -> str:
        median = results.median(contender, row, metric)
        if median is None:
            return "-"
        values = results.values(contender, row, metric)
        spread = f" ({rounded(min(values) / unit)} to {rounded(max(values) / unit)})"
        return rounded(median / unit) + (spread if len(values) > 1 else "")

    names = [row.name for row in ROWS]
    contenders = [
        contender
        for contender in results.contenders()
        if any(results.values(contender, name, metric) for name in names)
    ]
    rows = [
        [name, *(cell(contender, name) for contender in contenders)]
        for name in names
        if any(results.values(contender, name, metric) for contender in contenders)
    ]
    return _table(["", *contenders], rows) if rows else None


def _plot(results: Results, title: str, metrics: Sequence[str]) -> str | None:
    bars: dict[str, dict[str, list[float]]] = {c.name: {} for c in CONTENDERS}
    for name, series in bars.items():
        for row in _PLOTTED_ROWS:
            medians = [results.median(name, row, metric) for metric in metrics]
            if parts := [median for median in medians if median is not None]:
                series[row] = parts
    groups = [row for row in _PLOTTED_ROWS if any(row in s for s in bars.values())]
    return bar_chart(title, groups, bars) if groups else None


def write_report(results: Results, directory: Path) -> Path:
    """Returns the path of the Markdown."""
    directory.mkdir(parents=True, exist_ok=True)
    data = json.dumps(dataclasses.asdict(results), indent=1)
    (directory / "results.json").write_text(data + "\n")
    parts = [
        "# KVRAID and its baselines",
        _setup_table(results),
        "Figures are medians of the rounds, with the range in brackets. Every"
        " contender uses the same RocksDB. docs/benchmarks.md has the method.",
    ]
    if results.failures:
        parts.append("## Not completed")
        parts.append("\n".join(f"- {_literal(text)}" for text in results.failures))
    parts += ["## Summary", overview(results), "## Plots"]
    plots = [("headline", "Speed and flash wear", headline_plot(results))]
    plots += [(name, title, _plot(results, title, m)) for name, title, m in _PLOTS]
    for name, title, plot in plots:
        if plot:
            (directory / f"{name}.svg").write_text(plot, encoding="utf-8")
            parts.append(f"![{title}]({name}.svg)")
    for title, metric, unit in _TABLES:
        if table := _metric_table(results, metric, unit):
            parts += [f"## {title}", table]
    path = directory / "report.md"
    path.write_text("\n\n".join(parts) + "\n", encoding="utf-8", errors="replace")
    return path
