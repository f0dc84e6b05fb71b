"""Coverage of 95% limits from kernel EM and from diaries, and the log-rank test's size at 5%."""

from __future__ import annotations

from functools import partial
from typing import Any

import pandas as pd
from scipy import special

from bayessplines._models.intervals.harezlak_tu import harezlak_tu
from bayessplines._models.intervals.kernel_em import kernel_em
from bayessplines._models.intervals.logrank import logrank_test
from bayessplines._models.intervals.transmission import transmission
from bayessplines._studies.plans import turnbull as weibull
from bayessplines._studies.plans.plan import Plan
from bayessplines._studies.replicate import Truth
from bayessplines.datasets._diary import DAYS, RATE, simulate_diary_study

_P, _CONDOM_P = 0.1, 0.03
_DAYS, _DIARY_TRUTH = weibull.truths(1, 1 / (RATE * _P))


def _visits(design: str, seed: int) -> tuple[Any, Truth]:
    times, truth = weibull.truths(weibull.SHAPE, 1)
    return (weibull.simulate(design, 200, seed), times), truth


def _diaries(seed: int) -> tuple[Any, Truth]:
    return simulate_diary_study(100, p=_P, seed=seed), _DIARY_TRUTH


def _kernel(data: pd.DataFrame, times: Any, **options: Any) -> dict[str, Any]:
    estimate = kernel_em("left", "right", data, **options)
    return {"survival": estimate.survival(times), "density": estimate.density(times)}


def _kernel_on_visits(study: Any, seed: int) -> dict[str, Any]:
    return _kernel(*study, seed=seed)


def _kernel_on_diaries(use_diary: bool, study: Any, seed: int) -> dict[str, Any]:
    subjects, diary = study
    return _kernel(subjects, _DAYS, diary=diary if use_diary else None, end=DAYS, seed=seed)


def _imputed(study: Any, seed: int) -> dict[str, Any]:
    subjects, diary = study
    return {"survival": harezlak_tu("left", "right", diary, subjects, seed=seed).survival(_DAYS)}


def _condoms(seed: int) -> tuple[Any, Truth]:
    study = simulate_diary_study(300, p=_P, condom_use=0.4, condom_p=_CONDOM_P, seed=seed)
    log_odds_ratio = special.logit(_CONDOM_P) - special.logit(_P)
    return study, {"probability": [_P, _CONDOM_P], "condom": log_odds_ratio}


def _risks(study: Any, seed: int) -> dict[str, Any]:
    subjects, diary = study
    fit = transmission("left", "right", diary, subjects, formula="condom")
    return {
        "probability": fit.probability({"condom": [0, 1]}),
        "condom": fit.coefficients().loc["condom"],
    }


def _two_groups(second: str, size: int, seed: int) -> tuple[pd.DataFrame, Truth]:
    parts = [weibull.simulate("four random visits", 100, 2 * seed)]
    parts.append(weibull.simulate(second, size, 2 * seed + 1))
    return pd.concat(parts, keys=["a", "b"], names=["group"]).reset_index("group"), {}


def _rejects(data: pd.DataFrame, seed: int) -> dict[str, Any]:
    return {"rejected": logrank_test("left", "right", "group", data).p_value < 0.05}


KERNEL = Plan(
    "The limits of kernel_em, from one visit and from four",
    {
        "current-status": partial(_visits, "current status"),
        "four-visits": partial(_visits, "four random visits"),
    },
    {"kernel": _kernel_on_visits},
    100,
)
DIARY_LIMITS = Plan(
    "The limits of kernel_em and harezlak_tu in diary studies",
    {"diary": _diaries},
    {
        "kernel": partial(_kernel_on_diaries, False),
        "kernel-diary": partial(_kernel_on_diaries, True),
        "harezlak-tu": _imputed,
    },
    100,
)
TRANSMISSION = Plan(
    "The limits of the risk per encounter", {"condoms": _condoms}, {"transmission": _risks}, 400
)
LOGRANK = Plan(
    "How often the log-rank test rejects a true hypothesis at 5%",
    {
        "same-visits": partial(_two_groups, "four random visits", 100),
        "different-visits": partial(_two_groups, "current status", 300),
    },
    {"logrank": _rejects},
    1000,
)
