"""Estimates with their bands."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from bayessplines._algebra.types import Array
from bayessplines._plots import style

_UNINFORMED = "not informed by the data"
_FOREST = "forest"
_MOST_NAMED = 100


@dataclass(frozen=True)
class Measure:
    """What an axis of estimates shows."""

    quantity: str
    unit: str | None = None
    reference: float | None = None
    log_scale: bool = False

    @property
    def label(self) -> str:
        return self.quantity if self.unit in (None, "%") else f"{self.quantity} ({self.unit})"


@dataclass(frozen=True)
class Groups:
    """The rows of a forest plot."""

    names: Sequence[str]
    order: Array
    title: str = ""
    heads: Sequence[str] | None = None
    """For each, the heading that it comes under."""


def axes_for(ax: Axes | None, measure: Measure) -> Axes:
    ax = style.axes(ax)
    if measure.log_scale:
        style.log_scale(ax)
    return ax


def finish(ax: Axes, x_label: str, measure: Measure) -> None:
    if measure.unit == "%":
        ax.yaxis.set_major_formatter(FuncFormatter(_percent))
    style.finish(ax, x_label, measure.label, measure.reference)


def _percent(share: float, position: int | None = None) -> str:
    return f"{round(100 * share, 9):zg}%".replace("-", "−")


def mark_uninformed(ax: Axes, stretches: Array) -> None:
    if _UNINFORMED in ax.get_legend_handles_labels()[1]:
        return
    look: Any = {"facecolor": "none", "edgecolor": "#C4C4C4", "hatch": "///", "lw": 0, "zorder": 0}
    for i, (start, end) in enumerate(pair for pair in stretches if pair[0] < pair[1]):
        ax.axvspan(start, end, label="" if i else _UNINFORMED, **look)


@dataclass(frozen=True)
class Line:
    x: Array
    estimate: Array
    bands: Sequence[tuple[Array, Array]]
    draws: Array
    steps: bool
    focus: Array | None
    """The points that set the view, if not all do."""
    room: float = 1.25
    """With a `focus`, how far the bands may then widen the view, in heights of the estimate."""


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
            reach = max(np.abs(estimate).max(), reach / 3) * line.room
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


def draw_forest(
    ax: Axes | None,
    groups: Groups,
    estimate: Array,
    bands: Sequence[tuple[Array, Array]],
    measure: Measure,
    label: str | None = None,
    color: str | None = None,
) -> Axes:
    """A row for each group. A second set of estimates takes the rows that the first was given."""
    y, ticks = _forest_rows(groups)
    if ax is None:
        height = 1.1 + 0.2 * min(len(ticks), _MOST_NAMED)
        ax = plt.figure(figsize=(6.4, max(height, 2.2)), layout="constrained").add_subplot()
    ax = style.axes(ax)
    earlier = [tick.get_text() for tick in ax.get_yticklabels()] if ax.get_gid() == _FOREST else []
    names = [style.text(name) for name in groups.names]
    if earlier and len(set(names)) == len(names) and groups.heads is None:
        ticks = earlier + [name for name in names if name not in earlier]
        y = np.array([ticks.index(name) for name in names])
    y, look = y + 0.25 * style.estimates_on(ax), style.next_look(ax, color)
    look["linestyle"] = "none"
    for lower, upper in bands:
        ax.hlines(y, lower, upper, color=look["color"], linewidth=1.6, alpha=0.6)
    ax.plot(estimate, y, marker="o", markersize=4, label=style.text(label or ""), **look)
    named = range(len(ticks)) if len(ticks) <= _MOST_NAMED else range(0)
    ax.set_yticks(named, [ticks[i] for i in named], fontsize="small")
    for row, tick in enumerate(ax.get_yticklabels() if groups.heads else ()):
        tick.set_fontweight("normal" if row in np.floor(y) else "bold")
    ax.set(ylim=(len(ticks) - 0.3, -0.7), gid=_FOREST)
    ax.tick_params(axis="y", length=0)
    ax.grid(axis="x", color="#E6E6E6", linewidth=0.6)
    ax.set_axisbelow(True)
    if measure.log_scale:
        style.log_scale(ax, "x")
    if measure.unit == "%":
        ax.xaxis.set_major_formatter(FuncFormatter(_percent))
    if measure.reference is not None:
        ax.axvline(measure.reference, color=style.GREY, linewidth=0.6, zorder=1)
    style.finish(ax, measure.label, groups.title)
    return ax


def _forest_rows(groups: Groups) -> tuple[Array, list[str]]:
    """Each group's row, and the words beside each row. A heading has a row to itself."""
    rows, words, head = np.zeros(len(groups.names)), [], ""
    for i in groups.order:
        if groups.heads is not None and groups.heads[i] != head:
            head = groups.heads[i]
            words.append(style.text(head))
        rows[i] = len(words)
        words.append(style.text(groups.names[i]))
    return rows, words
