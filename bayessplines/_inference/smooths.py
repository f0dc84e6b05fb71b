"""The table of smooth and random terms: edf, smoothing parameter, SD and test."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayessplines._algebra.types import Array
from bayessplines._errors import check_level
from bayessplines._fitting.covariances import conditional_covariance
from bayessplines._fitting.laplace import Laplace, sd_interval, zero_sd_p_value
from bayessplines._inference.fitted import FittedModel


class Test(NamedTuple):
    df: float
    statistic: float
    p_value: float


def smooth_table(fitted: FittedModel, level: float) -> pd.DataFrame:
    check_level(level)
    estimate, layout = fitted.estimate, fitted.design.layout
    blocks = list(zip(layout.blocks, layout.penalty_spans, strict=True))
    sp, sd = layout.sp(estimate.log_sp), layout.sd(estimate.log_sp, estimate.dispersion or 1.0)
    limits, p_zero_sd = _sd_inference(fitted, level)
    rows: dict[str, list[Any]] = {}
    for placed in fitted.design.terms:
        term, k = placed.term, placed.term.basis_size
        if term.coefficient_scale:
            continue
        p_value = smooth_test(fitted, placed.span).p_value if term.is_curve else None
        if not term.components:
            rows[placed.name] = [k, term.size, 0.0, np.nan, np.nan, np.nan, p_value]
        for block, own in blocks:
            if not placed.start <= block.start < placed.span.stop:
                continue
            # Several penalties divide the term's edf by their weights on its coefficients.
            span = slice(block.start - term.n_fixed, block.span.stop)
            weights = layout.penalties[own, span].copy()
            weights[:, : term.n_fixed] = 1
            edf = weights / weights.sum(axis=0) @ estimate.edf[span]
            for j, share in zip(range(own.start, own.stop), edf, strict=True):
                name, test = layout.penalty_names[j], p_zero_sd[j] if p_value is None else p_value
                if name in rows:  # terms that share a σ share a row
                    share, test = share + rows[name][1], p_zero_sd[j]
                rows[name] = [k, share, sp[j], sd[j], *limits[j], test]
    columns = ["k", "edf", "sp", "sd", "sd_lower", "sd_upper", "p_value"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("name")


def at_level(table: pd.DataFrame, fitted: FittedModel, level: float) -> pd.DataFrame:
    """A `smooth_table` with its limits at another level."""
    check_level(level)
    table, names = table.copy(), fitted.design.layout.penalty_names
    if names:
        table.loc[names, ["sd_lower", "sd_upper"]] = _sd_inference(fitted, level)[0]
    return table


def _sd_inference(fitted: FittedModel, level: float) -> tuple[Array, Array]:
    """Limits for each estimated SD, and for each `re()` the p-value of an SD of zero."""
    layout, posterior = fitted.design.layout, fitted.estimate.posterior
    limits, p_values = np.full((len(layout.free), 2), np.nan), np.full(len(layout.free), np.nan)
    if posterior is not None:
        draws = layout.sd(posterior.log_sp_draws)[:, layout.free]
        limits[layout.free] = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0).T
    elif layout.free.any() and fitted.estimate.converged:
        laplace = Laplace(fitted.problem, fitted.estimate.theta)
        found = fitted.estimate.criterion == "reml"
        best = laplace(fitted.estimate.log_sp) if found else laplace.minimize().point
        plain = [p for p in fitted.design.terms if not p.term.is_curve]
        random = {p.name + part.suffix for p in plain for part in p.term.components}
        # The profile has its own dispersion; the limits are put on the scale of the reported one.
        rescale = np.sqrt((fitted.estimate.dispersion or 1.0) / best.dispersion)
        for j in layout.estimated:
            limits[j] = np.multiply(sd_interval(laplace, best, j, level), rescale)
            if layout.penalty_names[j] in random:
                p_values[j] = zero_sd_p_value(laplace, best, j)
    return limits, p_values


def smooth_test(fitted: FittedModel, span: slice, beside: int = 0) -> Test:
    """Of the coefficients in `span` but the first `beside`, which are left free.

    The curve is measured at the data, each row weighted by its information.
    """
    estimate, tested = fitted.estimate, slice(span.start + beside, span.stop)
    if estimate.own_priors:  # a model that was changed in PyMC has no mode that we can find
        return Test(np.nan, np.nan, np.nan)
    whole = fitted.mode.information.dense[span, span]
    coupling = whole[:beside, beside:]
    free = np.linalg.pinv(whole[:beside, :beside])  # zero where the data say nothing of them
    metric = whole[beside:, beside:] - coupling.T @ free @ coupling
    values, vectors = np.linalg.eigh(metric)
    root = (vectors * np.sqrt(np.maximum(values, 0))).T
    # The test's rank is that of the fit given σ. Bands corrected for σ would spend it on bends
    # that the estimate does not have, and miss a plain trend.
    given = estimate.covariance
    if fitted.bands == "corrected":
        given = conditional_covariance(fitted.mode, fitted.setup.dispersion(fitted))
    with np.errstate(over="ignore", invalid="ignore"):
        covariance = root @ given.dense[tested, tested] @ root.T
    rank = float(estimate.test_df[tested].sum())
    if not np.isfinite(covariance).all():  # a fit that has run off holds no evidence
        return Test(rank, 0.0, 1.0)
    return wald_test(root @ estimate.theta[tested], covariance, rank, estimate.residual_df)


def constancy_table(fitted: FittedModel) -> pd.DataFrame:
    """For each effect that is a curve, in time or in a number, the test that it is constant.

    That is the test of all its columns but the constant, where it has one.
    """
    rows = {}
    for placed in fitted.design.curves:
        if placed.term.is_timed or placed.term.is_coefficient:
            beside = int(placed.term.is_coefficient or placed.term.size == placed.term.basis_size)
            df = float(fitted.estimate.test_df[placed.span][beside:].sum())
            rows[placed.name] = [df, smooth_test(fitted, placed.span, beside).p_value]
    return pd.DataFrame.from_dict(rows, orient="index", columns=["df", "p_value"]).rename_axis(
        "name"
    )


def wald_test(curve: Array, covariance: Array, rank: float, residual_df: float) -> Test:
    """The test of Wood (2013) that a curve is zero, on its `rank` best determined components.

    A fractional rank mixes the last two components, in either of two ways, whose p-values are
    averaged. With an estimated dispersion the statistic over its rank is referred to F.
    """
    variances, directions = np.linalg.eigh(covariance)
    usable = variances > 1e-14 * variances[-1]
    if not usable.any():
        return Test(rank, 0.0, 1.0)
    z = ((curve @ directions)[usable] / np.sqrt(variances[usable]))[::-1]
    rank = float(np.clip(rank, 1, len(z)))
    whole, fraction = int(rank), rank % 1
    statistic = np.full(2, z[:whole] @ z[:whole])
    if fraction:
        mixing = np.sqrt(2 * fraction * (1 - fraction)) * z[whole - 1] * z[whole]
        statistic += fraction * z[whole] ** 2 + np.array([mixing, -mixing])
    statistic = np.maximum(statistic, 0)
    if np.isinf(residual_df):
        p_values = np.array([_null_tail(value, whole, fraction) for value in statistic])
    else:
        p_values = special.fdtrc(rank, residual_df, statistic / rank)
    return Test(rank, float(statistic.mean()), float(p_values.mean()))


def _null_tail(statistic: float, whole: int, fraction: float) -> float:
    """P(χ²ₘ + a·Z₁² + b·Z₂² > statistic), where m = whole - 1 and a + b = 1 + fraction.

    In polar coordinates the last two terms are c(angle)·χ²₂, whose convolution with χ²ₘ is a
    confluent hypergeometric function.
    """
    if not fraction or statistic > 1000:
        return float(special.chdtrc(whole + fraction, statistic))
    a = (1 + fraction + np.sqrt(1 - fraction**2)) / 2
    b, half, shape = 1 + fraction - a, statistic / 2, (whole - 1) / 2
    c = b + (a - b) * np.cos((np.arange(200) + 0.5) * np.pi / 400) ** 2
    if whole == 1:
        return float(np.exp(-half / c).mean())
    factor = np.exp(special.xlogy(shape, half) - half - special.gammaln(shape + 1))
    extra = factor * special.hyp1f1(1, shape + 1, half * (1 - 1 / c)).mean()
    return float(special.chdtrc(whole - 1, statistic) + extra)
