"""Simulated studies of infection, with clinic visits and diaries of encounters."""

from __future__ import annotations

from numbers import Real

import numpy as np
import pandas as pd

from bayessplines._errors import DataError, check_whole

DAYS = 300
RATE = 0.1
"""Encounters a day."""
_VISITS = np.arange(15.0, DAYS + 1, 15)
_ATTENDANCE = 0.4


def simulate_diary_study(
    n: int = 100,
    *,
    p: float = 0.1,
    condom_use: float = 0.0,
    condom_p: float = 0.02,
    seed: int | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Simulate 300 days of encounters, 0.1 a day, with a test offered every 15 days.

    A subject's last visit is any of the 20 with equal chance, and each earlier one is attended
    with probability 0.4, whatever the time of infection. That time is exponential, with rate 0.1
    times the mean probability per encounter. A diary ends at the first positive test, or else at
    the last visit.

    Parameters
    ----------
    n
        The number of subjects.
    p, condom_p
        The probability that an encounter infects, without and with a condom.
    condom_use
        The share of encounters with a condom.
    seed
        Gives the same data at each call. Without it they differ.

    Returns
    -------
    subjects : DataFrame
        `subject`, `left`, `right` (infinite if no test was positive) and `true_time` (infinite
        if beyond day 300).
    diary : DataFrame
        `subject`, `time` and `condom`, with a row for each encounter.

    Examples
    --------
    >>> import bayessplines as bs
    >>> subjects, diary = bs.datasets.simulate_diary_study(50, seed=1)
    >>> subjects.shape, list(diary.columns)
    ((50, 4), ['subject', 'time', 'condom'])
    """
    check_whole("n", n, 1)
    for name, value in (("p", p), ("condom_use", condom_use), ("condom_p", condom_p)):
        if not isinstance(value, Real) or not 0 <= value <= 1:
            raise DataError(f"{name} must be a probability, from 0 to 1, not {value!r}.")
    rng = np.random.default_rng(seed)
    owner = np.repeat(np.arange(n), rng.poisson(RATE * DAYS, n))
    time = rng.uniform(0, DAYS, len(owner))
    time = time[np.lexsort((time, owner))]
    condom = rng.random(len(owner)) < condom_use
    infects = rng.random(len(owner)) < np.where(condom, condom_p, p)
    infection = np.full(n, np.inf)
    np.minimum.at(infection, owner[infects], time[infects])

    last = rng.choice(_VISITS, (n, 1))
    attended = (last == _VISITS) | (
        (last > _VISITS) & (rng.random((n, len(_VISITS))) < _ATTENDANCE)
    )
    positive = infection[:, None] <= _VISITS
    left = np.where(attended & ~positive, _VISITS, 0.0).max(axis=1)
    right = np.where(attended & positive, _VISITS, np.inf).min(axis=1)

    subjects = {"subject": np.arange(1, n + 1), "left": left, "right": right}
    diary = pd.DataFrame({"subject": owner + 1, "time": time, "condom": condom.astype(int)})
    recorded = time <= np.minimum(right, last[:, 0])[owner]
    return pd.DataFrame(subjects | {"true_time": infection}), diary[recorded].reset_index(drop=True)
