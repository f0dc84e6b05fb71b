"""The two simulation designs of Yu, Tu and Lee (2009)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import special

from bayessplines._algebra.types import Array
from bayessplines._errors import check_choice, check_whole

SLOPE, VOLATILITY = 0.5, 2.0


def _beta_density(z: Array, a: int, b: int) -> Array:
    return z ** (a - 1) * (1 - z) ** (b - 1) / special.beta(a, b)


SCENARIOS: dict[str, Callable[[Array], Array]] = {
    "unimodal": lambda z: 1 + 4 / np.sqrt(np.pi) * np.exp(-8 * (2 * z - 1) ** 2),
    "bimodal": lambda z: 0.6 * _beta_density(z, 30, 17) + 0.4 * _beta_density(z, 3, 11),
}


def simulate_threshold(
    n: int = 600, *, scenario: str = "unimodal", seed: int | None = None
) -> pd.DataFrame:
    """Simulate first-hitting times with drift θ(z) + 0.5·x1 + 0.5·x2 and volatility 2.

    Censoring is exponential with mean 4, and follow-up ends at 4.

    Parameters
    ----------
    n
        The number of subjects.
    scenario
        ``"unimodal"`` or ``"bimodal"``: the curves θ₁ and θ₂ of Yu, Tu and Lee (2009).
    seed
        Gives the same data at each call. Without it they differ.

    Returns
    -------
    DataFrame
        `time`, `event`, `z`, `x1`, `x2`, and `true_theta`.

    Examples
    --------
    >>> import bayessplines as bs
    >>> data = bs.datasets.simulate_threshold(200, scenario="bimodal", seed=1)
    >>> len(data), list(data.columns)
    (200, ['time', 'event', 'z', 'x1', 'x2', 'true_theta'])
    """
    check_whole("n", n, 1)
    check_choice("scenario", scenario, SCENARIOS)
    rng = np.random.default_rng(seed)
    z = rng.random(n)
    x1, x2, theta = (z + 2 * rng.random(n)) / 3, rng.integers(0, 2, n), SCENARIOS[scenario](z)
    time = rng.wald(1 / (theta + SLOPE * (x1 + x2)), 1 / VOLATILITY)
    censoring = np.minimum(rng.exponential(4, n), 4)
    outcome = {"time": np.minimum(time, censoring), "event": (time <= censoring).astype(int)}
    return pd.DataFrame(outcome | {"z": z, "x1": x1, "x2": x2, "true_theta": theta})
