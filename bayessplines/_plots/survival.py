"""Observed survival, alone or under a fitted curve."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, cast

import numpy as np
import pandas as pd
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayessplines._algebra.types import Array
from bayessplines._plots import style
from bayessplines._plots.curves import Line, draw_line

_SHOWN = 20
_MOST_STEPS = 2000
_RATIO_STEPS = (1.01, 1.02, 1.05, 1.1, 1.2, 2**0.5, 2, 4)
_MOST_RISK_ROWS, _LONGEST_NAME = 8, 18
_LINE = 11
"""The height of a row of numbers at risk, in points."""


def draw_check(ax: Axes, table: pd.DataFrame, by: str | None, time: str) -> Axes:
    """Fitted survival as a line over the observed steps and their pointwise 95% band."""
    _draw_over_steps(ax, table, by, _survival_limits)
    ax.set_ylim(0, 1.02)
    style.finish(ax, time, "Survival")
    return ax


def draw_rising(
    ax: Axes, table: pd.DataFrame, by: str | None, time: str, quantity: str, most: float = np.inf
) -> Axes:
    """The same for a quantity that rises from zero, such as an incidence or a mean count."""
    limits = _incidence_limits if most == 1 else _count_limits
    _draw_over_steps(ax, table, by, limits)
    top = np.nanmax([table["fitted"], table["observed"], limits(table["observed"], table["se"])[1]])
    ax.set_ylim(0, min(1.05 * top, 1.02 * most) or 1)
    style.finish(ax, time, quantity)
    return ax


def draw_at_risk(ax: Axes, counts: Mapping[str, Callable[[Array], Array]], grow: bool) -> None:
    """Beneath the axes, a row of numbers for each curve, in its colour. `counts` takes the times.

    With `grow`, the figure gets taller to hold them.
    """
    if not 0 < len(counts) <= _MOST_RISK_ROWS:
        return
    (first, last), view = ax.dataLim.intervalx, ax.get_xlim()
    ticks = np.asarray(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(first, last))
    ticks = ticks[(first <= ticks) & (ticks <= last)]
    ax.set(xticks=ticks, xlim=view)

    def write(words: str, x: float, line: int, shift: float, **look: Any) -> None:
        below, place = (shift, -34 - _LINE * line), ax.get_xaxis_transform()
        ax.annotate(
            style.text(words), (x, 0), below, place, "offset points", None, False, va="top", **look
        )

    write("Number at risk", view[0], 0, 0, size="small", color=style.GREY)
    colors = style.colors_on(ax)[-len(counts) :]
    for line, ((name, count), color) in enumerate(zip(counts.items(), colors, strict=True), 1):
        numbers = [f"{number:,.0f}" for number in count(ticks)]
        for x, number in zip(ticks, numbers, strict=True):
            write(number, x, line, 0, size="small", color=color, ha="center")
        if len(counts) > 1:
            short = name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"
            clear = -2.5 * len(max(numbers, key=len))
            write(f"{short}:", view[0], line, clear, size="small", color=color, ha="right")
    if grow:
        figure = cast(Figure, ax.figure)
        figure.set_figheight(figure.get_figheight() + _LINE * (len(counts) + 1) / 72)


def _count_limits(count: Any, se: Any) -> Array:
    """At 95%, on the log scale."""
    count, se = np.asarray(count), np.asarray(se)
    with np.errstate(all="ignore"):
        factor = np.exp(np.where(se == 0, 0, 1.96 * se / count))
        return np.array([count / factor, count * factor])


def _survival_limits(survival: Any, se: Any) -> Array:
    """On the log–log scale, as a fitted curve's are."""
    with np.errstate(all="ignore"):
        se = np.where(se == 0, 0, se / survival)
        return np.exp(-_count_limits(-np.log(survival), se)[::-1])


def _incidence_limits(incidence: Any, se: Any) -> Array:
    return 1 - _survival_limits(1 - incidence, se)[::-1]


def _draw_over_steps(
    ax: Axes, table: pd.DataFrame, by: str | None, limits: Callable[[Any, Any], Array]
) -> None:
    parts = [("fitted", table)] if by is None else table.groupby("group", sort=False)
    for name, part in parts:
        look = style.next_look(ax, None)
        color = style.GREY if by is None else look["color"]
        low, high = limits(part["observed"], part["se"])
        ax.fill_between(part["time"], low, high, step="post", color=color, alpha=0.15, linewidth=0)
        ax.step(part["time"], part["observed"], where="post", color=color, linewidth=0.7)
        label = name if by is None else f"{by}: {name}"
        fitted = part["fitted"].where(part["observed"].notna())
        ax.plot(part["time"], fitted, linewidth=1.8, label=style.text(label), **look)
    ax.plot([], [], color=style.GREY, linewidth=0.7, label="observed")


def draw_predictive(
    ax: Axes,
    grid: Array,
    curves: Mapping[str, tuple[Array, Array]],
    by: str | None,
    level: float,
    time: str,
) -> Axes:
    """Each group's observed steps, over the band of its simulated ones and a few of those."""
    for name, (observed, simulated) in curves.items():
        look, seen = style.next_look(ax, None), ~np.isnan(observed)
        x, color, simulated = grid[seen], look["color"], simulated[:, seen]
        low, high = np.quantile(simulated, [(1 - level) / 2, (1 + level) / 2], axis=0)
        ax.fill_between(x, low, high, step="post", color=color, alpha=0.17, linewidth=0)
        few = simulated[: _SHOWN // len(curves)]
        ax.step(x, few.T, where="post", color=color, linewidth=0.5, alpha=0.3)
        if by is None:
            look["color"] = "black"
        label = style.text("observed" if by is None else f"observed, {by}: {name}")
        ax.step(x, observed[seen], where="post", linewidth=1.7, label=label, zorder=3, **look)
    shade, label = style.COLORS[0] if by is None else style.GREY, f"{100 * level:g}% of simulated"
    ax.fill_between([], [], color=shade, alpha=0.25, linewidth=0, label=f"{label} data sets")
    ax.set_ylim(0, 1.02)
    style.finish(ax, time, "Survival")
    return ax


def draw_residuals(ax: Axes, residuals: Array, survival: Array, se: Array) -> Axes:
    """The residuals' cumulative hazard against the diagonal, as far as it is well estimated."""
    known = np.where(np.isnan(se), survival > 0.05, se < 0.35 * survival)
    if known.sum() > _MOST_STEPS:  # keep one step in each stretch that is too short to see
        lengths = residuals[known] - np.log(survival[known])
        known[known] = np.diff(np.floor(_MOST_STEPS * lengths / lengths[-1]), append=np.inf) > 0
    x, hazard, margin = (
        residuals[known],
        -np.log(survival[known]),
        1.96 * se[known] / survival[known],
    )
    color = style.COLORS[0]
    ax.fill_between(
        x, hazard - margin, hazard + margin, step="post", color=color, alpha=0.17, linewidth=0
    )
    ax.step(x, hazard, where="post", color=color, label="observed")
    ax.axline((0, 0), slope=1, color=style.GREY, linestyle="--", linewidth=1, label="a perfect fit")
    style.finish(ax, "Cox–Snell residual", "Cumulative hazard")
    return ax


def draw_calibration(ax: Axes, table: pd.DataFrame, title: str) -> Axes:
    """Each group's observed risk with its limits, against the risk predicted for it."""
    color, top = style.COLORS[0], 1.05 * table[["predicted", "observed", "upper"]].max(axis=None)
    ax.axline((0, 0), slope=1, color=style.GREY, linestyle="--", linewidth=1)
    ax.vlines(table["predicted"], table["lower"], table["upper"], color, linewidth=1)
    ax.plot(table["predicted"], table["observed"], "o", color=color, markersize=4, clip_on=False)
    ax.set(xlim=(0, min(top, 1)), ylim=(0, min(top, 1)), aspect="equal")
    style.title(ax, title)
    style.finish(ax, "Predicted risk", "Observed risk")
    return ax


def draw_steps(ax: Axes, tables: Mapping[str, pd.DataFrame], time: str, quantity: str) -> Axes:
    """Kaplan–Meier curves with pointwise 95% bands."""
    for name, table in tables.items():
        x, estimate, se = table[["time", "survival", "se"]].to_numpy().T
        low, high = _survival_limits(estimate, se)
        draw_line(ax, Line(x, estimate, [(low, high)], np.zeros(0), True, None), name, None)
    ax.set_ylim(0, 1.02)
    style.finish(ax, time, quantity)
    return ax


def draw_surface(ax: Axes, time: Array, x: Array, ratios: Array, title: str) -> None:
    """Contours of a ratio, hatched where its limits include 1. `ratios` has those after it."""
    estimate, lower, upper = np.log(np.clip(ratios, 1e-3, 1e3))
    reach = max(np.abs(estimate).max(), 0.01)
    step = next(step for step in _RATIO_STEPS if 6 * np.log(step) >= reach)
    count = np.ceil(reach / np.log(step))
    levels = np.log(step) * np.arange(-count, count + 1)
    filled = ax.contourf(time, x, estimate, levels, cmap="RdBu_r")
    doubt = np.minimum(-lower, upper)
    with rc_context({"hatch.linewidth": 0.3}):
        ax.contourf(time, x, doubt, [0, np.inf], colors="none", hatches=["///"])
    bar = ax.figure.colorbar(filled, ax=ax, ticks=levels)
    bar.set_ticklabels([f"{ratio:.3g}" for ratio in np.exp(levels)])
    style.title(ax, title)


def draw_quartiles(ax: Axes, table: pd.DataFrame) -> Axes:
    """A box for each row. One whose upper quartile is never reached ends in a dotted line."""
    color = style.COLORS[0]
    for x, row in enumerate(table.itertuples()):
        low, high = min(row.q25, row.last_seen), min(row.q75, row.last_seen)
        ax.fill_between([x - 0.3, x + 0.3], low, high, color=color, alpha=0.25, linewidth=0)
        for y, width in ((row.q25, 1), (row.median, 2.5), (row.q75, 1)):
            ax.hlines(
                min(y, high),
                x - 0.3,
                x + 0.3,
                color,
                "dotted" if np.isinf(y) else "solid",
                linewidth=1 if np.isinf(y) else width,
            )
        ax.annotate(
            f"n = {row.n}", (x, high), (0, 4), textcoords="offset points", ha="center", size="small"
        )
    ax.set_xticks(range(len(table)), list(map(style.text, table.index)))
    ax.margins(y=0.1)
    style.finish(ax, str(table.index.name), "Quartiles of the endpoint's time")
    return ax
