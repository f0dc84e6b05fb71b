"""A panel for each of several states."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayessplines._algebra.types import Array
from bayessplines._plots import style
from bayessplines._plots.survival import draw_at_risk, draw_rising


def draw_panels(given: Any, panels: Mapping[str, Callable[[Axes], Any]], held: str = "") -> Figure:
    """Probabilities from zero up, with one legend."""
    figure, axes = style.panels(given, len(panels), across=True)
    for (name, draw), ax in zip(panels.items(), axes, strict=False):
        draw(ax)
        style.title(ax, name)
        ax.set_ylim(0, min(ax.get_ylim()[1], 1.02))
        if ax is not axes[0] and (legend := ax.get_legend()) is not None:
            legend.remove()
    legend = axes[0].get_legend()
    if given is None and legend is not None and style.is_beside(legend):
        legend.remove()  # between the panels, it would squeeze them
        entries = axes[0].get_legend_handles_labels()
        figure.legend(
            *entries, loc="outside lower center", ncols=3, frameon=False, fontsize="small"
        )
    if held and given is None:
        figure.suptitle(style.text(held), x=0.01, ha="left", fontsize="medium", wrap=True)
    return figure


def draw_incidence_check(
    given: Any,
    table: pd.DataFrame,
    by: str | None,
    time: str,
    counts: Mapping[str, Callable[[Array], Array]],
) -> Figure:
    """`counts` gives the numbers at risk, which are the same for every cause."""

    def draw(part: pd.DataFrame, ax: Axes) -> None:
        draw_rising(ax, part, by, time, "Cumulative incidence", 1.0)
        draw_at_risk(ax, counts, grow=given is None and ax is ax.figure.axes[0])

    causes = table.groupby("cause", sort=False)
    return draw_panels(given, {cause: partial(draw, part) for cause, part in causes})
