"""What all regression models share: their public methods, which hand each design to an engine."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, wraps
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Literal, TypeVar, cast

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._data.types import TableLike
from bayessplines._errors import (
    Caution,
    DataError,
    FitWarning,
    SamplerWarning,
    check_choice,
    warn,
)
from bayessplines._fitting.criteria import CRITERIA, Criterion, criterion_for
from bayessplines._fitting.estimate import Estimate
from bayessplines._fitting.k_search import Specs, every_k, rank
from bayessplines._fitting.methods import fit_mixed, fit_penalized
from bayessplines._fitting.newton import Problem
from bayessplines._fitting.options import (
    BayesOptions,
    MixedOptions,
    PenalizedOptions,
    check_names,
    option_names,
    read_options,
)
from bayessplines._fitting.sd_priors import AnyPrior
from bayessplines._inference.bayesian_checks import check_size
from bayessplines._inference.diagnostics import diagnose, has_mixed
from bayessplines._inference.fit import Fit
from bayessplines._inference.fitted import AnySetup, FittedModel
from bayessplines._inference.predictor import Predictor, predictor_of
from bayessplines._inference.provenance import Provenance
from bayessplines._inference.record import FitRecord
from bayessplines._likelihoods.base import Likelihood
from bayessplines._models.mixed_form import MixedForm, mixed_form
from bayessplines._progress import working
from bayessplines._pymc.form import PymcForm
from bayessplines._pymc.terms import Variables
from bayessplines._sampling.posterior import (
    check_draws,
    fit_bayes,
    has_short_chains,
    with_usual_chains,
)
from bayessplines._sampling.priors import Prior
from bayessplines._state import Stateful
from bayessplines._terms.design import Design

if TYPE_CHECKING:
    from bayessplines._pymc.types import DataTree, InferenceData, pm

_Fit = TypeVar("_Fit", bound=Fit)
_Method = TypeVar("_Method", bound=Callable[..., Any])
_MANY_ROWS = 10_000
"""With fewer, a mixed model's search is too quick to be worth a binned likelihood."""


@dataclass(frozen=True)
class Built:
    """A design joined to its likelihood, with any cautions that arose in building them."""

    design: Design
    likelihood: Likelihood
    cautions: Sequence[FitWarning] = ()


def _names_checked(fit: _Method) -> _Method:
    """A misspelt option gets our error, with the nearest name, and not Python's."""

    @wraps(fit)
    def checked(self: Any, method: str = "glmm", **options: Any) -> Any:
        check_names(method, options)
        return fit(self, method, **options)

    return cast(_Method, checked)


class Model(Stateful[AnySetup], ABC, Generic[AnySetup, _Fit]):
    """A formula bound to checked data, ready to be fitted in any of three ways."""

    _TITLE: str
    _FIT: Callable[[FitRecord[Any]], _Fit]
    _CRITERIA: ClassVar[tuple[str, ...]] = CRITERIA
    _SAMPLER: Mapping[str, Any] = {}
    """This model's own defaults under `bayes`."""

    def __init__(
        self,
        formula: str,
        specs: Specs,
        setup: AnySetup,
        provenance: Provenance,
        cautions: Sequence[FitWarning],
    ) -> None:
        super().__init__(setup)
        self._formula, self._provenance = formula, provenance
        self._built = [self._build(choice) for choice in every_k(specs)]
        own_cautions = [
            *cautions,
            *(caution for built in self._built for caution in built.cautions),
        ]
        self._input_cautions = list({str(caution): caution for caution in own_cautions}.values())
        for caution in self._input_cautions:
            warn(caution)

    @abstractmethod
    def _build(self, specs: Specs) -> Built:
        """The design and the setup's likelihood, for predictors whose every `k` is settled."""

    @abstractmethod
    def _facts(self, method: str) -> list[tuple[str, str]]:
        """The lines at the head of a summary. One is labelled 'Data'."""

    @property
    def _rows(self) -> pd.DataFrame:
        return self._state.data.rows

    def _final_setup(self, fitted: FittedModel[AnySetup]) -> AnySetup:
        """With anything that a fit keeps beside its estimate."""
        return fitted.setup

    def _default_criterion(self) -> str:
        return "aic"

    def _default_bands(self) -> str:
        """'corrected' where conditional bands are known to be too narrow and R has no twin."""
        return "auto"

    def _bands(self) -> str:
        """A spread between groups is often estimated as zero, which would pool them outright."""
        pooled = any(placed.term.along for placed in self._built[0].design.grouped)
        return "corrected" if pooled else self._default_bands()

    def _criterion(self, problem: Problem, options: PenalizedOptions) -> Criterion:
        return criterion_for(problem, str(options.criterion), options.folds, options.seed)

    def _cautions(self, fitted: FittedModel) -> list[FitWarning]:
        """Warnings that only this kind of model can give."""
        return []

    def _own_rows(self, predictor: str | None) -> pd.DataFrame:
        """The rows at which `mixed_form` evaluates a predictor by default."""
        return self._rows

    def _observe(self, variables: Variables) -> None:
        """Add the observed variable `outcome` to the current PyMC model."""
        raise DataError("This model has no PyMC form.")

    @_names_checked
    def fit(
        self,
        method: Literal["pl", "glmm", "bayes"] = "glmm",
        *,
        criterion: str | None = None,
        search: Literal["local", "global"] | None = None,
        folds: int | None = None,
        approximation: Literal["laplace", "pql"] | None = None,
        bands: Literal["auto", "conditional", "corrected"] | None = None,
        sampler: Literal["auto", "importance", "nuts", "pymc"] | None = None,
        draws: int | None = None,
        tune: int | None = None,
        chains: int | None = None,
        cores: int | None = None,
        target_accept: float | None = None,
        priors: Mapping[str, AnyPrior] | None = None,
        progress: bool | None = None,
        seed: int | None = None,
    ) -> _Fit:
        """Fit the model. An option that the method does not take is an error.

        Parameters
        ----------
        method
            ``"pl"``, penalized likelihood; ``"glmm"``, a mixed model; or ``"bayes"``.
        criterion : str
            For `pl`: ``"ubre"``, ``"gcv"``, ``"aic"``, ``"cv"``, or a model's own.
        search : {"local", "global"}
            For `pl`: the criterion's minimum nearest the REML fit, or its lowest.
        folds : int, default 10
            For ``criterion="cv"``.
        approximation : {"laplace", "pql"}
            For `glmm`: Laplace-approximate REML, or penalized quasi-likelihood.
        bands : {"auto", "conditional", "corrected"}
            For `pl` and `glmm`: whether limits allow for uncertainty in the smoothing parameters.
            Under ``"auto"``, those of `effect`, `term`, `predict`, `hazard_ratio` and `mean` do.
            The default is ``"corrected"`` with ``bs="age"`` or ``bs="fs"``, in a `Catalytic` model
            with any smooth, and for events in intervals; and otherwise ``"auto"``.
        sampler : {"auto", "importance", "nuts", "pymc"}
            For `bayes`; all have the same posterior. ``"auto"`` is importance sampling, which is
            the quickest, where its weights can be trusted, and otherwise NUTS. ``"importance"``
            is the same, but warns as it turns to NUTS. ``"pymc"`` has PyMC sample `to_pymc()`.
        draws, tune, chains : int, default 2000, 500, 4
            For `bayes`; draws and tuning steps are per chain. Importance sampling gives the same
            number of draws in all, and has no use for `tune`.
        cores : int, default 1
            For NUTS: how many chains may run at once. The draws do not depend on it. It saves
            time under ``sampler="pymc"``, and otherwise only with very many rows.
        target_accept : float
            For NUTS, also as the fall-back. By default 0.9; if draws diverge, a new run at 0.99,
            and then at 0.999.
        priors : dict
            For `bayes`: replacements for entries of `default_priors()`.
        progress : bool, default True
            For `bayes`: whether to show a progress bar.
        seed : int
            For the sampler, the folds and the draws behind bands. By default each fit has its
            own: random under `bayes`, where the summary records it, and otherwise the same at
            every call. Fits that are given one seed have correlated draws.

        Returns
        -------
        Fit
            The model's own kind: a `GAMFit`, `SurveyFit`, `CoxFit`, `PiecewiseFit` or
            `ThresholdFit`.

        Examples
        --------
        >>> import bayessplines as bs
        >>> data = bs.datasets.load("serosurvey")  # simulated
        >>> model = bs.Seroprevalence("seropositive ~ s(age)", data)
        >>> model.fit("pl", criterion="gcv").method
        'pl'
        """
        arguments = dict(locals())
        given = {name: arguments[name] for name in option_names(method)}
        given = {name: value for name, value in given.items() if value is not None}
        defaults = self._SAMPLER if method == "bayes" else {"bands": self._bands()}
        settings = read_options(method, {**defaults, **given})
        started = time.perf_counter()
        candidates: list[FittedModel[AnySetup]] = []
        with working(None if progress is False else "Fitting"):
            if isinstance(settings, BayesOptions):
                fitted = self._sample(settings, may_lengthen="draws" not in given)
                given["seed"] = fitted.estimate.seed
            else:
                fitted, candidates = self._search(settings)
        if "seed" not in given:
            fitted = replace(fitted, estimate=fitted.estimate.with_own_seed())
        return self._frozen(fitted, self._provenance.fitted(method, given), started, candidates)

    def _frozen(
        self,
        fitted: FittedModel[AnySetup],
        provenance: Provenance,
        started: float,
        candidates: Sequence[FittedModel[AnySetup]] = (),
    ) -> _Fit:
        facts = self._facts(fitted.estimate.method)
        if fitted.estimate.own_likelihood:
            facts = list((dict(facts) | {"Likelihood": "that of the analyst's PyMC model"}).items())
        diagnostics, cautions = diagnose(fitted)
        cautions += self._cautions(fitted)
        for caution in cautions:
            if not isinstance(caution, SamplerWarning):  # given already, before NUTS began
                warn(caution)
        state = FitRecord(
            setup=self._final_setup(fitted),
            design=fitted.design,
            estimate=fitted.estimate,
            built=fitted.built,
            own_pointwise=fitted.own_pointwise,
            candidates=tuple(candidates),
            title=self._TITLE,
            formula=self._formula,
            facts=tuple(facts),
            diagnostics=replace(
                diagnostics, warnings=tuple(map(Caution.of, (*self._input_cautions, *cautions)))
            ),
            provenance=provenance,
            seconds=time.perf_counter() - started,
        )
        return self._FIT(state)

    def mixed_form(
        self,
        at: TableLike | None = None,
        *,
        derivative: str | None = None,
        predictor: str | None = None,
    ) -> MixedForm:
        """The predictor as Xβ + Zu, for building a model of your own.

        Parameters
        ----------
        at
            Rows at which to evaluate the columns; by default the rows that the model uses.
        derivative
            A column's name, to get the derivatives of X, Z and the offset with respect to it.
        predictor
            A model's second predictor, such as ``"initial"``, instead of the formula's.

        Returns
        -------
        MixedForm
            With `X`, `Z`, `penalties` and `offset`.
        """
        design = self._settled().design
        at = self._own_rows(predictor) if at is None else at
        return mixed_form(design, at, derivative, design.which(predictor))

    def default_priors(self) -> dict[str, AnyPrior]:
        """The priors of a Bayesian fit, under the names by which `priors=` replaces them.

        Returns
        -------
        dict
            From names to the classes of `bayessplines.priors`.
        """
        return Prior.of(self._for_bayes().design.layout).by_name

    def prior_predictive(
        self,
        draws: int = 500,
        *,
        priors: Mapping[str, AnyPrior] | None = None,
        seed: int | None = None,
    ) -> Array:
        """Outcomes of the rows used, drawn from the prior. One data set to a row.

        Parameters
        ----------
        draws
            The number of data sets.
        priors
            Replacements for entries of `default_priors()`.
        seed
            Gives the same draws at each call. Without it they differ.

        Returns
        -------
        ndarray
            As from a fit's `posterior_predictive`.
        """
        check_size(draws, len(self._rows))
        built, rng = self._for_bayes(), np.random.default_rng(seed)
        theta = Prior.of(built.design.layout, priors).draws(draws, rng)
        return self._state.simulate(built.design, built.likelihood, theta, rng)

    def to_pymc(self, *, priors: Mapping[str, AnyPrior] | None = None) -> pm.Model:
        """The model in PyMC, as a textbook writes it, to read, to extend or to sample yourself.

        It has the posterior of ``fit("bayes")``: named priors in the data's units, the
        Deterministic `predictor` and the observed variable `outcome`. `from_draws` takes its draws.

        Parameters
        ----------
        priors
            Replacements for entries of `default_priors()`.

        Returns
        -------
        pymc.Model
            A new model at each call.
        """
        return self._pymc_form(self._for_bayes()).model(priors)

    @property
    def predictor(self) -> Predictor:
        """The model's terms and priors on its rows, to write another likelihood around in PyMC."""
        return predictor_of(self._pymc_form(self._for_bayes()).terms)

    def from_draws(
        self, idata: InferenceData | DataTree, *, priors: Mapping[str, AnyPrior] | None = None
    ) -> _Fit:
        """A fit from your own draws of ``to_pymc()``, or of a model around `predictor`.

        If the draws show that the model was changed, the fit says so. Unless their
        `log_likelihood` is this model's, LOO then comes from it, and checks of fit are refused.

        Parameters
        ----------
        idata
            What ``pm.sample()`` returned, best after ``pm.compute_log_likelihood(idata)``.
        priors
            Those given to `to_pymc`.

        Returns
        -------
        Fit
            The model's own kind, with the method ``"bayes"``.
        """
        started = time.perf_counter()
        built = self._for_bayes()
        estimate, pointwise = self._pymc_form(built).estimate(idata, priors)
        fitted = replace(self._fitted(built, estimate), own_pointwise=pointwise)
        return self._frozen(fitted, self._provenance.from_draws(priors), started)

    def __reduce__(self) -> tuple[Any, ...]:
        """A model has its designs too."""
        return object.__new__, (type(self),), vars(self)

    def __repr__(self) -> str:
        return f"<{self._TITLE} {self._formula!r} on {len(self._rows):,} rows>"

    def _maximize(self, built: Built, options: PenalizedOptions | MixedOptions) -> FittedModel:
        problem = Problem.flat(built.likelihood, built.design.layout)
        if isinstance(options, MixedOptions):
            quick = (
                self._state.binned_likelihood(built.design)
                if len(self._rows) >= _MANY_ROWS
                else None
            )
            return self._fitted(built, fit_mixed(problem, options, quick))
        criterion = self._criterion(problem, options)
        return self._fitted(built, fit_penalized(problem, options, criterion))

    def _search(
        self, options: PenalizedOptions | MixedOptions
    ) -> tuple[FittedModel, list[FittedModel]]:
        """The best fit over the listed `k`, and all of them."""
        if isinstance(options, PenalizedOptions):
            options = replace(options, criterion=options.criterion or self._default_criterion())
            check_choice("criterion", options.criterion, self._CRITERIA)
        candidates = [self._maximize(built, options) for built in self._built]
        if len(candidates) == 1:
            return candidates[0], candidates
        return min(candidates, key=lambda fitted: rank(fitted.estimate, fitted.mode)), candidates

    def _settled(self) -> Built:
        """The one design there is or, with a list of `k`, the one that `glmm` chooses."""
        if len(self._built) == 1:
            return self._built[0]
        best, candidates = self._search(MixedOptions())
        return self._built[candidates.index(best)]

    def _for_bayes(self) -> Built:
        setup = self._state
        if setup.no_posterior is not None:
            raise DataError(setup.no_posterior)
        built = self._settled()
        design = setup.for_bayes(built.design)
        return built if design is built.design else Built(design, setup.likelihood(design))

    def _sample(self, options: BayesOptions, may_lengthen: bool) -> FittedModel:
        built = self._for_bayes()
        check_draws(options, built.design.size)
        if options.sampler == "pymc":
            return self._fitted(built, self._pymc_form(built).sample(options))
        prior = Prior.of(built.design.layout, options.priors)
        sample = partial(
            fit_bayes, built.likelihood, prior, binned=self._state.binned_likelihood(built.design)
        )
        estimate = sample(options)
        if may_lengthen and has_short_chains(estimate) and not has_mixed(estimate, prior.layout):
            estimate = with_usual_chains(estimate, sample)
        return self._fitted(built, estimate)

    def _pymc_form(self, built: Built) -> PymcForm:
        design = built.design
        columns = tuple(
            design.columns(self._own_rows(predictor.scale.prefix.rstrip(".") or None), i)
            for i, predictor in enumerate(design.predictors)
        )
        identity = self._provenance.call.replace(" ", "") + self._state.fingerprint()
        return PymcForm(design, columns, built.likelihood, self._observe, identity)

    def _fitted(self, built: Built, estimate: Estimate) -> FittedModel[AnySetup]:
        return FittedModel(
            setup=self._state, design=built.design, estimate=estimate, built=built.likelihood
        )
