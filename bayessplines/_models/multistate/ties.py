"""The jumps of a Cox baseline at times when several people leave, by whatever cause.

A fit of one cause takes those who leave by another at the same time to be at risk throughout it.
If all who leave hold a share q of the risk set, that set is on average smaller by the factor
g(q) = -log(1 - q)/q, by which Breslow's jump is therefore multiplied. This is Efron's rule, made
continuous and applied to all causes together. With no covariates it gives Aalen and Johansen's
estimate.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from bayessplines._algebra.sparse import by_rows, summing
from bayessplines._algebra.types import Array
from bayessplines._data.times import ROUNDING, reached
from bayessplines._inference.fitted import FittedModel
from bayessplines._likelihoods.cox import JumpInfluence, Jumps
from bayessplines._models.hazards.cox_setup import CoxSetup, partial_likelihood
from bayessplines._models.hazards.risk_sets import cells_until
from bayessplines._models.multistate.increments import jump_times
from bayessplines._terms.episodes import Episodes
from bayessplines._terms.in_time import columns_on

_ALL, _NEARLY_ALL = 1 - 1e-9, 1 - 1e-6
_MOST_WIDENING = 1.5
"""Greenwood's factor has no bound as the risk set empties, while the causes' shares have one."""


def _depletion(share: Array) -> Array:
    share = np.clip(share, 1e-12, _ALL)
    return -np.log1p(-share) / share


def _elasticity(share: Array) -> Array:
    """The derivative of log g in log q."""
    return np.where(
        share < _NEARLY_ALL, 1 / ((1 - share.clip(max=_ALL)) * _depletion(share)) - 1, 0
    )


def _passed(setup: CoxSetup, times: Array) -> Array:
    return cells_until(setup.edges[1:], setup.keys, setup.stratum, reached(times))


def _cell_at(setup: CoxSetup, times: Array) -> Array:
    """For each row, the jump at its time in its stratum, or -1."""
    cell = _passed(setup, times) - 1
    same = (setup.cell_stratum[cell] == setup.stratum) & (reached(jump_times(setup)[cell]) >= times)
    return np.where(same, cell, -1)


@dataclass(frozen=True)
class Ties:
    jumps: Jumps
    rows: Array
    """Those who leave at a tied time."""
    cell: Array
    part: Array
    """For each of them: that time's cell, and their part of the risk of all who leave then."""
    elasticity: Array
    """By cell, the derivative of log g in log q."""

    @classmethod
    def of(cls, fitted: FittedModel[Any], leaves: Array, least: int) -> Ties | None:
        """`leaves` marks the rows that end in any event. A tie is of at `least` so many people."""
        setup, data, theta = fitted.setup, fitted.setup.data, fitted.estimate.theta
        cell, count = _cell_at(setup, data.times.exit), len(setup.keys)
        rows = np.flatnonzero(leaves & (cell >= 0))
        tied = np.bincount(cell[rows], data.people[rows], count) >= least
        if not tied.any():
            return None
        rows = rows[tied[cell[rows]]]
        cell, times, weights = cell[rows], data.times.exit[rows], data.weights[rows]
        onsets = {onset: t[rows] for onset, t in setup.history(fitted.design).onsets.items()}
        instants = Episodes(np.arange(len(rows)), times * (1 - ROUNDING), times)
        columns = columns_on(fitted.design, data.rows.iloc[rows], onsets, instants, setup.time_grid)
        breslow = replace(partial_likelihood(fitted), efron=False).jumps(theta)
        events = np.bincount(cell, weights * data.times.exact[rows], count)
        shares = weights * np.exp(columns(theta) + breslow.log_size[cell]) / events[cell]
        share = np.bincount(cell, shares, count)
        factor, left = _depletion(share), 1 - np.minimum(share, _ALL)
        elasticity = tied * _elasticity(share)
        part = shares / share[cell]
        leavers = summing(cell, count) @ (part[:, None] * columns.expanded().widened().dense)
        widening = np.minimum(1 / (left * factor**2), _MOST_WIDENING)
        slope = breslow.slope + elasticity[:, None] * (breslow.slope - leavers)
        jumps = Jumps(
            np.where(tied, breslow.log_size + np.log(factor), setup.jumps.log_size),
            np.where(tied, breslow.relative_variance * widening, setup.jumps.relative_variance),
            np.where(tied[:, None], slope, setup.jumps.slope),
        )
        return cls(jumps, rows, cell, part, elasticity)

    def scores(self, fitted: FittedModel[Any]) -> JumpInfluence:
        """Breslow's, and each unit's influence through q."""
        breslow = replace(partial_likelihood(fitted), efron=False).jump_influence(
            fitted.estimate.theta
        )
        places = fitted.setup.data.unit[self.rows], self.cell
        through = (self.elasticity[self.cell] * self.part, places)
        return replace(
            breslow,
            of_events=breslow.of_events + sparse.csr_array(through, breslow.of_events.shape),
            per_risk=breslow.per_risk * (1 + self.elasticity),
        )


def before_marker(
    setup: CoxSetup, jumps: Jumps, onsets: Array, least: int
) -> tuple[Jumps, JumpInfluence] | None:
    """A marker model's jumps for the unmarked, whose risk set is also emptied by tied onsets; and
    each unit's influence on the log of their ratio to `jumps`."""
    data, count = setup.data, len(setup.keys)
    until, marked = np.minimum(onsets, data.times.exit), onsets < data.times.exit
    cell, waiting = _cell_at(setup, until), until > data.times.entry

    def at_jumps(chosen: Array, weights: Array) -> Array:
        chosen = chosen & waiting & (cell >= 0)
        return np.bincount(cell[chosen], weights[chosen], count)

    leaves = marked | data.times.exact
    tied = (at_jumps(leaves, data.people) >= least) & (at_jumps(marked, data.people) > 0)
    if not tied.any():
        return None
    ends = np.column_stack([_passed(setup, t) for t in (data.times.entry, until)])
    risk_ends = by_rows(ends, np.outer(data.weights * waiting, [-1, 1]), count + 1)
    at_risk = np.where(tied, -risk_ends.sum(axis=0).cumsum()[:-1], np.inf)
    every, own = (at_jumps(rows, data.weights) / at_risk for rows in (leaves, leaves & ~marked))
    per_event = [_elasticity(q) / q.clip(1e-12) / at_risk for q in (every, own)]
    of_events = (per_event[0][cell] - ~marked * per_event[1][cell]) * data.weights
    of_events = by_rows(cell.clip(0), of_events * (leaves & waiting & (cell >= 0)), count)
    units = summing(data.unit, data.unit.max() + 1)
    per_risk = (_elasticity(every) - _elasticity(own)) / at_risk
    return (
        replace(jumps, log_size=jumps.log_size + np.log(_depletion(every) / _depletion(own))),
        JumpInfluence(units @ of_events, units @ risk_ends, per_risk),
    )
