"""Estimates with their bands."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from bayessplines._algebra.types import Array
from bayessplines._plots import style


def draw_line(
    ax: Axes,
    x: Array,
    estimate: Array,
    bands: Sequence[tuple[Array, Array]],
    draws: Array,
    label: str,
    color: str | None,
    steps: bool,
) -> None:
    """One estimate over its nested bands and some of its draws."""
    look = style.next_look(ax, color)
    drawstyle = "steps-post" if steps else "default"
    view = ax.dataLim.frozen()
    for lower, upper in bands:
        ax.fill_between(
            x, lower, upper, step="post" if steps else None, color=look["color"], alpha=0.17, lw=0
        )
    if len(draws):
        ax.plot(x, draws.T, color=look["color"], linewidth=0.5, alpha=0.3, drawstyle=drawstyle)
    ax.dataLim.set(view)
    _make_room(ax, x, estimate, bands)
    ax.plot(
        x, estimate, linewidth=1.7, drawstyle=drawstyle, label=style.text(label), zorder=3, **look
    )


def _make_room(ax: Axes, x: Array, estimate: Array, bands: Sequence[tuple[Array, Array]]) -> None:
    """Widen the view for the bands, but let one that explodes where data run out leave it."""
    finite = np.isfinite(estimate)
    for lower, upper in bands if finite.any() else ():
        reach = 3 * max(np.ptp(estimate[finite]), np.median((upper - lower)[finite]))
        for limit in (lower, upper):
            shown = np.clip(limit, estimate[finite].min() - reach, estimate[finite].max() + reach)
            ax.update_datalim(np.column_stack([x, shown]))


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
