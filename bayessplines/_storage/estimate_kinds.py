"""The saved form of an estimate, and of the words and diagnostics that go with any result."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from bayessplines import priors
from bayessplines._algebra import tails
from bayessplines._algebra.arrowhead import Covariance
from bayessplines._algebra.types import Array
from bayessplines._errors import DROPPED_ROWS, MISFIT, Caution
from bayessplines._fitting.estimate import Estimate, Posterior
from bayessplines._fitting.options import METHODS, BayesOptions, MixedOptions, PenalizedOptions
from bayessplines._inference.diagnostics import Diagnostics
from bayessplines._inference.provenance import Provenance
from bayessplines._inference.summary import CRITERION_LABELS
from bayessplines._storage.codecs import (
    FINITE,
    FLAG,
    MATRIX,
    NUMBER,
    POSITIVE,
    TEXT,
    VECTOR,
    WHOLE,
    Added,
    Arrays,
    At,
    Choice,
    Either,
    Kind,
    Many,
    Maybe,
    Named,
    need,
    shaped,
)
from bayessplines._terms.design import Design

FACTS = Many(Many(TEXT, 2))
PROVENANCE = Kind("provenance", Provenance, {"call": TEXT, "inputs": Many(TEXT), "versions": FACTS})


def kinds_of(name: str) -> Added:
    """The kinds and subjects of the cautions whose texts are in the field `name`."""
    return Added(
        f"{name}_kinds",
        FACTS,
        lambda own: tuple((c.kind, c.subject) for c in getattr(own, name)),
        (),
    )


def cautions(texts: Sequence[str], kinds: Sequence[Sequence[str]]) -> tuple[Caution, ...]:
    if kinds:
        return tuple(Caution(text, *kind) for text, kind in zip(texts, kinds, strict=True))
    return tuple(map(_of_first_release, texts))


def _of_first_release(text: str) -> Caution:
    """It saved only the text."""
    if text.endswith(advice := " See plot_check()."):
        return Caution(text.removesuffix(advice), MISFIT)
    return Caution(text, DROPPED_ROWS if text.startswith("Dropped ") else "")


def _diagnostics(warnings: Sequence[str], warnings_kinds: Any, **own: Any) -> Diagnostics:
    return Diagnostics(warnings=cautions(warnings, warnings_kinds), **own)


DIAGNOSTICS = Kind(
    "diagnostics",
    Diagnostics,
    {
        "converged": FLAG,
        "warnings": Many(TEXT),
        "sampler": Maybe(TEXT),
        "divergences": Maybe(WHOLE),
        "max_rhat": Maybe(NUMBER),
        "min_ess": Maybe(NUMBER),
        "pareto_k": Maybe(NUMBER),
        "warning_kinds": kinds_of("warnings"),
    },
    build=_diagnostics,
)
PRIOR = Either(
    Kind("normal", priors.Normal, {"mean": FINITE, "sd": POSITIVE}),
    Kind("half_normal", priors.HalfNormal, {"scale": POSITIVE}),
    Kind("half_student_t", priors.HalfStudentT, {"df": POSITIVE, "scale": POSITIVE}),
    Kind("exponential", priors.Exponential, {"scale": POSITIVE}),
)
OPTIONS = Either(
    Kind(
        "pl_options",
        PenalizedOptions,
        {
            "criterion": Maybe(TEXT),
            "search": TEXT,
            "folds": Maybe(WHOLE),
            "bands": TEXT,
            "seed": WHOLE,
        },
    ),
    Kind("glmm_options", MixedOptions, {"approximation": TEXT, "bands": TEXT, "seed": WHOLE}),
    Kind(
        "bayes_options",
        BayesOptions,
        {
            "sampler": TEXT,
            "draws": WHOLE,
            "tune": WHOLE,
            "chains": WHOLE,
            "target_accept": Maybe(POSITIVE),
            "priors": Maybe(Named(PRIOR)),
            "seed": Maybe(WHOLE),
        },
    ),
)


def _covariance(dense: Array, slope: Array, residual: Array, pairs: Array | None) -> Covariance:
    """A tail of blocks is saved as its entries, with the position of each.

    Without positions, the blocks are of one size, which shows in how many numbers they have for
    each slope, and coefficient j of group g lies at j·groups + g.
    """
    size, tail = len(slope), residual
    if pairs is not None:
        shaped((2, len(residual)), last_pairs=pairs)
        need(((pairs >= 0) & (pairs < size)).all(), "positions among the last variances")
        tail = sparse.csr_array((residual, tuple(pairs)), shape=(size, size))
    elif (width := len(residual) // max(size, 1)) > 1:
        need(len(residual) == size * width and size % width == 0, "whole blocks")
        blocks = residual.reshape(-1, width, width)
        need((np.linalg.eigvalsh(blocks) > 0).all(), "variances")
        tail = tails.assembled([(np.arange(size).reshape(width, -1).T, blocks)])
    return Covariance(dense, slope, tail)


def _entries(covariance: Covariance) -> Array:
    tail = covariance.residual
    return tail if isinstance(tail, np.ndarray) else tail.tocoo().data


def _pairs(covariance: Covariance) -> Array | None:
    tail = covariance.residual
    return None if isinstance(tail, np.ndarray) else np.array(tail.tocoo().coords)


COVARIANCE = Kind(
    "covariance",
    Covariance,
    {
        "matrix": At("dense", MATRIX),
        "last_slopes": At("slope", MATRIX),
        "last_variances": At("residual", VECTOR, _entries),
        "last_pairs": Added("pairs", Arrays(2, "int64"), _pairs),
    },
    build=_covariance,
)
POSTERIOR = Kind(
    "posterior",
    Posterior,
    {
        "sampler": Choice("nuts", "importance"),
        "parameters": At("theta", Arrays(3)),
        "log_sp": Arrays(3),
        "statistics": Named(Arrays(2, dtype=None, finite=False)),
        "target_accept": Maybe(POSITIVE),
        "pareto_k": Maybe(NUMBER),
        "note": TEXT,
        "external": Added("external", Choice("unchanged", "priors", "likelihood"), absent=""),
        "own_parameters": Added("own_parameters", Named(Arrays(2))),
    },
)
ESTIMATE = Kind(
    "estimate",
    Estimate,
    {
        "method": Choice("pl", "glmm", "bayes"),
        "options": OPTIONS,
        "seed": WHOLE,
        "parameters": At("theta", VECTOR),
        "covariance": COVARIANCE,
        "log_sp": VECTOR,
        "edf": VECTOR,
        "test_df": VECTOR,
        "loglik": NUMBER,
        "converged": FLAG,
        "criterion": Maybe(Choice(*CRITERION_LABELS)),
        "score": Maybe(NUMBER),
        "dispersion": Maybe(POSITIVE),
        "residual_df": NUMBER,
        "posterior": Maybe(POSTERIOR),
        "bias": Added("bias", VECTOR),
    },
)


def check_estimate(estimate: Estimate, design: Design) -> None:
    """That the two belong together."""
    size, n, covariance = design.size, design.n_dense, estimate.covariance
    shaped((size,), parameters=estimate.theta, edf=estimate.edf)
    if estimate.bias is not None:
        shaped((size,), bias=estimate.bias)
    shaped((n,), test_df=estimate.test_df)
    shaped((n, n), covariance=covariance.dense)
    shaped((size - n, n), last_slopes=covariance.slope)
    shaped((size - n,), last_variances=(residual := tails.diagonal(covariance.residual)))
    need((covariance.dense.diagonal() >= 0).all() and (residual >= 0).all(), "variances")
    count, posterior = len(design.layout.penalty_names), estimate.posterior
    shaped((count,), log_sp=estimate.log_sp)
    need(estimate.residual_df > 0, "positive degrees of freedom")
    need(type(estimate.options) is METHODS[estimate.method], "the options of the method")
    need((posterior is not None) == (estimate.method == "bayes"), "draws under bayes only")
    need((posterior is None) != (estimate.criterion is None), "a criterion, unless under bayes")
    if posterior is not None:
        sample = posterior.theta.shape[:2]
        need(sample[0] * sample[1] > 1 and estimate.score is None, "draws, and no score")
        shaped((*sample, size), draws=posterior.theta)
        shaped((*sample, count), log_sp=posterior.log_sp)
        for statistic in posterior.statistics.values():
            shaped(sample, statistics=statistic)
        for values in (posterior.own_parameters or {}).values():
            shaped(sample, own_parameters=values)
