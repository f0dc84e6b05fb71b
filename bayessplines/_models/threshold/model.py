"""Threshold regression: the event is a latent Wiener process reaching zero."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayessplines._algebra.types import Array
from bayessplines._data.types import TableLike
from bayessplines._errors import (
    DataError,
    FitWarning,
    FormulaError,
    IdentificationWarning,
    listing,
)
from bayessplines._fitting.criteria import Criterion
from bayessplines._fitting.k_search import Specs
from bayessplines._fitting.newton import Problem
from bayessplines._fitting.options import MixedOptions, PenalizedOptions
from bayessplines._inference.fitted import FittedModel
from bayessplines._inference.provenance import Provenance
from bayessplines._models.events import subjects
from bayessplines._models.events.event_model import EventModel, SamplingDesign
from bayessplines._models.events.event_setup import of_follow_up
from bayessplines._models.events.follow_up import read_follow_up, refuse_outcome_among
from bayessplines._models.model import Built
from bayessplines._models.threshold.threshold_fit import ThresholdFit
from bayessplines._models.threshold.threshold_setup import VOLATILITY, ThresholdSetup
from bayessplines._pymc.terms import Variables
from bayessplines._terms.design import Auxiliary, Design, build_design, check_identified
from bayessplines._terms.formula import read_formula, read_predictor
from bayessplines._terms.predictor import Scale
from bayessplines._terms.timed import History

_LOG_VOLATILITY_PRIOR_SD = 3.0
_STEPS = (0.8, 0.7, 0.6, 0.5, 0.5, 0.5)
"""Short of 1, because a higher volatility leaves the groups fewer degrees of freedom."""
_DF_TOLERANCE = 0.1
"""Times √n: a change in them that moves the volatility by under a tenth of its standard error."""


class ThresholdRegression(EventModel[ThresholdSetup, ThresholdFit]):
    """Inverse-Gaussian first-hitting times, with smooth effects (Yu, Tu and Lee 2009).

    A latent process starts at level c, and drifts towards zero at rate μ with variance
    `volatility` per unit time. Where μ is negative, some never have the event.

    Parameters
    ----------
    formula
        The terms of the drift μ, after ``Surv(time, event)``, ``Surv(entry, time, event)`` or
        ``Interval(left, right, entry=...)``.
    data
        A DataFrame or a dict of columns.
    initial
        The terms of log c, which has no intercept. By default c is 1.
    weights, counts, cluster, id
        As for `Cox`. `bayes` takes neither clusters nor sampling weights.

    Examples
    --------
    >>> import bayessplines as bs
    >>> data = bs.datasets.simulate_threshold(seed=1)
    >>> fit = bs.ThresholdRegression("Surv(time, event) ~ s(z, k=20) + x2", data).fit()
    >>> list(fit.coefficients().index)
    ['Intercept', 'x2', 'volatility']
    """

    _TITLE, _FIT = "Threshold regression", ThresholdFit
    _CRITERIA = ("working_cv", "aic", "cv")

    def __init__(
        self,
        formula: str,
        data: TableLike,
        *,
        initial: str | None = None,
        weights: str | None = None,
        counts: str | None = None,
        cluster: str | None = None,
        id: str | None = None,
    ) -> None:
        provenance = Provenance.of(ThresholdRegression, locals())
        outcome, drift = read_formula(formula, wrappers=["Surv", "Interval"])
        if not isinstance(initial, str | None):
            raise FormulaError("initial must be the right side of a formula, such as 'x + s(z)'.")
        level = read_predictor("1" if initial is None else initial.strip().removeprefix("~"))
        self._initial = initial
        sampling = SamplingDesign(weights, counts, cluster, id)
        columns = [*drift.variables, *level.variables, *sampling.columns]
        follow_up, cautions = read_follow_up(outcome, data, columns, weights=sampling.sizes)
        remedy = "Remove it there: the model already lets effects change during follow-up."
        refuse_outcome_among(outcome, drift.variables + level.variables, remedy)
        sampling = sampling.with_subjects(follow_up, drift)
        history = History(follow_up.times, {}, sampling.subjects(follow_up.rows))
        follow_up = self._as_sampled(follow_up, history, drift, sampling)
        if subjects.has_repeats(follow_up):
            raise DataError(
                f"Some of {sampling.id!r} are followed after an event, and a process first reaches "
                "its threshold only once. For repeated events use Cox or PiecewiseExponential, or "
                "model the time since the last event, with the subject as cluster= or in re()."
            )
        if sampling.id is None:
            cautions += subjects.unnamed_repeats(follow_up.times)
        setup = ThresholdSetup(
            **of_follow_up(follow_up), id=sampling.id, no_posterior=sampling.no_posterior(follow_up)
        )
        super().__init__(formula, (drift, level), setup, provenance, cautions)

    def _build(self, specs: Specs) -> Built:
        rows, times = self._state.data.rows, self._state.data.times
        frequencies, people = self._state.data.weights, self._state.data.people
        # Drift and volatility are both rates, so their sizes follow the unit of time.
        rate = 1 / _median(times.exit, people)
        scales = (
            Scale("Drift", rate, rate),
            Scale("Log initial level", prefix="initial.", has_level=False),
        )
        volatility = Auxiliary(VOLATILITY, "log", float(np.log(rate)), _LOG_VOLATILITY_PRIOR_SD)
        design, cautions = build_design(
            list(zip(specs, scales, strict=True)), rows, frequencies, (volatility,)
        )
        likelihood = self._state.likelihood(design)
        drift, level, _ = likelihood.predictors
        check_identified(design, drift.gram(frequencies).dense, drift.span, frequencies.sum())
        # A constant in log c only rescales μ and v, so it counts as no variation.
        centred = design.wrap(level.dense - level.dense.mean(axis=0), level.start)
        check_identified(design, centred.gram(frequencies).dense, level.span, frequencies.sum())
        return Built(design, likelihood, cautions)

    def _cautions(self, fitted: FittedModel) -> list[FitWarning]:
        """If c/μ can pass through every event's time, the likelihood can rise as v falls to 0.

        A search may still stop at a local maximum, so its convergence does not show this.
        """
        events = int(self._state.data.people @ ~self._state.data.times.censored)
        parameters = len(fitted.design.layout.fixed)
        if events >= parameters:
            return []
        message = (
            f"There are fewer events ({events}) than unpenalized parameters ({parameters}). The "
            "likelihood may have no maximum, so do not rely on the estimates or their limits. "
            "Use fewer terms, or more events."
        )
        return [IdentificationWarning(message)]

    def _maximize(self, built: Built, options: PenalizedOptions | MixedOptions) -> FittedModel:
        if built.design.layout.blocks:
            self._require_centred_level(built.design)
        fitted = super()._maximize(built, options)
        if built.design.grouped and isinstance(options, MixedOptions):
            return self._adjusted(fitted, options)
        return fitted

    def _adjusted(self, fitted: FittedModel, options: MixedOptions) -> FittedModel:
        """Refitted until the volatility allows for the degrees of freedom of the groups."""
        design, df = fitted.design, 0.0
        for step in _STEPS:
            spent = sum(
                fitted.estimate.edf[p.span].sum() for p in design.grouped if not p.predictor
            )
            if abs(spent - df) < _DF_TOLERANCE * np.sqrt(self._state.data.weights.sum()):
                break
            df += step * float(spent - df)
            setup = replace(self._state, group_df=df)
            likelihood = setup.likelihood(design)
            fitted = super()._maximize(Built(design, likelihood), options)
            adjustment = float(likelihood.adjustment(fitted.estimate.theta))
            loglik = fitted.estimate.loglik - self._unscaled(adjustment)
            fitted = replace(fitted, setup=setup, estimate=replace(fitted.estimate, loglik=loglik))
        return fitted

    def _for_bayes(self) -> Built:
        built = super()._for_bayes()
        self._require_centred_level(built.design)
        return built

    def _require_centred_level(self, design: Design) -> None:
        """Shifting a term of log c rescales μ and v, which only the bare likelihood ignores."""
        linear = design.predictors[1].linear
        if not linear.size:
            return
        columns = linear.columns(self._rows)
        far = np.abs(columns.mean(axis=0)) > 2 * columns.std(axis=0)
        far &= (columns != 0).all(axis=0)
        if far.any():
            names, means = np.array(linear.names)[far], (columns * linear.scale).mean(axis=0)[far]
            raise DataError(
                f"In initial=, zero lies far outside the values of {listing(names)}. Priors and "
                "penalties refer to a person with zero there, so they would distort the fit. "
                f"Subtract a typical value, as in I({names[0]} - {means[0]:.4g})."
            )

    @property
    def _has_working_cv(self) -> bool:
        data, level = self._state.data, self._built[0].design.predictors[1]
        times = data.times
        if data.robust or (data.weights != 1).any():
            return False
        return not (level.size or level.offsets or times.bracketed.any() or times.entry.any())

    def _default_criterion(self) -> str:
        return "working_cv" if self._has_working_cv else "aic"

    def _criterion(self, problem: Problem, options: PenalizedOptions) -> Criterion:
        if options.criterion == "working_cv" and not self._has_working_cv:
            raise DataError(
                "criterion='working_cv' is for right censoring alone, without delayed entry, "
                "initial=, weights=, counts= or cluster=. Use 'aic' or 'cv'."
            )
        return super()._criterion(problem, options)

    def _observe(self, variables: Variables) -> None:
        from bayessplines._models.threshold.observed_variable import observe

        observe(self._state, variables)

    def _facts(self, method: str) -> list[tuple[str, str]]:
        initial = [] if self._initial is None else [("Log initial level", self._initial)]
        data = ("Data", subjects.describe(self._state.data))
        return [*initial, data, *self._sampling_facts(method)]


def _median(times: Array, people: Array) -> float:
    """As if each time were repeated for its people."""
    order = np.argsort(times)
    middle = (people.sum() + np.array([0, 1])) / 2
    return float(times[order][np.searchsorted(people[order].cumsum(), middle)].mean())
