"""What every fitted regression offers, whichever engine fitted it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from bayessplines import _limits
from bayessplines._algebra.types import Array
from bayessplines._engines.pareto import RELIABLE_K, leave_one_out
from bayessplines._errors import DataError, check_choice, check_whole
from bayessplines._inference.coefficients import coefficient_table
from bayessplines._inference.curve import Curve
from bayessplines._inference.diagnostics import Diagnostics
from bayessplines._inference.effects import predictor_curve, term_curve
from bayessplines._inference.fitted import Description, Fitted
from bayessplines._inference.profiles import typical_rows
from bayessplines._inference.provenance import Provenance
from bayessplines._inference.selection import lower_minimum, selection_table, valley_ceiling
from bayessplines._inference.smooths import at_level, constancy_table, smooth_table
from bayessplines._inference.summary import CRITERION_LABELS, Summary, method_words, summarize
from bayessplines._likelihoods.base import CanSimulate, HasPointwise, Likelihood, require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Result:
    """All that fitting a model produces."""

    fitted: Fitted
    description: Description
    diagnostics: Diagnostics
    candidates: Sequence[Fitted]
    """The fit at each `k`, if several were searched."""
    seconds: float
    provenance: Provenance


class Fit(ABC):
    """A fitted model. Each kind of model adds its own quantities to these members."""

    # What is worked out from the rows or the likelihood is a cached property. `load` fills those
    # in from the file, without calling __init__, so that a fit can do without its rows.
    _has_rows = True

    _QUANTITIES: ClassVar[tuple[str, ...]]
    """Methods that take a grid and covariates. The first is the model's usual curve."""

    def __init__(self, result: Result) -> None:
        self._result, self._fitted = result, result.fitted

    @property
    def method(self) -> str:
        """'pl', 'glmm' or 'bayes'."""
        return self._fitted.estimate.method

    @property
    def edf(self) -> float:
        """The predictors' total effective degrees of freedom; under `bayes`, its posterior mean."""
        return self._fitted.total_edf

    @property
    def loglik(self) -> float:
        """The unpenalized log-likelihood; under `bayes`, its posterior mean."""
        return self._fitted.estimate.loglik

    @property
    def score(self) -> float | None:
        """The value of the criterion that was minimized. None under PQL and `bayes`."""
        return self._fitted.estimate.score

    @property
    def diagnostics(self) -> Diagnostics:
        """Whether the fit converged, the sampler's checks, and the text of its warnings."""
        return self._result.diagnostics

    @property
    def selection(self) -> pd.DataFrame | None:
        """The criterion along each smoothing parameter, and each `k`. None under `bayes`."""
        return None if self._selection is None else self._selection.copy()

    @cached_property
    def _selection(self) -> pd.DataFrame | None:
        if self.method == "bayes":
            return None
        return selection_table(self._fitted, self._result.candidates)

    @cached_property
    def idata(self) -> Any:
        """Under `bayes`, the draws and pointwise log-likelihoods in ArviZ's container."""
        if self.method != "bayes":
            return None
        from bayessplines._inference.arviz_bridge import inference_data

        return inference_data(self._fitted, self._has_rows)

    def coefficients(self, exponentiate: bool = False, *, level: float = 0.95) -> pd.DataFrame:
        """Linear coefficients and auxiliary parameters, indexed by name.

        The last column is `p_value` or, under `bayes`, `p_positive`: the posterior probability
        that the coefficient is above zero. `exponentiate` leaves the auxiliaries as they are.
        """
        return coefficient_table(self._fitted, exponentiate, level)

    def smooths(self, *, level: float = 0.95) -> pd.DataFrame:
        """For each penalty: `k`, `edf`, `sp`, the random-effect `sd` with limits, and `p_value`.

        `sd` is the typical size of the curve's departure from a straight line, and ``sp`` is
        ``dispersion / sd**2``. The test is of the whole term being zero.
        """
        if level == 0.95:
            return self._smooths.copy()
        return at_level(self._smooths, self._fitted, level)

    def predict(self, at: Any, *, predictor: str | None = None) -> Curve:
        """The linear predictor at the rows of `at`, a DataFrame or a dict of columns.

        `predictor` names a model's second predictor, such as ``"initial"``.
        """
        return predictor_curve(self._fitted, at, self._fitted.design.which(predictor))

    def term(self, name: str, at: Any = None, intercept: bool = False) -> Curve:
        """One term's effect on its predictor, by default over the range of the data.

        For a smooth with ``by=`` a number, it is the coefficient of that number.
        """
        return term_curve(self._fitted, name, at, intercept)

    def posterior_predictive(self, draws: int = 500, *, seed: int | None = None) -> Array:
        """For a survey under `bayes`: new outcomes of the rows used. One data set to a row."""
        likelihood = require(self._fitted.problem.likelihood, CanSimulate, "Predictive sampling")
        if self.method != "bayes":
            raise DataError("Posterior predictive draws need a fit with method='bayes'.")
        check_whole("draws", draws, 1)
        size = int(draws) * len(self._fitted.rows)
        _limits.DRAWN_VALUES.check(size, "The rows times the draws are")
        rng = np.random.default_rng(self._fitted.estimate.seed if seed is None else seed)
        posterior = self._fitted.parameters.draws
        return likelihood.simulate(rng.choice(posterior, draws, draws > len(posterior)), rng)

    def summary(self) -> Summary:
        """The model, its estimates, and any reason to doubt them, as text."""
        tables = {"Coefficients": self.coefficients(), "Smooth and random terms": self.smooths()}
        tables["Tests that an effect is constant"] = self._constancy
        description, remarks = self._result.description, self._all_remarks
        return summarize(self._fitted, description, self.diagnostics, tables, remarks)

    @abstractmethod
    def plot(self) -> Figure:
        """The model's usual figure."""

    def plot_smoothing(self, ax: Axes | None = None, *, penalty: str | None = None) -> Axes:
        """The criterion against a random-effect SD; under `bayes`, that SD's posterior.

        After a search over `k` there is a line for each `k`, or the score against `k` if nothing
        is penalized. `penalty` is a name from `smooths()`, by default the first.
        """
        from bayessplines._plots import smoothing, style

        layout, estimate = self._fitted.design.layout, self._fitted.estimate
        free = [name for name, free in zip(layout.penalty_names, layout.free, strict=True) if free]
        if penalty is not None:
            check_choice("penalty", penalty, free)
        elif free:
            penalty = free[0]
        elif self.selection is None or len(self.selection) < 2:
            raise DataError("This fit chose neither a smoothing parameter nor k.")
        ax = style.axes(ax)
        if estimate.posterior is None:
            label = CRITERION_LABELS[str(estimate.criterion)]
            assert self._ceiling is not None
            smoothing.draw_profile(ax, self.selection, penalty, label, self._ceiling)
        else:
            sd = layout.sd(estimate.posterior.log_sp_draws)[
                :, layout.penalty_names.index(str(penalty))
            ]
            smoothing.draw_posterior(ax, sd, str(penalty))
        return ax

    def __repr__(self) -> str:
        description, words = self._result.description, method_words(self._fitted.estimate)
        return f"<{description.title} {description.formula!r}: {words}, edf {self.edf:.2f}>"

    @cached_property
    def _smooths(self) -> pd.DataFrame:
        return smooth_table(self._fitted, 0.95)

    @cached_property
    def _constancy(self) -> pd.DataFrame:
        return constancy_table(self._fitted)

    @cached_property
    def _all_remarks(self) -> tuple[str, ...]:
        lower = lower_minimum(self._fitted, self.selection) if self.method == "pl" else None
        return (*self._remarks(), *filter(None, [lower]))

    @cached_property
    def _ceiling(self) -> float | None:
        """Of the plot of `selection`."""
        return None if self.selection is None else valley_ceiling(self._fitted, self.selection)

    @cached_property
    def _has_true_likelihood(self) -> bool:
        estimate = self._fitted.estimate
        return not (
            estimate.criterion == "pql"
            or estimate.dispersion
            or self._fitted.problem.likelihood.robust
        )

    @cached_property
    def _loo(self) -> tuple[float, int]:
        """Under `bayes`: LOO on the scale of AIC, and the number of rows where it is doubtful."""
        likelihood = require(self._fitted.problem.likelihood, HasPointwise, "LOO")
        units, draws = likelihood.distinct_unit, self._fitted.parameters.draws
        size = (int(units.max()) + 1) * len(draws)
        _limits.POINTWISE_VALUES.check(size, "The rows times the draws of loo are")
        density, shape = leave_one_out(likelihood.pointwise(draws))
        return float(-2 * density[units].sum()), int((shape[units] > RELIABLE_K).sum())

    @abstractmethod
    def _likelihood_of_rows(self) -> Likelihood:
        """The likelihood made again from the rows and the design, as a loaded fit needs it."""

    @property
    @abstractmethod
    def _axis(self) -> str:
        """The name of the grid's column in curves of `_QUANTITIES`."""

    def _typical_rows(self) -> pd.DataFrame:
        """The covariates of the curves in the usual figure."""
        return typical_rows(self._fitted.design, [self._axis], by_level=True)

    def _usual_quantities(self) -> tuple[str, ...]:
        return self._QUANTITIES

    @abstractmethod
    def _default_grid(self, quantity: str) -> Array:
        """Where to draw one of `_QUANTITIES`."""

    def _remarks(self) -> list[str]:
        return []

    def _draw_observed(self, ax: Axes, quantity: str) -> None:  # noqa: B027
        """Show the data under a curve of `quantity`, if they can be shown."""
