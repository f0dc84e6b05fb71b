"""The nonparametric maximum likelihood estimate from censoring intervals.

All mass lies on the innermost intervals, here called cells, and each row covers a run of them.
With F the cumulative masses, a row's probability is P = F[stop] - F[start], so that every step
takes time and memory in proportion to the rows.

Let dⱼ be the sum of share/P over the rows that cover cell j. The masses maximize the likelihood
if and only if every dⱼ ≤ 1, with equality where there is mass; and max dⱼ - 1 bounds the
log-likelihood per person that is still to be gained.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import optimize
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator, cg

from bayessplines._algebra.types import Array
from bayessplines._data.times import ROUNDING
from bayessplines._likelihoods.cell_ranges import CellRanges
from bayessplines._models.intervals.estimate import first_reaching
from bayessplines._models.intervals.intervals import Intervals

TOLERANCE = 1e-8
_MOST_STEPS = 500
_MOST_HALVINGS = 30
_MOST_PRUNINGS = 6
_MOST_DENSE = 400


@dataclass(frozen=True)
class Support:
    """Masses on disjoint intervals (left, right], in order. Equal ends are a point.

    The data do not say where in its interval a mass lies, so each quantity is a range.
    """

    left: Array
    right: Array
    mass: Array

    @classmethod
    def of(cls, left: Array, right: Array, mass: Array) -> Support:
        held = mass > 0
        return cls(left[held], right[held], mass[held])

    def survival(self, times: Array) -> tuple[Array, Array]:
        remaining = np.append(self.mass[::-1].cumsum()[::-1], 0.0)
        remaining /= remaining[0]
        passed = np.searchsorted(self.right, times * (1 + ROUNDING), side="right")
        entered = np.searchsorted(self.left, times * (1 - ROUNDING))
        return remaining[np.maximum(entered, passed)], remaining[passed]

    def quantile(self, p: Array) -> tuple[Array, Array]:
        cumulative = self.mass.cumsum()
        return first_reaching(cumulative, self.left, p), first_reaching(cumulative, self.right, p)


@dataclass(frozen=True)
class Maximum:
    mass: Array
    violation: float
    """The largest departure from the optimality conditions."""


def innermost(intervals: Intervals) -> tuple[Array, Array, CellRanges]:
    """The ends of the cells, and the rows' cover. A cell is a left end followed by a right end."""
    n = len(intervals)
    times, rank = np.unique(np.concatenate([intervals.left, intervals.right]), return_inverse=True)
    # At one time, exact rows open, then rows close, and only then do censored rows open.
    opens, closes = 3 * rank[:n] + 2 * ~intervals.exact, 3 * rank[n:] + 1
    used = np.zeros(3 * len(times), dtype=bool)
    used[opens] = used[closes] = True
    events = np.flatnonzero(used)
    closing = events % 3 == 1
    first = np.flatnonzero(~closing[:-1] & closing[1:])
    closed = np.cumsum(np.bincount(events[first + 1], minlength=len(used)))
    cell_ranges = CellRanges(closed[opens], closed[closes], len(first))
    return times[events[first] // 3], times[events[first + 1] // 3], cell_ranges


def maximize(cell_ranges: CellRanges, weights: Array, tolerance: float = TOLERANCE) -> Maximum:
    """Alternate three steps, none of which lowers the likelihood.

    The convex minorant step finds the cells that need mass, the EM step settles exact times, and
    Newton's step on the cells with mass converges quickly once those are the right ones.
    """
    shares = weights / weights.sum()
    mass = _sparse_start(cell_ranges)
    for steps in range(_MOST_STEPS + 1):
        chance = cell_ranges.along(mass)
        slope = cell_ranges.across(shares / chance)
        violation = max(slope.max() - 1, 1 - slope[mass > 0].min())
        if violation < tolerance or steps == _MOST_STEPS:
            break
        mass = _climb(
            cell_ranges, shares, mass, chance, _minorant(cell_ranges, shares, mass, chance)
        )
        held = mass > 0
        support, own = cell_ranges.restricted(held), mass[held]
        own = own * support.across(shares / support.along(own))
        chance = support.along(own)
        mass[held] = _climb(support, shares, own, chance, _newton(support, shares, own, chance))
    # A cell that is only just not needed keeps a trace of mass, which is no part of the support.
    mass = np.where(mass > 1e-6 * shares.min(), mass, 0.0)
    return Maximum(mass / mass.sum(), float(violation))


def _sparse_start(cell_ranges: CellRanges) -> Array:
    """Equal masses on as few cells as give every row some, and on a coarse grid."""
    first_stop = np.full(cell_ranges.n_cells + 1, cell_ranges.n_cells + 1)
    np.minimum.at(first_stop, cell_ranges.start, cell_ranges.stop)
    next_stop = np.minimum.accumulate(first_stop[::-1])[::-1].tolist()
    chosen, stop = list(range(0, cell_ranges.n_cells, 1 + cell_ranges.n_cells // 30)), next_stop[0]
    while stop <= cell_ranges.n_cells:
        chosen.append(stop - 1)
        stop = next_stop[stop]
    mass = np.zeros(cell_ranges.n_cells)
    mass[chosen] = 1.0
    return mass / mass.sum()


def _climb(
    cell_ranges: CellRanges, shares: Array, mass: Array, chance: Array, target: Array
) -> Array:
    """Move towards `target`, halving the step until the likelihood does not fall."""
    change = cell_ranges.along(target - mass) / chance
    for halvings in range(_MOST_HALVINGS):
        step = 0.5**halvings
        # No row may lose nearly all its probability at once: it would be slow to regain it.
        if step * change.min() > -0.95 and shares @ np.log1p(step * change) > -1e-15:
            return (1 - step) * mass + step * target
    return mass.copy()


def _minorant(cell_ranges: CellRanges, shares: Array, mass: Array, chance: Array) -> Array:
    """Newton's step in F with a diagonal Hessian, kept monotone by isotonic regression."""
    ratio = shares / chance
    gradient = cell_ranges.at_nodes(ratio, -1.0)[1:-1]
    curvature = cell_ranges.at_nodes(ratio / chance, 1.0)[1:-1]
    wanted = mass.cumsum()[:-1] + gradient / curvature
    monotone = optimize.isotonic_regression(wanted, weights=curvature).x.clip(0, 1)
    nodes = np.concatenate([[0.0], monotone, [1.0]])
    return nodes[1:] - nodes[:-1]


def _newton(cell_ranges: CellRanges, shares: Array, mass: Array, chance: Array) -> Array:
    """The maximum of the quadratic approximation, leaving out cells that it makes negative."""
    curvature, target = shares / chance**2, mass
    for _ in range(_MOST_PRUNINGS):
        kept = target > 0
        part, base = cell_ranges.restricted(kept), mass[kept] / mass[kept].sum()
        target = np.zeros(cell_ranges.n_cells)
        target[kept] = base
        if part.n_cells > 1:
            pull = curvature * (2 * chance - part.along(base))
            move = _solve(part, curvature, part.at_nodes(pull, -1.0)[1:-1])
            nodes = np.concatenate([[0.0], move, [0.0]])
            target[kept] += nodes[1:] - nodes[:-1]
        if target.min() >= 0:
            break
    target = np.maximum(target, 0)
    return target / target.sum()


def _solve(cell_ranges: CellRanges, curvature: Array, gradient: Array) -> Array:
    """Solve with the information about F: the Laplacian of a graph whose edges are the rows."""
    nodes, length = cell_ranges.n_cells + 1, cell_ranges.stop - cell_ranges.start
    curvature = curvature * (length > 0)
    diagonal = cell_ranges.at_nodes(curvature, 1.0)[1:-1]
    if cell_ranges.n_cells <= max(_MOST_DENSE, np.sqrt(2 * len(curvature))):
        edges = np.bincount(cell_ranges.start * nodes + cell_ranges.stop, -curvature, nodes**2)
        upper = edges.reshape(nodes, nodes)[1:-1, 1:-1]
        np.fill_diagonal(upper, diagonal)
        _, solution, failed = lapack.dposv(upper, gradient)
        return np.zeros(len(gradient)) if failed else solution

    # Many cells come from many exact times, which make the tridiagonal part dominant.
    beside = -np.bincount(cell_ranges.start, curvature * (length == 1), nodes)[1:-2]
    factors = lapack.dpttrf(diagonal, beside)[:2]

    def multiply(move: Array) -> Array:
        full = np.concatenate([[0.0], move, [0.0]])
        return cell_ranges.at_nodes(
            curvature * (full[cell_ranges.stop] - full[cell_ranges.start]), -1.0
        )[1:-1]

    shape = (len(gradient), len(gradient))
    rough = LinearOperator(shape, lambda vector: lapack.dpttrs(*factors, vector)[0], dtype=float)
    information = LinearOperator(shape, multiply, dtype=float)
    return cg(information, gradient, rtol=1e-3, maxiter=100, M=rough)[0]
