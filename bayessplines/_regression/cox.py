"""Cox regression by penalized partial likelihood."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from bayessplines._algebra.types import Array
from bayessplines._engines.newton import RIDGE
from bayessplines._engines.options import MixedOptions, PenalizedOptions
from bayessplines._errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    FitWarning,
    FormulaError,
    check_choice,
    check_whole,
    listing,
)
from bayessplines._inference.fit import Result
from bayessplines._inference.fitted import Description, Fitted
from bayessplines._inference.provenance import Provenance
from bayessplines._likelihoods.base import require
from bayessplines._likelihoods.cox import PartialLikelihood
from bayessplines._regression import marker_gcv
from bayessplines._regression.cox_fit import CoxFit
from bayessplines._regression.cuts import check_cuts
from bayessplines._regression.hazard_likelihoods import partial_likelihood
from bayessplines._regression.hazard_model import HazardModel
from bayessplines._regression.model import Built, Specs
from bayessplines._regression.risk_sets import RiskSets, event_slots, grid_size, risk_sets
from bayessplines._terms.bases import BASES
from bayessplines._terms.covariates import Covariate
from bayessplines._terms.design import Design, check_identified
from bayessplines._terms.pieces import timed_terms
from bayessplines._terms.timed import TIME

_EXTREME_LOG_RATIO = np.log(1e6)
_FEW = 0.05
"""Up to this share of rows with extreme hazards are outliers; more are a sign of separation."""


class Cox(HazardModel[CoxFit]):
    """Proportional hazards with smooth, marker and time-varying terms, under `pl` and `glmm`.

    Parameters
    ----------
    formula
        ``Surv(time, event) ~ terms`` or ``Surv(entry, time, event) ~ terms``. Besides the usual
        terms there are `marker`, `since`, `tv` and `strata`.
    data
        A DataFrame or a dict of columns.
    ties
        ``"efron"`` or ``"breslow"``.
    weights
        A column of case weights. Whole numbers count people (exactly so with Breslow's ties); any
        others are sampling weights, and make the standard errors robust.
    cluster
        A column of clusters, for robust standard errors.
    id
        A column that names the subject, if one has several start–stop rows.
    time_grid
        The number of stretches within which a smooth `tv` or `since` is held constant. By default
        they are exact, unless that needs over 500,000 pieces of follow-up; then it is 50.

    Examples
    --------
    >>> import bayessplines as bs
    >>> data = bs.datasets.load("myeloid")
    >>> fit = bs.Cox("Surv(futime, death) ~ marker(rltime) + trt", data).fit()
    >>> relapsed = {"rltime": [200, 400], "trt": "A"}
    >>> fit.quantile(0.5, relapsed, given="marker", since="marker").table().shape
    (2, 7)
    """

    _CRITERIA = ("aic", "cv", "marker_gcv")
    _EVENTS_AT_ZERO = True

    def __init__(
        self,
        formula: str,
        data: Any,
        ties: str = "efron",
        *,
        weights: str | None = None,
        cluster: str | None = None,
        id: str | None = None,
        time_grid: int | None = None,
    ) -> None:
        self._provenance = Provenance.of(Cox, locals())
        check_choice("ties", ties, ("efron", "breslow"))
        if time_grid is not None:
            check_whole("time_grid", time_grid, 2)
            check_cuts(time_grid)
        if isinstance(formula, str) and formula.lstrip().startswith("Interval("):
            raise FormulaError(
                "A partial likelihood needs exact times. For Interval(), use PiecewiseExponential."
            )
        spec, notes = self._read(formula, data, ["Surv"], weights, cluster, id)
        curved = any(
            smooth.kind in ("tv", "since") and BASES[smooth.basis].degree and smooth.degree != 0
            for smooth in spec.smooths
        )
        self._ties, self._grid = ties, grid_size(self._history, time_grid) if curved else 0
        self._risk_sets: dict[tuple[int, ...], RiskSets] = {}
        spec, capped = marker_gcv.capped(spec, self._history)
        eventless = np.bincount(self._stratum, self._history.times.exact) == 0
        if eventless.any():
            names = listing(np.array(self._strata.labels)[eventless])
            message = f"Strata with no events inform nothing, and get a survival of 1: {names}."
            notes.append(DataWarning(message))
        super().__init__((spec,), self._follow_up.rows, notes + capped)

    def _build(self, specs: Specs) -> Built:
        predictor, covariates, notes = self._predictor(specs[0], sparse_tail=False)
        end = float(self._history.times.exit.max())
        design = Design((predictor,), covariates, clock=Covariate(TIME, end / 2, (0.0, end)))
        sets, weights = self._sets_of(design), self._follow_up.weights
        row = sets.pieces.parent
        likelihood = partial_likelihood(
            design, self._follow_up, self._history, self._stratum, sets, self._ties, self._robust
        )
        information = likelihood.derivatives(np.zeros(design.size)).information
        check_identified(
            design, information.dense, slice(0, design.size), weights[row][sets.event].sum()
        )
        return Built(design, likelihood, notes)

    def _sets_of(self, design: Design) -> RiskSets:
        """Designs that differ in `k` share them, unless the pieces depend on the knots."""
        key = tuple(smooth.k for _, smooth in timed_terms(design, "tv", "since"))
        if key not in self._risk_sets:
            slots = event_slots(design, self._history, self._follow_up.weights, self._grid)
            self._risk_sets[key] = risk_sets(design, self._history, self._stratum, slots)
        return self._risk_sets[key]

    def _maximize(self, built: Built, options: PenalizedOptions | MixedOptions) -> Fitted:
        """Where the covariates put every event in order, the hazards outgrow floating point before
        the search ends. The estimate is then as uncertain as under any other separation."""
        fitted = super()._maximize(built, options)
        if len(self._extreme_rows(fitted)) <= len(self._rows) * _FEW:
            return fitted
        estimate = fitted.estimate
        outward = np.where(built.design.layout.random, 0, estimate.theta)
        spread = np.outer(outward, outward) / max(outward @ outward, 1e-300) / RIDGE
        covariance = replace(estimate.covariance, dense=estimate.covariance.dense + spread)
        return replace(fitted, estimate=replace(estimate, covariance=covariance))

    def _extreme_rows(self, fitted: Fitted) -> Array:
        """Of a fit that did not converge: the rows whose hazard is far from most."""
        if fitted.estimate.converged:
            return np.zeros(0, dtype=int)
        columns = require(fitted.problem.likelihood, PartialLikelihood, "A Cox model").columns
        eta, row = columns(fitted.estimate.theta), self._sets_of(fitted.design).pieces.parent
        return np.unique(row[np.abs(eta - np.median(eta)) > _EXTREME_LOG_RATIO])

    def _doubts(self, fitted: Fitted) -> list[FitWarning]:
        """Risk sets are summed by adding and subtracting, which extreme hazards overwhelm."""
        far, names = self._extreme_rows(fitted), self._rows.index
        if not 0 < len(far) <= len(names) * _FEW:
            return []
        message = (
            f"Some rows have a hazard over a million times higher or lower than most "
            f"({listing(names[far])}), which costs accuracy. Check them for extreme covariates."
        )
        return [ConvergenceWarning(message)]

    def _unscaled(self, loglik: float) -> float:
        unit, events = self._weight_unit, self._follow_up.weights[self._history.times.exact].sum()
        return float(unit * (loglik - events * np.log(unit)))

    def _for_bayes(self, built: Built) -> Built:
        raise DataError(
            "A partial likelihood has no full posterior. PiecewiseExponential takes the same "
            "formula, and can be fitted with method='bayes'."
        )

    @property
    def _has_marker_gcv(self) -> bool:
        return len(self._built) > 1 and not any(built.design.layout.blocks for built in self._built)

    def _default_criterion(self) -> str:
        return "marker_gcv" if self._has_marker_gcv else "aic"

    def _search(self, options: PenalizedOptions | MixedOptions) -> tuple[Fitted, list[Fitted]]:
        if (
            isinstance(options, MixedOptions)
            or (options.criterion or self._default_criterion()) != "marker_gcv"
        ):
            return super()._search(options)
        if not self._has_marker_gcv:
            raise DataError(
                "criterion='marker_gcv' chooses the knots of regression splines. Give k a list, "
                "and every smooth fx=True."
            )
        candidates = super()._search(replace(options, criterion="aic"))[1]
        sets = self._sets_of(candidates[0].design)
        return marker_gcv.choose(
            candidates, sets, self._history, self._stratum, self._follow_up.weights
        )

    def _describe(self, method: str) -> Description:
        facts = [*self._facts(method), ("Ties", self._ties.capitalize())]
        if self._grid:
            facts.append(("Time grid", f"tv() and since() are constant in {self._grid} stretches"))
        return Description(
            "Cox regression",
            self._formula,
            tuple(facts),
            lambda: self._fingerprint(self._ties, self._stratum),
        )

    def _wrap(self, result: Result) -> CoxFit:
        sets = self._sets_of(result.fitted.design)
        return CoxFit(result, self._follow_up, self._strata, sets, self._ties)
