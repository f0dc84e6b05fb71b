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
