"""The log-rank test, generalized to censoring intervals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._data.types import ColumnLike, TableLike
from bayessplines._errors import DataError, DataWarning, listing
from bayessplines._inference.diagnostics import Diagnostics
from bayessplines._inference.provenance import Provenance
from bayessplines._inference.summary import Summary, format_number, write_summary
from bayessplines._models.intervals import npmle
from bayessplines._models.intervals.estimate import conclude
from bayessplines._models.intervals.intervals import Intervals, read_rows
from bayessplines._models.intervals.turnbull import describe_failure
from bayessplines._state import Stateful

_SMALL_GROUP = 10


@dataclass(frozen=True, eq=False)
class LogRankState:
    statistic: float
    df: int
    p_value: float
    diagnostics: Diagnostics
    groups: tuple[str, ...]
    columns: dict[str, Array]
    provenance: Provenance


class LogRank(Stateful[LogRankState]):
    """A test that groups share one distribution of event times: the result of `logrank_test`.

    `statistic`, `df` and `p_value` are the test. `table` shows which groups have more events than
    expected, and `summary`, which printing shows, has both.

    Examples
    --------
    >>> import bayessplines as bs
    >>> test = bs.logrank_test("lower", "upper", "treat", data=bs.datasets.load("bcdeter"))
    >>> list(test.table().columns)
    ['people', 'excess', 'se']
    """

    @property
    def statistic(self) -> float:
        """The χ² statistic."""
        return self._state.statistic

    @property
    def df(self) -> int:
        """Its degrees of freedom: one less than the number of groups."""
        return self._state.df

    @property
    def p_value(self) -> float:
        """The chance of a statistic this large if all groups have one distribution."""
        return self._state.p_value

    @property
    def diagnostics(self) -> Diagnostics:
        """Whether the computation converged, and the text of its warnings."""
        return self._state.diagnostics

    def table(self) -> pd.DataFrame:
        """For each group: `people`, observed minus expected events (`excess`), and its `se`.

        Returns
        -------
        DataFrame
            Indexed by group.
        """
        return pd.DataFrame(self._state.columns, index=pd.Index(self._state.groups, name="group"))

    def summary(self) -> Summary:
        """The test and its table, with any warnings.

        Returns
        -------
        Summary
            Text that prints as it reads.
        """
        facts = [
            ("Chi-squared", f"{self.statistic:.3f} on {self.df} df"),
            ("p-value", format_number(self.p_value)),
        ]
        tables = {"Observed minus expected events": self.table()}
        return write_summary("Generalized log-rank test", facts, tables, self.diagnostics, [])

    def __repr__(self) -> str:
        return self.summary()


def logrank_test(
    left: ColumnLike,
    right: ColumnLike,
    group: ColumnLike,
    data: TableLike | None = None,
    *,
    weights: ColumnLike | None = None,
    counts: ColumnLike | None = None,
) -> LogRank:
    """Test whether groups share one distribution of interval-censored event times.

    Each person's score is the log-rank score expected over their interval under the pooled
    Turnbull estimate. The variance is that of the groups' totals over all permutations or, if
    it gives a smaller statistic, one that lets the groups be tested on different schedules.

    Parameters
    ----------
    left, right, data, weights, counts
        As in `turnbull`.
    group
        Each row's group: an array, or a column's name.

    Returns
    -------
    LogRank
        With `statistic`, `df`, `p_value`, `table` and `summary`.

    Examples
    --------
    >>> import bayessplines as bs
    >>> test = bs.logrank_test("lower", "upper", "treat", data=bs.datasets.load("bcdeter"))
    >>> test.df, test.p_value < 0.01
    (1, True)
    """
    provenance = Provenance.of(logrank_test, locals())
    if group is None:
        raise DataError("group must be a column's name, or one value for each row.")
    rows = read_rows(left, right, data, weights=weights, counts=counts, group=group)
    names = values.levels(rows.column("group"))
    if len(names) < 2:
        raise DataError(f"The test needs two groups or more, but every row is in {names[0]!r}.")
    code, intervals = values.level_codes(rows.column("group"), names), rows.intervals
    score, found = _scores(intervals)
    excess = np.bincount(code, intervals.weights * score)
    sizes = np.bincount(code, intervals.weights / intervals.person).round(8)
    if np.ptp(score) < 1e-6:
        raise DataError("The intervals put no one's event before another's, so there is no test.")
    covariances = _covariances(intervals, code, score)
    statistic = min(
        float(excess[1:] @ np.linalg.solve(covariance[1:, 1:], excess[1:]))
        for covariance in covariances
        if np.linalg.matrix_rank(covariance[1:, 1:]) == len(names) - 1
    )
    df = len(names) - 1

    cautions = list(rows.cautions)
    if sizes.min() < _SMALL_GROUP:
        small = listing(
            repr(name) for name, n in zip(names, sizes, strict=True) if n < _SMALL_GROUP
        )
        message = f"The p-value is rough: there are under {_SMALL_GROUP} people in {small}."
        cautions.append(DataWarning(message))
    se = np.sqrt(np.maximum(*(covariance.diagonal() for covariance in covariances)))
    columns = {"people": sizes, "excess": excess, "se": se}
    diagnostics = conclude(cautions, describe_failure(found))
    p_value = float(special.chdtrc(df, statistic))
    return LogRank(LogRankState(statistic, df, p_value, diagnostics, names, columns, provenance))


def _covariances(intervals: Intervals, code: Array, score: Array) -> tuple[Array, Array]:
    """Of the groups' totals: over all permutations, and with each group's own squared scores.

    The first is too small if a small group is tested more often than the rest, and the second if
    a group happens to have no events. Under sampling weights, each person's part is scaled by the
    square of their weight.
    """
    weights, variances = intervals.weights, intervals.weights * intervals.person
    sizes, total = np.bincount(code, weights), weights.sum()
    contrasts = np.eye(len(sizes)) - sizes / total
    squares = np.bincount(code, variances * score**2)
    pooled = np.bincount(code, variances) * (weights @ score**2) / max(total - 1, 1e-8)
    return (contrasts.T * pooled) @ contrasts, (contrasts.T * squares) @ contrasts


def _scores(intervals: Intervals) -> tuple[Array, npmle.Maximum]:
    """An event in cell j scores 1 - Λⱼ, with Λ the sum of the discrete hazards so far.

    Averaged over a right-censored row's cells, that is -Λ at its left end: the usual score.
    """
    cell_ranges = npmle.innermost(intervals)[2]
    found = npmle.maximize(cell_ranges, intervals.weights)
    mass = found.mass
    at_risk = mass[::-1].cumsum()[::-1]
    own = 1 - np.cumsum(mass / np.where(at_risk > 0, at_risk, 1))
    return cell_ranges.along(mass * own) / cell_ranges.along(mass), found
