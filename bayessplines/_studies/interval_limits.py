"""Coverage of 95% limits from kernel EM and from diaries, and the log-rank test's size at 5%."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayessplines._nonparametric.harezlak_tu import harezlak_tu
from bayessplines._nonparametric.kernel_em import kernel_em
from bayessplines._nonparametric.kernel_estimate import KernelEstimate
from bayessplines._nonparametric.logrank import LogRank, logrank_test
from bayessplines._nonparametric.transmission import Transmission, transmission
from bayessplines._studies import turnbull as weibull
from bayessplines._studies.runner import Arm, Measures, coverage
from bayessplines.datasets._diary import DAYS, RATE, simulate_diary_study

REPLICATES = 200
_DRAWS = 100
_P, _CONDOM_P = 0.1, 0.03


def _diaries(n: int, condom_use: float, seed: int) -> Any:
    return simulate_diary_study(n, p=_P, condom_use=condom_use, condom_p=_CONDOM_P, seed=seed)


def _two_groups(second: str, size: int, seed: int) -> pd.DataFrame:
    parts = [weibull.simulate("four random visits", 100, 2 * seed)]
    parts.append(weibull.simulate(second, size, 2 * seed + 1))
    return pd.concat(parts, keys=["a", "b"], names=["group"]).reset_index("group")


def _fit(name: str, data: Any, seed: int) -> Any:
    if name == "log-rank":
        return logrank_test("left", "right", "group", data)
    if isinstance(data, pd.DataFrame):
        return kernel_em("left", "right", data, draws=_DRAWS, seed=seed)
    subjects, diary = data
    if name == "transmission":
        return transmission("left", "right", diary, subjects, formula="condom")
    if name == "Harezlak–Tu":
        return harezlak_tu("left", "right", diary, subjects, draws=_DRAWS, seed=seed)
    diary = diary if name == "kernel, geometric" else None
    return kernel_em("left", "right", subjects, diary=diary, end=DAYS, draws=_DRAWS, seed=seed)


def _curves(shape: float, scale: float, estimate: Any) -> Measures:
    """Averaged over the times at which a Weibull truth has the usual levels of survival."""
    total = -np.log(weibull.SURVIVAL)
    times = scale * total ** (1 / shape)
    measures = {"survival": coverage(estimate.survival(times), weibull.SURVIVAL)}
    if isinstance(estimate, KernelEstimate):
        density = shape * total / times * weibull.SURVIVAL
        measures["density"] = coverage(estimate.density(times), density)
    return measures


def _risks(fit: Transmission) -> Measures:
    lower, upper = fit.coefficients().loc["condom", ["lower", "upper"]]
    truth = special.logit(_CONDOM_P) - special.logit(_P)
    risks = coverage(fit.probability({"condom": [0, 1]}), np.array([_P, _CONDOM_P]))
    return {"probability": risks, "odds ratio": float(lower <= truth <= upper)}


def _rejects(test: LogRank) -> Measures:
    return {"rejected": float(test.p_value < 0.05)}


_EXPONENTIAL, _WEIBULL = partial(_curves, 1, 1 / (RATE * _P)), partial(_curves, weibull.SHAPE, 1)
_PLAN: list[tuple[str, str, Any, Any]] = [
    ("diary study, n = 100", "kernel", partial(_diaries, 100, 0), _EXPONENTIAL),
    ("diary study, n = 100", "kernel, geometric", partial(_diaries, 100, 0), _EXPONENTIAL),
    ("diary study, n = 100", "Harezlak–Tu", partial(_diaries, 100, 0), _EXPONENTIAL),
    (
        "current status, n = 200",
        "kernel",
        partial(weibull.simulate, "current status", 200),
        _WEIBULL,
    ),
    ("40% condom use, n = 300", "transmission", partial(_diaries, 300, 0.4), _risks),
    ("four visits each", "log-rank", partial(_two_groups, "four random visits", 100), _rejects),
    ("four visits against one", "log-rank", partial(_two_groups, "current status", 300), _rejects),
]
ARMS = {
    (design, name): Arm(simulate, partial(_fit, name), measure)
    for design, name, simulate, measure in _PLAN
}
