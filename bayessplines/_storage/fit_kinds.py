"""The saved form of what every fitted regression has."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._engines.estimate import Estimate
from bayessplines._engines.newton import Problem
from bayessplines._inference.diagnostics import Diagnostics
from bayessplines._inference.fit import Fit, Result
from bayessplines._inference.fitted import Description, Fitted
from bayessplines._inference.provenance import Provenance
from bayessplines._likelihoods.base import HasPointwise
from bayessplines._storage.codecs import (
    FINITE,
    FLAG,
    NUMBER,
    TEXT,
    At,
    Codec,
    Kind,
    Many,
    Maybe,
    filled,
    need,
)
from bayessplines._storage.design_kinds import DESIGN
from bayessplines._storage.estimate_kinds import (
    DIAGNOSTICS,
    ESTIMATE,
    FACTS,
    PROVENANCE,
    check_estimate,
)
from bayessplines._storage.tables import TABLE, has_numbers
from bayessplines._terms.design import Design
from bayessplines._terms.formula import HAZARD_TERMS, read_formula

ROWS = ("_survey", "_follow_up")
"""The attributes under which fits hold their rows."""
_QUICK_LOO = 50_000_000
"""Saving does not wait for a LOO of more pointwise log-likelihoods than this."""


def _description(title: str, formula: str, facts: Any, fingerprint: str) -> Description:
    read_formula(formula, ("Counts", "Surv", "Interval"), HAZARD_TERMS)
    return Description(title, formula, facts, lambda: fingerprint)


DESCRIPTION = Kind(
    "description",
    Description,
    {
        "title": TEXT,
        "formula": TEXT,
        "facts": FACTS,
        "fingerprint": At("fingerprint", TEXT, lambda description: description.fingerprint()),
    },
    build=_description,
)


def _loo(fit: Fit) -> tuple[float, int] | None:
    if fit.method == "bayes" and fit._has_rows and "_loo" not in vars(fit):
        likelihood = fit._fitted.problem.likelihood
        assert isinstance(likelihood, HasPointwise)
        if (likelihood.distinct_unit.max() + 1) * len(fit._fitted.parameters.draws) <= _QUICK_LOO:
            return fit._loo
    return vars(fit).get("_loo")


_EVERY_FIT: dict[str, Codec | At] = {
    "description": At("_result.description", DESCRIPTION),
    "provenance": At("_result.provenance", PROVENANCE),
    "seconds": At("_result.seconds", FINITE),
    "diagnostics": At("_result.diagnostics", DIAGNOSTICS),
    "design": At("_fitted.design", DESIGN),
    "estimate": At("_fitted.estimate", ESTIMATE),
    "smooths": At("_smooths", TABLE),
    "constancy": At("_constancy", TABLE),
    "selection": At("_selection", Maybe(TABLE)),
    "selection_ceiling": At("_ceiling", Maybe(NUMBER)),
    "remarks": At("_all_remarks", Many(TEXT)),
    "true_likelihood": At("_has_true_likelihood", FLAG),
    "loo": At("_loo", Maybe(Many(NUMBER, 2)), _loo),
}


def _fit(
    cls: type[Fit],
    description: Description,
    provenance: Provenance,
    seconds: float,
    diagnostics: Diagnostics,
    design: Design,
    estimate: Estimate,
    _loo: tuple[float, float] | None,
    **own: Any,
) -> Fit:
    check_estimate(estimate, design)
    rows = next((own[name].rows for name in ROWS if own.get(name) is not None), None)
    own = {name: value for name, value in own.items() if name not in ROWS or rows is not None}
    if _loo is not None:
        need(0 <= _loo[1] < np.inf, "a number of doubtful rows")
        own["_loo"] = _loo[0], int(_loo[1])

    def problem() -> Problem:
        return Problem.flat(fit._likelihood_of_rows(), design.layout)

    fitted = Fitted(design, problem, estimate, pd.DataFrame() if rows is None else rows)
    result = Result(fitted, description, diagnostics, (), seconds, provenance)
    fit: Fit = filled(cls, _result=result, _fitted=fitted, _has_rows=rows is not None, **own)
    _check_results(fit)
    if rows is not None:
        names = {covariate.name for covariate in design.covariates}
        need(len(rows) and names <= set(rows.columns), "rows with every covariate")
    return fit


def _check_results(fit: Fit) -> None:
    layout, selection, diagnostics = fit._fitted.design.layout, fit.selection, fit.diagnostics
    has_numbers(fit._smooths, "k", "edf", "sp", "sd", "sd_lower", "sd_upper", "p_value")
    has_numbers(fit._constancy, "df", "p_value")
    need(set(layout.penalty_names) <= set(fit._smooths.index), "a row of smooths for each penalty")
    need((selection is None) == (fit._ceiling is None) == (fit.method == "bayes"), "a selection")
    if selection is not None:
        has_numbers(selection, "sp", "sd", "edf", "score")
        need("penalty" in selection and "chosen" in selection, "a selection's penalty and chosen")
        need(selection["chosen"].dtype == bool and selection["chosen"].any(), "a chosen row")
    posterior = fit._fitted.estimate.posterior
    need(diagnostics.sampler == (posterior and posterior.sampler), "the sampler of the draws")
    if posterior is not None:
        checked = diagnostics.max_rhat is not None or diagnostics.pareto_k is not None
        need(checked and diagnostics.min_ess is not None, "the sampler's diagnostics")


def fit_kind(
    name: str, cls: type[Fit], own: dict[str, Codec | At], check: Callable[[Any], None]
) -> Kind:
    return Kind(name, cls, _EVERY_FIT | own, check, partial(_fit, cls))


def rows_at(path: str, kind: Kind) -> At:
    """The one field of a fit that holds rows. It is null in a fit that is saved without them."""
    assert path in ROWS
    return At(path, Maybe(kind), lambda fit: vars(fit).get(path))
