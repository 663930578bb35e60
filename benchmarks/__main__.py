"""Measure lsqsolve beside its peers, and print Markdown tables."""

import argparse
import json
import sys
import warnings
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from time import perf_counter

import lsqsolve
from benchmarks import report
from benchmarks.catalogue import TABLES, name_of, rows_of
from benchmarks.harness import Row, Size, UnavailableError, cpu_ticks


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
    add("--json", action="store_true", help="print the rows as JSON")
    add("--plot", metavar="FILE", help="draw the main ratios")
    add("--write", metavar="PAGE", type=Path, help="replace the tables that ran whole in this page")
    arguments = parser.parse_args()
    known = {*TABLES, *(name_of(benchmark) for each in TABLES.values() for benchmark in each)}
    if unknown := set(arguments.names) - known:
        parser.error(f"no such table or benchmark: {', '.join(unknown)}; --help lists them")
    return arguments


def _selected(names: list[str]) -> dict[str, list[str]]:
    chosen = {
        table: [b for b in benchmarks if not names or table in names or name_of(b) in names]
        for table, benchmarks in TABLES.items()
    }
    return {table: benchmarks for table, benchmarks in chosen.items() if benchmarks}


def _run(benchmarks: list[str], size: Size, may_skip: bool) -> Iterator[Row]:
    for benchmark in benchmarks:
        try:
            yield from rows_of(benchmark, size)
        except UnavailableError as reason:
            if not may_skip:
                raise
            yield Row(name_of(benchmark), f"not run: {reason}")


def main() -> None:
    arguments = _parse()
    warnings.simplefilter("ignore", lsqsolve.ConvergenceWarning)  # iteration counts are fixed
    warnings.filterwarnings("ignore", module="scipy")  # its lsmr overflows in single precision
    log = sys.stderr if arguments.json else sys.stdout
    print(report.machine(), file=log)
    results: dict[str, list[Row]] = {}
    for table, benchmarks in _selected(arguments.names).items():
        print(f"\n## {table}\n\n{report.HEADING}", file=log)
        results[table], start, ticks = [], perf_counter(), cpu_ticks()
        for row in _run(benchmarks, Size(arguments.quick), may_skip=not arguments.no_skips):
            results[table].append(row)
            print(report.table_line(row), file=log, flush=True)
        stolen, passed = (now - then for now, then in zip(cpu_ticks(), ticks, strict=True))
        note = f"a host withheld {stolen / max(passed, 1):.0%} of the CPUs' time"
        print(f"\n({perf_counter() - start:.0f} s; {note})", file=log)
        if arguments.write and benchmarks == TABLES[table]:
            report.write_table(arguments.write, table, results[table])
    rows = [row for each in results.values() for row in each]
    if arguments.json:
        print(json.dumps([asdict(row) for row in rows]))
    if arguments.plot:
        report.plot(rows, arguments.plot)


if __name__ == "__main__":
    main()
