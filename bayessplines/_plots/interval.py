"""Turnbull's estimate, which is a curve in some places and a range in others."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from bayessplines._algebra.types import Array
from bayessplines._plots import style


def draw_turnbull(
    ax: Axes,
    support: pd.DataFrame,
    edges: Array,
    limits: tuple[Array, Array] | None,
    label: str | None,
    color: str | None,
) -> None:
    """The upper curve, over boxes within which it may take any falling path.

    `limits` hold between each of the `edges` and the next.
    """
    look, end = style.next_look(ax, color), edges[-1]
    if limits is not None:
        lower, upper = (np.append(limit, limit[-1]) for limit in limits)
        ax.fill_between(edges, lower, upper, step="post", color=look["color"], alpha=0.17, lw=0)
    seen = support[np.isfinite(support["right"])]
    x, y = [0.0, *seen["right"], end], [1.0, *seen["survival"]]
    text = style.text(label or "")
    ax.plot(x, [*y, y[-1]], linewidth=1.7, drawstyle="steps-post", label=text, zorder=3, **look)

    wide = seen[seen["left"] < seen["right"]]
    boxes = [
        [(left, low), (right, low), (right, low + mass), (left, low + mass)]
        for left, right, mass, low in wide[["left", "right", "mass", "survival"]].to_numpy()
    ]
    hatching: dict[str, Any] = {"facecolor": "none", "hatch": "/////", "linewidth": 0.5}
    ax.add_collection(PolyCollection(boxes, edgecolor=look["color"], **hatching))
    if boxes and "not unique" not in ax.get_legend_handles_labels()[1]:
        ax.fill([], [], edgecolor=style.GREY, label="not unique", **hatching)
    ax.set_ylim(-0.02, 1.02)
    style.finish(ax, "time", "Survival")
