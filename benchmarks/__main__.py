"""Measure lsqsolve beside its peers, and print a Markdown table."""

import argparse
import json
import warnings
from dataclasses import asdict
from importlib import import_module

import lsqsolve
from benchmarks import report
from benchmarks.harness import Row, Size

# Each module is imported only when needed, since its peers bring threads of their own.
_MODULES = {
    "least_squares": ("overhead", "stored", "small", "layouts", "blas_caller"),
    "subproblems": ("galahad", "growth", "products"),
    "tensors": ("tensors",),
    "resources": ("bandwidth", "memory", "fallback", "mpi", "importing"),
}
GROUPS = {group: module for module, groups in _MODULES.items() for group in groups}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"any of {', '.join(GROUPS)}; by default all")
    parser.add_argument(
        "--quick", action="store_true", help="tiny sizes, whose ratios mean nothing"
    )
    parser.add_argument("--plot", metavar="FILE", help="draw the ratios that have a goal")
    parser.add_argument("--json", action="store_true", help="print JSON instead")
    arguments = parser.parse_args()
    if unknown := set(arguments.groups) - set(GROUPS):
        parser.error(f"no such group: {', '.join(unknown)}")

    warnings.simplefilter("ignore", lsqsolve.ConvergenceWarning)  # iteration counts are fixed
    warnings.filterwarnings("ignore", module="scipy")  # its lsmr overflows in single precision
    if not arguments.json:
        lsqsolve.show_config()
        print(f"\n{report.HEADING}")
    rows: list[Row] = []
    for group in arguments.groups or GROUPS:
        measure = getattr(import_module(f"benchmarks.{GROUPS[group]}"), group)
        for row in measure(Size(arguments.quick)):
            rows.append(row)
            if not arguments.json:
                print(report.table_line(row), flush=True)
    if arguments.json:
        print(json.dumps([asdict(row) for row in rows]))
    if arguments.plot:
        report.plot(rows, arguments.plot)


if __name__ == "__main__":
    main()
