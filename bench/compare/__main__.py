"""Compares KVRAID with RocksDB on RAID, on loop devices that it makes."""

import argparse
import os
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import programs
from plan import CATALOG_ROWS, CONTENDERS, GROUPS, ROWS, Settings, expand_rows
from report import overview, write_report
from results import Results
from runner import SOURCE, Runner
from storage import backing_files

_FULL = {
    "rows": [*GROUPS, "1-terabyte"],
    "contenders": [c.name for c in CONTENDERS if c.by_default],
    "records": Settings.records,
    "rounds": Settings.rounds,
    "seconds": Settings.seconds,
}
_QUICK = {
    "rows": ["main", "json", "small", "cached", "recovery"],
    "contenders": ["kvraid", "rocksdb-raid6", "blobdb-raid6", "rocksdb-plain"],
    "records": 200_000,
    "rounds": 1,
    "seconds": 0.75,
}


def _list_of(known: Sequence[str]) -> Callable[[str], list[str]]:
    def parse(text: str) -> list[str]:
        names = [name.strip() for name in text.split(",")]
        for name in names:
            if name not in known:
                raise argparse.ArgumentTypeError(
                    f"'{name}' is not one of: {', '.join(known)}"
                )
        return names

    return parse


def _parser() -> argparse.ArgumentParser:
    rows = [*GROUPS, *(row.name for row in ROWS), *CATALOG_ROWS]
    contenders = [contender.name for contender in CONTENDERS]
    parser = argparse.ArgumentParser(prog="./dev bench", description=__doc__)
    add = parser.add_argument
    add("--quick", action="store_true", help="defaults that take a few minutes")
    add("--rows", type=_list_of(rows), help=f"some of: {', '.join(rows)}")
    add(
        "--contenders",
        type=_list_of(contenders),
        help=f"some of: {', '.join(contenders)}",
    )
    add("--records", type=int, help="records to load [%(default)s]")
    add("--rounds", type=int, help="how often each row is measured [%(default)s]")
    add("--seconds", type=float, help="length of the shortest rows [%(default)s]")
    add(
        "--scale",
        type=float,
        default=Settings.scale,
        help="the large data set, in times the records, if the disk allows [%(default)s]",
    )
    add(
        "-o",
        "--option",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="an option of KVRAID's; the report names it",
    )
    add(
        "--baseline-options",
        default="",
        metavar="TEXT",
        help="retune RocksDB and BlobDB: 'write_buffer_size=256M;...'",
    )
    add("--out", type=Path, help="where the report goes [build/reports/TIME]")
    add(
        "--scratch",
        type=Path,
        default=Path("/var/tmp"),
        help="a directory on the drive to measure [%(default)s]",
    )
    add("--keep", action="store_true", help="keep the backing files for the next run")
    add(
        "--program",
        type=Path,
        default=SOURCE / "build/bin/kvraid-bench",
        help="another build of kvraid-bench, with its kvraid command beside it",
    )
    parser.set_defaults(**_FULL)
    return parser


def _parse_arguments() -> tuple[argparse.Namespace, Settings]:
    parser = _parser()
    if parser.parse_args().quick:
        parser.set_defaults(**_QUICK)
    args = parser.parse_args()
    for name in ("records", "rounds", "seconds", "scale"):
        if not 0 < getattr(args, name) < 1e12:
            parser.error(f"--{name} must be a number above 0")
    settings = Settings(
        expand_rows(args.rows),
        args.contenders,
        args.records,
        args.rounds,
        args.seconds,
        args.scale,
        args.option,
        args.baseline_options,
    )
    if not settings.sessions() and not CATALOG_ROWS.keys() & settings.rows:
        parser.error("none of these contenders runs any of these rows")
    command = args.program.resolve().with_name("kvraid")
    if set(GROUPS["recovery"]) & set(settings.rows) and not command.exists():
        parser.error(f"the recovery rows need {command}")
    if os.geteuid() != 0:
        parser.error("making loop devices needs root")
    return args, settings


def main() -> int:
    args, settings = _parse_arguments()
    out = args.out or SOURCE / "build/reports" / time.strftime("%Y%m%d-%H%M%S")
    results = Results(settings)
    programs.defer_signals()
    try:
        out.mkdir(parents=True, exist_ok=True)
        with backing_files(args.scratch.resolve(), args.keep) as files:
            Runner(results, args.program.resolve(), files).run()
    except programs.Interrupted:
        results.failures.append("the run was interrupted")
    except (programs.Failure, OSError) as error:
        results.failures.append(str(error))
    if results.measurements:
        path = write_report(results, out)
        print(f"{overview(results)}\n\nThe report is {path}")
    for failure in results.failures:
        print(f"./dev bench: {failure}", file=sys.stderr)
    return 1 if results.failures else 0


if __name__ == "__main__":
    sys.exit(main())
