"""Simulation-based calibration (Talts and others 2018).

If the truth is drawn from the prior and the data from the truth, then the truth's rank among the
posterior draws is uniform. A wrong likelihood, prior or sampler bends the ranks.
"""

from __future__ import annotations

from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bayessplines._algebra.types import Array
from bayessplines._state import state_of
from bayessplines._studies.plans.generative import CASES, TrueValues
from bayessplines._studies.plans.plan import Plan
from bayessplines._studies.replicate import Truth
from bayessplines._studies.study import Study
from bayessplines.priors import Normal

_BAYES = {"method": "bayes", "sampler": "importance", "progress": False}
_RANK = "rank of "
_PLACES = {"start": 0, "middle": 10, "end": 20}


@cache
def _template(name: str) -> Any:
    return CASES[name].model(CASES[name].rows)


def _grid(name: str) -> pd.DataFrame:
    case = CASES[name]
    values = case.rows[case.variable]
    return pd.DataFrame({case.variable: np.linspace(values.min(), values.max(), 21), "x": 1})


def _random_columns(model: Any, name: str) -> dict[str, Array]:
    has_baseline = "baseline.Intercept" in CASES[name].priors
    return model.mixed_form().Z | (model.mixed_form(predictor="baseline").Z if has_baseline else {})


def _simulate(name: str, seed: int) -> tuple[Any, Truth]:
    case, model, rng = CASES[name], _template(name), np.random.default_rng(seed)
    values = {
        key: rng.normal(p.mean, p.sd) if isinstance(p, Normal) else abs(rng.normal(0, p.scale))
        for key, p in case.priors.items()
    }
    random: dict[str, Any] = {
        key: rng.normal(0, values[key], columns.shape[1])
        for key, columns in _random_columns(model, name).items()
    }
    drawn = TrueValues(model, values, random)
    data = case.rows.assign(**case.outcome(drawn, case.rows, rng))
    curve = drawn.predictor(_grid(name))
    return (name, data, values, curve), {"curve": curve}


def _ranks(options: Any, simulated: Any, seed: int) -> dict[str, Any]:
    name, data, values, true_curve = simulated
    model, priors = CASES[name].model(data), CASES[name].priors
    assert model.default_priors().keys() == priors.keys(), "a prior was left to the data"
    for key, columns in _random_columns(model, name).items():
        same = np.allclose(columns, _random_columns(_template(name), name)[key])
        assert same, f"the basis of {key} depends on the outcome"
    fit = model.fit(**options, priors=priors, seed=seed)
    curve, draws = fit.predict(_grid(name)), _named_draws(fit)
    ranks = {key: np.mean(draws[key] < value) for key, value in values.items()}
    below = (curve.draws < true_curve).mean(axis=0)
    ranks |= {f"the curve's {place}": below[i] for place, i in _PLACES.items()}
    return {"curve": curve} | {_RANK + key: rank for key, rank in ranks.items()}


def _named_draws(fit: Any) -> dict[str, Array]:
    """Posterior draws of everything that has a prior, in that prior's units."""
    layout, posterior = state_of(fit).design.layout, state_of(fit).estimate.posterior
    fixed = {p.name: p.origin + p.unit * posterior.draws[:, p.position] for p in layout.fixed}
    return fixed | dict(zip(layout.penalty_names, layout.sd(posterior.log_sp_draws).T, strict=True))


def uniformity(study: Study) -> pd.DataFrame:
    """For each model, the least p-value of its tests, and that times the number of tests.

    Each quantity's ranks get two Kolmogorov-Smirnov tests. The second is of their distance from
    1/2, which shows a posterior that is too wide or too narrow much sooner.
    """
    rows = study.replicates()
    rows, found = rows[rows["quantity"].str.startswith(_RANK) & ~rows["failed"]], {}
    for arm, own in rows.groupby(["design", "fit"], sort=False):
        p = [
            stats.kstest(shares, "uniform").pvalue
            for _, ranks in own.groupby("quantity")["mean"]
            for shares in (ranks, np.abs(2 * ranks - 1))
        ]
        found[arm] = {"tests": len(p), "least_p": min(p), "adjusted_p": min(1, len(p) * min(p))}
    return pd.DataFrame.from_dict(found, orient="index")


CALIBRATION = Plan(
    "Ranks of the truth among posterior draws, with the truth drawn from the prior",
    {name: partial(_simulate, name) for name in CASES},
    {
        "importance": partial(_ranks, _BAYES),
        "nuts": partial(_ranks, _BAYES | {"sampler": "nuts", "chains": 2, "draws": 500}),
    },
    200,
    uniformity,
)
