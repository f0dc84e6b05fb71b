"""The simulation design of Nan and others (2003)."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._errors import check_whole


def marker_effect(onset: Array) -> Array:
    return 3 * np.sin(np.pi * onset)


def simulate_marker(n: int = 500, *, seed: int | None = None) -> pd.DataFrame:
    """Simulate an endpoint whose hazard 0.5·t² is multiplied by exp(3·sin(π·onset)) at a marker.

    The onset is Weibull with shape 2 and scale 1. Censoring is uniform on (0, 2), and follow-up
    ends at 1, so that about 70% are censored.

    Parameters
    ----------
    n
        The number of subjects.
    seed
        Gives the same data at each call. Without it they differ.

    Returns
    -------
    DataFrame
        `time`, `event`, `onset` (empty if it was not seen), and `true_effect` at that onset.

    Examples
    --------
    >>> import bayessplines as bs
    >>> data = bs.datasets.simulate_marker(200, seed=1)
    >>> len(data), list(data.columns)
    (200, ['time', 'event', 'onset', 'true_effect'])
    """
    check_whole("n", n, 1)
    rng = np.random.default_rng(seed)
    onset, needed = rng.weibull(2, n), rng.standard_exponential(n)
    before = np.minimum(needed, onset**3 / 6)  # the cumulative baseline hazard is t³/6
    time = np.cbrt(6 * (before + (needed - before) * np.exp(-marker_effect(onset))))
    exit = np.minimum(time, np.minimum(rng.uniform(0, 2, n), 1))
    onset = np.where(onset < exit, onset, np.nan)
    outcome = {"time": exit, "event": (time == exit).astype(int)}
    return pd.DataFrame(outcome | {"onset": onset, "true_effect": marker_effect(onset)})
