"""Diagnostics in plain language."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from bayessplines._errors import DROPPED_ROWS, Caution
from bayessplines._inference.diagnostics import LEAST_ESS, Diagnostics
from bayessplines._report.blocks import Block, Check, Text
from bayessplines._sampling.pareto import RELIABLE_K


def rows_left_out(warnings: Iterable[Caution]) -> list[Block]:
    dropped = [Check("caution", text) for text in warnings if text.kind == DROPPED_ROWS]
    return [*dropped] or [Text("No rows were left out.")]


def plain_checks(diagnostics: Diagnostics, remarks: Iterable[Caution] = ()) -> list[Check]:
    """Whether the computation worked, and then every caution but those about dropped rows."""
    if not diagnostics.converged:
        first = Check("failed", "The computation did not converge.")
    else:
        first = Check("passed", "The computation converged: it settled on an answer.")
    cautions = [
        Check("failed" if caution.is_grave else "caution", caution)
        for caution in (*diagnostics.warnings, *remarks)
        if caution.kind != DROPPED_ROWS
    ]
    return [first, *_sampling(diagnostics), *cautions]


def _sampling(diagnostics: Diagnostics) -> Iterable[Check]:
    rhat, ess, shape = diagnostics.max_rhat, diagnostics.min_ess, diagnostics.pareto_k
    if diagnostics.sampler == "nuts" and rhat is not None:
        yield _check(
            rhat < 1.01,
            "The sampler's runs agree with each other",
            "The sampler's runs disagree",
            f"R-hat is at most {rhat:.3f}, and should be below 1.01",
        )
        yield _check(
            not diagnostics.divergences,
            "The sampler met no region that it could not explore",
            "The sampler met regions that it could not explore",
            f"{diagnostics.divergences:,} divergences, and there should be none",
        )
    elif shape is not None:
        yield _check(
            shape <= RELIABLE_K,
            "The draws are weighted evenly enough",
            "A few draws outweigh the rest",
            f"Pareto k is {shape:.2f}, and should be at most {RELIABLE_K}",
        )
    if ess is not None:
        yield _check(
            ess >= LEAST_ESS,
            "There are enough draws for steady estimates",
            "There are too few draws for steady estimates",
            f"they are worth at least {np.floor(ess):,.0f} independent ones, "
            f"and {LEAST_ESS} are needed",
        )


def _check(passed: bool, good: str, bad: str, evidence: str) -> Check:
    return Check("passed" if passed else "caution", f"{good if passed else bad} ({evidence}).")
