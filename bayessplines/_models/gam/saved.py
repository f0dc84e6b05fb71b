"""The saved form of a fitted GAM."""

from __future__ import annotations

from bayessplines._inference.record import FitRecord
from bayessplines._models.gam.fit import GAMFit
from bayessplines._models.gam.outcome import Outcomes
from bayessplines._models.gam.setup import SCALES, GAMSetup
from bayessplines._storage.codecs import (
    FLAG,
    INDICES,
    TEXT,
    VECTOR,
    Added,
    At,
    Choice,
    Codec,
    Kind,
    Many,
    Maybe,
    need,
    shaped,
)
from bayessplines._storage.design_kinds import SPAN
from bayessplines._storage.fit_kinds import fit_kind
from bayessplines._storage.tables import TABLE

_PARAMETERS = {"gaussian": ["sd"], "gamma": ["shape"], "negative_binomial": ["theta"]}


def _check_outcomes(own: Outcomes) -> None:
    shaped((len(own.rows),), outcome=own.y, totals=own.totals, weights=own.weights)
    need((own.totals >= 1).all() and (own.weights > 0).all(), "positive totals and weights")
    if own.clusters is not None:
        shaped(own.y.shape, clusters=own.clusters)
        need(((own.clusters >= 0) & (own.clusters < len(own.y))).all(), "numbered clusters")


OUTCOMES = Kind(
    "outcomes",
    Outcomes,
    {
        "table": At("rows", TABLE),
        "outcome": At("y", VECTOR),
        "totals": VECTOR,
        "weights": VECTOR,
        "clusters": Maybe(INDICES),
    },
    _check_outcomes,
)


def _check(state: FitRecord[GAMSetup]) -> None:
    design, setup = state.design, state.setup
    need(len(design.predictors) == 1 and design.clock is None, "one predictor, and no clock")
    need(setup.link in SCALES[setup.family], "one of the family's links")
    expected = _PARAMETERS.get(setup.family, [])
    if setup.overdispersion and state.estimate.posterior is not None:
        expected = ["correlation" if setup.family == "binomial" else "theta"]
    need([extra.name for extra in design.auxiliaries] == expected, "the family's parameter")
    numbers = [covariate.name for covariate in design.covariates if covariate.span]
    need(setup.along in (None, *numbers), "a numeric covariate to draw along")
    if setup.has_rows and setup.family != "gaussian":
        y, totals = setup.data.y, setup.data.totals
        possible = y > 0 if setup.family == "gamma" else (y >= 0) & (y % 1 == 0)
        need(possible.all() and (setup.family != "binomial" or (y <= totals).all()), "outcomes")


_FIELDS: dict[str, Codec | At] = {
    "family": Choice(*SCALES),
    "link": TEXT,
    "outcome": TEXT,
    "overdispersion": FLAG,
    "robust": FLAG,
    "size_columns": Added("size_columns", Many(TEXT), absent=()),
    "along": Maybe(TEXT),
    "span": SPAN,
    "rows": At("observed", Maybe(OUTCOMES)),
}
KINDS = [fit_kind("gam", GAMFit, GAMSetup, _FIELDS, _check)]
