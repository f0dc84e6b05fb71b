"""Cox regression by penalized partial likelihood."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayessplines._algebra.types import Array
from bayessplines._data.types import TableLike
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
from bayessplines._fitting.k_search import Specs
from bayessplines._fitting.newton import RIDGE
from bayessplines._fitting.options import MixedOptions, PenalizedOptions
from bayessplines._inference.fitted import FittedModel
from bayessplines._inference.profiles import check_cuts
from bayessplines._inference.provenance import Provenance
from bayessplines._limits import Limit
from bayessplines._models.hazards import marker_gcv
from bayessplines._models.hazards.cox_fit import CoxFit
from bayessplines._models.hazards.cox_setup import CoxSetup, partial_likelihood
from bayessplines._models.hazards.model import HazardModel
from bayessplines._models.hazards.risk_sets import grid_size
from bayessplines._models.model import Built
from bayessplines._terms.design import Design, check_identified
from bayessplines._terms.episodes import TimeGrid
from bayessplines._terms.timed import TIME
from bayessplines._terms.variable import Covariate

_EXTREME_LOG_RATIO = np.log(1e6)
_NO_POSTERIOR = (
    "A partial likelihood has no full posterior. PiecewiseExponential takes the same formula, and "
    "can be fitted with method='bayes'."
)
_EFRON_EVENTS = Limit(5_000_000, "events", "Efron's ties take each in turn: use ties='breslow'.")
_FEW = 0.05
"""Up to this share of rows with extreme hazards are outliers; more are a sign of separation."""


class Cox(HazardModel[CoxSetup, CoxFit]):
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
        A column of sampling weights, in any unit. They make the standard errors robust.
    counts
        A column of the number of people that each row stands for.
    cluster
        A column of clusters, for robust standard errors.
    id
        A column that names the subject, if one has several start–stop rows. If subjects are
        followed after an event, the model is one of the rate of repeated events.
    time_grid
        The number of intervals within which a smooth `tv` or `since` is held constant. By default
        they are exact, unless that needs over 500,000 episodes of follow-up; then it is 50.

    Examples
    --------
    >>> import bayessplines as bs
    >>> data = bs.datasets.load("myeloid")
    >>> fit = bs.Cox("Surv(futime, death) ~ marker(rltime) + trt", data).fit()
    >>> relapsed = {"rltime": [200, 400], "trt": "A"}
    >>> fit.quantile(0.5, relapsed, given="marker", since="marker").table().shape
    (2, 7)
    """

    _TITLE, _FIT = "Cox regression", CoxFit
    _CRITERIA = ("aic", "cv", "marker_gcv")
    _EVENTS_AT_ZERO = True

    def __init__(
        self,
        formula: str,
        data: TableLike,
        ties: str = "efron",
        *,
        weights: str | None = None,
        counts: str | None = None,
        cluster: str | None = None,
        id: str | None = None,
        time_grid: int | None = None,
    ) -> None:
        provenance = Provenance.of(Cox, locals())
        check_choice("ties", ties, ("efron", "breslow"))
        if time_grid is not None:
            check_whole("time_grid", time_grid, 2)
            check_cuts(time_grid)
        if isinstance(formula, str) and formula.lstrip().startswith("Interval("):
            raise FormulaError(
                "A partial likelihood needs exact times. For Interval(), use PiecewiseExponential."
            )
        spec, shared, cautions = self._read(formula, data, ["Surv"], weights, counts, cluster, id)
        history, curved = self._history, any(smooth.is_smooth_in_time for smooth in spec.smooths)
        times = np.unique(history.times.exit[history.times.exact])
        setup = CoxSetup(
            **shared,
            no_posterior=_NO_POSTERIOR,
            edges=np.append(0.0, times),
            time_grid=TimeGrid(
                times, times, times, grid_size(history, times, time_grid) if curved else 0
            ),
            ties=ties,
        )
        if counts is not None and ties == "efron":
            events = setup.data.weights[history.times.exact].sum()
            _EFRON_EVENTS.check(events, "The counts add up to")
        spec, capped = marker_gcv.capped(spec, history)
        eventless = np.bincount(setup.stratum, history.times.exact) == 0
        if eventless.any():
            names = listing(np.array(setup.strata.labels)[eventless])
            message = f"Strata with no events inform nothing, and get a survival of 1: {names}."
            cautions.append(DataWarning(message))
        super().__init__(formula, (spec,), setup, provenance, cautions + capped)

    def _build(self, specs: Specs) -> Built:
        predictor, covariates, cautions = self._predictor(specs[0], sparse_tail=False)
        end = self._state.end
        clock = Covariate(TIME, end / 2, (0.0, end))
        design = Design((predictor,), covariates, clock=clock, clock_label=self._clock_label)
        likelihood = self._state.likelihood(design)
        information = likelihood.derivatives(np.zeros(design.size)).information
        events = likelihood.at_risk.weights[likelihood.event].sum()
        check_identified(design, information.dense, slice(0, design.size), events)
        return Built(design, likelihood, cautions)

    def _final_setup(self, fitted: FittedModel[CoxSetup]) -> CoxSetup:
        return self._state.settled(fitted)

    def _maximize(self, built: Built, options: PenalizedOptions | MixedOptions) -> FittedModel:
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

    def _extreme_rows(self, fitted: FittedModel) -> Array:
        """Of a fit that did not converge: the rows whose hazard is far from most."""
        if fitted.estimate.converged:
            return np.zeros(0, dtype=int)
        eta = partial_likelihood(fitted).at_risk.columns(fitted.estimate.theta)
        row = self._state.risk_sets(fitted.design).episodes.parent
        return np.unique(row[np.abs(eta - np.median(eta)) > _EXTREME_LOG_RATIO])

    def _cautions(self, fitted: FittedModel) -> list[FitWarning]:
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
        unit, events = self._weight_unit, self._state.data.weights[self._history.times.exact].sum()
        return float(unit * (loglik - events * np.log(unit)))

    @property
    def _has_marker_gcv(self) -> bool:
        return len(self._built) > 1 and not any(built.design.layout.blocks for built in self._built)

    def _default_criterion(self) -> str:
        return "marker_gcv" if self._has_marker_gcv else "aic"

    def _search(
        self, options: PenalizedOptions | MixedOptions
    ) -> tuple[FittedModel, list[FittedModel]]:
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
        sets = self._state.risk_sets(candidates[0].design)
        return marker_gcv.choose(
            candidates, sets, self._history, self._state.stratum, self._state.data.weights
        )

    def _facts(self, method: str) -> list[tuple[str, str]]:
        facts = [*self._data_facts(method), ("Ties", self._state.ties.capitalize())]
        if intervals := self._state.time_grid.lags:
            facts.append(("Time grid", f"tv() and since() are constant in {intervals} intervals"))
        return facts
