"""What fits to the same people share: tied times, and the clusters that move them all at once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bayessplines._algebra.sparse import summing
from bayessplines._algebra.types import Array
from bayessplines._errors import DataError
from bayessplines._inference.record import FitRecord
from bayessplines._likelihoods.base import HasScores, require
from bayessplines._likelihoods.cox import JumpInfluence, Jumps
from bayessplines._models.hazards import sharing
from bayessplines._models.hazards.cox_setup import CoxSetup, partial_likelihood
from bayessplines._models.hazards.influence import Influence, PooledInfluence, UnitInfluence
from bayessplines._models.multistate import same_people
from bayessplines._models.multistate.ties import Ties, before_marker


@dataclass(frozen=True, eq=False)
class MarkerInfluence(UnitInfluence):
    unmarked: JumpInfluence
    """What a unit adds to its influence on the jumps of the unmarked, through tied onsets."""


@dataclass(frozen=True, eq=False)
class Link:
    """Of one fit. Where a field is None, the fit holds as it is."""

    jumps: Jumps | None = None
    unmarked_jumps: Jumps | None = None
    influence: Influence | None = None
    """Of units that are the same in every fit."""


@dataclass(frozen=True, eq=False)
class Links:
    parts: tuple[Link, ...]
    units: int = 0
    """The number of independent units, under a robust variance."""


@dataclass(frozen=True)
class SharedCohort:
    """The same people in each of some fits that have their rows."""

    states: Sequence[FitRecord[Any]]
    places: Sequence[Array]
    """For each fit, their positions among its rows; -1 for any that it lacks."""
    leaves: Sequence[Array]
    """For each fit, which of its rows end in an event that takes them out of its risk set."""

    @property
    def robust(self) -> bool:
        """If one fit has a robust variance, all get it."""
        return any(map(is_robust, self.states))

    def units(self) -> dict[int, sparse.csr_array]:
        """Under a robust variance, the matrices that add up each fit's units within common ones."""
        if not self.robust:
            return {}
        if any(state.parameters.bayesian for state in self.states):
            raise DataError(
                "One fit has a robust variance, from clusters or sampling weights, and another is "
                "by method='bayes', which has none. Their joint limits would be too narrow. Fit "
                "all by 'glmm' or 'pl', or model the clusters with re() in every fit."
            )
        own = [state.setup.data.unit for state in self.states]
        in_all = np.min(self.places, axis=0) >= 0
        starts = np.cumsum([0, *(unit.max() + 1 for unit in own)])
        nodes = [
            start + unit[place[in_all]]
            for start, unit, place in zip(starts, own, self.places, strict=False)
        ]
        edges = np.tile(nodes[0], len(nodes)), np.concatenate(nodes)
        graph = sparse.csr_array((np.ones(len(edges[0])), edges), (starts[-1], starts[-1]))
        count, common = connected_components(graph, directed=False)
        if len(np.unique(common[nodes[0]])) < min(len(np.unique(each)) for each in nodes):
            raise DataError(
                "The fits have clusters that cut across each other, so no units are independent in "
                "all of them. Give every fit the same cluster=."
            )
        parts = np.split(common, starts[1:-1])
        return {i: summing(part, count) for i, part in enumerate(parts)}

    def links(self, least: int | None = None) -> Links:
        """Ties are of at `least` so many people. Baselines alone are joined at every time, so that
        they give exactly the Aalen–Johansen estimate."""
        alone = all(isinstance(s.setup, CoxSetup) and not s.design.size for s in self.states)
        least = least or (1 if alone else 2)
        units, parts = self.units(), []
        for i, (state, leaves) in enumerate(zip(self.states, self.leaves, strict=True)):
            link, ties, unmarked, setup = Link(), None, None, state.setup
            if isinstance(setup, CoxSetup):
                ties = Ties.of(state, leaves, least)
                link = Link(None if ties is None else ties.jumps)
                if state.design.predictors[0].onsets:
                    jumps, onsets = link.jumps or setup.jumps, same_people.onsets(state)
                    if found := before_marker(setup, jumps, onsets, least):
                        link, unmarked = replace(link, unmarked_jumps=found[0]), found[1]
            if i in units:
                link = replace(link, influence=_influence(state, ties, unmarked, units[i]))
            parts.append(link)
        return Links(tuple(parts), max((each.shape[0] for each in units.values()), default=0))

    def without_rows(self, bare: Sequence[FitRecord[Any]]) -> Links:
        """For the `bare` fits. A tie of few people would give them away, and matters little.

        Units that stand for no one have the same sums of squares and products, across the fits.
        """
        links = self.links(sharing.POOLED_EVENTS)
        pairs = list(zip(self.states, links.parts, strict=True))
        parts = [Link(_pooled(s, p.jumps), _pooled(s, p.unmarked_jumps)) for s, p in pairs]
        withheld = any(
            whole.design.size != own.design.size
            for whole, own in zip(self.states, bare, strict=True)
        )
        if not self.robust or withheld:
            return Links(tuple(parts), links.units)
        own = [_in_blocks(*pair) for pair in pairs]
        columns = [part for each in own for part in (each.on_coefficients, each.on_blocks)]
        root = np.asarray(np.linalg.qr(np.hstack(columns), mode="r"))
        root *= np.where(root.diagonal() < 0, -1, 1)[:, None]  # its signs are those of some units
        roots = iter(np.split(root, np.cumsum([part.shape[1] for part in columns])[:-1], axis=1))
        for i, each in enumerate(own):
            joint = replace(each, on_coefficients=next(roots), on_blocks=next(roots))
            parts[i] = replace(parts[i], influence=joint)
        return Links(tuple(parts), links.units)


def is_robust(state: FitRecord[Any]) -> bool:
    """From what a saved fit keeps, since its likelihood no longer says."""
    return not (state.true_likelihood or state.estimate.criterion == "pql")


def _influence(
    state: FitRecord[Any], ties: Ties | None, unmarked: JumpInfluence | None, sums: sparse.csr_array
) -> Influence:
    theta, bread = state.estimate.theta, state.mode.covariance
    scores = require(state.likelihood, HasScores, "A robust covariance").scores(theta)
    dense = scores.widened().dense + (0 if scores.tail is None else scores.tail @ bread.slope)
    on_coefficients = sums @ dense @ bread.dense
    if not isinstance(state.setup, CoxSetup):
        return PooledInfluence(on_coefficients, on_coefficients[:, :0], np.zeros(0, int), theta[:0])
    own = partial_likelihood(state).jump_influence(theta) if ties is None else ties.scores(state)

    def summed(each: JumpInfluence) -> JumpInfluence:
        return replace(each, of_events=sums @ each.of_events, risk_ends=sums @ each.risk_ends)

    if unmarked is None:
        return UnitInfluence(on_coefficients, summed(own))
    return MarkerInfluence(on_coefficients, summed(own), summed(unmarked))


def _bare(state: FitRecord[Any], **changes: Any) -> CoxSetup:
    return replace(state, setup=replace(state.setup, **changes)).without_rows().setup


def _pooled(state: FitRecord[Any], jumps: Jumps | None) -> Jumps | None:
    return None if jumps is None else _bare(state, jumps=jumps, robust=False).jumps


def _in_blocks(state: FitRecord[Any], link: Link) -> PooledInfluence:
    """Each unit's influence on the blocks of the pooled baseline."""
    whole, setup = link.influence, state.setup
    if isinstance(whole, PooledInfluence):
        return whole
    assert whole is not None
    jumps = link.jumps or setup.jumps
    bare = _bare(state, jumps=jumps, robust=True)
    new = np.zeros(len(bare.keys), int)
    if bare.pooled_influence is not None:
        new = bare.pooled_influence.block
    block = np.full(len(setup.keys), -1)
    for stratum in np.unique(bare.cell_stratum):  # pooling keeps the cumulative hazard of a block
        old, own = setup.cell_stratum == stratum, bare.cell_stratum == stratum
        before, after = map(
            np.logaddexp.accumulate, (jumps.log_size[old], bare.jumps.log_size[own])
        )
        block[old] = np.append(new[own], -1)[np.searchsorted(after, before - 1e-9)]
    loads = np.exp(jumps.log_size - jumps.log_size.max())[:, None] * (
        block[:, None] == np.arange(new.max() + 1)
    )
    on_blocks = whole.on_jumps(loads / (loads.sum(axis=0) + 1e-300))
    return PooledInfluence(whole.on_coefficients, on_blocks, new, bare.jumps.relative_variance)
