"""Sensitivity to the prior and the likelihood, by power-scaling (Kallioinen and others 2024)."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bayessplines._inference.coefficients import auxiliaries
from bayessplines._inference.fitted import FittedModel
from bayessplines._pymc.arviz_bridge import power_scaling

_THRESHOLD = 0.05


def sensitivity_table(fitted: FittedModel[Any]) -> pd.DataFrame:
    posterior, design = fitted.own_posterior("Power-scaling"), fitted.design
    layout, (names, columns) = design.layout, design.linear_coefficients()
    draws = dict(zip(names, columns(posterior.draws).T, strict=True))
    for name, columns, transform in auxiliaries(design):
        draws[name] = transform.value(columns(posterior.draws))[:, 0]
    sd = layout.sd(posterior.log_sp_draws)
    draws |= {f"sd {layout.penalty_names[j]}": sd[:, j] for j in layout.estimated}

    values = np.column_stack(list(draws.values())).reshape(*posterior.theta.shape[:2], -1)
    log_prior = fitted.prior.log_stated(posterior.theta, posterior.log_sp)
    prior = power_scaling(values, log_prior)
    likelihood = power_scaling(values, posterior.statistics["loglik"])
    diagnosis = np.select(
        [prior < _THRESHOLD, likelihood < _THRESHOLD],
        ["", "strong prior, weak likelihood"],
        "possible prior-data conflict",
    )
    table = {"prior": prior, "likelihood": likelihood, "diagnosis": diagnosis}
    return pd.DataFrame(table, pd.Index(list(draws), name="name"))
