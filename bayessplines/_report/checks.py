"""Diagnostics in plain language."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from bayessplines._engines.pareto import RELIABLE_K
from bayessplines._errors import Caution
from bayessplines._inference.diagnostics import _LEAST_ESS, Diagnostics
from bayessplines._report.blocks import Block, Check, Text

_DROPPED = "Dropped "
"""How `drop_rows` begins its warning."""


def rows_left_out(warnings: Iterable[str]) -> list[Block]:
    dropped = [Check("caution", text) for text in warnings if text.startswith(_DROPPED)]
    return [*dropped] or [Text("No rows were left out.")]


def plain_checks(diagnostics: Diagnostics, remarks: Iterable[str] = ()) -> list[Check]:
    """Whether the computation worked, and then every warning but those about dropped rows."""
    if not diagnostics.converged:
        first = Check("failed", "The computation did not converge.")
    else:
        first = Check("passed", "The computation converged: it settled on an answer.")
    doubts = [text for text in (*diagnostics.warnings, *remarks) if not text.startswith(_DROPPED)]
    doubts = [text.removesuffix(" See plot_check().") for text in doubts]  # a page draws it
    grave = [text for text in diagnostics.warnings if isinstance(text, Caution) and text.is_grave]
    verdicts = [Check("failed" if text in grave else "caution", text) for text in doubts]
    return [first, *_sampling(diagnostics), *verdicts]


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
            ess >= _LEAST_ESS,
            "There are enough draws for steady estimates",
            "There are too few draws for steady estimates",
            f"they are worth at least {np.floor(ess):,.0f} independent ones, "
            f"and {_LEAST_ESS} are needed",
        )


def _check(passed: bool, good: str, bad: str, evidence: str) -> Check:
    return Check("passed" if passed else "caution", f"{good if passed else bad} ({evidence}).")
