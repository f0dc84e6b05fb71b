"""The picture and the page that show the results of the table of truths."""

import numpy as np
import pandas as pd
from matplotlib import pyplot as plt
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.patches import Patch
from redraw import save_small

from bayessplines._studies.truths.table import LEAST_COVERAGE, MOST_REJECTED, ROWS, TOO_WIDE

_KEY = {
    "Passes": "#9ecae1",
    "Passes within Monte Carlo error": "#fee08b",
    "Passes, but over twice as wide as needed": "#8073ac",
    "Refused, with a reason": "#bdbdbd",
    "Fails": "#d7191c",
}
_METHODS = {"glmm": "`glmm`", "bayes": "`bayes`", "nonparametric": "its own"}
_START, _END = "<!-- results -->\n", "<!-- end of results -->\n"


def write_page(lines, folder):
    """The figures go between two marks in evidence.md. The prose around them is kept."""
    lines = _classified(lines)
    save_small(_picture(lines), folder.parent / "figures" / "evidence.png", dpi=90)
    page = folder / "evidence.md"
    before, rest = page.read_text("utf-8").split(_START)
    results = "\n\n".join([_totals(lines), *_by_study(lines), *_exceptions(lines)])
    page.write_text(f"{before}{_START}{results}\n{_END}{rest.split(_END)[1]}", "utf-8")


def _classified(lines):
    is_test = [name in ROWS[row].tests for row, name in zip(lines.row, lines.quantity, strict=True)]
    short = np.where(is_test, lines.rate > MOST_REJECTED, lines.rate < LEAST_COVERAGE)
    kinds = [lines.verdict == "fails", lines.verdict == "refused", lines.width > TOO_WIDE, short]
    return lines.assign(
        is_test=is_test,
        whole=lines.quantity.str.endswith(", simultaneous"),
        kind=np.select(kinds, [4, 3, 2, 1], 0),
        study=lines.row.str.partition("/")[0],
        design=lines.row.str.partition("/")[2],
    )


def _picture(lines):
    """A panel for each study: its designs down, and its quantities across, once for each method."""
    studies = dict(list(lines.groupby("study", sort=False)))
    heights = {name: own.design.nunique() + 2.0 for name, own in studies.items()}
    figure = plt.figure(figsize=(13, 0.085 * sum(heights.values()) + 1), layout="constrained")
    colors, columns = ListedColormap(list(_KEY.values())), [[], []]
    for name in studies:
        min(columns, key=lambda own: sum(map(heights.get, own))).append(name)
    tallest = max(sum(map(heights.get, own)) for own in columns)
    for half, names in zip(figure.subfigures(1, 2), columns, strict=True):
        ratios = [heights[name] - 2 for name in names]
        spare = max(tallest - sum(map(heights.get, names)), 0.01)
        *axes, unused = np.ravel(half.subplots(len(names) + 1, height_ratios=[*ratios, spare]))
        unused.set_visible(False)
        for ax, name in zip(axes, names, strict=True):
            own = studies[name]
            grid = own.pivot_table("kind", "design", ["method", "quantity"], sort=False)
            grid = grid[list(own.method.unique())]
            norm = BoundaryNorm(np.arange(6) - 0.5, 5)
            ax.pcolormesh(grid.to_numpy(float), cmap=colors, norm=norm, ec="white", lw=0.3)
            ax.set_yticks(np.arange(len(grid)) + 0.5, grid.index, fontsize=7)
            methods = grid.columns.get_level_values("method")
            for edge in np.flatnonzero(methods[1:] != methods[:-1]):
                ax.axvline(edge + 1, color="black", linewidth=0.8)
            ax.set(xticks=[], ylim=(len(grid), 0), frame_on=False)
            ax.tick_params(length=0)
            ax.set_title(f"{name}: {' | '.join(methods.unique())}", loc="left", fontsize=9, pad=2)
    handles = [Patch(color=color, label=label) for label, color in _KEY.items()]
    figure.legend(handles=handles, loc="outside upper center", ncols=5, frameon=False, fontsize=9)
    return figure


def _totals(lines):
    count = lines.verdict.value_counts()
    return (
        f"The table has {lines.row.nunique()} designs and {len(lines):,} checks. Of these, "
        f"{count.get('passes', 0):,} pass, {count.get('refused', 0):,} are refused with a reason, "
        f"and {count.get('fails', 0):,} fail."
    )


def _by_study(lines):
    yield "## Coverage, by model"
    rows = []
    for (study, method), own in lines.dropna(subset="rate").groupby(
        ["study", "method"], sort=False
    ):
        limits, whole = own[~own.is_test & ~own.whole], own[own.whole]
        sizes = sorted({own.replicates.min(), own.replicates.max()})
        rows.append(
            {
                "Study": f"`{study}`",
                "Method": _METHODS[method],
                "Data sets for each design": " to ".join(map(str, sizes)),
                "Limits cover": _pooled(limits),
                "Simultaneous bands cover": _pooled(whole),
                "Tests reject": _pooled(own[own.is_test]),
                "Width over that needed": _number(limits.width.median(), 2),
            }
        )
    yield _table(pd.DataFrame(rows))


def _exceptions(lines):
    wide = lines[lines.kind == 2]
    yield "## Limits that are over twice as wide as needed"
    yield _table(
        pd.DataFrame(
            {
                "Study": f"`{study}`",
                "Method": _METHODS[method],
                "Quantities": "; ".join(own.quantity.unique()),
                "Designs": ", ".join(own.design.unique()),
                "Median ratio": _number(own.width.median(), 1),
            }
            for (study, method), own in wide.groupby(["study", "method"], sort=False)
        )
    )
    yield "## What is refused"
    yield _table(
        pd.DataFrame(
            {"Rows": ", ".join(f"`{row}`" for row in own.row.unique()), "Message": reason}
            for reason, own in lines.groupby("reason", sort=False)
        )
    )
    if len(failing := lines[lines.kind == 4]):
        yield "## What fails"
        yield _table(failing[["row", "method", "quantity", "rate", "answered"]])


def _pooled(lines):
    return _number(np.average(lines.rate, weights=lines.answered), 3) if len(lines) else ""


def _number(value, digits):
    return f"{value:.{digits}f}" if np.isfinite(value) else ""


def _table(frame):
    rows = [list(frame.columns), ["---"] * frame.shape[1], *frame.astype(str).to_numpy()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)
