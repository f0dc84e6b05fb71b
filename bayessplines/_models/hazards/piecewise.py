"""Hazard regression with a smooth baseline that is constant within short intervals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._algebra.totals import running_total
from bayessplines._algebra.types import Array
from bayessplines._data.times import EventTimes, tied_to
from bayessplines._data.types import TableLike
from bayessplines._errors import FormulaError, check_whole
from bayessplines._fitting.k_search import Specs
from bayessplines._inference.profiles import as_grid, check_cuts
from bayessplines._inference.provenance import Provenance
from bayessplines._models.hazards.model import HazardModel
from bayessplines._models.hazards.piecewise_fit import PiecewiseFit
from bayessplines._models.hazards.piecewise_setup import (
    PiecewiseSetup,
    baseline_cells,
    baseline_holds_at,
    between,
    stratum_column,
)
from bayessplines._models.model import Built
from bayessplines._pymc.terms import Variables
from bayessplines._terms.design import Design, check_identified
from bayessplines._terms.episodes import DEFAULT_INTERVALS
from bayessplines._terms.expression import Expression
from bayessplines._terms.formula import PredictorSpec, read_predictor
from bayessplines._terms.predictor import Scale, build_predictor
from bayessplines._terms.strata import Strata
from bayessplines._terms.term import Smooth
from bayessplines._terms.timed import TIME, TimeVarying
from bayessplines._terms.variable import Covariate

_EVEN_SHARE = 0.2
"""This share of the cuts is spread evenly, so that no interval is very long."""


class PiecewiseExponential(HazardModel[PiecewiseSetup, PiecewiseFit]):
    """The terms of `Cox` with a penalized-spline log baseline, under `pl`, `glmm` and `bayes`.

    Parameters
    ----------
    formula
        As for `Cox`; the outcome may also be ``Interval(left, right, entry=...)``.
    data
        A DataFrame or a dict of columns.
    cuts
        The number of intervals, or a list of the times between them. By default there are up to
        50, and they follow the events.
    baseline
        The log baseline as terms in ``time``, an interval's midpoint. The default is
        ``"s(log(time), bs='cr')"``; ``"1"`` is a constant hazard. With ``tv(x)`` it has this form
        where x is 0 or the reference level or, if 0 lies outside the data, at the mean of x.
    weights, counts, cluster, id
        As for `Cox`. `bayes` takes neither clusters nor sampling weights.

    Examples
    --------
    >>> import bayessplines as bs
    >>> data = bs.datasets.load("veteran")
    >>> fit = bs.PiecewiseExponential("Surv(time, status) ~ tv(karno)", data).fit()
    >>> fit.hazard([30, 100], {"karno": 60}).table().shape
    (2, 6)
    """

    _TITLE, _FIT = "Piecewise-exponential regression", PiecewiseFit
    _CRITERIA = ("aic", "cv")

    def __init__(
        self,
        formula: str,
        data: TableLike,
        *,
        cuts: int | Sequence[float] | None = None,
        baseline: str | None = None,
        weights: str | None = None,
        counts: str | None = None,
        cluster: str | None = None,
        id: str | None = None,
    ) -> None:
        provenance = Provenance.of(PiecewiseExponential, locals())
        spec, shared, cautions = self._read(
            formula, data, ["Surv", "Interval"], weights, counts, cluster, id
        )
        edges = interval_edges(self._history.times, shared["observed"].people, cuts)
        lags = max(DEFAULT_INTERVALS, len(edges) - 1)
        setup = PiecewiseSetup(
            **shared,
            no_posterior=self._sampling.no_posterior(shared["observed"]),
            edges=edges,
            time_grid=between(edges, lags),
        )
        simpler = {1: "1", 2: "log(time)"}.get(len(edges) - 1, "s(log(time), bs='cr')")
        self._baseline = simpler if baseline is None else baseline
        specs = spec, self._baseline_spec(setup.strata)
        super().__init__(formula, specs, setup, provenance, cautions)

    @property
    def edges(self) -> Array:
        """The edges of the intervals, from the first entry to the last exit."""
        return self._state.edges.copy()

    def _baseline_spec(self, strata: Strata) -> PredictorSpec:
        """The user's terms, repeated for each stratum."""
        spec = (
            read_predictor(self._baseline.strip().removeprefix("~"), ("s", "offset"))
            if isinstance(self._baseline, str)
            else None
        )
        if spec is None or set(spec.variables) - {TIME} or not spec.intercept:
            raise FormulaError('baseline must be terms in time alone, such as "s(time, k=20)".')
        if len(strata) == 1:
            return spec
        group = Expression.column(stratum_column(strata))
        products = ((group,), *((*product, group) for product in spec.products))
        return replace(
            spec, products=products, smooths=tuple(replace(s, by=group) for s in spec.smooths)
        )

    def _cells(self) -> pd.DataFrame:
        return baseline_cells(self._state.strata, self._state.time_grid)

    def _own_rows(self, predictor: str | None) -> pd.DataFrame:
        return super()._own_rows(predictor) if predictor is None else self._cells()

    def _build(self, specs: Specs) -> Built:
        rows, weights, history = self._state.data.rows, self._state.data.weights, self._history
        times, middle, cells = history.times, self._state.time_grid.middle, self._cells()
        predictor, covariates, cautions = self._predictor(specs[0], sparse_tail=True)
        smooths = tuple(_from_zero(smooth, rows) for smooth in predictor.smooths)
        predictor = replace(predictor, smooths=smooths)
        exposure = np.exp(predictor.offset(rows)) * ((times.left + times.exit) / 2 - times.entry)
        n_events = float(weights[~times.censored].sum())
        crude_rate = n_events / (weights @ exposure)
        scale = Scale(
            f"Log baseline {self._state.rate_name}", float(np.log(crude_rate)), prefix="baseline."
        )
        baseline, more = build_predictor(specs[1], cells, np.ones(len(cells)), scale)
        clock = Covariate(TIME, float(np.median(middle)), (float(middle[0]), float(middle[-1])))
        design = Design(
            (predictor, baseline), covariates, clock=clock, clock_label=self._clock_label
        )

        likelihood = self._state.likelihood(design)
        information = likelihood.all_survived().derivatives(np.zeros(design.size)).information
        check_identified(design, information.dense, slice(0, design.size), n_events)
        return Built(design, likelihood, cautions + more)

    def _observe(self, variables: Variables) -> None:
        from bayessplines._models.hazards.observed_variable import observe

        observe(self._state, variables)

    def _facts(self, method: str) -> list[tuple[str, str]]:
        baseline = f"{self._baseline}, on {len(self._state.edges) - 1} intervals"
        if held := baseline_holds_at(self._built[0].design):
            baseline += f", for someone with {held}"
        return [("Baseline", baseline), *self._data_facts(method)]


def _from_zero(smooth: Smooth, rows: pd.DataFrame) -> Smooth:
    """The baseline has a set form, so the origin of a tv() covariate is part of the model.

    It is zero, as for a control arm, unless that lies outside the data. It then stays the mean.
    """
    if not isinstance(smooth, TimeVarying):
        return smooth
    x = smooth.multiplier(rows)
    return replace(smooth, by_centre=0.0) if x.min() <= 0 <= x.max() else smooth


def interval_edges(times: EventTimes, people: Array, cuts: Any) -> Array:
    """The first entry, the cuts, and the last exit. `cuts` is a count of intervals, or a list."""
    first, last = times.entry.min(), times.exit.max()
    check_cuts(cuts)
    if np.ndim(cuts) > 0:
        inner = as_grid(cuts, "cuts") if len(cuts) else np.zeros(0)
        inner = tied_to(inner, np.unique([times.entry, times.left, times.exit]))
    else:
        if cuts is not None:
            check_whole("cuts", cuts, 1)
        inner = _following_events(
            times, people, cuts or DEFAULT_INTERVALS, may_be_fewer=cuts is None
        )
    return np.unique([first, *inner[(inner > first) & (inner < last)], last])


def _following_events(times: EventTimes, people: Array, count: int, may_be_fewer: bool) -> Array:
    first, seen = times.entry.min(), ~times.censored
    ends = np.concatenate([times.left[seen], times.right[seen]])
    distinct, position = np.unique(ends[ends > first], return_inverse=True)
    repeats = np.bincount(position, np.tile(people[seen], 2)[ends > first])
    # Between a few exact times, further cuts would only make intervals with no events.
    if may_be_fewer and len(distinct) <= count and not times.bracketed.any():
        return distinct
    knots = np.append(first, distinct)
    share = (1 - _EVEN_SHARE) * running_total(repeats) / repeats.sum()
    share += _EVEN_SHARE * (knots - first) / (knots[-1] - first)
    quiet_tail = count > 1 and knots[-1] < times.exit.max()
    inner = np.interp(np.linspace(0, 1, count + 1 - quiet_tail)[1:], share, knots)
    inner = inner if quiet_tail else inner[:-1]
    if may_be_fewer and times.bracketed.any():
        # Until an event is known to have happened, intervals say nothing of the hazard's shape.
        inner = inner[inner >= times.right.min()]
    return inner
