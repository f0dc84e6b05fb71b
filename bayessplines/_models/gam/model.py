"""The generalized additive model: g(mean) = Xβ + Zu."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayessplines._data.table import as_frame
from bayessplines._data.types import TableLike
from bayessplines._errors import DataError, FitWarning, check_choice, listing
from bayessplines._fitting.covariances import design_effect
from bayessplines._fitting.k_search import Specs, every_k
from bayessplines._fitting.laplace import Laplace
from bayessplines._fitting.methods import fit_mixed
from bayessplines._fitting.newton import ROUGH, Mode, Problem, find_mode
from bayessplines._fitting.options import MixedOptions, PenalizedOptions
from bayessplines._inference.fitted import FittedModel
from bayessplines._inference.provenance import Provenance
from bayessplines._inference.widening import smoothed_positions
from bayessplines._likelihoods.generalized import Generalized
from bayessplines._models.gam.checks import dispersion_cautions
from bayessplines._models.gam.fit import GAMFit
from bayessplines._models.gam.held_parameter import estimated, settle
from bayessplines._models.gam.outcome import read_outcomes
from bayessplines._models.gam.setup import SCALES, THETA, GAMSetup
from bayessplines._models.model import Built, Model
from bayessplines._pymc.terms import Variables
from bayessplines._terms.design import Auxiliary, Design, build_design, check_identified
from bayessplines._terms.formula import PredictorSpec, read_formula
from bayessplines._terms.predictor import Scale

_FROM_R = {
    "quasipoisson": "family='poisson', overdispersion=True",
    "quasibinomial": "family='binomial', overdispersion=True",
    "nb": "family='negative_binomial'",
}
_LOG_PRIOR_SD = 2.0
"""Of a residual SD or a gamma's shape, about its value in a model with no terms."""


class GAM(Model[GAMSetup, GAMFit]):
    """A generalized additive model, for a measurement, a yes/no outcome or a count.

    Parameters
    ----------
    formula
        Such as ``"cases ~ s(week) + re(town) + offset(log(people))"``. A binomial outcome is a
        yes/no column, or ``Counts(positives, totals)``.
    data
        A DataFrame or a dict of columns.
    family
        ``"gaussian"``, ``"binomial"``, ``"poisson"``, ``"negative_binomial"`` or ``"gamma"``.
    link
        By default ``"identity"`` for a Gaussian outcome, ``"logit"`` for a binomial one, and
        otherwise ``"log"``. Gaussian also takes ``"log"``; binomial ``"probit"``, ``"cloglog"``,
        ``"log"`` and ``"identity"``; Poisson ``"identity"``; and gamma ``"inverse"`` and
        ``"identity"``. Those that can give an impossible mean are for `pl` and `glmm` only.
    overdispersion
        Whether Poisson or binomial counts may vary more than their family allows: quasi-likelihood
        under `pl` and `glmm`, and the negative binomial or beta-binomial under `bayes`.
    weights, cluster
        Columns of sampling weights and of clusters, for robust limits under `pl` and `glmm`.

    Examples
    --------
    >>> import bayessplines as bs
    >>> data = bs.datasets.load("gbsg")
    >>> fit = bs.GAM("nodes ~ s(size) + meno", data, family="negative_binomial").fit()
    >>> fit.effect("size", [20, 40], reference=20).estimate.round(1).tolist()
    [1.0, 1.5]
    """

    _TITLE, _FIT = "Generalized additive model", GAMFit

    def __init__(
        self,
        formula: str,
        data: TableLike,
        family: str = "gaussian",
        link: str | None = None,
        *,
        overdispersion: bool = False,
        weights: str | None = None,
        cluster: str | None = None,
    ) -> None:
        provenance = Provenance.of(GAM, locals())
        link = _checked_link(family, link)
        if not all(isinstance(name, str | None) for name in (weights, cluster)):
            raise DataError("weights= and cluster= take the names of columns of the data.")
        robust = weights is not None or cluster is not None
        outcome, spec = read_formula(formula, wrappers=["Counts"])
        frame = as_frame(data, names=spec.variables)
        spec = spec.factors_last(frame)
        outcomes, cautions = read_outcomes(outcome, frame, spec.variables, family, weights, cluster)
        _check_overdispersion(overdispersion, family, robust, outcomes.totals.max() == 1)
        setup = GAMSetup(
            observed=outcomes,
            family=family,
            link=link,
            outcome=outcome.arguments[0].name,
            overdispersion=bool(overdispersion),
            robust=robust,
            size_columns=tuple(filter(None, [weights, *(n.name for n in outcome.arguments[1:])])),
        )
        self._sampling = {"weights": weights, "clusters": cluster}
        setup = replace(setup, no_posterior=_no_posterior(setup))
        super().__init__(formula, (spec,), setup, provenance, cautions)
        design = self._built[0].design
        if (along := _usual_axis(design)) is not None:
            self._state = replace(setup, along=along, span=design.covariate(along).span or (0, 0))
        if robust and len(smoothed_positions(design)):
            self._deflate_weights(spec)
        if not design.terms:
            self._TITLE = _plain_title(family, link)

    def _deflate_weights(self, spec: PredictorSpec) -> None:
        """Rows that say less than independent ones would be followed far too closely, and a robust
        variance cannot mend that. Smaller weights change nothing but the smoothness."""
        data, built = self._state.data, self._built[0]
        layout = built.design.layout
        flexible = np.where(layout.free, 0.0, layout.fixed_log_sp)
        mode = find_mode(Problem.flat(built.likelihood, layout), flexible, tolerance=ROUGH)
        if mode.converged and (effect := design_effect(mode, smoothed_positions(built.design))) > 1:
            self._state = replace(
                self._state, observed=replace(data, weights=data.weights / effect)
            )
            self._built = [self._build(own) for own in every_k((spec,))]

    def _build(self, specs: Specs) -> Built:
        setup, (cells, cell) = self._state, self._state.data.cells
        people = np.bincount(cell, setup.data.totals)
        scale, auxiliaries = _scale(setup, specs[0])
        design, cautions = build_design([(specs[0], scale)], cells, people, auxiliaries)
        if not design.predictors[0].size and not design.grouped:
            raise DataError("The formula has no term to estimate.")
        likelihood = setup.likelihood(design)
        gram = likelihood.predictor.gram(people).dense / scale.unit**2  # type: ignore[attr-defined]
        check_identified(design, gram, slice(0, design.predictors[0].size), people.sum())
        return Built(design, likelihood, cautions)

    def _maximize(self, built: Built, options: PenalizedOptions | MixedOptions) -> FittedModel:
        likelihood, maximize = built.likelihood, super()._maximize
        if not (built.design.auxiliaries and isinstance(likelihood, Generalized)):
            return maximize(built, options)
        if isinstance(options, PenalizedOptions) and options.criterion == "ubre":
            raise DataError(
                f"criterion='ubre' needs a known variance, and family={self._state.family!r} "
                "estimates it. Use 'gcv', 'aic' or 'cv'."
            )
        modes: list[Mode] = []

        def holding(parameter: Auxiliary) -> Built:
            design = replace(built.design, auxiliaries=(parameter,))
            return Built(design, replace(likelihood, log_parameter=parameter.origin))

        def roughly(parameter: Auxiliary) -> Auxiliary:
            own = holding(parameter)
            laplace = Laplace(Problem.flat(own.likelihood, own.design.layout))
            modes[:] = [laplace.minimize(tolerance=np.inf).point.mode]
            value, se = estimated(modes[0])
            return replace(parameter, origin=value, prior_sd=se)

        def fit(parameter: Auxiliary) -> tuple[FittedModel, Mode]:
            own = holding(parameter)
            if isinstance(options, PenalizedOptions):
                fitted = maximize(own, options)
            else:
                problem = Problem.flat(own.likelihood, own.design.layout)
                fitted = self._fitted(own, fit_mixed(problem, options, start=modes[0]))
            modes[:] = [fitted.mode]
            return fitted, fitted.mode

        fitted, settled = settle(roughly(replace(built.design.auxiliaries[0], informed=True)), fit)
        estimate = fitted.estimate
        df = estimate.residual_df
        if self._state.family != "negative_binomial":
            df = min(df, likelihood.n_rows - fitted.total_edf)
        covariance = estimate.covariance.scaled(self._state.dispersion(fitted))
        own = built.design.n_dense - 1  # the parameter's variance is not that of the coefficients
        covariance.dense[own, own] = fitted.design.auxiliaries[0].prior_sd ** 2
        converged = estimate.converged and settled
        estimate = replace(estimate, covariance=covariance, residual_df=df, converged=converged)
        return replace(fitted, estimate=estimate)

    def _default_criterion(self) -> str:
        family = self._state.family
        if family in ("gaussian", "gamma") or self._state.overdispersion:
            return "gcv"
        return "aic" if family == "negative_binomial" else "ubre"

    def _cautions(self, fitted: FittedModel) -> list[FitWarning]:
        return [] if fitted.estimate.own_likelihood else dispersion_cautions(fitted)

    def _observe(self, variables: Variables) -> None:
        from bayessplines._models.gam.observed_variable import observe

        observe(self._state, variables)

    def _facts(self, method: str) -> list[tuple[str, str]]:
        setup = self._state
        name = {"gaussian": "Gaussian", "poisson": "Poisson"}.get(setup.family, setup.family)
        if setup.overdispersion:
            sampled = "beta-binomial" if setup.family == "binomial" else "negative binomial"
            name = sampled if method == "bayes" else f"quasi-{name}"
        facts = [("Likelihood", name.replace("_", " ")), ("Link", setup.link)]
        facts.append(("Data", setup.data.describe(setup.family)))
        if setup.robust:
            parts = [f"{what} {column}" for what, column in self._sampling.items() if column]
            facts.append(("Variance", f"robust, with {' and '.join(parts)}"))
        return facts


def _checked_link(family: str, link: str | None) -> str:
    if isinstance(family, str) and family in _FROM_R:
        raise DataError(f"For R's {family}, give {_FROM_R[family]}.")
    check_choice("family", family, SCALES)
    links = list(SCALES[family])
    if link is not None and link not in links:
        raise DataError(
            f"family={family!r} has no link {link!r}. It has {listing(map(repr, links))}."
        )
    return link or links[0]


def _check_overdispersion(asked: object, family: str, robust: bool, one_each: bool) -> None:
    if not isinstance(asked, bool | np.bool_):
        raise DataError("overdispersion must be True or False; its size is estimated.")
    if asked and family not in ("poisson", "binomial"):
        raise DataError(f"family={family!r} estimates its own variance. Drop overdispersion=True.")
    if asked and robust:
        raise DataError(
            "overdispersion cannot go with weights= or cluster=. Robust limits allow for it "
            "already, if each row of counts lies within one cluster."
        )
    if asked and family == "binomial" and one_each:
        raise DataError(
            "Overdispersion cannot be estimated from one person to a row. Give the data as "
            "Counts(positives, totals), or model the clusters with re()."
        )


def _no_posterior(setup: GAMSetup) -> str | None:
    if setup.robust:
        return (
            "method='bayes' takes neither weights= nor cluster=: a weighted likelihood is not the "
            "probability of the data, so its posterior would have the wrong width. Use 'glmm'; or "
            "put the design's variables in the formula, and the clusters as re()."
        )
    if setup.is_bounded:
        return (
            f"With link={setup.link!r}, the priors allow means that family={setup.family!r} cannot "
            "have. Use 'glmm'; or the default link, and compare averages from mean()."
        )
    return None


def _scale(setup: GAMSetup, spec: PredictorSpec) -> tuple[Scale, tuple[Auxiliary, ...]]:
    """The predictor's origin and unit, and the family's parameter, in the outcome's own units."""
    data, to_mean = setup.data, setup.to_mean
    y, label = data.y / data.totals, SCALES[setup.family][setup.link]
    mean = float(np.average(y, weights=data.people))
    if setup.link == "log" and mean <= 0:
        raise DataError(
            f"link='log' needs a mean above zero, and that of {setup.outcome!r} is not."
        )
    origin, spread, unit = float(to_mean.inverse(np.array(mean))), float(y.std()), 1.0
    offsets = sum((offset.numbers(data.rows) for offset in spec.offsets), np.zeros(len(y)))
    if setup.link == "log":  # the mean of exp(offset) is above the exponential of its mean
        origin -= float(np.log(np.mean(np.exp(offsets - offsets.mean()))))
    elif setup.link == "identity":
        spread = float((y - offsets).std()) or spread
        unit = spread if spec.intercept else float(np.sqrt(np.mean((y - offsets) ** 2)))
    elif setup.link == "inverse":
        unit = spread / mean**2
    if setup.is_bounded and not spec.intercept:
        raise DataError(f"link={setup.link!r} needs an intercept here, to start from a valid mean.")
    extras: tuple[Auxiliary, ...] = (THETA,) if setup.family == "negative_binomial" else ()
    if setup.family == "gaussian":
        extras = (Auxiliary("sd", "log", float(np.log(spread)), _LOG_PRIOR_SD),)
    elif setup.family == "gamma":
        extras = (Auxiliary("shape", "log", float(2 * np.log(mean / y.std())), _LOG_PRIOR_SD),)
    return Scale(label, origin, unit or 1.0), extras


def _usual_axis(design: Design) -> str | None:
    """The variable of the first smooth, or else the first number that is in a term."""
    predictor = design.predictors[0]
    names = [name for smooth in predictor.along_covariates for name in smooth.inputs]
    names += [name for v in predictor.linear.variables for name in v.expression.variables]
    return next((name for name in names if design.covariate(name).span), None)


def _plain_title(family: str, link: str) -> str:
    names = {
        ("gaussian", "identity"): "Linear regression",
        ("binomial", "logit"): "Logistic regression",
        ("poisson", "log"): "Poisson regression",
        ("negative_binomial", "log"): "Negative binomial regression",
    }
    return names.get((family, link), "Generalized linear model")
