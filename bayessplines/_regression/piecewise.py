"""Hazard regression with a smooth baseline that is constant within short intervals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._errors import DataError, FormulaError
from bayessplines._inference.fit import Result
from bayessplines._inference.fitted import Description
from bayessplines._inference.provenance import Provenance
from bayessplines._regression.cuts import interval_edges
from bayessplines._regression.hazard_likelihoods import (
    baseline_cells,
    piecewise_likelihood,
    stratum_column,
)
from bayessplines._regression.hazard_model import HazardModel
from bayessplines._regression.model import Built, Specs
from bayessplines._regression.piecewise_fit import PiecewiseFit
from bayessplines._terms.covariates import Covariate
from bayessplines._terms.design import Design, check_identified
from bayessplines._terms.expression import Expression
from bayessplines._terms.formula import PredictorSpec, read_predictor
from bayessplines._terms.pieces import DEFAULT_STRETCHES, Slots
from bayessplines._terms.predictor import Scale, build_predictor
from bayessplines._terms.timed import TIME


class PiecewiseExponential(HazardModel[PiecewiseFit]):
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
        ``"s(log(time), bs='cr')"``; ``"1"`` is a constant hazard.
    weights, cluster, id
        As for `Cox`. `bayes` takes neither clusters nor sampling weights.

    Examples
    --------
    >>> import bayessplines as bs
    >>> data = bs.datasets.load("veteran")
    >>> fit = bs.PiecewiseExponential("Surv(time, status) ~ tv(karno)", data).fit()
    >>> fit.hazard([30, 100], {"karno": 60}).table().shape
    (2, 6)
    """

    _CRITERIA = ("aic", "cv")

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        cuts: int | Sequence[float] | None = None,
        baseline: str | None = None,
        weights: str | None = None,
        cluster: str | None = None,
        id: str | None = None,
    ) -> None:
        self._provenance = Provenance.of(PiecewiseExponential, locals())
        spec, notes = self._read(formula, data, ["Surv", "Interval"], weights, cluster, id)
        self._edges = edges = interval_edges(self._history.times, cuts)
        lags = max(DEFAULT_STRETCHES, len(edges) - 1)
        self._slots = Slots(edges[:-1], (edges[:-1] + edges[1:]) / 2, edges[1:], lags)
        simpler = {1: "1", 2: "log(time)"}.get(len(edges) - 1, "s(log(time), bs='cr')")
        self._baseline = simpler if baseline is None else baseline
        super().__init__((spec, self._baseline_spec()), self._follow_up.rows, notes)

    @property
    def edges(self) -> Array:
        """The edges of the intervals, from the first entry to the last exit."""
        return self._edges.copy()

    def _baseline_spec(self) -> PredictorSpec:
        """The user's terms, repeated for each stratum."""
        spec = (
            read_predictor(self._baseline.strip().removeprefix("~"), ("s", "offset"))
            if isinstance(self._baseline, str)
            else None
        )
        if spec is None or set(spec.variables) - {TIME} or not spec.intercept:
            raise FormulaError('baseline must be terms in time alone, such as "s(time, k=20)".')
        if len(self._strata) == 1:
            return spec
        group = Expression.column(stratum_column(self._strata))
        products = ((group,), *((*product, group) for product in spec.products))
        return replace(
            spec, products=products, smooths=tuple(replace(s, by=group) for s in spec.smooths)
        )

    def _cells(self) -> pd.DataFrame:
        return baseline_cells(self._strata, self._slots)

    def _own_rows(self, predictor: str | None) -> pd.DataFrame:
        return super()._own_rows(predictor) if predictor is None else self._cells()

    def _build(self, specs: Specs) -> Built:
        rows, weights, history = self._follow_up.rows, self._follow_up.weights, self._history
        times, middle, cells = history.times, self._slots.middle, self._cells()
        predictor, covariates, notes = self._predictor(specs[0], sparse_tail=True)
        exposure = np.exp(predictor.offset(rows)) * ((times.left + times.exit) / 2 - times.entry)
        n_events = float(weights[~times.censored].sum())
        crude_rate = n_events / (weights @ exposure)
        scale = Scale("Log baseline hazard", float(np.log(crude_rate)), prefix="baseline.")
        baseline, more = build_predictor(specs[1], cells, np.ones(len(cells)), scale)
        clock = Covariate(TIME, float(np.median(middle)), (float(middle[0]), float(middle[-1])))
        design = Design((predictor, baseline), covariates, clock=clock)

        likelihood = piecewise_likelihood(
            design, self._follow_up, history, self._strata, self._slots, self._robust
        )
        information = likelihood.all_survived().derivatives(np.zeros(design.size)).information
        check_identified(design, information.dense, slice(0, design.size), n_events)
        return Built(design, likelihood, notes + more)

    def _unscaled(self, loglik: float) -> float:
        return self._weight_unit * loglik

    def _for_bayes(self, built: Built) -> Built:
        if self._sampled or self._cluster is not None:
            raise DataError(
                "A posterior has no robust variance, so method='bayes' takes neither cluster= nor "
                "weights that are not whole numbers. Model clusters with re(), or use 'glmm'."
            )
        return built

    def _describe(self, method: str) -> Description:
        baseline = ("Baseline", f"{self._baseline}, on {len(self._edges) - 1} intervals")
        return Description(
            "Piecewise-exponential regression",
            self._formula,
            (baseline, *self._facts(method)),
            lambda: self._fingerprint("times"),
        )

    def _wrap(self, result: Result) -> PiecewiseFit:
        return PiecewiseFit(result, self._follow_up, self._strata, self._edges, self._slots)
