"""Measure lsqsolve beside its peers, and print Markdown tables."""

import argparse
import json
import sys
import warnings
from dataclasses import asdict
from pathlib import Path
from time import perf_counter
from typing import TextIO

import lsqsolve
from benchmarks import report
from benchmarks.catalogue import TABLES, name_of, rows_of
from benchmarks.harness import Row, Size, UnavailableError, cpu_ticks
from benchmarks.record import Record


def _parse() -> argparse.Namespace:
    listing = (f"  {table}: {', '.join(map(name_of, each))}" for table, each in TABLES.items())
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=__doc__,
        epilog="\n".join(["tables, and the benchmarks in each:", *listing]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("names", nargs="*", help="the tables or benchmarks to run; by default all")
    add("--quick", action="store_true", help="tiny sizes, whose ratios mean nothing")
    add("--no-skips", action="store_true", help="fail if a peer or a data file is missing")
    add(
        "--keep",
        metavar="FILE",
        type=Path,
        help="add this run to those in the file, and report the medians of the last three; a "
        "benchmark that needs no more runs is repeated only if it is named",
    )
    add("--json", action="store_true", help="print the rows as JSON")
    add("--plot", metavar="FILE", help="draw the main ratios")
    add("--write", metavar="PAGE", type=Path, help="replace the tables in this page that are whole")
    arguments = parser.parse_args()
    known = {*TABLES, *(name_of(benchmark) for each in TABLES.values() for benchmark in each)}
    if unknown := set(arguments.names) - known:
        parser.error(f"no such table or benchmark: {', '.join(unknown)}; --help lists them")
    return arguments


def _chosen(table: str, names: list[str], record: Record) -> list[str]:
    if not names:
        return [benchmark for benchmark in TABLES[table] if not record.is_complete(benchmark)]
    return [b for b in TABLES[table] if table in names or name_of(b) in names]


def _run(benchmark: str, arguments: argparse.Namespace, record: Record, log: TextIO) -> list[Row]:
    rows, start, ticks = [], perf_counter(), cpu_ticks()
    try:
        for row in rows_of(benchmark, Size(arguments.quick)):
            rows.append(row)
            print(report.table_line(row), file=log, flush=True)
    except UnavailableError as reason:
        if arguments.no_skips:
            raise
        rows.append(Row(name_of(benchmark), f"not run: {reason}"))
        print(report.table_line(rows[-1]), file=log, flush=True)
    else:
        record.add(benchmark, rows)
    stolen, passed = (now - then for now, then in zip(cpu_ticks(), ticks, strict=True))
    note = f"a host withheld {stolen / max(passed, 1):.0%} of the CPUs' time"
    print(f"{name_of(benchmark)} took {perf_counter() - start:.1f} s; {note}", file=sys.stderr)
    return rows


def main() -> None:
    arguments = _parse()
    warnings.simplefilter("ignore", lsqsolve.ConvergenceWarning)  # iteration counts are fixed
    warnings.filterwarnings("ignore", module="scipy")  # its lsmr overflows in single precision
    log = sys.stderr if arguments.json else sys.stdout
    print(report.machine(), file=log)
    record, rows = Record(arguments.keep), []
    for table, benchmarks in TABLES.items():
        if chosen := _chosen(table, arguments.names, record):
            print(f"\n## {table}\n\n{report.HEADING}", file=log, flush=True)
        results = {benchmark: _run(benchmark, arguments, record, log) for benchmark in chosen}
        results |= {b: record.rows(b) for b in benchmarks if record.runs(b)}
        merged = [row for benchmark in benchmarks for row in results.get(benchmark, [])]
        if arguments.write and len(results) == len(benchmarks):
            is_complete = all(map(record.is_complete, filter(record.runs, benchmarks)))
            report.write_table(arguments.write, table, merged, is_complete=is_complete)
        rows += merged
    if arguments.json:
        print(json.dumps([asdict(row) for row in rows]))
    if arguments.plot:
        report.plot(rows, arguments.plot)


if __name__ == "__main__":
    main()
