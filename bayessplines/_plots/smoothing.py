"""How the smoothness was chosen."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bayessplines._algebra.types import Array
from bayessplines._plots import style


def draw_profile(
    ax: Axes, selection: pd.DataFrame, penalty: str | None, criterion: str, ceiling: float
) -> None:
    """The score against a penalty's SD, a line for each k; or against k if `penalty` is None."""
    sizes = list(selection.columns[: selection.columns.get_loc("penalty")])
    if penalty is None:
        table, x, x_label = selection, sizes.pop(0), "Basis functions, k"
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    else:
        table, x, x_label = selection[selection["penalty"] == penalty], "sd", f"σ of {penalty}"
        ax.set_xscale("log")
    lines = list(table.groupby(sizes)) if sizes else [((), table)]
    colors = colormaps["viridis"](np.linspace(0, 0.9, len(lines))) if sizes else style.COLORS
    for (key, line), color in zip(lines, colors, strict=False):
        label = ", ".join(f"{name} = {value}" for name, value in zip(sizes, key, strict=True))
        marker = "." if penalty is None else None
        ax.plot(line[x], line["score"], color=color, marker=marker, label=style.text(label))
    chosen = table[table["chosen"]]
    ax.plot(chosen[x], chosen["score"], "o", color=style.COLORS[1], label="chosen")
    # The steep sides would flatten the valley, which is the part of interest.
    low, high = table["score"].min(), ceiling
    if penalty is not None and high > low:
        ax.set_ylim(low - 0.08 * (high - low), high + 0.08 * (high - low))
    ax.ticklabel_format(axis="y", useOffset=False)
    style.finish(ax, x_label, criterion)


def draw_posterior(ax: Axes, sd: Array, penalty: str) -> None:
    """A histogram of a random-effect SD, on the logarithmic axis that the profiles use."""
    density, edges = np.histogram(np.log(sd), bins=40, density=True)
    ax.stairs(density, np.exp(edges), fill=True, color=style.COLORS[0], alpha=0.5)
    ax.axvline(float(np.median(sd)), color=style.COLORS[1], label="median")
    ax.set_xscale("log")
    style.finish(ax, f"σ of {penalty}", "Posterior density of log σ")
