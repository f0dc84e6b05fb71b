"""Harezlak and Tu's estimate: Kaplan–Meier curves of infection times drawn from the diary."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from bayessplines import _limits
from bayessplines._algebra.types import Array
from bayessplines._data.times import ROUNDING
from bayessplines._data.types import ColumnLike, DiaryLike, TableLike
from bayessplines._errors import DataError, check_whole
from bayessplines._inference.curve import Curve
from bayessplines._inference.profiles import as_grid, as_shares
from bayessplines._inference.provenance import Provenance
from bayessplines._models.intervals.diary import Diary, read_diary
from bayessplines._models.intervals.estimate import (
    EstimateState,
    IntervalEstimate,
    conclude,
    first_reaching,
    warn_beyond,
)
from bayessplines._models.intervals.intervals import Intervals
from bayessplines._models.intervals.kaplan_meier import RiskTable
from bayessplines._models.intervals.resampling import Resampling, reweigh

_STAND_INS = 20
"""Evenly spaced times stand in for the encounters of an infection that the diary lacks."""


@dataclass(frozen=True)
class Candidates:
    """The times at which each infected subject, in the order of the rows, may have been infected.

    The j-th has `count[j]` of them. `place` lists their positions in `times`, subject by subject.
    """

    times: Array
    place: Array
    count: Array

    @classmethod
    def of(cls, diary: Diary) -> Candidates:
        rows, encounters = diary.rows.intervals, diary.encounters
        lacking = np.flatnonzero(diary.unexplained)
        shares = (np.arange(_STAND_INS) + 0.5) / _STAND_INS
        spread = rows.left[lacking, None] + np.outer(
            rows.right[lacking] - rows.left[lacking], shares
        )
        subject = np.append(encounters.subject[encounters.suspect], lacking.repeat(_STAND_INS))
        time = np.append(encounters.time[encounters.suspect], spread)
        times, place = np.unique(time[np.argsort(subject, kind="stable")], return_inverse=True)
        return cls(times, place, np.unique(subject, return_counts=True)[1])

    def impute(self, rows: Intervals, weights: Array, rng: np.random.Generator) -> Array:
        """The product-limit curve just after each of `times`, for one choice of infections."""
        chosen = self.place[self.count.cumsum() - self.count + rng.integers(self.count)]
        # A negative test at t comes after an encounter at t, so the subject was at risk of it.
        infected, last = ~rows.censored, np.empty(len(rows), dtype=int)
        last[~infected] = np.searchsorted(
            self.times, rows.left[~infected] * (1 + ROUNDING), "right"
        )
        last[infected] = chosen + 1
        return RiskTable.of_positions(self.times, None, last, infected, weights).survival

    def draws(self, rows: Intervals, resampling: Resampling) -> list[Array]:
        """New weights and a new imputation each, so that both uncertainties are in the band."""
        return resampling.run(
            lambda n, rng: [
                self.impute(rows, reweigh(rows.weights, rows.person, rng), rng) for _ in range(n)
            ]
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class HarezlakTuState(EstimateState[Array]):
    facts: tuple[tuple[str, str], ...]
    times: Array
    survival: Array
    """Just after each of `times`."""
    end: float

    def describe(self) -> tuple[str, list[tuple[str, str]], list[str]]:
        remark = (
            "This method dates infections late, and its limits do not allow for that. The kernel "
            "estimate with the same diary does not date them late."
        )
        return "Harezlak and Tu's estimate", list(self.facts), [remark]


class HarezlakTu(IntervalEstimate[HarezlakTuState]):
    """Kaplan–Meier curves averaged over times drawn from a diary: the result of `harezlak_tu`.

    `survival` and `quantile` are curves, whose limits allow for both sampling and imputation, but
    not for the method's dating infections late. `summary` and `plot` give an overview.

    Examples
    --------
    >>> import bayessplines as bs
    >>> estimate = bs.harezlak_tu([0, 10], [10, 20], diary=[[4], [2, 15]], draws=0)
    >>> estimate.quantile(0.5).estimate.tolist()
    [4.0]
    """

    def survival(self, times: ArrayLike | None = None) -> Curve:
        """P(T > t), by default at 0, at every step and at the study's end.

        Parameters
        ----------
        times
            The times t.

        Returns
        -------
        Curve
            A probability at each time, with bootstrap limits.
        """
        steps, end = self._state.times, self._state.end
        grid = np.unique([0.0, *steps, end]) if times is None else as_grid(times, "times")
        if self._state.survival[-1] > 0:
            warn_beyond(grid, end)
        passed = np.searchsorted(steps, grid * (1 + ROUNDING), side="right")
        return self._read("Survival", grid, lambda after: np.append(1.0, after)[passed])

    def quantile(self, p: ArrayLike) -> Curve:
        """The time by which a share `p` is infected; infinite if that is never seen.

        Parameters
        ----------
        p
            Shares between 0 and 1, such as 0.5 for the median.

        Returns
        -------
        Curve
            A time for each share, with bootstrap limits.
        """
        grid, steps = as_shares(p), self._state.times
        return self._read("Quantile", grid, lambda after: first_reaching(1 - after, steps, grid))

    def _read(self, quantity: str, grid: Array, read: Callable[[Array], Array]) -> Curve:
        band = self._state.resampling.drawn(
            lambda: np.array(list(map(read, self._state.draws))), len(grid)
        )
        return self._state.curve(quantity, grid, read(self._state.survival), band, steps=True)


def harezlak_tu(
    left: ColumnLike,
    right: ColumnLike,
    diary: DiaryLike,
    data: TableLike | None = None,
    *,
    id: ColumnLike | None = None,
    time: str = "time",
    imputations: int = 200,
    draws: int = 500,
    seed: int | None = None,
) -> HarezlakTu:
    """Average Kaplan–Meier curves over infection times drawn from a diary (Harezlak and Tu 2006).

    Every encounter in a subject's interval is equally likely to be drawn. The first of them is in
    truth the likeliest, so infections are dated somewhat late.

    Parameters
    ----------
    left, right, data, draws
        As in `turnbull`.
    diary, id, time
        As in `kernel_em`.
    imputations
        The number of curves to average.
    seed
        For the imputations and the bands. By default the imputations use 0, and the bands a seed
        derived from the data, so that different groups have independent draws.

    Returns
    -------
    HarezlakTu
        With `survival`, `quantile`, `summary` and `plot`.

    Examples
    --------
    >>> import bayessplines as bs
    >>> estimate = bs.harezlak_tu([0, 10], [10, 20], diary=[[4], [2, 15]])
    >>> estimate.survival([3, 4, 15]).estimate.tolist()
    [1.0, 0.5, 0.0]
    """
    provenance = Provenance.of(harezlak_tu, locals())
    check_whole("imputations", imputations, 1)
    _limits.IMPUTATIONS.check(imputations, "There are")
    read = read_diary(left, right, diary, data, id, time)
    rows = read.rows.intervals
    resampling = Resampling.checked(draws, seed, rows)
    if rows.censored.all():
        raise DataError("Every right end is empty or infinite, so there is no infection to date.")
    consequence = "Their infections are spread evenly over their intervals."
    cautions = [*read.rows.cautions, *read.note(read.unexplained & ~rows.exact, consequence)]
    candidates, rng = Candidates.of(read), np.random.default_rng(seed or 0)
    after = np.zeros(len(candidates.times))
    for _ in range(imputations):
        after += candidates.impute(rows, rows.weights, rng)
    facts = (("Diary", read.encounters.describe()), ("Imputations", f"{imputations:,}"))
    state = HarezlakTuState(
        data_words=rows.describe(),
        provenance=provenance,
        diagnostics=conclude(cautions),
        resampling=resampling,
        bootstrap=partial(candidates.draws, rows, resampling),
        facts=facts,
        times=candidates.times,
        survival=after / imputations,
        end=float(rows.ends.max()),
    )
    return HarezlakTu(state)
