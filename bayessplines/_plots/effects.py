"""What a figure of an effect has besides its curve."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from bayessplines._algebra.types import Array
from bayessplines._errors import DataError
from bayessplines._plots import style

_BARS, _TEXT = "distribution", "p-values"
_BAR_HEIGHT, _LINE_HEIGHT = 0.13, 0.06
"""As shares of the panel's height."""
_MOST_DECADES = 0.7
"""How far beyond the estimates a band of ratios is shown. A wider one would flatten the curves."""


def panels(given: Any, count: int) -> list[Axes]:
    if given is not None and np.size(given) != count:
        raise DataError(f"ax must be one Axes, or one for each of the {count} subgroups.")
    return style.panels(given, count, across=True)[1]


def mark_reference(ax: Axes, x: float, y: float) -> None:
    ax.plot([x], [y], "D", color="black", markersize=4.5, zorder=4, scalex=False, scaley=False)


def write_p_values(ax: Axes, tests: Sequence[tuple[str, float]]) -> None:
    names = ["P overall" if what == "overall" else f"P for {what}" for what, _ in tests]
    sizes = ["< 0.001" if p < 0.001 else f"= {p:.{3 if p < 0.1 else 2}f}" for _, p in tests]
    if tests:
        lines = "\n".join(map(" ".join, zip(names, sizes, strict=True)))
        ax.text(0.04, 0.99, lines, transform=ax.transAxes, va="top", size="small", gid=_TEXT)


def draw_distribution(ax: Axes, lower: Array, upper: Array, people: Array) -> None:
    """Bars along the foot of the panel, unless it has some already."""
    if any(each.get_gid() == _BARS for each in ax.patches):
        return
    half = 0.01 * np.ptp(lower) if (lower == upper).all() else 0.0
    heights = _BAR_HEIGHT * people / people.max()
    bars = [
        [(left, 0), (left, top), (right, top), (right, 0)]
        for left, right, top in zip(lower - half, upper + half, heights, strict=True)
    ]
    look: dict[str, Any] = {
        "facecolor": "#c4c4c4",
        "edgecolor": "white",
        "linewidth": 0.4,
        "zorder": 0,
    }
    outline = Path.make_compound_path_from_polys(np.array(bars))
    ax.add_artist(PathPatch(outline, transform=ax.get_xaxis_transform(), gid=_BARS, **look))


def share_scales(axes: Sequence[Axes]) -> None:
    """One view for all, with room for the bars beneath the curves and the p-values above."""
    boxes = np.array([ax.dataLim.get_points() for ax in axes])
    scale = axes[0].yaxis.get_transform()
    low, high = scale.transform(np.array([boxes[:, 0, 1].min(), boxes[:, 1, 1].max()]))
    if not (np.isfinite(boxes).all() and np.isfinite(high - low) and high > low):
        return
    estimates = np.concatenate([np.ravel(y) for ax in axes for y in style.heights_on(ax)])
    if axes[0].get_yscale() == "log" and np.isfinite(estimates).any():
        least, most = np.log10([np.nanmin(estimates), np.nanmax(estimates)])
        low, high = max(low, least - _MOST_DECADES), min(high, most + _MOST_DECADES)
    texts = [text.get_text() for ax in axes for text in ax.texts if text.get_gid() == _TEXT]
    above = 0.03 + _LINE_HEIGHT * max((text.count("\n") + 1 for text in texts), default=0)
    below = 0.03 + _BAR_HEIGHT
    height = (high - low) / (1 - above - below)
    view = scale.inverted().transform(np.array([low - below * height, high + above * height]))
    for ax in axes:
        ax.set(xlim=(boxes[:, 0, 0].min(), boxes[:, 1, 0].max()), ylim=view)
        place = ax.get_subplotspec()
        if ax is not axes[0] and place is not None and not place.is_first_col():
            ax.set_ylabel("")
