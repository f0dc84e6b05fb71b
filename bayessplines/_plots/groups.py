"""Small panels on shared axes, one for each group."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayessplines._algebra.types import Array
from bayessplines._plots import style


def panels(titles: Sequence[str]) -> tuple[Figure, list[Axes]]:
    columns = len(titles) if len(titles) < 4 else min(int(np.ceil(np.sqrt(len(titles)))), 6)
    rows = -(-len(titles) // columns)
    size = (max(2.4 * columns, 4.5) + 0.5, 2.0 * rows + 0.9)
    figure = plt.figure(figsize=size, layout="constrained")
    axes = [figure.add_subplot(rows, columns, i + 1) for i in range(len(titles))]
    for ax, title in zip(axes, titles, strict=True):
        style.title(ax, title)
    return figure, axes


def finish(figure: Figure, axes: Sequence[Axes], x: Array, common: Array, note: str) -> None:
    """Add the common curve to each panel, and give them one view and one set of labels."""
    figure.supxlabel(axes[0].get_xlabel(), fontsize="medium")
    figure.supylabel(axes[0].get_ylabel(), fontsize="medium")
    words = f"{note}; the dashed line is the common curve"
    figure.suptitle(style.text(words), x=0.01, ha="left", fontsize="medium", wrap=True)
    views = np.array([ax.get_ylim() for ax in axes])
    for ax in axes:
        ax.plot(x, common, color=style.GREY, linestyle="--", linewidth=1)
        ax.set(xlabel="", ylabel="", ylim=(views.min(), views.max()))
        ax.tick_params(labelleft=ax.get_subplotspec().is_first_col(), labelsize="small")  # type: ignore[union-attr]
