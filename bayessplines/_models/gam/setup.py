"""A GAM apart from its design: its family, its link and its rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayessplines._algebra.matrices import DesignMatrix
from bayessplines._algebra.types import Array
from bayessplines._errors import DataError
from bayessplines._inference.bands import EXPIT, IDENTITY, RISK, Scale
from bayessplines._inference.distributions import companions
from bayessplines._inference.fitted import FittedModel, Setup, fingerprint
from bayessplines._inference.profiles import typical_rows
from bayessplines._likelihoods.base import Likelihood
from bayessplines._likelihoods.beta_binomial import BetaBinomial
from bayessplines._likelihoods.binomial import Binomial, Counts
from bayessplines._likelihoods.families import FAMILIES, MEAN_LINKS, Family, MeanLink, RiskLink
from bayessplines._likelihoods.generalized import Generalized
from bayessplines._likelihoods.links import LINKS
from bayessplines._models.gam.held_parameter import pearson_ratio
from bayessplines._models.gam.outcome import Outcomes
from bayessplines._terms.design import Auxiliary, Design
from bayessplines._terms.piecewise import piecewise_matrix

SCALES = {
    "gaussian": {"identity": "Mean", "log": "Log mean"},
    "binomial": {
        "logit": "Log odds",
        "probit": "Probit of risk",
        "cloglog": "Log cumulative hazard",
        "log": "Log risk",
        "identity": "Risk",
    },
    "poisson": {"log": "Log rate", "identity": "Rate"},
    "negative_binomial": {"log": "Log rate"},
    "gamma": {"log": "Log mean", "inverse": "Inverse of the mean", "identity": "Mean"},
}
"""Each family's links, the default first, with what the predictor then is."""
_MOST_LINES = 6
THETA = Auxiliary("theta", "log", origin=np.log(5.0), prior_sd=2.5)
# With 95% prior probability, two people in a row have a correlation between 0.0001 and 0.5.
CORRELATION = Auxiliary("correlation", "logit", origin=-4.6, prior_sd=2.35)


def _normal_density(eta: Array) -> Array:
    return LINKS["probit"].shares(eta)[2]


def _within(link: MeanLink, least: float, most: float, eta: Array) -> Array:
    """Past a bound of the mean, as a limit can be, the mean stays at that bound."""
    with np.errstate(divide="ignore"):
        return np.clip(
            link.mean(np.maximum(eta, 0) if link.mean is np.reciprocal else eta), least, most
        )


def _slope(link: MeanLink, eta: Array) -> Array:
    return link.slope(link.mean(eta))


@dataclass(frozen=True, eq=False, kw_only=True)
class GAMSetup(Setup[Outcomes]):
    family: str
    link: str
    outcome: str
    overdispersion: bool = False
    robust: bool = False
    size_columns: tuple[str, ...] = ()
    """Of sampling weights and of binomial totals, by which an average weights its rows."""
    along: str | None = None
    """The number along which the usual curve is drawn."""
    span: tuple[float, float] = (0.0, 0.0)

    QUANTITIES = ("mean",)

    @property
    def is_bounded(self) -> bool:
        """Whether some values of the predictor give a mean that the family cannot have."""
        free = self.family == "gaussian" or self.link in LINKS
        return not (free or (self.link == "log" and self.family != "binomial"))

    @property
    def mean_label(self) -> str:
        return "Probability" if self.family == "binomial" else f"Mean of {self.outcome}"

    @property
    def to_mean(self) -> Scale:
        """From the predictor."""
        if self.link in LINKS:
            probit = Scale(special.ndtr, _normal_density, special.ndtri)
            return {"logit": EXPIT, "probit": probit, "cloglog": RISK}[self.link]
        if self.family == "gaussian" and self.link == "identity":
            return IDENTITY
        link, most = MEAN_LINKS[self.link], 1.0 if self.family == "binomial" else np.inf
        return Scale(partial(_within, link, 0.0, most), partial(_slope, link), link.inverse)

    def family_of(self, design: Design) -> Family:
        """A quasi-Poisson model is sampled as a negative binomial one."""
        sampled = self.family == "poisson" and design.auxiliaries
        return FAMILIES["negative_binomial" if sampled else self.family]

    def for_bayes(self, design: Design) -> Design:
        if not self.overdispersion:
            return design
        return replace(design, auxiliaries=(CORRELATION if self.family == "binomial" else THETA,))

    def likelihood(self, design: Design) -> Likelihood:
        own, (cells, cell) = self.data, self.data.cells
        predictor, extra = piecewise_matrix(design, cells), next(iter(design.auxiliaries), None)
        quasi = self.overdispersion and extra is None
        if self.family == "binomial":
            counts = Counts(own.y, own.totals, cell, own.weights, own.clusters)
            link = LINKS.get(self.link) or RiskLink(MEAN_LINKS[self.link])
            if extra is None:
                return Binomial(predictor, counts, link, quasi, self.robust)
            return BetaBinomial(predictor, design.auxiliary(extra.name, len(cell)), counts, link)
        parameter: DesignMatrix | float = 0.0
        if extra is not None:
            parameter = extra.origin if extra.informed else design.auxiliary(extra.name, 1)
        rows = own.y, cell, own.weights, own.clusters
        family = self.family_of(design)
        return Generalized(family, self.link, predictor, *rows, parameter, quasi, self.robust)

    def dispersion(self, fitted: FittedModel[Any]) -> float:
        """As in R, a gamma model's limits rest on Pearson's estimate of its variance, which holds
        whatever the outcome's distribution. Its likelihood's shape sets only the smoothness."""
        if self.family != "gamma" or self.robust or fitted.parameters.bayesian:
            return super().dispersion(fitted)
        return pearson_ratio(fitted.mode)

    def distribution(self, design: Design, theta: Array, mean: Array) -> Any:
        """SciPy's distribution of each row's outcome, given its mean."""
        from scipy import stats

        extra = [design.auxiliary(each.name, 1)(theta)[0] for each in design.auxiliaries]
        if self.family != "binomial":
            return self.family_of(design).distribution(mean, np.exp(sum(extra)))
        totals = self.data.totals.astype(np.int64)
        if not extra:
            return stats.binom(totals, mean)
        size, mean = np.exp(-extra[0]), np.clip(mean, 1e-12, 1 - 1e-12)
        return stats.betabinom(totals, size * mean, size * (1 - mean))

    def fingerprint(self) -> str:
        kind = "amounts" if self.family in ("gaussian", "gamma") else "counts"
        return fingerprint(kind, self.data.rows.index, self.data.y, self.data.totals)

    def outcomes(self) -> Array:
        y = self.data.y
        return y if self.family in ("gaussian", "gamma") else y.astype(np.int64)

    def residual_rows(self) -> pd.DataFrame:
        return self.data.cells[0]

    def axis(self, design: Design) -> str:
        self.default_grid()
        return str(self.along)

    def typical_rows(self, design: Design) -> pd.DataFrame:
        """A line for each level of one factor: if any shapes the curve, then that one."""
        axis = self.axis(design)
        rows = typical_rows(design, [axis], by_level=False)
        for name in (*companions(design, axis), *rows.columns):
            if 0 < len(levels := design.covariate(name).levels) <= _MOST_LINES:
                return rows.iloc[[0] * len(levels)].assign(**{name: levels}).reset_index(drop=True)
        return rows

    def default_grid(self) -> Array:
        if self.along is None:
            raise DataError("The formula has no numeric variable, so it has no curve.")
        return np.linspace(*self.span, 200)
