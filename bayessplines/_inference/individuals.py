"""Taking out of a fit what belongs to single people: their groups' effects, and knots at their
values."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, TypeVar
from uuid import uuid4

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.interpolate import make_interp_spline

from bayessplines._algebra import tails
from bayessplines._algebra.arrowhead import Covariance
from bayessplines._algebra.types import Array
from bayessplines._data.values import label
from bayessplines._errors import Caution
from bayessplines._fitting.estimate import Estimate
from bayessplines._inference.fitted import FittedModel
from bayessplines._terms.design import Design
from bayessplines._terms.expression import Expression, split_nested
from bayessplines._terms.spline import Spline
from bayessplines._terms.variable import WITHHELD, Covariate, Variable

FEW_PEOPLE = 10
"""Groups that mostly have fewer are people or households. Their effects are pooled by this many."""
_KNOTS_PER_FUNCTION, _VALUES_PER_MEAN = 12, 4
_Fitted = TypeVar("_Fitted", bound=FittedModel[Any])
_Part = TypeVar("_Part")


def is_of_individuals(fitted: FittedModel[Any], factor: Variable) -> bool:
    """Whether the factor's levels stand for single people, or for a few."""
    if not fitted.setup.has_rows:
        return WITHHELD in factor.levels[0]
    people = _people_in(fitted.setup.data, factor.codes(fitted.rows))
    return bool(np.median(people[people > 0]) < FEW_PEOPLE)


def _people_in(data: Any, group: Array) -> Array:
    """How many people each group is known to have. One person may have many rows of follow-up."""
    if not hasattr(data, "times"):
        return np.bincount(group, getattr(data, "totals", None))
    if data.counted:
        return np.bincount(group, data.people)
    subject = np.arange(len(group)) if data.history is None else data.history.subject
    subjects = pd.Series(subject).groupby(group).nunique()
    # Rows are of different people if they are followed at the same time.
    steps = pd.DataFrame(
        {
            "group": np.tile(group, 2),
            "time": np.concatenate([data.times.entry, data.times.exit]),
            "step": np.repeat([1, -1], len(group)),
        }
    ).sort_values(["group", "time", "step"])
    at_once = steps["step"].cumsum().groupby(steps["group"]).max()
    in_turn = (at_once <= 1) & (subjects > 1)
    return subjects.mask(in_turn, 1).to_numpy()


def strata_of_individuals(fitted: FittedModel[Any]) -> list[Covariate]:
    """Columns that only divide the rows into many small strata, as matched sets do."""
    in_terms = fitted.design.predictors[0].needed
    return [
        column
        for column in fitted.design.covariates
        if column.name not in in_terms
        and len(column.levels) >= FEW_PEOPLE
        and is_of_individuals(fitted, _as_factor(column))
    ]


def _as_factor(column: Covariate) -> Variable:
    return Variable(Expression.column(column.name), tuple(map(label, column.levels)))


def _unlabelled(whole: Any, column: Covariate) -> Any:
    """A design or a setup, with numbers in place of the column's labels."""
    old = _as_factor(column).levels
    new = tuple(f"{WITHHELD}{number})" for number in range(1, len(old) + 1))
    whole = _changed(whole, Variable, lambda v: replace(v, levels=new) if v.levels == old else v)
    return _changed(whole, Covariate, {column: replace(column, typical=new[0], levels=new)}.get)


def without_individuals(
    fitted: _Fitted, original: FittedModel[Any]
) -> tuple[_Fitted, list[Caution]]:
    """`fitted` is `original` without its rows."""
    factors = list(dict.fromkeys(p.term.grouping for p in fitted.design.grouped if p.term.grouping))
    private = [factor for factor in factors if is_of_individuals(original, factor)]
    public = {n for f in factors if f not in private for n in f.expression.variables}
    design, estimate, setup = fitted.design, fitted.estimate, fitted.setup
    remarks = []
    for factor in private:
        pooling = _Pooling.of(design, estimate, factor, public)
        design = _changed(design, Variable, {factor: pooling.factor}.get)
        estimate, setup = pooling.estimate(estimate), setup.remixed(pooling.means)
        text = (
            f"The groups of {factor.name} are individuals, or nearly so, and this fit was saved "
            "without its rows. So it has neither their labels nor their own effects, and averages "
            "over them differ slightly from those of the original fit."
        )
        remarks.append(Caution(text, "individuals withheld", factor.name))
    for column in strata_of_individuals(original):
        design, setup = _unlabelled(design, column), _unlabelled(setup, column)
    design = _changed(design, Spline, _on_pooled_knots)
    return replace(fitted, design=design, estimate=estimate, setup=setup), remarks


def _changed(whole: Any, kind: type[_Part], change: Callable[[_Part], _Part | None]) -> Any:
    """A design, or a part of one, with each part of this kind changed, unless to None."""
    if isinstance(whole, kind):
        return change(whole) or whole
    if type(whole) is tuple:
        return tuple(_changed(part, kind, change) for part in whole)
    if is_dataclass(whole) and not isinstance(whole, type):
        parts = {f.name: _changed(getattr(whole, f.name), kind, change) for f in fields(whole)}
        return replace(whole, **parts)
    return whole


def _on_pooled_knots(spline: Spline) -> Spline | None:
    """A thin-plate spline has a knot at each observed value. This is the same curve, to about five
    digits, on knots that follow only the means of neighbouring values."""
    breaks, functions = spline.breaks, spline.coefficients.shape[1]
    is_for_age = spline.level_below and spline.degree == 3  # whose knots follow a formula
    fills_a_grid = np.ptp(breaks) < 2 * len(breaks) * np.diff(breaks).min()  # as whole years do
    if len(breaks) <= functions + 3 or is_for_age or fills_a_grid:
        return None
    runs = np.array_split(breaks[1:-1], max((len(breaks) - 2) // _VALUES_PER_MEAN, 1))
    means = np.array([breaks[0], *map(np.mean, runs), breaks[-1]])
    # Half of the knots follow the values, and half are spread evenly.
    place = np.linspace(0, 1, len(means)) + (means - means[0]) / (means[-1] - means[0])
    knots = np.interp(np.linspace(0, 2, _KNOTS_PER_FUNCTION * (functions + 1)), place, means)
    orders = range(1, spline.degree // 2 + 1)
    ends = [[(r, spline(knots[[end]], r)[0]) for r in orders] for end in (0, -1)]
    curve = make_interp_spline(
        knots, spline(knots), spline.degree, bc_type=ends if orders else None
    )
    return replace(spline, knots=curve.t, coefficients=curve.c)


@dataclass(frozen=True)
class _Pooling:
    """A factor's levels in the order of their effects, cut into runs that share one effect.

    Whatever treats the members of a run alike, as an average over the groups does, keeps its
    variance.
    """

    factor: Variable
    """With labels that name no one."""
    order: Array
    starts: Array
    """Of the runs, in `order`."""
    positions: Array
    """In the parameter vector, by function and level."""

    @classmethod
    def of(cls, design: Design, estimate: Estimate, factor: Variable, public: set[str]) -> _Pooling:
        """In a nested factor, the columns that are `public` keep their labels and their runs."""
        spans = [placed.span for placed in design.grouped if placed.term.grouping == factor]
        positions = np.concatenate([np.arange(design.size)[span] for span in spans])
        positions = positions.reshape(-1, len(factor.levels))
        names = factor.expression.variables if factor.level_rows() is not None else ("",)
        parts = [split_nested(level) if len(names) > 1 else [level] for level in factor.levels]
        shown = [name in public for name in names]
        shown[-1] &= not all(shown)
        outer = pd.factorize(np.array([str(np.array(own)[shown]) for own in parts]))[0]
        order = np.lexsort([estimate.theta[positions[0]], outer])
        blocks = np.split(np.arange(len(order)), np.flatnonzero(np.diff(outer[order])) + 1)
        runs = [run for own in blocks for run in np.array_split(own, len(own) // FEW_PEOPLE or 1)]
        labels = tuple(
            ":".join(
                part.replace(":", "\\:") if is_shown else f"{WITHHELD}{number})"
                for part, is_shown in zip(parts[level], shown, strict=True)
            )
            for number, level in enumerate(order, 1)
        )
        starts = np.array([run[0] for run in runs])
        return cls(replace(factor, levels=labels), order, starts, positions)

    @property
    def sizes(self) -> Array:
        return np.diff(self.starts, append=len(self.order))

    def _by_level(self, values: Array) -> Array:
        """The mean of each level's run, along the last axis."""
        sums = np.add.reduceat(values[..., self.order], self.starts, axis=-1)
        return np.repeat(sums / self.sizes, self.sizes, axis=-1)

    def means(self, values: Array, first: int = 0) -> Array:
        """The same for the parameters, from `first` on, that lie along the last axis."""
        inside = (self.positions[:, 0] >= first) & (self.positions[:, 0] < first + values.shape[-1])
        pooled, own = values.copy(), self.positions[inside] - first
        pooled[..., own] = self._by_level(values[..., own])
        return pooled

    def estimate(self, estimate: Estimate) -> Estimate:
        theta, posterior = self.means(estimate.theta), estimate.posterior
        for own in self.positions:  # the effects keep their spread
            centre, spread = theta[own].mean(), theta[own].std()
            if spread > 1e-6 * estimate.theta[own].std():
                theta[own] = centre + (theta[own] - centre) * estimate.theta[own].std() / spread
        if posterior is not None:
            posterior = replace(posterior, theta=self._shuffled(posterior.theta, estimate))
        return replace(
            estimate,
            theta=theta,
            covariance=self._covariance(estimate.covariance),
            bias=None if estimate.bias is None else self.means(estimate.bias),
            edf=self.means(estimate.edf),
            test_df=self.means(estimate.test_df),
            posterior=posterior,
            token=uuid4(),
        )

    def _shuffled(self, draws: Array, estimate: Estimate) -> Array:
        """Each draw deals out the effects of a run afresh, by a seed that the file lacks."""
        rng = np.random.default_rng(estimate.theta[self.positions[0]].view(np.uint64))
        run = np.repeat(np.arange(len(self.starts)), self.sizes)
        dealt = self.order[np.argsort(run + rng.random((*draws.shape[:-1], len(run))))]
        shuffled = draws.copy()
        for own in self.positions:
            shuffled[..., own] = np.take_along_axis(draws[..., own], dealt, axis=-1)
        return shuffled

    def _covariance(self, before: Covariance) -> Covariance:
        """Its mean over all ways to deal out the effects of each run."""
        n = len(before.dense)
        dense = self.means(self.means(before.dense).T)
        within = self.means(before.dense.diagonal()) - dense.diagonal()
        for own in self.positions[self.positions[:, 0] < n]:
            for run in np.split(own, self.starts[1:]):
                contrasts = np.eye(len(run)) - 1 / len(run)
                dense[np.ix_(run, run)] += within[run[0]] * contrasts / max(1 - 1 / len(run), 0.5)
        slope, residual = self.means(self.means(before.slope).T, n).T, before.residual
        if self.positions.max() >= n:
            residual = self._residual(residual, n)
        return Covariance(dense, slope, residual)

    def _residual(self, before: tails.Tail, first: int) -> tails.Tail:
        """Each entry becomes the mean of those that dealing out could put in its place.

        Where such entries are not all within the tail's blocks, the covariance is left out.
        """
        if isinstance(before, np.ndarray):
            return self.means(before, first)
        cells, own = before.tocoo(), self.positions[self.positions[:, 0] >= first] - first
        place, run, level = (np.arange(cells.shape[0]) for _ in range(3))
        place[own[:, self.order]] = own
        run[own], level[own] = np.repeat(own[:, self.starts], self.sizes, axis=1), own[0]
        i, j, size = place[cells.row], place[cells.col], np.bincount(run)[run]
        same = level[i] == level[j]
        kind = np.unique((run[i] * len(run) + run[j]) * 2 + same, return_inverse=True)[1]
        in_one_run = level[run[i]] == level[run[j]]
        possible, found = size[i] * np.where(same, 1, size[j] - in_one_run), np.bincount(kind)[kind]
        entries, whole = np.bincount(kind, cells.data)[kind] / found, found == possible
        return sparse.csr_array((entries[whole], (i[whole], j[whole])), shape=cells.shape)
