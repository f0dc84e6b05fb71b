"""The covariance of a fit's coefficients, under their names and in their units."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayessplines import _limits
from bayessplines._errors import DataError
from bayessplines._fitting.estimate import Estimate
from bayessplines._terms.design import Design


def covariance_table(design: Design, estimate: Estimate, groups: bool) -> pd.DataFrame:
    layout, n = design.layout, design.n_dense
    names, units = list(layout.parameter_names), np.ones(design.size)
    origins = np.zeros(design.size)
    for fixed in layout.fixed:
        units[fixed.position], origins[fixed.position] = fixed.unit, fixed.origin
    for block in layout.blocks:
        units[block.span] = block.unit
    kept = np.ones(design.size, dtype=bool)
    for placed in design.grouped:
        kept[placed.span] = groups
        if placed.term.grouping and placed.term.size == len(placed.term.grouping.levels):
            names[placed.span] = [f"{placed.name}[{own}]" for own in placed.term.grouping.levels]
    if groups and design.size > max(n, _limits.COEFFICIENTS.most):
        raise DataError(
            f"With the groups' effects there are {design.size:,} coefficients, which is too many "
            "for one matrix. Give groups=False."
        )

    # The linear coefficients are those of coefficients(), which are not centred.
    linear_names, linear = design.linear_coefficients()
    own = [names.index(name) for name in linear_names]
    head = np.diag(units[:n])
    head[own], origins[own] = linear.dense, linear.offset
    mean = origins + np.append(head @ estimate.theta[:n], units[n:] * estimate.theta[n:])
    covariance = estimate.covariance
    rows = np.vstack([head, units[n:, None] * covariance.slope])[kept]
    matrix = rows @ covariance.dense @ rows.T
    if groups and design.size > n:
        residual = covariance.residual
        residual = np.diag(residual) if isinstance(residual, np.ndarray) else residual.toarray()
        matrix[n:, n:] += np.outer(units[n:], units[n:]) * residual
    if estimate.posterior is not None and groups and design.size > n:
        draws = estimate.posterior.draws
        matrix = np.cov(np.hstack([draws[:, :n] @ head.T, draws[:, n:] * units[n:]]).T)
    index = pd.Index(np.array(names, dtype=object)[kept], name="name")
    table = pd.DataFrame(matrix, index, index.rename(None))
    table.attrs["estimate"] = dict(zip(index, mean[kept].tolist(), strict=True))
    return table
