"""The uncertainty of several fits at once.

Their likelihoods factorize, so their errors are independent, but for two sources: the units of a
robust variance, each of which moves every fit; and the groups of a random term, whose effects on
different causes may be correlated.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from uuid import uuid5

import numpy as np

from bayessplines._algebra import tails
from bayessplines._algebra.arrowhead import Covariance
from bayessplines._algebra.sparse import summing
from bayessplines._algebra.types import Array
from bayessplines._inference.averages import over_groups
from bayessplines._inference.fitted import FittedModel
from bayessplines._inference.parameters import Parameters
from bayessplines._inference.profiles import Profiles
from bayessplines._models.hazards import sharing
from bayessplines._models.hazards.cox_setup import CoxSetup
from bayessplines._models.hazards.influence import PooledInfluence
from bayessplines._models.multistate.increments import Gradient
from bayessplines._models.multistate.links import Links, MarkerInfluence
from bayessplines._models.multistate.transition import Transition, with_jumps

DRAWS = 2000
_NOISE_ROWS = 2000


@dataclass(frozen=True, eq=False)
class JointCovariance:
    transitions: tuple[Transition, ...]
    units: int
    """As in `Links`."""

    @classmethod
    def of(cls, fits: Sequence[FittedModel[Any]], links: Links) -> JointCovariance:
        """Each gets a seed of its own, since fits that share one have correlated draws."""
        transitions = []
        for place, (fit, link) in enumerate(zip(fits, links.parts, strict=True)):
            influence, own = link.influence, with_jumps(fit, link.jumps)
            if isinstance(own.setup, CoxSetup):
                influence = influence or fit.setup.influence(fit)
                if isinstance(influence, PooledInfluence):
                    share = sharing.joined(own.setup.jumps, influence.block)[1]
                    influence = replace(influence, share=share)
            seed = int(np.random.SeedSequence([fit.estimate.seed, place, 2]).generate_state(1)[0])
            own = replace(own, estimate=replace(own.estimate, seed=seed))
            transitions.append(
                Transition(own, link.unmarked_jumps, influence, link.influence is not None)
            )
        return cls(tuple(transitions), links.units)

    def over_groups(self, profiles: Profiles) -> tuple[JointCovariance, Profiles]:
        """As `averages.over_groups`. A fitted group has its effects in every fit, while each fit
        by `bayes` integrates over its own."""
        if profiles.shares is None or not any(
            transition.fitted.design.grouped for transition in self.transitions
        ):
            return self, profiles
        transitions, given = list(self.transitions), profiles
        for i in np.argsort(
            [not transition.fitted.parameters.bayesian for transition in transitions], kind="stable"
        ):
            fitted, wider = over_groups(transitions[i].fitted, profiles)
            names = {}
            if fitted.parameters.bayesian:
                names = {n: f"{n}⟨{i}⟩" for n in wider.rows if n not in profiles.rows}
                wider = replace(wider, rows=wider.rows.rename(columns=names))
                mean = fitted.parameters.draws.mean(axis=0)
                fitted = replace(fitted, estimate=replace(fitted.estimate, theta=mean))
            elif profiles is not given:
                fitted = over_groups(transitions[i].fitted, given)[0]
            own_columns = {new: old for old, new in names.items()}
            transitions[i], profiles = (
                replace(transitions[i], fitted=fitted, own_columns=own_columns),
                wider,
            )
        return replace(self, transitions=tuple(transitions)), profiles

    @property
    def bayesian(self) -> bool:
        return all(transition.fitted.parameters.bayesian for transition in self.transitions)

    @cached_property
    def source(self) -> Parameters:
        """By which the curves of these fits know each other, and whether they are posterior."""
        parts = [transition.fitted.estimate for transition in self.transitions]
        token = uuid5(parts[0].token, " ".join(str(part.token) for part in parts))
        posterior = parts[0].posterior if self.bayesian else None
        return Parameters(replace(parts[0], token=token, posterior=posterior))

    @property
    def df(self) -> float:
        """Of Student's t."""
        return min(
            self.units - 1 if self.units else np.inf,
            *(w.fitted.parameters.df for w in self.transitions),
        )

    @cached_property
    def posterior_draws(self) -> dict[int, Array]:
        """Of each fit by `bayes`; shuffled, since chains from one seed may move together."""
        found = {}
        for i, transition in enumerate(self.transitions):
            if (posterior := transition.fitted.estimate.posterior) is not None:
                rng = np.random.default_rng([transition.fitted.estimate.seed, 2])
                found[i] = posterior.draws[np.resize(rng.permutation(len(posterior.draws)), DRAWS)]
        return found

    @cached_property
    def _covariances(self) -> list[Covariance]:
        """Of each fit's parameters, less what its units' influences account for."""
        found = []
        for transition in self.transitions:
            whole = transition.fitted.estimate.covariance
            if transition.influence is not None and len(whole.dense):
                sd = np.sqrt(whole.dense.diagonal())
                units = np.nan_to_num(transition.influence.on_coefficients) / sd
                values, vectors = np.linalg.eigh(whole.dense / np.outer(sd, sd) - units.T @ units)
                rest = (vectors * np.maximum(values, 1e-20)) @ vectors.T
                whole = replace(whole, dense=rest * np.outer(sd, sd))
            found.append(whole)
        return found

    def _in_parameters(self, gradients: Sequence[Gradient]) -> Iterator[tuple[Array, Array]]:
        """For each fit: the gradient when the jumps follow the coefficients; and that in the dense
        ones, when the others follow them too."""
        for transition, own in zip(self.transitions, gradients, strict=True):
            whole, slope = own.coefficients, transition.fitted.estimate.covariance.slope
            if transition.jumps:
                whole = whole - own.loads @ transition.fitted.setup.jumps.slope
            size = slope.shape[1]
            yield whole, whole[:, :size] + whole[:, size:] @ slope

    def _shared(self, gradients: Sequence[Gradient], dense: Sequence[Array]) -> dict[int, Array]:
        """The effects of independent standard errors on the points, by (source, point), under a
        number for each set of sources."""
        found: dict[int, Any] = {}
        for i, (transition, own) in enumerate(zip(self.transitions, gradients, strict=True)):
            if transition.influence is not None:
                effects = transition.influence.on_coefficients @ dense[i].T
                if transition.jumps:
                    effects += transition.influence.on_jumps(own.loads.T)
                if isinstance(transition.influence, MarkerInfluence):
                    effects += transition.influence.unmarked.times(own.unmarked_loads.T)
                key = len(self.transitions) if transition.linked else i
                found[key] = found.get(key, 0) + effects
        is_average = any(transition.fitted.sampled is not None for transition in self.transitions)
        groupings = self._groupings if is_average else []
        for key, members in enumerate(groupings, len(self.transitions) + 1):
            parts = []
            for i, span in members:
                sampled = self.transitions[i].fitted.sampled
                sd = 0 if sampled is None else np.sqrt(sampled.variance[span])
                parts.append((gradients[i].coefficients[:, span] * sd).T)
            found[key] = np.concatenate(np.tensordot(self._group_root(members), parts, 1))
        return found

    @cached_property
    def _groupings(self) -> list[list[tuple[int, slice]]]:
        """Each random term, in the fits that have it."""
        found: dict[object, list[tuple[int, slice]]] = {}
        for i, transition in enumerate(self.transitions):
            for placed in () if i in self.posterior_draws else transition.fitted.design.grouped:
                assert placed.term.grouping is not None
                key = placed.name, placed.term.grouping.levels, placed.term.size
                found.setdefault(key, []).append((i, placed.span))
        return list(found.values())

    def _between_fits(self, whole: Sequence[Array], dense: Sequence[Array]) -> Array:
        """What the points' variance gains because the groups that happened to be sampled, if they
        are high for one cause, are high for the others. It is never taken to be negative."""
        total = np.zeros(len(whole[0]))
        for members in (own for own in self._groupings if len(own) > 1):
            parts = np.array(
                [self._through_shrinkage(i, span, whole[i], dense[i]) for i, span in members]
            )
            together = np.tensordot(self._group_root(members), parts, 1)
            total += (together**2 - parts**2).sum(axis=(0, 2))
        return np.maximum(total, 0)

    def _through_shrinkage(self, i: int, span: slice, whole: Array, dense: Array) -> Array:
        """By point and group, the error gᵀV√S that one SD of the group's true effect makes."""
        fitted = self.transitions[i].fitted
        covariance = fitted.estimate.covariance
        head = dense @ covariance.dense
        tail = tails.times(covariance.residual, whole[:, head.shape[1] :].T).T
        precision = np.exp(fitted.estimate.log_sp) @ fitted.design.layout.penalties[:, span]
        return np.hstack([head, head @ covariance.slope.T + tail])[:, span] * np.sqrt(precision)

    def _group_root(self, members: list[tuple[int, slice]]) -> Array:
        """Of the correlation between a group's effects in the fits. Each estimated effect is shrunk
        by its edf, and so a product of two by both."""
        effects, shrinkage = [], []
        for i, span in members:
            estimate, layout = (
                self.transitions[i].fitted.estimate,
                self.transitions[i].fitted.design.layout,
            )
            precision = np.exp(estimate.log_sp) @ layout.penalties[:, span]
            effects.append(estimate.theta[span] * np.sqrt(precision))
            shrinkage.append(estimate.edf[span])
        products, shrunk = (np.array(each) @ np.transpose(each) for each in (effects, shrinkage))
        correlation = np.clip(products / np.maximum(shrunk, 1e-12), -1, 1)
        np.fill_diagonal(correlation, 1)
        values, vectors = np.linalg.eigh(correlation)
        return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T

    def _of_jumps(self, transition: Transition, loads: Array) -> Array:
        """By point and cell, the effects of those errors of the jumps that are independent."""
        if not transition.jumps:
            return loads
        if isinstance(
            pooled := transition.influence, PooledInfluence
        ):  # around their block's total
            totals = (summing(pooled.block, pooled.on_blocks.shape[1]) @ loads.T).T
            loads = loads - totals[:, pooled.block] * pooled.share
        elif transition.influence is not None:
            return loads[:, :0]
        return loads * np.sqrt(transition.fitted.setup.jumps.relative_variance)

    def variances(self, gradients: Sequence[Gradient]) -> tuple[Array, Array]:
        """Of the points: in all, and as from independent jumps alone."""
        whole, dense = zip(*self._in_parameters(gradients), strict=True)
        total, from_jumps = np.zeros((2, len(whole[0])))
        for i, (transition, own) in enumerate(zip(self.transitions, gradients, strict=True)):
            if i in self.posterior_draws:
                total += (self.posterior_draws[i] @ whole[i].T).var(axis=0)
                continue
            covariance = self._covariances[i]
            total += ((dense[i] @ covariance.dense) * dense[i]).sum(axis=1)
            if (tail := whole[i][:, len(covariance.dense) :].T).size:
                total += (tails.times(covariance.residual, tail) * tail).sum(axis=0)
            if transition.jumps:
                total += (self._of_jumps(transition, own.loads) ** 2).sum(axis=1)
                from_jumps += own.loads**2 @ transition.fitted.setup.jumps.relative_variance
        for effects in self._shared(gradients, dense).values():
            total += np.einsum("uk,uk->k", effects, effects)
        total += self._between_fits(whole, dense)
        return np.maximum(total, 0), np.minimum(from_jumps, total)

    def errors(self, gradients: Sequence[Gradient]) -> Array:
        """By draw and point. Every curve of these fits has the same random numbers."""
        whole, dense = zip(*self._in_parameters(gradients), strict=True)
        seed, half = self.transitions[0].fitted.estimate.seed, DRAWS // 2
        normal, posterior = np.zeros((half, len(whole[0]))), np.zeros((DRAWS, len(whole[0])))

        def add(effects: Array, *key: int) -> None:
            rng = np.random.default_rng([seed, *key])
            for start in range(0, len(effects), _NOISE_ROWS):
                part = effects[start : start + _NOISE_ROWS]
                normal[:] += rng.standard_normal((half, len(part))) @ part

        for i, (transition, own) in enumerate(zip(self.transitions, gradients, strict=True)):
            if i in self.posterior_draws:
                posterior += (self.posterior_draws[i] - transition.fitted.estimate.theta) @ whole[
                    i
                ].T
                continue
            rng = np.random.default_rng([seed, 1, i])
            normal += self._covariances[i].draws(half, rng) @ whole[i].T
            add(self._of_jumps(transition, own.loads).T, 2, i)
        for key, effects in self._shared(gradients, dense).items():
            add(effects, 3, key)
        if (between := self._between_fits(whole, dense)).any():
            normal *= np.sqrt(1 + between / np.maximum(normal.var(axis=0), 1e-300))
        if np.isfinite(self.df):
            normal *= np.sqrt(
                self.df / np.random.default_rng([seed, 4]).chisquare(self.df, (half, 1))
            )
        return posterior + np.vstack([normal, -normal])
