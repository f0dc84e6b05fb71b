"""The likelihood, the setup, the fit and the model."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from bayessplines._algebra.matrices import DesignMatrix
from bayessplines._data import values
from bayessplines._data.table import complete_rows
from bayessplines._inference.bands import EXP
from bayessplines._inference.curve import Caption, make_curve
from bayessplines._inference.fit import Fit
from bayessplines._inference.fitted import Setup, fingerprint
from bayessplines._inference.profiles import as_grid, cross, model_rows
from bayessplines._inference.provenance import Provenance
from bayessplines._likelihoods.base import Likelihood, assemble
from bayessplines._models.model import Built, Model
from bayessplines._terms.design import build_design
from bayessplines._terms.formula import read_formula
from bayessplines._terms.predictor import Scale


@dataclass(frozen=True)
class PoissonLikelihood(Likelihood):
    log_rate: DesignMatrix
    counts: np.ndarray

    def derivatives(self, theta):
        eta = self.log_rate(theta)
        rate = np.exp(eta)
        value = (self.counts * eta - rate - special.gammaln(self.counts + 1)).sum()
        return assemble(value, [self.log_rate], [self.counts - rate], {(0, 0): -rate})


@dataclass(frozen=True)
class Cases:
    rows: pd.DataFrame
    counts: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class PoissonSetup(Setup):
    time: str
    span: tuple

    QUANTITIES = ("rate",)

    def likelihood(self, design):
        return PoissonLikelihood(design.columns(self.data.rows), self.data.counts)

    def fingerprint(self):
        return fingerprint("cases", self.data.rows.index, self.data.counts)

    def axis(self, design):
        return self.time

    def default_grid(self):
        return np.linspace(*self.span, 200)


class PoissonFit(Fit):
    def rate(self, times, newdata=None):
        state, time = self._state, self._setup.time
        needed = [c.name for c in state.design.covariates if c.name != time]
        rows = model_rows(state.design, newdata, needed)
        profiles = cross(rows, time, as_grid(times, "times"), average=False)
        rate = state.parameters.of_linear(state.design.columns(profiles.frame), EXP)
        return make_curve(profiles.inputs, rate, Caption("Rate", time, state.bands))

    def plot(self, ax=None):
        rows = self._setup.typical_rows(self._state.design)
        return self.rate(self._setup.default_grid(), rows).plot(ax).figure


class Poisson(Model):
    _TITLE, _FIT, _CRITERIA = "Poisson regression", PoissonFit, ("aic",)

    def __init__(self, formula, data, time):
        provenance = Provenance.of(Poisson, locals())
        outcome, spec = read_formula(formula, wrappers=[])
        rows, cautions = complete_rows(data, [*outcome.variables, *spec.variables])
        cases = Cases(rows, values.counts(outcome.arguments[0].evaluate(rows)))
        setup = PoissonSetup(observed=cases, time=time, span=(rows[time].min(), rows[time].max()))
        super().__init__(formula, (spec,), setup, provenance, cautions)

    def _build(self, specs):
        scale = Scale("Log rate", origin=np.log(self._state.data.counts.mean()))
        design, cautions = build_design([(specs[0], scale)], self._rows, np.ones(len(self._rows)))
        return Built(design, self._state.likelihood(design), cautions)

    def _facts(self, method):
        return [("Data", f"{self._state.data.counts.sum():,.0f} cases")]
