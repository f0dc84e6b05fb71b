"""A panel for each of several states."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayessplines._plots import style
from bayessplines._plots.survival import draw_check


def draw_panels(given: Any, panels: Mapping[str, Callable[[Axes], Any]], held: str = "") -> Figure:
    """Probabilities from zero up, with one legend."""
    figure, axes = style.panels(given, len(panels), across=True)
    for (name, draw), ax in zip(panels.items(), axes, strict=False):
        draw(ax)
        style.title(ax, name)
        ax.set_ylim(0, min(ax.get_ylim()[1], 1.02))
        if ax is not axes[0] and (legend := ax.get_legend()) is not None:
            legend.remove()
    if held and given is None:
        figure.suptitle(style.text(held), x=0.01, ha="left", fontsize="medium", wrap=True)
    return figure


def draw_incidence_check(given: Any, table: pd.DataFrame, by: str | None) -> Figure:
    def draw(part: pd.DataFrame, ax: Axes) -> None:
        draw_check(ax, part, by)
        top = pd.concat([part["fitted"], part["observed"], part["observed"] + 2 * part["se"]]).max()
        ax.set(ylabel="Cumulative incidence", ylim=(0, 1.05 * top or 1))

    causes = table.groupby("cause", sort=False)
    return draw_panels(given, {cause: partial(draw, part) for cause, part in causes})
