"""Simulated serosurveys whose true curves are known."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import special

from bayessplines._algebra.types import Array
from bayessplines._errors import check_choice, check_whole


def _childhood(age: Array) -> tuple[Array, Array]:
    prevalence = special.expit(-2.5 + 3.5 * (1 - np.exp(-age / 12)) + 0.01 * age)
    return prevalence, prevalence * (3.5 / 12 * np.exp(-age / 12) + 0.01)


def _constant(age: Array) -> tuple[Array, Array]:
    return -np.expm1(-0.04 * age), np.full(len(age), 0.04)


SCENARIOS: dict[str, Callable[[Array], tuple[Array, Array]]] = {
    "childhood": _childhood,
    "constant": _constant,
}
"""Prevalence and force of infection by age."""


def simulate_serosurvey(
    n: int = 2000, *, scenario: str = "childhood", seed: int | None = None
) -> pd.DataFrame:
    """Simulate a line list with ages uniform between 1 and 60.

    Parameters
    ----------
    n
        The number of people.
    scenario
        ``"childhood"``: logit π = -2.5 + 3.5(1 - exp(-age/12)) + 0.01·age.
        ``"constant"``: a force of infection of 0.04 at every age.
    seed
        Gives the same data at each call. Without it they differ.

    Returns
    -------
    DataFrame
        `age`, `sex` (which has no effect) and `seropositive`; then the truth at each person's
        age, `true_prevalence` and `true_force`.

    Examples
    --------
    >>> import bayessplines as bs
    >>> data = bs.datasets.simulate_serosurvey(200, scenario="constant", seed=1)
    >>> len(data), data["true_force"].unique().tolist()
    (200, [0.04])
    """
    check_whole("n", n, 1)
    check_choice("scenario", scenario, SCENARIOS)
    rng = np.random.default_rng(seed)
    age = rng.uniform(1, 60, n)
    prevalence, force = SCENARIOS[scenario](age)
    return pd.DataFrame(
        {
            "age": age,
            "sex": np.where(rng.random(n) < 0.5, "f", "m"),
            "seropositive": (rng.random(n) < prevalence).astype(int),
            "true_prevalence": prevalence,
            "true_force": force,
        }
    )


_REGIONS = {
    "Capital": 0.032,
    "Coast": 0.016,
    "Delta": 0.022,
    "East": 0.007,
    "Hills": 0.004,
    "West": 0.011,
}
"""Each one's force of infection."""
_PEOPLE = dict(zip(_REGIONS, (9e6, 3e6, 5e6, 4e6, 1e6, 2e6), strict=True))
_AGE_SHARES = np.exp(-((np.arange(90) / 55) ** 2))


def national_survey() -> pd.DataFrame:
    """Twelve villages of 40 people in each region, so that small regions are oversampled.

    The test has sensitivity 0.97 and specificity 0.99.
    """
    rng = np.random.default_rng(1)
    village = np.repeat(np.arange(12 * len(_REGIONS)), 40)
    region = pd.Series(np.array(list(_REGIONS))[village // 12])
    age = rng.choice(len(_AGE_SHARES), len(village), p=_AGE_SHARES / _AGE_SHARES.sum())
    male = rng.random(len(village)) < 0.45
    ratio = np.exp(rng.normal(0, 0.4, village.max() + 1)[village] + 0.3 * male)
    hazard = region.map(_REGIONS) * ratio * (age + rng.random(len(age)))
    return pd.DataFrame(
        {
            "age": age,
            "sex": np.where(male, "Male", "Female"),
            "seropositive": (rng.random(len(age)) < 0.97 - 0.96 * np.exp(-hazard)).astype(int),
            "region": region,
            "village": village % 12 + 1,
            "weight": (region.map(_PEOPLE) / 480 * np.where(male, 0.5 / 0.45, 0.5 / 0.55)).round(),
        }
    )


def census() -> pd.DataFrame:
    """The country of `national_survey`."""
    starts = np.arange(0, 81, 5)
    bands = [*(f"{start}-{start + 4}" for start in starts[:-1]), "80+"]
    shares = np.add.reduceat(_AGE_SHARES, starts) / _AGE_SHARES.sum()
    rows = [
        (region, sex, band, round(people * share / 2))
        for region, people in _PEOPLE.items()
        for sex in ("Female", "Male")
        for band, share in zip(bands, shares, strict=True)
    ]
    return pd.DataFrame(rows, columns=["region", "sex", "age", "people"])


def outbreak_survey() -> pd.DataFrame:
    """A force of 0.005 a year, and an outbreak around 2005 that infected 40% of the susceptible."""
    rng, ages = np.random.default_rng(1), np.arange(1, 70)
    tested = rng.multinomial(1500, _AGE_SHARES[ages] / _AGE_SHARES[ages].sum())
    hazard = 0.005 * (ages + 0.5) - np.log(0.6) * special.ndtr((ages + 0.5 - 15) / 1.5)
    positive = rng.binomial(tested, -np.expm1(-hazard))
    columns = {"year": 2020, "age_min": ages, "age_max": ages, "tot": tested, "pos": positive}
    return pd.DataFrame(columns)[tested > 0]
