"""The coverage that a simulation study found."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from bayessplines._plots import style

_MARKERS = "osD^vP*"
_FEW = 6
"""Up to this many points are drawn as dots."""


def draw_coverage(
    points: pd.DataFrame,
    axes: Mapping[tuple[str, str], str | None],
    level: float,
    replicates: int,
    given: Any = None,
) -> Figure:
    """A panel for each design and quantity, whose x-axis is named in `axes`."""
    groups, fits = points.groupby(["design", "quantity"], sort=False), list(points["fit"].unique())
    figure, panels = style.panels(given, len(groups), across=True)
    chance = np.array(stats.binom.interval(0.95, replicates, level)) / replicates
    lowest = min(points["coverage"].min(), chance[0], level - 0.1)
    handles: dict[str, list[Any]] = {fit: [] for fit in fits}
    for ax, ((design, quantity), panel) in zip(panels, groups, strict=False):
        ax.axhspan(*chance, color=style.GREY, alpha=0.15, linewidth=0)
        axis, places = axes[design, quantity], np.unique(panel["at"])
        dots = axis is None or len(places) <= _FEW
        for fit, line in panel.sort_values("at").groupby("fit", sort=False):
            i, x = fits.index(fit), line["at"]
            look: dict[str, Any] = {"linestyle": style.DASHES[i % len(style.DASHES)]}
            if dots:
                look = {"linestyle": "none", "marker": _MARKERS[i % len(_MARKERS)]}
                x = np.searchsorted(places, x) + 0.5 * (i - (len(fits) - 1) / 2) / len(fits)
            color = style.COLORS[i % len(style.COLORS)]
            (drawn,) = ax.plot(x, line["coverage"], color=color, markersize=4, **look)
            handles[fit].append(drawn)
        if dots:
            step = -(-len(places) // 10)
            names = [f"{x:.3g}" if axis or len(places) > 1 else "" for x in places[::step]]
            ax.set_xticks(np.arange(len(places))[::step], names)
            ax.set_xlim(-0.6, len(places) - 0.4)
        ax.set_ylim(lowest - 0.02, 1.01)
        style.title(ax, f"{design}: {quantity}")
        style.finish(ax, axis or ("Point" if len(places) > 1 else ""), "Coverage", level)
    shown = [fit for fit in fits if handles[fit]]
    keys: list[Any] = [tuple(handles[fit]) for fit in shown]  # a line and a dot, overlaid
    names = [style.text(fit) for fit in shown]
    if given is None:
        figure.legend(
            keys,
            names,
            loc="outside lower center",
            ncols=min(len(shown), 3),
            frameon=False,
            fontsize="small",
        )
    else:
        panels[0].legend(keys, names, frameon=False, fontsize="small")
    return figure
