"""The table of linear coefficients and auxiliaries."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from bayessplines._algebra.matrices import DesignMatrix
from bayessplines._algebra.types import Array
from bayessplines._errors import check_level
from bayessplines._inference.bands import EXP, EXPIT, IDENTITY, Transform
from bayessplines._inference.parameters import Parameters
from bayessplines._terms.design import Design

_INVERSE_LINKS = {"log": EXP, "logit": EXPIT}


def auxiliaries(design: Design) -> list[tuple[str, DesignMatrix, Transform]]:
    return [
        (extra.name, design.auxiliary(extra.name, 1), _INVERSE_LINKS[extra.link])
        for extra in design.auxiliaries
    ]


def coefficient_table(
    design: Design, parameters: Parameters, exponentiate: bool, level: float
) -> pd.DataFrame:
    check_level(level)
    estimate = parameters.estimate
    names, columns = design.linear_coefficients()

    def part(index: list[str], columns: DesignMatrix, transform: Transform) -> pd.DataFrame:
        values = parameters.of_linear(columns, transform)
        lower, upper = values.band.limits(level, simultaneous=False)
        cells = {"estimate": values.estimate, "se": values.band.se, "lower": lower, "upper": upper}
        return pd.DataFrame(cells, index=index)

    table = part(names, columns, EXP if exponentiate else IDENTITY)
    if parameters.bayesian:
        table["p_positive"] = (columns(parameters.draws) > 0).mean(axis=0)
    else:
        z = np.abs(columns(estimate.theta)) / np.sqrt(columns.variance(estimate.covariance))
        df = estimate.residual_df
        table["p_value"] = 2 * (special.ndtr(-z) if np.isinf(df) else special.stdtr(df, -z))
    parts = [table, *(part([name], *rest) for name, *rest in auxiliaries(design))]  # type: ignore[arg-type]
    if estimate.posterior is not None and estimate.posterior.own_parameters:
        parts.append(_of_draws(estimate.posterior.own_parameters, level))
    if estimate.dispersion is not None:
        # The scaled χ² that the Pearson statistic follows when counts are large.
        df, value = estimate.residual_df, estimate.dispersion
        lower, upper = value * df / special.chdtri(df, [(1 - level) / 2, (1 + level) / 2])
        cells = {"estimate": value, "se": value * np.sqrt(2 / df), "lower": lower, "upper": upper}
        parts.append(pd.DataFrame(cells, index=["dispersion"]))
    table = pd.concat(parts).rename_axis("name")
    table.attrs["level"] = level
    return table


def _of_draws(named: dict[str, Array], level: float) -> pd.DataFrame:
    draws = np.array([values.ravel() for values in named.values()])
    lower, median, upper = np.quantile(draws, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=1)
    cells = {"estimate": median, "se": draws.std(axis=1, ddof=1), "lower": lower, "upper": upper}
    return pd.DataFrame(cells, index=list(named))
