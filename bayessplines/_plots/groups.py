"""Small panels on shared axes, one for each group."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayessplines._algebra.types import Array
from bayessplines._plots import style


def panels(titles: Sequence[str], given: Any = None) -> tuple[Figure, list[Axes]]:
    """The user's Axes, which may be fewer than the titles, or new ones."""
    figure, axes = _grid(len(titles)) if given is None else style.panels(given, len(titles))
    for ax, title in zip(axes, titles, strict=False):
        style.title(ax, title)
    return figure, axes


def _grid(count: int) -> tuple[Figure, list[Axes]]:
    columns = count if count < 4 else min(int(np.ceil(np.sqrt(count))), 6)
    rows = -(-count // columns)
    size = (max(2.4 * columns, 4.5) + 0.5, 2.0 * rows + 0.9)
    figure = plt.figure(figsize=size, layout="constrained")
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def draw_common(axes: Sequence[Axes], x: Array, common: Array) -> None:
    """Add the common curve to each panel, and give them one view."""
    views = np.array([ax.get_ylim() for ax in axes])
    for ax in axes:
        ax.plot(x, common, color=style.GREY, linestyle="--", linewidth=1)
        ax.set_ylim(views.min(), views.max())


def share_labels(figure: Figure, axes: Sequence[Axes], note: str) -> None:
    """In a figure of our own, the panels also share one set of labels."""
    figure.supxlabel(axes[0].get_xlabel(), fontsize="medium")
    figure.supylabel(axes[0].get_ylabel(), fontsize="medium")
    words = f"{note}; the dashed line is the common curve"
    figure.suptitle(style.text(words), x=0.01, ha="left", fontsize="medium", wrap=True)
    for ax in axes:
        ax.set(xlabel="", ylabel="")
        ax.tick_params(labelleft=ax.get_subplotspec().is_first_col(), labelsize="small")  # type: ignore[union-attr]
