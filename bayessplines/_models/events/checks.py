"""Comparing a fitted model of event times with the data."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from bayessplines._algebra.batches import batches
from bayessplines._algebra.sparse import summing
from bayessplines._algebra.totals import running_total
from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._data.table import select
from bayessplines._data.times import EventTimes, reached
from bayessplines._errors import DataError
from bayessplines._models.events.follow_up import FollowUp
from bayessplines._models.events.subjects import at_risk, crude_rate
from bayessplines._models.intervals.kaplan_meier import (
    Steps,
    aalen_johansen,
    kaplan_meier,
    nelson_aalen,
)
from bayessplines._models.intervals.turnbull import turnbull

CumulativeHazard: TypeAlias = Callable[[Array, Array], Array]
"""From positions of rows, and times that broadcast against a column of them."""

_MOST_LEVELS = 6
_QUANTILES = 200
"""Of the times of entry and exit: the mean hazard is taken between these."""


def observed_survival(times: EventTimes, weights: Array) -> Steps:
    """Kaplan–Meier's curve or, with events in intervals, Turnbull's without standard errors."""
    if not times.bracketed.any():
        return kaplan_meier(times.entry, times.exit, times.exact, weights)
    if times.entry.any():
        raise DataError("There is no model-free curve for intervals with delayed entry.")
    support = turnbull(times.left, times.right, weights=weights, draws=0).support()
    support = support[np.isfinite(support["right"])]
    unknown = np.full(len(support), np.nan)
    return Steps(
        support["right"].to_numpy(),
        support["survival"].to_numpy(),
        unknown,
        float(times.exit.max()),
    )


def observed_on_grid(follow_up: FollowUp, rows: Array, grid: Array) -> tuple[Array, Array]:
    """Some rows' survival and its standard error, blank past their follow-up."""
    times, weights, unit = (
        follow_up.times.take(rows),
        follow_up.weights[rows],
        follow_up.units_of(rows),
    )
    if unit is not None and not times.bracketed.any():
        risk, se = aalen_johansen(times, times.exact, weights, unit, grid)
        return np.maximum(1 - risk, 0), se
    steps = observed_survival(times, weights)
    survival, se = np.where(grid <= reached(steps.end), steps.at(grid), np.nan)
    return survival, se


def groups(follow_up: FollowUp, by: str | None) -> Iterator[tuple[str, Array]]:
    """Each group's label and the positions of its rows. Rows with an empty cell are in none."""
    if by is None:
        yield "", np.arange(len(follow_up.rows))
        return
    if not isinstance(by, str):
        raise DataError("by= takes the name of one column. To cross two, make a column of both.")
    column = select(follow_up.everything, [by])[by]
    if not values.is_factor(column) and column.nunique() > _MOST_LEVELS:
        x = values.numbers(column)
        cuts = np.unique(np.nanquantile(x, [1 / 3, 2 / 3]))
        codes = np.where(np.isnan(x), -1, np.searchsorted(cuts, x))
        thirds = [x[codes == i] for i in range(3)]
        labels = [span_label(third) if len(third) else "" for third in thirds]
    else:
        codes, levels = pd.factorize(column, sort=True)
        labels = list(map(values.label, levels))
    for i in np.unique(codes[codes >= 0]):
        yield labels[i], np.flatnonzero(codes == i)


def span_label(x: Array) -> str:
    return " to ".join(dict.fromkeys(f"{end:.4g}" for end in (x.min(), x.max())))


def survival_table(
    follow_up: FollowUp, hazards: Sequence[CumulativeHazard], grid: Array, by: str | None = None
) -> pd.DataFrame:
    return _side_by_side(fitted_survival, observed_on_grid, follow_up, hazards, grid, by)


def count_table(
    follow_up: FollowUp, hazards: Sequence[CumulativeHazard], grid: Array, by: str | None = None
) -> pd.DataFrame:
    return _side_by_side(rate_at_risk, _observed_count, follow_up, hazards, grid, by)


def _observed_count(follow_up: FollowUp, rows: Array, grid: Array) -> Array:
    if follow_up.times.bracketed.any():
        raise DataError("There is no model-free mean count for events in intervals.")
    times, weights = follow_up.times.take(rows), follow_up.weights[rows]
    return nelson_aalen(times, weights, follow_up.unit[rows], grid)


def _side_by_side(
    fitted_curve: Callable[[FollowUp, CumulativeHazard, Array, Array], Array],
    observed_curve: Callable[[FollowUp, Array, Array], Iterable[Array]],
    follow_up: FollowUp,
    hazards: Sequence[CumulativeHazard],
    grid: Array,
    by: str | None,
) -> pd.DataFrame:
    tables = []
    for name, rows in groups(follow_up, by):
        observed, se = observed_curve(follow_up, rows, grid)
        fitted = np.mean([fitted_curve(follow_up, each, rows, grid) for each in hazards], axis=0)
        table = pd.DataFrame({"time": grid, "fitted": fitted, "observed": observed, "se": se})
        if by is not None:
            table.insert(0, "group", name)
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def rate_table(follow_up: FollowUp, by: str | None, level: float) -> pd.DataFrame:
    parts = {name or "all": rows for name, rows in groups(follow_up, by)}
    grouped = np.concatenate([np.zeros(0, int), *parts.values()])
    if len(rest := np.setdiff1d(np.arange(len(follow_up.rows)), grouped)):
        parts["(missing)"] = rest
    found = {name: crude_rate(follow_up, rows, level) for name, rows in parts.items()}
    return pd.DataFrame.from_dict(found, orient="index").rename_axis(by)


def by_group(follow_up: FollowUp, by: str | None) -> dict[str, FollowUp]:
    return {name: follow_up.take(rows) for name, rows in groups(follow_up, by)}


def risk_counts(parts: Mapping[str, FollowUp]) -> dict[str, Callable[[Array], Array]]:
    """For each part, from times to the numbers at risk. Events in intervals leave those unknown."""
    if any(own.times.bracketed.any() for own in parts.values()):
        return {}
    return {name: partial(at_risk, own.times, own.people) for name, own in parts.items()}


def observed_curve(follow_up: FollowUp) -> pd.DataFrame:
    """`time`, `survival` and `se` at each step. A robust `se` is carried between some of those."""
    table = observed_survival(follow_up.times, follow_up.weights).table()
    if follow_up.robust and not follow_up.times.bracketed.any():
        some = np.unique(np.quantile(table["time"], np.linspace(0, 1, _QUANTILES), method="lower"))
        se = observed_on_grid(follow_up, np.arange(len(follow_up.rows)), some)[1]
        table["se"] = np.interp(table["time"], some, se)
    return table.assign(time=table["time"].clip(lower=follow_up.times.entry.min()))


def interval_table(follow_up: FollowUp, cumulative: CumulativeHazard) -> pd.DataFrame:
    """As `survival_table`, at some ends of the intervals, where Turnbull's curve has no quick `se`.

    A row's residual is its chance of being event-free given its interval, less that without it.
    Under the model these have mean zero. The gap to Turnbull's curve is given their z statistic;
    under delayed entry there is no such curve, and their mean stands for the gap.
    """
    times, weights = follow_up.times, follow_up.weights / follow_up.weights.sum()
    ends = np.concatenate([times.left, times.right[~times.censored]])
    grid = np.unique(np.quantile(ends[ends > 0], np.linspace(0.02, 0.95, 32), method="nearest"))
    rows = np.arange(len(weights))
    entry, left, right = cumulative(rows, np.column_stack([times.entry, times.left, times.exit])).T
    at, width = cumulative(rows, grid), np.where(times.censored, np.inf, right - left)[:, None]
    into = np.clip(at - left[:, None], 0, width)
    over = np.expm1(-into) / np.expm1(-np.maximum(width, 1e-300))
    informed = np.where(grid >= times.right[:, None], 0, 1 - over)
    expected = np.exp(np.minimum(entry[:, None] - at, 0))
    residuals = weights[:, None] * (informed - expected)
    fitted, gap = weights @ expected, residuals.sum(axis=0)
    by_unit = summing(follow_up.unit, follow_up.unit.max() + 1) @ residuals
    se = np.sqrt((by_unit**2).sum(axis=0))
    if not times.entry.any():
        whole = observed_survival(times, follow_up.weights).at(grid)[0] - fitted
        se, gap = se * np.abs(whole) / np.maximum(np.abs(gap), 1e-300), whole
    return pd.DataFrame({"time": grid, "fitted": fitted, "observed": fitted + gap, "se": se})


def simulated_survival(
    follow_up: FollowUp, ends: Array, grid: Array, by: str | None
) -> dict[str, tuple[Array, Array]]:
    """For each group: its model-free curve, blank beyond its follow-up, and that of each data set
    of (draw, row, 2) `ends`."""
    times, curves = follow_up.times, {}
    shaped = ends.shape[1:] == (len(times), 2) and len(ends) > 0
    if not (shaped and ((times.entry <= ends[..., 0]) & (ends[..., 0] <= ends[..., 1])).all()):
        raise DataError(
            "simulated must come from posterior_predictive() or prior_predictive() for these rows."
        )
    for name, rows in groups(follow_up, by):
        weights = follow_up.weights[rows]
        steps = observed_survival(times.take(rows), weights)
        new = (EventTimes(times.entry[rows], *each[rows].T) for each in ends)
        curves[name] = (
            np.where(grid <= reached(steps.end), steps.at(grid)[0], np.nan),
            np.array([observed_survival(each, weights).at(grid)[0] for each in new]),
        )
    return curves


def fitted_survival(
    follow_up: FollowUp, cumulative: CumulativeHazard, rows: Array, grid: Array
) -> Array:
    """The mean of the rows' survival curves.

    Under delayed entry the rows are no sample of the people alive at time zero, and a marker is
    seen only in those who live to have it. The curve is then built, as Kaplan–Meier's is, from
    the mean hazard of those at risk.
    """
    times, weights = follow_up.times, follow_up.weights
    if times.entry.any() or follow_up.has_markers:
        return np.exp(-rate_at_risk(follow_up, cumulative, rows, grid))
    parts = [rows[batch] for batch in batches(len(rows), len(grid))]
    return sum(weights[b] @ np.exp(-cumulative(b, grid)) for b in parts) / weights[rows].sum()


def rate_at_risk(
    follow_up: FollowUp, cumulative: CumulativeHazard, rows: Array, grid: Array
) -> Array:
    """The integral of the mean fitted rate among those at risk, which Nelson–Aalen's estimates."""
    times, weights = follow_up.times, follow_up.weights
    parts = [rows[batch] for batch in batches(len(rows), len(grid) + _QUANTILES)]
    ends = np.concatenate([times.entry[rows], times.exit[rows]])
    edges = np.unique([*np.quantile(ends, np.linspace(0, 1, _QUANTILES)), *grid])
    expected, exposure = np.zeros((2, len(edges) - 1))
    for batch in parts:
        clipped = np.clip(edges, times.entry[batch, None], times.exit[batch, None])
        first, last = cumulative(batch, clipped[:, [0, -1]]).T[..., None]
        expected += weights[batch] @ np.diff(np.clip(cumulative(batch, edges), first, last))
        exposure += weights[batch] @ np.diff(clipped)
    increments = np.diff(edges) * expected / np.where(exposure > 0, exposure, np.inf)
    return running_total(increments)[np.searchsorted(edges, grid)]


def cox_snell(follow_up: FollowUp, cumulative: CumulativeHazard) -> EventTimes:
    """The times on each row's own cumulative-hazard scale, where they are unit exponential."""
    times, rows = follow_up.times, np.arange(len(follow_up.rows))
    ends = np.column_stack([times.entry, times.left, times.exit])
    entry, left, exit = cumulative(rows, ends).T
    return EventTimes(
        np.zeros(len(rows)), left - entry, np.where(times.censored, np.inf, exit - entry)
    )


def martingale(residuals: EventTimes) -> Array:
    """For an event in an interval of width w, the mean of 1 - (time into it) is w/(eʷ - 1)."""
    width = np.where(residuals.censored, 0, residuals.right - residuals.left)
    return np.where(residuals.censored, 0, 1 / special.exprel(width)) - residuals.left
