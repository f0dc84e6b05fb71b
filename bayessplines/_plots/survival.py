"""Observed survival, alone or under a fitted curve."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayessplines._algebra.types import Array
from bayessplines._plots import style


def draw_check(ax: Axes, table: pd.DataFrame, by: str | None) -> Axes:
    """Fitted survival as a line over the observed steps and their pointwise 95% band."""
    parts = [("fitted", table)] if by is None else table.groupby("group", sort=False)
    for name, part in parts:
        look = style.next_look(ax, None)
        color, margin = style.GREY if by is None else look["color"], 1.96 * part["se"]
        low, high = (np.clip(part["observed"] + sign * margin, 0, 1) for sign in (-1, 1))
        ax.fill_between(part["time"], low, high, step="post", color=color, alpha=0.15, linewidth=0)
        ax.step(part["time"], part["observed"], where="post", color=color, linewidth=0.7)
        label = name if by is None else f"{by}: {name}"
        ax.plot(part["time"], part["fitted"], linewidth=1.8, label=style.text(label), **look)
    ax.plot([], [], color=style.GREY, linewidth=0.7, label="observed")
    ax.set_ylim(0, 1.02)
    style.finish(ax, "time", "Survival")
    return ax


def draw_residuals(ax: Axes, residuals: Array, survival: Array, se: Array) -> Axes:
    """The residuals' cumulative hazard against the diagonal, as far as it is well estimated."""
    known = se < 0.35 * survival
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
