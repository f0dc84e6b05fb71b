"""A serosurvey's data, and surfaces over age and time."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter
from scipy.spatial import ConvexHull

from bayessplines._algebra.types import Array
from bayessplines._plots import curves, style

OBSERVED = "observed, with 95% limits"


def draw_shares(ax: Axes, shares: Sequence[Array], color: str, label: str = "") -> None:
    """Observed proportions at some ages, with their limits. Wide limits may leave the view."""
    x, observed, lower, upper = shares
    if not len(x):
        return
    view = ax.dataLim.frozen()
    ax.vlines(x, lower, upper, color, linewidth=0.8, alpha=0.8, zorder=2)
    ax.dataLim.set(view)
    ax.scatter(x, observed, 13, color, linewidths=0, zorder=4, label=label)
    reach = 1.5 * np.median(upper - lower)
    for limit in (lower, upper):
        ax.update_datalim(np.column_stack([x, limit.clip(observed - reach, observed + reach)]))


def draw_observed(axes: Sequence[Axes], observed: Sequence[Sequence[Array] | None]) -> None:
    """The proportions of each panel that has any."""
    for ax, own in zip(axes, observed, strict=True):
        if own is not None:
            draw_shares(ax, own, style.GREY, OBSERVED if len(axes) == 1 else "")


def draw_isotonic(ax: Axes, ages: Array, prevalence: Array, color: str, labelled: bool) -> None:
    ax.step(
        ages,
        prevalence,
        where="mid",
        color=color,
        linewidth=0.9,
        label="isotonic" if labelled else "",
    )


def draw_apparent(ax: Axes, lines: Sequence[tuple[Array, Array]]) -> None:
    """What an imperfect test would show, which is what the observed shares should follow."""
    for i, line in enumerate(lines):
        color = style.COLORS[i % len(style.COLORS)]
        ax.plot(*line, color=color, linewidth=0.9, linestyle=":", label="" if i else "apparent")


def draw_predictive(ax: Axes, table: pd.DataFrame, age: str, level: float) -> Axes:
    color, label = style.COLORS[0], f"{100 * level:g}% of predicted surveys"
    ax.vlines(
        table["age"], table["lower"], table["upper"], color, linewidth=6, alpha=0.3, label=label
    )
    ax.plot(table["age"], table["observed"], "o", color="black", markersize=4, label="observed")
    curves.finish(ax, age, curves.Measure("Share testing positive", "%"))
    ax.legend(frameon=False, fontsize="small", loc="lower right")  # "best" does not see the bars
    return ax


def draw_surface(
    ax: Axes, x: Array, y: Array, heights: Array, seen: Array, labels: Sequence[str]
) -> Axes:
    """Filled contours, left blank outside the convex hull of the data."""
    seen, size = np.unique(seen, axis=0), np.array([np.ptp(x), np.ptp(y)])
    corners = 0.03 * np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])  # the hull is then never flat
    hull = ConvexHull(((seen / size)[:, None] + corners).reshape(-1, 2)).equations
    outside = (np.stack(np.meshgrid(x, y), axis=-1) / size @ hull[:, :2].T + hull[:, 2]).max(
        axis=-1
    ) > 0
    filled = ax.contourf(x, y, np.ma.masked_where(outside, heights), levels=12, cmap="viridis")
    ax.plot(*seen[:: 1 + len(seen) // 2000].T, ".", color="white", markersize=2, alpha=0.7)
    ax.figure.colorbar(filled, ax=ax, label=style.text(labels[2]))
    style.finish(ax, labels[0], labels[1])
    return ax


def draw_titres(
    ax: Axes,
    edges: Array,
    heights: Array,
    x: Array,
    curves: Sequence[Array],
    ends: Sequence[tuple[float, float, float]],
    cutoff: float,
    name: str,
) -> Axes:
    """Places are logs of titres. Each of `ends` is a place, a count at a limit, and the model's."""
    ax.stairs(heights, np.exp(edges), fill=True, color="#D0D0D0")
    for curve, label, color, dashes in zip(
        curves, ("negative", "positive"), style.COLORS, style.DASHES, strict=False
    ):
        ax.plot(np.exp(x), curve, color=color, linestyle=dashes, label=label)
    half = (edges[1] - edges[0]) / 2
    for i, (place, seen, due) in enumerate(ends):
        label = "" if i else "at a limit (dot: fitted)"
        ax.stairs(
            [seen], np.exp([place - half, place + half]), fill=True, color="#909090", label=label
        )
        ax.plot(np.exp(place), due, "o", color="black", markersize=4)
    ax.axvline(cutoff, color=style.GREY, linestyle=":", label=f"best cut-off, {cutoff:.3g}")
    ax.set_xscale("log")
    ax.xaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
    style.finish(ax, name, "People")
    return ax
