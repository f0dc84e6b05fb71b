"""Kernel density estimation from censoring intervals, with or without a diary."""

from __future__ import annotations

from functools import partial
from numbers import Real
from typing import Any, overload

import numpy as np

from bayessplines._data.times import ROUNDING
from bayessplines._data.types import ColumnLike, DiaryLike, TableLike
from bayessplines._errors import DataError, FitWarning, check_choice
from bayessplines._inference.provenance import Provenance
from bayessplines._models.intervals import possible_times
from bayessplines._models.intervals.bandwidth import cross_validate
from bayessplines._models.intervals.diary import Diary, read_diary
from bayessplines._models.intervals.estimate import conclude
from bayessplines._models.intervals.grouped import GroupedEstimate, in_groups
from bayessplines._models.intervals.intervals import Intervals, Rows, read_rows
from bayessplines._models.intervals.kernel_estimate import (
    KernelEstimate,
    KernelState,
    atoms,
    draw_histograms,
    histograms,
)
from bayessplines._models.intervals.kernels import FINENESS, KERNELS, MOST_CELLS, Smoother
from bayessplines._models.intervals.resampling import Resampling
from bayessplines._models.intervals.smoothed_em import SmoothedEM

_TOLERANCE = 1e-9
_DIARY_WEIGHTS = {
    "geometric": possible_times.from_geometric_weights,
    "counts": possible_times.from_count_weights,
}


@overload
def kernel_em(
    left: ColumnLike,
    right: ColumnLike,
    data: TableLike | None = ...,
    *,
    by: None = ...,
    bandwidth: float | str = ...,
    kernel: str = ...,
    boundary: str = ...,
    end: float | None = ...,
    diary: DiaryLike | None = ...,
    diary_weights: str | None = ...,
    id: ColumnLike | None = ...,
    time: str = ...,
    weights: ColumnLike | None = ...,
    counts: ColumnLike | None = ...,
    draws: int = ...,
    seed: int | None = ...,
) -> KernelEstimate: ...
@overload
def kernel_em(
    left: ColumnLike,
    right: ColumnLike,
    data: TableLike | None = ...,
    *,
    by: ColumnLike,
    bandwidth: float | str = ...,
    kernel: str = ...,
    boundary: str = ...,
    end: float | None = ...,
    diary: DiaryLike | None = ...,
    diary_weights: str | None = ...,
    id: ColumnLike | None = ...,
    time: str = ...,
    weights: ColumnLike | None = ...,
    counts: ColumnLike | None = ...,
    draws: int = ...,
    seed: int | None = ...,
) -> GroupedEstimate[KernelEstimate]: ...
def kernel_em(
    left: ColumnLike,
    right: ColumnLike,
    data: TableLike | None = None,
    *,
    by: ColumnLike | None = None,
    bandwidth: float | str = "cv",
    kernel: str = "gaussian",
    boundary: str = "reflect",
    end: float | None = None,
    diary: DiaryLike | None = None,
    diary_weights: str | None = None,
    id: ColumnLike | None = None,
    time: str = "time",
    weights: ColumnLike | None = None,
    counts: ColumnLike | None = None,
    draws: int = 500,
    seed: int | None = None,
) -> KernelEstimate | GroupedEstimate[KernelEstimate]:
    """A kernel density estimate from interval-censored times (Braun, Duchesne and Stafford 2005).

    Parameters
    ----------
    left, right, data, by, weights, counts, draws
        As in `turnbull`.
    bandwidth
        The kernel's standard deviation, or ``"cv"`` for likelihood cross-validation.
    kernel
        ``"gaussian"``, ``"epanechnikov"`` or ``"biweight"``.
    boundary
        ``"reflect"`` keeps the density between 0 and `end`; ``"none"`` lets it spill over.
    end
        The study's end, beyond which mass is not smoothed; by default the last time in the data.
    diary
        Times of encounters. Long: a table with a row for each encounter. Wide: a table, an array
        or a list of lists with a row of times for each subject, in the data's order unless it has
        the `id` column.
    diary_weights
        ``"geometric"``, the default: each encounter in an interval has its chance of being the
        first to infect. ``"counts"``: the density is weighted by the encounters between visits
        (Schmidt 2018), which dates infections late.
    id
        The column that names subjects in `data` and in the diary; by default ``"subject"``. With
        no such column in `data`, the diary's subjects are the data's row labels, or positions
        from 0. An array gives the subject of each row.
    time
        A long diary's column of times. A diary without it is wide.
    seed
        For the folds and the bands. By default the folds use 0, and the bands a seed derived from
        the data, so that different groups have independent draws.

    Returns
    -------
    KernelEstimate or GroupedEstimate
        With `density`, `survival`, `hazard`, `quantile`, `bandwidth`, `selection`, `end`,
        `tail_mass`, `summary` and `plot`. With `by`, one of those for each group, and their
        `difference`; each group chooses its own bandwidth.

    Examples
    --------
    >>> import bayessplines as bs
    >>> estimate = bs.kernel_em("lower", "upper", data=bs.datasets.load("bcdeter"), bandwidth=5)
    >>> estimate.density([10, 20, 30]).table().shape
    (3, 5)
    """
    provenance = Provenance.of(kernel_em, locals())
    check_choice("kernel", kernel, KERNELS)
    check_choice("boundary", boundary, ("reflect", "none"))
    read: Diary | Rows
    if diary is not None:
        read = read_diary(left, right, diary, data, id, time, weights=weights, counts=counts, by=by)
    elif diary_weights is not None or id is not None or time != "time":
        raise DataError("diary_weights=, id= and time= describe a diary. Give it as diary=.")
    else:
        read = read_rows(left, right, data, weights=weights, counts=counts, by=by)
    options = (diary_weights, bandwidth, kernel, boundary == "reflect", end, draws, seed)
    if by is None:
        return _estimate(read, provenance, *options)
    rows = read.rows if isinstance(read, Diary) else read
    return in_groups(
        rows, by, provenance, lambda own, call: _estimate(read.take(own), call, *options)
    )


def _estimate(
    read: Diary | Rows,
    provenance: Provenance,
    diary_weights: str | None,
    bandwidth: float | str,
    kernel: str,
    reflect: bool,
    end: float | None,
    draws: int,
    seed: int | None,
) -> KernelEstimate:
    if isinstance(read, Diary):
        known, cautions, facts = _with_diary(read, diary_weights)
    else:
        known = possible_times.from_intervals(read.intervals.collapsed())
        cautions, facts = read.cautions, ()
    if known.intervals.censored.all():
        raise DataError("Every right end is empty or infinite, so there is no event to smooth.")
    end = _study_end(known.intervals, end)
    resampling = Resampling.checked(draws, seed, known.intervals)

    search = None
    if isinstance(bandwidth, str) and bandwidth == "cv":
        search = cross_validate(known, kernel, reflect, end, seed or 0)
    width = _checked_bandwidth(bandwidth, end) if search is None else search.best
    smoother = Smoother.of(kernel, width, reflect, end, FINENESS)
    solution = SmoothedEM(known, smoother).solve(known.intervals.weights[:, None], _TOLERANCE)
    failure = None
    if not solution.converged.all():
        failure = "Kernel EM did not converge. Use a wider bandwidth."
    elif search is not None and not search.converged:
        failure = "Some fits in the search for a bandwidth did not converge. Give bandwidth=."
    diagnostics = conclude(cautions, failure)
    state = KernelState(
        data_words=known.intervals.describe(),
        provenance=provenance,
        diagnostics=diagnostics,
        resampling=resampling,
        bootstrap=partial(draw_histograms, known, smoother, resampling, search),
        smoother=smoother,
        search=search,
        facts=facts,
        histogram=histograms(smoother, solution)[0],
        atoms=atoms(known, smoother, solution),
    )
    return KernelEstimate(state)


def _with_diary(
    diary: Diary, scheme: str | None
) -> tuple[possible_times.PossibleTimes, list[FitWarning], tuple[tuple[str, str], ...]]:
    scheme = "geometric" if scheme is None else scheme
    check_choice("diary_weights", scheme, _DIARY_WEIGHTS)
    rows, known = diary.rows.intervals, _DIARY_WEIGHTS[scheme](diary)
    cautions = diary.note(diary.unexplained & ~rows.exact, "Their intervals alone are used.")
    if scheme == "geometric" and diary.encounters.suspect.any():
        scheme += f", with a probability per encounter of {known.probability(rows.weights):.3g}"
    facts = (("Diary", diary.encounters.describe()), ("Diary weights", scheme))
    return known, [*diary.rows.cautions, *cautions], facts


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and np.isfinite(float(value))


def _study_end(rows: Intervals, end: Any) -> float:
    last = float(rows.ends.max())
    if end is None and last == 0:
        raise DataError("Every time is 0, so there is no density to estimate.")
    if end is not None and not (_is_number(end) and end > 0 and end >= last * (1 - ROUNDING)):
        raise DataError(
            f"end must be a time no earlier than the data's last, {last:g}: not {end!r}."
        )
    return last if end is None else max(float(end), last)


def _checked_bandwidth(bandwidth: Any, end: float) -> float:
    if not _is_number(bandwidth) or bandwidth <= 0:
        raise DataError(f"bandwidth must be 'cv' or a number above 0, not {bandwidth!r}.")
    least, most = 4 * end / MOST_CELLS, 100 * end
    if not least <= bandwidth <= most:
        raise DataError(
            f"For times from 0 to {end:g}, bandwidth must lie between {least:.3g} and {most:g}, "
            f"not {bandwidth:g}. Check its unit, the origin of time, and any outlying times."
        )
    return float(bandwidth)
