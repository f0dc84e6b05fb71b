"""The saved form of what every fitted regression has."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayessplines._inference.distributions import Distribution
from bayessplines._inference.fit import Fit
from bayessplines._inference.fitted import Setup
from bayessplines._inference.record import FitRecord
from bayessplines._inference.widening import smoothed_positions
from bayessplines._storage.codecs import (
    FINITE,
    FLAG,
    MATRIX,
    NUMBER,
    TEXT,
    VECTOR,
    Added,
    At,
    Codec,
    Kind,
    Many,
    Maybe,
    ResultKind,
    need,
    rising,
    shaped,
)
from bayessplines._storage.design_kinds import DESIGN, SPAN
from bayessplines._storage.estimate_kinds import (
    DIAGNOSTICS,
    ESTIMATE,
    FACTS,
    PROVENANCE,
    cautions,
    check_estimate,
    kinds_of,
)
from bayessplines._storage.tables import TABLE, has_numbers
from bayessplines._terms.formula import HAZARD_TERMS, read_formula


def _if_rowless(name: str, state: FitRecord[Any]) -> Any:
    """A result that is saved only if the rows, from which it comes, are not."""
    return None if state.setup.has_rows else state.results.get(name)


def _description(**own: Any) -> dict[str, Any]:
    read_formula(own["formula"], ("Counts", "Titre", "Surv", "Interval"), HAZARD_TERMS)
    return own


DESCRIPTION = Kind(
    "description",
    FitRecord,
    {"title": TEXT, "formula": TEXT, "facts": FACTS, "fingerprint": TEXT},
    build=_description,
)


def _check_distribution(own: Distribution) -> None:
    shaped(own.lower.shape, upper=own.upper, people=own.people)
    need(len(own.lower) and rising(own.lower) and (own.lower <= own.upper).all(), "bins in order")
    need((own.people >= 0).all() and own.people.any(), "numbers of people")
    need(own.central[0] <= own.central[1], "a range in order")


DISTRIBUTION = Kind(
    "distribution",
    Distribution,
    {
        "column": TEXT,
        "by": Maybe(TEXT),
        "level": Maybe(TEXT),
        "lower": VECTOR,
        "upper": VECTOR,
        "people": VECTOR,
        "central": SPAN,
    },
    _check_distribution,
)
_FROM_ROWS: dict[str, Codec | At] = {
    "widening": Added("widening", MATRIX, partial(_if_rowless, "widening")),
    "tests": Added("tests", TABLE, partial(_if_rowless, "tests")),
    "distributions": Added(
        "distributions", Many(DISTRIBUTION), partial(_if_rowless, "distributions")
    ),
}
_RESULTS: dict[str, Codec | At] = {
    "smooths": TABLE,
    "constancy": TABLE,
    "selection": Maybe(TABLE),
    "selection_ceiling": Maybe(NUMBER),
    "remarks": Many(TEXT),
    "true_likelihood": FLAG,
}
_EVERY_FIT: dict[str, Codec | At] = {
    "description": At("description", DESCRIPTION, lambda state: state),
    "provenance": PROVENANCE,
    "seconds": FINITE,
    "diagnostics": DIAGNOSTICS,
    "design": DESIGN,
    "estimate": ESTIMATE,
    **_RESULTS,
    **_FROM_ROWS,
    "loo": At("quick_loo", Maybe(Many(NUMBER, 2))),
    "remark_kinds": kinds_of("remarks"),
}


def fit_kind(
    name: str,
    fit: Callable[[FitRecord[Any]], Fit],
    setup: type[Setup[Any]],
    fields: Mapping[str, Codec | At],
    check: Callable[[FitRecord[Any]], None] | None = None,
) -> ResultKind:
    """The kind of a model's fits. `fields` are those of its setup; `observed` must allow null."""
    own = {
        field: replace(at, path=f"setup.{at.path}")
        for field, at in Kind(name, setup, fields).places.items()
    }
    return ResultKind(name, setup, _EVERY_FIT | own, check, partial(_state, setup), public=fit)


def _state(setup: type[Setup[Any]], description: dict[str, Any], **own: Any) -> FitRecord[Any]:
    results = {name: own.pop(name) for name in _RESULTS}
    results |= {name: value for name in _FROM_ROWS if (value := own.pop(name)) is not None}
    results["fingerprint"] = description.pop("fingerprint")
    results["remarks"] = cautions(results["remarks"], own.pop("remarks_kinds"))
    if (loo := own.pop("quick_loo")) is not None:
        need(0 <= loo[1] < np.inf, "a number of doubtful rows")
        results["loo"] = loo[0], int(loo[1])
    shared = {n: own.pop(n) for n in ("provenance", "seconds", "diagnostics", "design", "estimate")}
    state = FitRecord(setup=setup(**own), results=results, **shared, **description)
    _check(state)
    return state


def _check(state: FitRecord[Any]) -> None:
    check_estimate(state.estimate, state.design)
    layout, selection, diagnostics = state.design.layout, state.selection, state.diagnostics
    has_numbers(state.smooths, "k", "edf", "sp", "sd", "sd_lower", "sd_upper", "p_value")
    has_numbers(state.constancy, "df", "p_value")
    if (excess := state.results.get("widening")) is not None:
        shaped((len(smoothed_positions(state.design)),) * 2, widening=excess)
    if (tests := state.results.get("tests")) is not None:
        has_numbers(tests, "df", "statistic", "p_value")
        need("term" in tests and "test" in tests, "the term and the kind of each test")
    need(set(layout.penalty_names) <= set(state.smooths.index), "a row of smooths for each penalty")
    posterior, ceiling = state.estimate.posterior, state.selection_ceiling
    need((selection is None) == (ceiling is None) == (posterior is not None), "a selection")
    if selection is not None:
        has_numbers(selection, "sp", "sd", "edf", "score")
        need("penalty" in selection and "chosen" in selection, "a selection's penalty and chosen")
        need(selection["chosen"].dtype == bool and selection["chosen"].any(), "a chosen row")
    need(diagnostics.sampler == (posterior and posterior.sampler), "the sampler of the draws")
    if posterior is not None:
        checked = diagnostics.max_rhat is not None or diagnostics.pareto_k is not None
        need(checked and diagnostics.min_ess is not None, "the sampler's diagnostics")
    if state.setup.has_rows:
        names = {covariate.name for covariate in state.design.covariates}
        need(len(state.rows) and names <= set(state.rows.columns), "rows with every covariate")
