"""The results as Markdown tables and as a picture."""

import contextlib
import io
import os
import platform
import re
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path

import lsqsolve
from benchmarks.harness import Row, figure

HEADING = "| case | against | measured | ratio |\n|---|---|---|---|"

_PEERS = "scipy", "pylops", "galahad-optrove", "torch", "jax", "lineax", "optimistix", "mpi4py"


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    fields = dict(re.findall(r"^(.+?)\t+: (.+)$", info.read_text(), re.M)) if info.exists() else {}
    if "model name" not in fields:
        return platform.machine()
    return (
        f"{fields['model name']} (family {fields.get('cpu family')}, model {fields.get('model')})"
    )


def machine() -> str:
    """The hardware and the software of this run, as a Markdown list."""
    with contextlib.redirect_stdout(io.StringIO()) as configuration:
        lsqsolve.show_config()
    peers = []
    for name in _PEERS:
        with contextlib.suppress(metadata.PackageNotFoundError):
            peers.append(f"{name} {metadata.version(name)}")
    return (
        f"- Machine: {os.cpu_count()} cores of {_processor()}, {platform.system()}.\n"
        f"- Software: {'; '.join(configuration.getvalue().splitlines())}.\n"
        f"- Peers: {', '.join(peers)}."
    )


def table_line(row: Row) -> str:
    ratio = "" if row.ratio is None else figure(row.ratio)
    spread = f" ({'–'.join(map(figure, row.spread))})" if row.spread else ""
    return f"| {row.case} | {row.against} | {row.detail} | {ratio}{spread} |"


def _replace_part(page: Path, name: str, text: str) -> None:
    before, start, rest = page.read_text("utf-8").partition(f"<!-- benchmark: {name} -->\n")
    _, end, after = rest.partition("<!-- end -->")
    if not end:
        raise ValueError(f"{page} lacks the lines <!-- benchmark: {name} --> and <!-- end -->")
    page.write_text(f"{before}{start}\n{text}\n\n{end}{after}", "utf-8")


def write_table(page: Path, table: str, rows: Sequence[Row], *, is_complete: bool) -> None:
    """Put the table, and the description of the machine, between their markers in the page."""
    caveat = [] if is_complete else ["", "These times come from fewer than three runs."]
    _replace_part(page, table, "\n".join([HEADING, *map(table_line, rows), *caveat]))
    _replace_part(page, "machine", machine())


def plot(rows: Sequence[Row], path: str) -> None:
    """Draw the ratios of the rows that are marked as pictured, or else all ratios."""
    from matplotlib.figure import Figure

    rows = [row for row in rows if row.pictured] or [row for row in rows if row.ratio]
    ratios, places = [row.ratio or 1.0 for row in rows], range(len(rows))
    picture = Figure(figsize=(10, 1.2 + 0.3 * len(rows)), layout="constrained")
    axes = picture.subplots()
    axes.barh(places, [ratio - 1 for ratio in ratios], left=1, color="#7fb2d9")
    axes.axvline(1, color="black", linewidth=0.8)
    for place, (row, ratio) in enumerate(zip(rows, ratios, strict=True)):
        label = f"{figure(ratio)}× {row.against}"
        axes.text(1.03 * max(ratio, 1), place, label, va="center", fontsize=8)
    axes.set_xscale("log")
    ticks = [0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50]
    axes.set_xticks(ticks, map(str, ticks))
    axes.set_xticks([], minor=True)
    axes.set_yticks(places, [row.case.replace("`", "") for row in rows], fontsize=9)
    axes.set(xlim=(0.9 * min([1, *ratios]), 2.5 * max([1, *ratios])), ylim=(len(rows), -1))
    axes.set_xlabel("the peer's cost (products, or else time) divided by lsqsolve's")
    picture.savefig(path, dpi=100)
