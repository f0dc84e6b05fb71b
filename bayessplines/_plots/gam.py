"""The panels of a GAM's check. Each shows groups of rows, and never a row of its own."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import special

from bayessplines._algebra.types import Array
from bayessplines._plots import style

_MOST_QUANTILES = 99


def _dots_and_bars(ax: Axes, x: Array, observed: Array, lower: Array, upper: Array) -> None:
    ax.vlines(x, lower, upper, color=style.COLORS[0], linewidth=5, alpha=0.35)
    ax.plot(x, observed, "o", color="black", markersize=3.5)


def draw_means(ax: Axes, table: pd.DataFrame) -> None:
    gaps = (table[name] - table["expected"] for name in ("observed", "lower", "upper"))
    _dots_and_bars(ax, table.index.to_numpy(), *gaps)
    style.finish(ax, "Fitted mean, in groups", "Observed less expected mean", reference=0.0)


def draw_distribution(ax: Axes, table: pd.DataFrame, outcome: str) -> None:
    x = np.arange(len(table))
    _dots_and_bars(ax, x, table["observed"], table["lower"], table["upper"])
    cuts = [f"{cut:g}" for cut in table["up_to"].iloc[:-1]]
    ax.set_xticks(x, [*cuts, "more"], rotation=90 * (max(map(len, cuts), default=0) > 2))
    ax.set_ylim(bottom=0)
    style.finish(ax, f"{outcome}, in ranges up to", "Share of the rows")


def draw_quantiles(ax: Axes, residuals: Array) -> None:
    """Against those of a normal sample, whose order statistics have beta distributions."""
    n = len(residuals)
    count = int(np.clip(n // 5, 3, _MOST_QUANTILES))
    shares = (np.arange(count) + 0.5) / count
    rank, x = 1 + shares * (n - 1), special.ndtri(shares)
    lower, upper = (
        special.ndtri(special.betaincinv(rank, n + 1 - rank, p)) for p in (0.025, 0.975)
    )
    ax.fill_between(x, lower, upper, color=style.COLORS[0], alpha=0.25, linewidth=0)
    ax.plot(x, np.quantile(residuals, shares), "o", color="black", markersize=2.5)
    style.finish(ax, "Normal quantile", "Quantile residual")
