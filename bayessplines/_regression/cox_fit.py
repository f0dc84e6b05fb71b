"""A fitted Cox model: its step baseline, residuals and test of proportional hazards."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayessplines._algebra.totals import running_total
from bayessplines._algebra.types import Array
from bayessplines._inference.bands import DrawnBand
from bayessplines._inference.fit import Result
from bayessplines._inference.parameters import Values
from bayessplines._likelihoods.base import require
from bayessplines._likelihoods.cox import Jumps, PartialLikelihood
from bayessplines._regression.follow_up import FollowUp
from bayessplines._regression.hazard_fit import HazardFit
from bayessplines._regression.hazard_likelihoods import partial_likelihood
from bayessplines._regression.paths import Location, LogMasses, Paths
from bayessplines._regression.proportional_hazards import proportional_hazards_table, time_transform
from bayessplines._regression.risk_sets import RiskSets, cells_until, risk_sets
from bayessplines._terms.strata import Strata


class CoxFit(HazardFit):
    __doc__ = HazardFit.__doc__
    _QUANTITIES = ("survival",)
    _STEPS = True

    def __init__(
        self, result: Result, follow_up: FollowUp, strata: Strata, sets: RiskSets, ties: str
    ) -> None:
        super().__init__(result, follow_up, strata, np.append(0.0, sets.times), sets.slots)
        self._sets, self._keys, self._ties = sets, sets.keys, ties

    def residuals(self) -> pd.Series:
        """Martingale residuals: each row's number of events, less the number expected."""
        by_piece, index = (
            self._likelihood.martingale(self._fitted.estimate.theta),
            self._follow_up.rows.index,
        )
        return pd.Series(
            np.bincount(self._sets.pieces.parent, by_piece, len(index)), index, name="martingale"
        )

    def proportional_hazards_test(self, transform: str = "km") -> pd.DataFrame:
        """The score test of Grambsch and Therneau (1994) that each term's effect is steady.

        Parameters
        ----------
        transform
            The function of time along which an effect might drift: ``"km"`` (one less the
            Kaplan–Meier estimate), ``"rank"``, ``"identity"`` or ``"log"``.
        """
        sets = self._sets
        by_time = time_transform(transform, sets.times, self._follow_up.times)
        return proportional_hazards_table(
            self._fitted, self._likelihood, by_time[sets.keys % len(sets.times)]
        )

    @cached_property
    def _sets(self) -> RiskSets:
        """Those of a loaded fit."""
        stratum, design = self._strata.codes(self._follow_up.rows), self._fitted.design
        return risk_sets(design, self._history, stratum, self._slots)

    def _likelihood_of_rows(self) -> PartialLikelihood:
        stratum, design = self._strata.codes(self._follow_up.rows), self._fitted.design
        return partial_likelihood(
            design, self._follow_up, self._history, stratum, self._sets, self._ties
        )

    @property
    def _likelihood(self) -> PartialLikelihood:
        return require(self._fitted.problem.likelihood, PartialLikelihood, "A step baseline")

    @cached_property
    def _jumps(self) -> Jumps:
        return self._likelihood.jumps(self._fitted.estimate.theta)

    def _passed(self, stratum: Array, breaks: Array) -> Array:
        """The number of cells up to each break."""
        return cells_until(self._edges[1:], self._keys, stratum[:, None], breaks)

    def _baseline_masses(self, stratum: Array, breaks: Array) -> LogMasses:
        """A draw moves each jump with its coefficients, and scales it by gamma noise of mean 1."""
        jumps, estimate = self._jumps, self._fitted.estimate
        passed = self._passed(stratum, breaks)
        cell, count = np.maximum(passed[:, 1:] - 1, 0), np.diff(passed)

        def log_masses(theta: Array, numbers: range | None) -> Array:
            size = jumps.log_size - (theta - estimate.theta) @ jumps.slope.T
            for i, number in enumerate(numbers or ()):
                rng = np.random.default_rng([estimate.seed, 1, number])
                noise = rng.gamma(1 / jumps.relative_variance, jumps.relative_variance)
                size[i] += np.log(np.maximum(noise, 1e-300))
            if count.max() > 1:
                return _pooled_logs(size, passed)
            return np.where(count > 0, size[:, cell], -np.inf)

        return log_masses

    def _with_se(
        self,
        values: Values,
        paths: Paths,
        at: Location,
        slopes: Callable[[Array], Array],
        shares: Array | None,
    ) -> Values:
        assert isinstance(values.band, DrawnBand)
        band = values.band
        return replace(
            values,
            band=DrawnBand(lambda: band.draws, lambda: self._delta_se(paths, at, slopes, shares)),
        )

    def _delta_se(
        self, paths: Paths, at: Location, slopes: Callable[[Array], Array], shares: Array | None
    ) -> Array:
        """The variance of the jumps, plus that through the coefficients (Tsiatis 1981)."""
        jumps, estimate = self._jumps, self._fitted.estimate
        masses = paths.masses(estimate.theta[None], None)[0]
        factors = slopes(at.cumulative(masses)) * (1 if shares is None else shares[:, None])
        cells = np.maximum(self._passed(paths.stratum, paths.breaks)[:, 1:] - 1, 0)
        n_segments = masses.shape[1]
        gradients, own = [], []
        pooled = np.zeros((at.segment.shape[1] * (shares is not None), len(jumps.log_size)))
        for r, (mass, cell, passed) in enumerate(
            zip(masses, cells, at.segment + at.share, strict=True)
        ):
            columns = (
                paths.columns.take(r * n_segments + np.arange(n_segments)).expanded().widened()
            )
            total = running_total(mass[:, None] * (columns.dense - jumps.slope[cell]))
            gradients.append(factors[r, :, None] * total[passed])
            own.append(
                factors[r] ** 2 * running_total(mass**2 * jumps.relative_variance[cell])[passed]
            )
            if shares is not None:
                live = np.flatnonzero(mass)
                pooled[:, cell[live]] += factors[r, :, None] * mass[live] * (live < passed[:, None])
        if shares is None:
            gradient, variance = np.vstack(gradients), np.concatenate(own)
        else:
            gradient, variance = np.sum(gradients, axis=0), pooled**2 @ jumps.relative_variance
        return np.sqrt(variance + ((gradient @ estimate.covariance.dense) * gradient).sum(axis=1))

    def _remarks(self) -> list[str]:
        """The baseline is free, so the overall curve cannot be missed."""
        return []


def _pooled_logs(logs: Array, passed: Array) -> Array:
    """log Σ exp(logs) over the cells between each of `passed` and the next."""
    totals = np.pad(
        np.logaddexp.accumulate(logs, axis=-1), ((0, 0), (1, 0)), constant_values=-np.inf
    )
    earlier, later = totals[:, passed[:, :-1]], totals[:, passed[:, 1:]]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(later > earlier, later + np.log(-np.expm1(earlier - later)), -np.inf)
