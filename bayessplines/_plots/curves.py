"""Estimates with their bands."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes

from bayessplines._algebra.types import Array
from bayessplines._plots import style


@dataclass(frozen=True)
class Line:
    x: Array
    estimate: Array
    bands: Sequence[tuple[Array, Array]]
    draws: Array
    steps: bool
    focus: Array | None
    """The points that set the view, if not all do."""


def draw_line(ax: Axes, line: Line, label: str, color: str | None) -> None:
    """One estimate over its nested bands and some of its draws."""
    look, x = style.next_look(ax, color), line.x
    step, drawstyle = ("post", "steps-post") if line.steps else (None, "default")
    view = ax.dataLim.frozen()
    for lower, upper in line.bands:
        ax.fill_between(
            x, lower, upper, step=cast(Any, step), color=look["color"], alpha=0.17, lw=0
        )
    if len(line.draws):
        ax.plot(x, line.draws.T, color=look["color"], linewidth=0.5, alpha=0.3, drawstyle=drawstyle)
    text = style.text(label)
    ax.plot(x, line.estimate, linewidth=1.7, drawstyle=drawstyle, label=text, zorder=3, **look)
    ax.dataLim.set(view)
    _make_room(ax, line)


def _make_room(ax: Axes, line: Line) -> None:
    """Widen the view for the bands, but let one that explodes where data run out leave it."""
    scale = ax.yaxis.get_transform()
    estimate = scale.transform(line.estimate)
    shown = np.isfinite(estimate) & (True if line.focus is None else line.focus)
    if not shown.any():
        return
    estimate, heights = estimate[shown], [estimate[shown]]
    for band in line.bands:
        lower, upper = (scale.transform(limit)[shown] for limit in band)
        widths = (upper - lower)[np.isfinite(upper - lower)].clip(max=1e100)
        reach = 3 * max(float(np.ptp(estimate)), float(np.median(widths)) if len(widths) else 0.0)
        if line.focus is not None:
            reach = max(np.abs(estimate).max(), reach / 3) * 1.25
        heights += [
            np.clip(y, estimate.min() - reach, estimate.max() + reach) for y in (lower, upper)
        ]
    ends = np.array([np.nanmin(heights), np.nanmax(heights)])
    if ax.get_yscale() == "log":
        ends = ends.clip(-6, 6)
    ax.update_datalim(np.column_stack([line.x[[0, -1]], scale.inverted().transform(ends)]))


def draw_intervals(
    ax: Axes,
    names: Sequence[str],
    estimate: Array,
    bands: Sequence[tuple[Array, Array]],
    label: str | None,
    color: str | None,
) -> None:
    """Estimates that lie on no grid, as points with bars."""
    x = np.arange(len(names)) + 0.12 * style.estimates_on(ax)
    look = style.next_look(ax, color)
    look["linestyle"] = "none"
    for lower, upper in bands:
        ax.vlines(x, lower, upper, color=look["color"], linewidth=2, alpha=0.5)
    ax.plot(x, estimate, marker="o", markersize=4, label=style.text(label or ""), **look)
    shown = range(0, len(names), 1 + len(names) // 30)
    ax.set_xticks(shown, [style.text(names[i]) for i in shown], rotation=90 * (len(names) > 4))
    ax.margins(x=0.5 / len(names))
