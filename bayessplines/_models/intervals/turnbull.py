"""Turnbull's estimate of a survival curve, and its bands."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayessplines._algebra.types import Array
from bayessplines._data.types import ColumnLike, TableLike
from bayessplines._errors import check_level
from bayessplines._inference.bands import DrawnBand
from bayessplines._inference.curve import Curve
from bayessplines._inference.profiles import as_grid, as_shares
from bayessplines._inference.provenance import Provenance
from bayessplines._models.intervals import npmle
from bayessplines._models.intervals.estimate import (
    EstimateState,
    IntervalEstimate,
    conclude,
)
from bayessplines._models.intervals.grouped import GroupedEstimate, in_groups
from bayessplines._models.intervals.intervals import Rows, read_rows
from bayessplines._models.intervals.npmle import Support
from bayessplines._models.intervals.resampling import RangeBand, Resampling
from bayessplines._models.intervals.smoothed_bootstrap import draw_supports

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PLOTTED = 1000


@dataclass(frozen=True, eq=False, kw_only=True)
class TurnbullState(EstimateState[Support]):
    support: Support
    loglik: float
    plot_times: Array

    def describe(self) -> tuple[str, list[tuple[str, str]], list[str]]:
        own = self.support
        wide = own.left < own.right
        facts = [
            ("Support", f"{(~wide).sum():,} points and {wide.sum():,} intervals"),
            ("Log-likelihood", f"{self.loglik:.3f}"),
        ]
        remark = (
            "A quantile that is not unique may lie anywhere in a support interval. The estimate "
            "is that interval's right end; support() lists the intervals."
        )
        return "Turnbull's estimate", facts, [remark] if wide.any() else []


class Turnbull(IntervalEstimate[TurnbullState]):
    """The maximum likelihood survival curve of interval-censored times: the result of `turnbull`.

    `survival` and `quantile` are curves, whose bootstrap limits are drawn when first needed.
    `support` lists the intervals that hold mass; within one, the curve is not unique. `summary` and
    `plot` give an overview.

    Examples
    --------
    >>> import bayessplines as bs
    >>> estimate = bs.turnbull([0, 2], [1, 3], draws=0)
    >>> estimate.support()["mass"].round(2).tolist()
    [0.5, 0.5]
    """

    @property
    def loglik(self) -> float:
        """The maximized log-likelihood, to which an exact time contributes the log of its mass."""
        return self._state.loglik

    def support(self) -> pd.DataFrame:
        """The intervals (`left`, `right`] that hold `mass`, and the `survival` after each.

        Returns
        -------
        DataFrame
            A row for each interval, in order of time.
        """
        own = self._state.support
        after = np.append(own.mass[::-1].cumsum()[-2::-1], 0.0)
        return pd.DataFrame(
            {"left": own.left, "right": own.right, "mass": own.mass, "survival": after}
        )

    def survival(self, times: ArrayLike | None = None) -> Curve:
        """P(T > t), by default at 0 and at the ends of the support intervals.

        Inside a support interval the estimate is the upper of the possible values, the limits
        hold all of them, and the table's `unique` column is false.

        Parameters
        ----------
        times
            The times t.

        Returns
        -------
        Curve
            A probability at each time, with bootstrap limits.
        """
        if times is None:
            ends = np.concatenate([[0.0], self._state.support.left, self._state.support.right])
            times = np.unique(ends[np.isfinite(ends)])
        return self._range("Survival", as_grid(times, "times"), Support.survival)

    def quantile(self, p: ArrayLike) -> Curve:
        """The time by which a share `p` has had the event; infinite if that is never seen.

        The estimate is the right end of the support interval in which F reaches `p`. The table's
        `unique` column is false unless that interval is a point.

        Parameters
        ----------
        p
            Shares between 0 and 1, such as 0.5 for the median.

        Returns
        -------
        Curve
            A time for each share, with bootstrap limits.
        """
        return self._range("Quantile", as_shares(p), Support.quantile)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        level: float | None = 0.95,
        label: str | None = None,
        color: str | None = None,
    ) -> Axes:
        """Draw the survival curve, with a hatched box wherever it is not unique.

        Parameters
        ----------
        ax
            Where to draw; by default a new figure.
        level
            The level of the pointwise band, or None for no band.
        label
            The curve's name in the legend.
        color
            A matplotlib colour.

        Returns
        -------
        Axes
            The axes drawn on.
        """
        from bayessplines._plots import interval, style

        edges, limits = self._state.plot_times, None
        if level is not None and self._state.resampling.draws and len(edges) > 1:
            check_level(level)
            band = self.survival((edges[:-1] + edges[1:]) / 2).table(level)
            limits = band["lower"].to_numpy(), band["upper"].to_numpy()
        ax = style.axes(ax)
        interval.draw_turnbull(ax, self.support(), edges, limits, label, color)
        return ax

    def _range(
        self, quantity: str, grid: Array, read: Callable[[Support, Array], tuple[Array, Array]]
    ) -> Curve:
        def drawn(side: int) -> DrawnBand:
            return self._state.resampling.drawn(
                lambda: np.array([read(draw, grid)[side] for draw in self._state.draws]), len(grid)
            )

        least, most = read(self._state.support, grid)
        band = RangeBand(least, most, drawn(0), drawn(1))
        return self._state.curve(quantity, grid, most, band, steps=True, unique=least == most)


@overload
def turnbull(
    left: ColumnLike,
    right: ColumnLike,
    data: TableLike | None = ...,
    *,
    by: None = ...,
    weights: ColumnLike | None = ...,
    counts: ColumnLike | None = ...,
    draws: int = ...,
    seed: int | None = ...,
) -> Turnbull: ...
@overload
def turnbull(
    left: ColumnLike,
    right: ColumnLike,
    data: TableLike | None = ...,
    *,
    by: ColumnLike,
    weights: ColumnLike | None = ...,
    counts: ColumnLike | None = ...,
    draws: int = ...,
    seed: int | None = ...,
) -> GroupedEstimate[Turnbull]: ...
def turnbull(
    left: ColumnLike,
    right: ColumnLike,
    data: TableLike | None = None,
    *,
    by: ColumnLike | None = None,
    weights: ColumnLike | None = None,
    counts: ColumnLike | None = None,
    draws: int = 500,
    seed: int | None = None,
) -> Turnbull | GroupedEstimate[Turnbull]:
    """The nonparametric maximum likelihood estimate of a survival curve (Turnbull 1976).

    Parameters
    ----------
    left, right
        The ends of the intervals (left, right]: arrays, or names of columns of `data`. Equal ends
        are an exact time. An empty or infinite right end is right-censored, and an empty left end
        is 0.
    data
        A DataFrame or a dict of columns.
    by
        Each row's group, for an estimate in each: an array, or a column's name.
    weights
        Sampling weights, with a row for each person: an array, or a column's name. Their unit
        changes no estimate or limit.
    counts
        The number of people that each row stands for, in place of `weights`.
    draws
        The bootstrap draws behind the bands, which are made when first needed; 0 for no bands.
    seed
        For the bands. By default it is derived from the data, so that a call repeats itself and
        different groups have independent draws.

    Returns
    -------
    Turnbull or GroupedEstimate
        With `survival`, `quantile`, `support`, `loglik`, `summary` and `plot`. With `by`, one of
        those for each group, and their `difference`.

    Examples
    --------
    >>> import bayessplines as bs
    >>> estimate = bs.turnbull("lower", "upper", data=bs.datasets.load("bcdeter"))
    >>> estimate.survival([8, 20]).estimate.round(3).tolist()
    [0.878, 0.583]
    """
    provenance = Provenance.of(turnbull, locals())
    rows = read_rows(left, right, data, weights=weights, counts=counts, by=by)
    if by is None:
        return _estimate(rows, provenance, draws, seed)
    return in_groups(
        rows, by, provenance, lambda own, call: _estimate(rows.take(own), call, draws, seed)
    )


def _estimate(rows: Rows, provenance: Provenance, draws: int, seed: int | None) -> Turnbull:
    resampling = Resampling.checked(draws, seed, rows.intervals)
    intervals = rows.intervals.collapsed()
    lower, upper, cell_ranges = npmle.innermost(intervals)
    found = npmle.maximize(cell_ranges, intervals.weights)
    loglik = intervals.unit * float(intervals.weights @ np.log(cell_ranges.along(found.mass)))
    diagnostics = conclude(rows.cautions, describe_failure(found))
    support = Support.of(lower, upper, found.mass)
    times = np.unique(np.append(intervals.ends, 0.0))
    state = TurnbullState(
        data_words=intervals.describe(),
        provenance=provenance,
        diagnostics=diagnostics,
        resampling=resampling,
        bootstrap=partial(draw_supports, intervals, support, resampling),
        support=support,
        loglik=loglik,
        plot_times=times[np.unique(np.linspace(0, len(times) - 1, _MOST_PLOTTED).astype(int))],
    )
    return Turnbull(state)


def describe_failure(found: npmle.Maximum) -> str | None:
    if found.violation < npmle.TOLERANCE:
        return None
    return (
        f"Turnbull's estimate did not converge: it misses the optimality conditions by "
        f"{found.violation:.1g}. Look for weights of vastly different sizes."
    )
