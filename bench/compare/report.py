"""Writes a run's results as Markdown, SVG and JSON."""

import dataclasses
import json
import re
from collections.abc import Sequence
from pathlib import Path

from goals import GOALS
from plan import CONTENDERS, MIB, PAPER, ROWS
from plots import bar_chart
from results import CPU, THROUGHPUT, WRITTEN, Results, rounded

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

# Title, metric, and the unit that it is divided by.
_TABLES = (
    ("Operations a second", THROUGHPUT, 1),
    ("Bytes written per byte", WRITTEN, 1),
    ("CPU per operation, whole system (µs)", CPU, 1),
    ("CPU per operation, process (µs)", "cpu.process_us_per_op", 1),
    *(
        (f"{operation.capitalize()} latency, {name} (µs)", f"{operation}.{key}_us", 1)
        for operation in ("insert", "update", "read", "scan")
        for name, key in (("p50", "p50"), ("p99", "p99"), ("p99.9", "p999"))
    ),
    ("Reads per operation", "io.reads_per_op", 1),
    ("Writes per operation", "io.writes_per_op", 1),
    ("Bytes read per operation", "io.bytes_read_per_op", 1),
    ("Peak memory (MiB)", "memory.peak_bytes", MIB),
    ("Space (MiB): with parity for KVRAID, without for RocksDB", "space.bytes", MIB),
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


def goal_table(results: Results) -> str:
    rows = [
        (
            goal.title,
            goal.figure(results),
            goal.verdict(goal.must, results),
            goal.verdict(goal.aim, results) if goal.aim else "",
        )
        for goal in GOALS
        if goal.row in results.settings.rows
    ]
    return _table(("", "KVRAID", "Must reach", "Aim for"), rows)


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
        "Figures are medians of the rounds, with the range in brackets. Debian's"
        " RocksDB has its assertions on and a slow CRC-32C, which slow the baselines"
        " and KVRAID's own LSM tree. docs/benchmarks.md has the method.",
    ]
    if results.failures:
        parts.append("## Not completed")
        parts.append("\n".join(f"- {_literal(text)}" for text in results.failures))
    parts += ["## Goals", goal_table(results), "## Plots"]
    for name, title, metrics in _PLOTS:
        if plot := _plot(results, title, metrics):
            (directory / f"{name}.svg").write_text(plot, encoding="utf-8")
            parts.append(f"![{title}]({name}.svg)")
    for title, metric, unit in _TABLES:
        if table := _metric_table(results, metric, unit):
            parts += [f"## {title}", table]
    path = directory / "report.md"
    path.write_text("\n\n".join(parts) + "\n", encoding="utf-8", errors="replace")
    return path
