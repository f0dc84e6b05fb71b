"""The criterion along each smoothing parameter, as a table."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayessplines._errors import Caution
from bayessplines._fitting.criteria import Scorer, profile
from bayessplines._fitting.laplace import Laplace
from bayessplines._fitting.newton import Mode
from bayessplines._inference.fitted import FittedModel

_COLUMNS = ["penalty", "sp", "sd", "edf", "score", "chosen"]


def selection_table(fitted: FittedModel, candidates: Sequence[FittedModel]) -> pd.DataFrame:
    """One profile for each penalty; after a search over `k`, that for each candidate."""
    if len(candidates) < 2:
        return _profiles(fitted)
    sizes = pd.DataFrame([_basis_sizes(candidate) for candidate in candidates])
    searched = sizes.loc[:, sizes.nunique() > 1].T.drop_duplicates().T
    searched.columns = ["k"] if searched.shape[1] == 1 else [f"k {name}" for name in searched]
    tables = []
    for candidate, (_, size) in zip(candidates, searched.iterrows(), strict=True):
        table = _profiles(candidate)
        table["chosen"] &= candidate.design is fitted.design
        tables.append(table.assign(**size)[[*searched, *_COLUMNS]])
    return pd.concat(tables, ignore_index=True)


def _basis_sizes(fitted: FittedModel) -> dict[str, int]:
    return {placed.name: placed.term.basis_size for placed in fitted.design.terms}


def _profiles(fitted: FittedModel) -> pd.DataFrame:
    estimate, layout = fitted.estimate, fitted.design.layout
    rows = []
    for j in layout.estimated:
        for mode, score in _scores(fitted, j):
            sp, sd = layout.sp(mode.log_sp)[j], layout.sd(mode.log_sp, estimate.dispersion or 1)[j]
            edf, chosen = mode.edf.sum() - layout.n_auxiliary, mode.log_sp[j] == estimate.log_sp[j]
            rows.append([layout.penalty_names[j], sp, sd, edf, score, chosen])
    if not rows:
        rows = [[None, np.nan, np.nan, fitted.total_edf, estimate.score, True]]
    return pd.DataFrame(rows, columns=_COLUMNS)


def _scores(fitted: FittedModel, j: int) -> list[tuple[Mode, float]]:
    theta = fitted.estimate.theta
    if fitted.criterion is None:
        return [(p.mode, p.value) for p in profile(Laplace(fitted.problem, theta), fitted.mode, j)]
    scorer = Scorer(fitted.problem, fitted.criterion, theta)
    return [(point.mode, point.score) for point in profile(scorer, fitted.mode, j)]


def lower_minimum(fitted: FittedModel, selection: pd.DataFrame) -> list[Caution]:
    """A remark if the profile shows a clearly lower score than the one chosen."""
    score, criterion = fitted.estimate.score, fitted.criterion
    if criterion is None or score is None:
        return []
    best = selection.loc[selection["score"].idxmin()]
    if criterion.in_log_likelihood(best["score"]) > criterion.in_log_likelihood(score) - 0.01:
        return []
    text = (
        f"The criterion has a lower minimum, about {best['score']:.5g} near edf {best['edf']:.1f}. "
        "This fit is the minimum nearest the REML fit; search='global' gives the lowest."
    )
    return [Caution(text, "lower minimum")]


def valley_ceiling(fitted: FittedModel, selection: pd.DataFrame) -> float:
    """The highest score within ten units of log-likelihood of the chosen one."""
    scores = selection["score"]
    values = scores if fitted.criterion is None else scores.map(fitted.criterion.in_log_likelihood)
    return float(scores[values <= values[selection["chosen"]].max() + 10].max())
