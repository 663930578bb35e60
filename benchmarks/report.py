"""The results as a Markdown table and as a picture."""

from collections.abc import Sequence

from benchmarks.harness import Row

HEADING = "| case | against | measured | ratio | goal |\n|---|---|---|---|---|"


def table_line(row: Row) -> str:
    ratio = (
        "" if row.ratio is None else f"{row.ratio:.3g}" if row.ratio >= 10 else f"{row.ratio:.2f}"
    )
    goal = "" if row.target is None else f"{row.target:g}"
    if row.ratio is not None and row.target is not None and row.ratio < row.target:
        goal += ", **missed**"
    return f"| {row.case} | {row.against} | {row.detail} | {ratio} | {goal} |"


def plot(rows: Sequence[Row], path: str) -> None:
    """Draw the ratios that have a goal, for the compiled kernels."""
    from matplotlib.figure import Figure

    rows = [row for row in rows if row.target and not row.case.startswith("no kernels")]
    ratios, places = [row.ratio or 0.0 for row in rows], range(len(rows))
    figure = Figure(figsize=(10, 1.2 + 0.3 * len(rows)), layout="constrained")
    axes = figure.subplots()
    bars = axes.barh(places, [ratio - 1 for ratio in ratios], left=1, color="#7fb2d9")
    axes.plot([row.target for row in rows], places, "k|", markersize=13, label="goal")
    for place, (row, bar) in enumerate(zip(rows, bars, strict=True)):
        end = max(1 + bar.get_width(), row.target or 1)
        axes.text(1.05 * end, place, f"{row.ratio:.2f}× {row.against}", va="center", fontsize=8)
    axes.set_xscale("log")
    axes.set_xticks([1, 2, 5, 10, 20, 50], ["1", "2", "5", "10", "20", "50"])
    axes.set_yticks(places, [row.case for row in rows], fontsize=9)
    axes.set(xlim=(min(0.9, *ratios), 2.5 * max(ratios)), ylim=(len(rows) - 0.4, -0.6))
    axes.set_xlabel("the peer's time over lsqsolve's")
    axes.legend(loc="upper right")
    figure.savefig(path, dpi=100)
