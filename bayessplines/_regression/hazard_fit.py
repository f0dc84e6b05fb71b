"""Survival, quantiles and hazard ratios under a fitted baseline hazard and predictor."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayessplines import _limits
from bayessplines._algebra.factored import FactoredColumns
from bayessplines._algebra.totals import running_total
from bayessplines._algebra.types import Array
from bayessplines._data.table import as_frame, refuse_rows
from bayessplines._data.times import FIRST_INSTANT, at_zero, reached, tied_to
from bayessplines._data.values import numbers
from bayessplines._errors import DataError, ExtrapolationWarning, check_choice, warn
from bayessplines._inference.bands import EXP
from bayessplines._inference.curve import Caption, Curve
from bayessplines._inference.fit import Result
from bayessplines._inference.parameters import Values
from bayessplines._inference.profiles import (
    Profiles,
    as_grid,
    as_shares,
    as_time,
    cross,
    typical_rows,
    warn_outside,
)
from bayessplines._regression.event_fit import EventFit
from bayessplines._regression.follow_up import FollowUp
from bayessplines._regression.hazard_likelihoods import history_of
from bayessplines._regression.paths import Location, LogMasses, Paths, first_passage
from bayessplines._terms.in_time import columns_at, columns_at_zero, columns_on, onset_times
from bayessplines._terms.pieces import (
    Pieces,
    Slots,
    changes,
    follows_slots,
    timed_terms,
    varies_in_time,
)
from bayessplines._terms.strata import Strata
from bayessplines._terms.timed import TIME, History

_AVERAGING_POINTS = 500
_CHECKING_DRAWS = 100


class HazardFit(EventFit):
    """A fitted `Cox` or `PiecewiseExponential` model.

    Its curves take a grid, then `newdata`: a DataFrame or a dict of covariates, each row of which
    gets a curve. An empty onset there means never marked. They share three options:

    average
        Give one curve, for a population made of the rows of `newdata` at the time `given`.
    given
        A time, or ``"marker"`` for the row's (last) onset, at which to be still event-free.
    since
        ``"marker"`` to measure time from that onset. It implies ``given="marker"``, unless
        `given` says otherwise.
    """

    _STEPS: ClassVar[bool]

    def __init__(
        self, result: Result, follow_up: FollowUp, strata: Strata, edges: Array, slots: Slots
    ) -> None:
        super().__init__(result, follow_up)
        self._strata, self._edges, self._slots = strata, edges, slots

    @abstractmethod
    def _baseline_masses(self, stratum: Array, breaks: Array) -> LogMasses: ...

    def _with_se(
        self,
        values: Values,
        paths: Paths,
        at: Location,
        slopes: Callable[[Array], Array],
        shares: Array | None,
    ) -> Values:
        """Values that are a function, with derivative `slopes`, of the cumulative hazard."""
        return values

    def survival(
        self,
        times: Any = None,
        newdata: Any = None,
        *,
        average: bool = False,
        given: float | str | None = None,
        since: str | None = None,
    ) -> Curve:
        """The probability of being event-free at each time."""
        profiles, paths, origin = self._timed(times, newdata, average, given, since)
        at = paths.locate(origin + profiles.grid)
        values = self._values(
            paths, lambda masses: profiles.reduce(np.exp(-at.cumulative(masses))), at
        )
        values = self._with_se(values, paths, at, lambda h: np.exp(-h), profiles.shares)
        return Curve(profiles.inputs, values, self._caption("Survival", profiles, self._STEPS))

    def restricted_mean(
        self,
        horizons: Any,
        newdata: Any = None,
        *,
        average: bool = False,
        given: float | str | None = None,
        since: str | None = None,
    ) -> Curve:
        """The mean time spent event-free before each horizon."""
        profiles, paths, origin = self._timed(horizons, newdata, average, given, since)
        at, start = paths.locate(origin + profiles.grid), paths.locate(origin)
        values = self._values(
            paths, lambda m: profiles.reduce(paths.area(m, at) - paths.area(m, start)), at
        )
        return Curve(profiles.inputs, values, self._caption("Restricted mean", profiles))

    def quantile(
        self,
        p: Any,
        newdata: Any = None,
        *,
        average: bool = False,
        given: float | str | None = None,
        since: str | None = None,
    ) -> Curve:
        """The time by which a share `p` has had the event; infinite if not within the follow-up."""
        profiles = self._crossed("p", as_shares(p), newdata, average)
        origin, given = self._origin(profiles.rows, since), since if given is None else given
        paths = self._paths(profiles.rows, self._end, given)
        followed = self._ends[paths.stratum, None] - origin
        knots, shares = paths.breaks - origin, profiles.shares
        if shares is not None:
            # A mixture's hazard is not constant between breaks, and with `since` rows share none.
            even = np.linspace(knots.min(), knots[:, -1].max(), _AVERAGING_POINTS)
            few = since is None or knots.size <= 10 * _AVERAGING_POINTS
            knots = np.union1d(even, (self._edges if since is None else knots) if few else [])
        at = paths.locate(origin + knots)

        def quantile(masses: Array) -> Array:
            if shares is None:
                cumulative, limit = running_total(masses, -1), followed
            else:
                mixed = np.maximum(shares @ np.exp(-at.cumulative(masses)), 1e-300)
                cumulative, limit = -np.log(mixed)[:, None], followed.min()
            times = first_passage(knots, cumulative, profiles.grid, self._STEPS)
            return np.where(times <= limit, at_zero(times), np.inf)

        quantity = "Quantile of the time " + (
            "to the event" if since is None else "from the marker"
        )
        return Curve(
            profiles.inputs, self._values(paths, quantile, at), self._caption(quantity, profiles)
        )

    def baseline(self, times: Any = None) -> Curve:
        """The cumulative baseline hazard of each stratum: that of a predictor of zero."""
        grid = self._default_grid("") if times is None else as_grid(times, "times")
        count = len(self._strata)
        if times is not None:
            self._warn_unobserved(grid, np.arange(count))
        rows = pd.DataFrame(
            {"stratum": self._strata.labels} if count > 1 else {}, index=range(count)
        )
        profiles = cross(rows, "time", grid, average=False)
        design, end = self._fitted.design, max(grid.max(), self._end)
        steps = [cuts for onset, cuts in changes(design, self._slots) if onset is None]
        edges = np.sort(np.concatenate([self._edges, [end], *steps]).clip(self._edges[0]))
        breaks = np.tile(edges, (count, 1))
        starts, stops = breaks[:, :-1].ravel(), breaks[:, 1:].ravel()
        held = self._slots.middle[self._slots.containing(stops)]
        columns = FactoredColumns(columns_at_zero(design, (starts + stops) / 2, held))
        stratum, counted = np.arange(count), np.diff(breaks) > 0
        paths = Paths(
            breaks, self._STEPS, stratum, counted, columns, self._baseline_masses(stratum, breaks)
        )
        at = paths.locate(grid)
        values = self._with_se(
            self._values(paths, at.cumulative, at), paths, at, np.ones_like, None
        )
        return Curve(
            profiles.inputs,
            values,
            self._caption("Cumulative baseline hazard", profiles, self._STEPS),
        )

    def hazard_ratio(self, newdata: Any, reference: Any, times: Any = None) -> Curve:
        """The hazard of each row of `newdata` over that of `reference`, within a stratum.

        Without `times` it is the ratio once both have passed their onsets or, if the model has
        `tv` or `since`, a curve over the follow-up.
        """
        design, strata = self._fitted.design, self._strata
        own = [name for variable in strata.variables for name in variable.expression.variables]
        # A stratum need not be given, unless a term depends on it.
        own = [name for name in own if name not in design.predictors[0].needed]
        defaults = {name: design.covariate(name).typical for name in own}
        tables = as_frame(newdata, "newdata"), as_frame(reference, "reference")
        given = {n: t[n].iloc[0] for t in tables for n in own if n in t and len(t)}
        mine, theirs = (
            t.assign(**{n: v for n, v in (defaults | given).items() if n not in t}) for t in tables
        )
        rows = self._rows(mine)
        others = self._reference(theirs, len(rows))
        if strata.variables and any(
            (v.codes(rows) != v.codes(others)).any() for v in strata.variables
        ):
            raise DataError("Strata have baselines of their own, so compare rows of one stratum.")
        lasting = times is None and not varies_in_time(design)
        grid = self._default_grid("") if times is None else as_grid(times, "times")
        if times is not None and varies_in_time(design):
            warn_outside(
                [smooth for _, smooth in timed_terms(design, "tv")], pd.DataFrame({TIME: grid})
            )
        crossed = [
            cross(r, self._axis, np.array([np.inf]) if lasting else grid, False)
            for r in (rows, others)
        ]
        a, b = (columns_at(design, c.frame, c.frame[self._axis].to_numpy()) for c in crossed)
        unasked = [name for name in own if name not in given]
        inputs = crossed[0].inputs.drop(columns=unasked + [self._axis] * lasting)
        axis = self._along(inputs) if lasting else self._axis
        values = self._fitted.parameters.of_linear(a.plus(b, -1.0), EXP)
        return Curve(inputs, values, Caption("Hazard ratio", axis, self._fitted.bands, 1.0))

    def constancy_test(self) -> pd.DataFrame:
        """For each `marker`, `since` and `tv` term, a Wald test that its effect is constant."""
        return self._constancy.copy()

    def _caption(self, quantity: str, profiles: Profiles, steps: bool = False) -> Caption:
        return Caption(quantity, profiles.axis, self._fitted.bands, steps=steps)

    def _values(self, paths: Paths, function: Callable[[Array], Array], at: Location) -> Values:
        return self._fitted.parameters.of_numbered(
            lambda theta, which: function(paths.masses(theta, which)).reshape(len(theta), -1),
            paths.counted.size + at.segment.size,
        )

    def _marker_time(self, rows: pd.DataFrame, option: str) -> Array:
        onsets = list(onset_times(self._fitted.design, rows).values())
        if not onsets:
            raise DataError(f"{option}='marker' needs a marker() or since() term in the formula.")
        last = np.max(np.where(np.isinf(onsets), -1, onsets), axis=0)
        refuse_rows(
            rows.index,
            last < 0,
            f"{option}='marker' needs an onset, but there is none",
            "Give one.",
        )
        return last[:, None]

    def _origin(self, rows: pd.DataFrame, since: str | None) -> Array:
        if since is None:
            return np.zeros((len(rows), 1))
        check_choice("since", since, ["marker"])
        return self._marker_time(rows, "since")

    def _timed(
        self, times: Any, newdata: Any, average: bool, given: float | str | None, since: str | None
    ) -> tuple[Profiles, Paths, Array]:
        profiles = self._profiles(times, newdata, average)
        origin = self._origin(profiles.rows, since)
        if times is None and since is not None:
            profiles = replace(profiles, grid=np.linspace(0, max(self._end - origin.max(), 0), 200))
        paths = self._paths(
            profiles.rows, (origin + profiles.grid).max(), since if given is None else given
        )
        if times is not None:
            self._warn_unobserved(origin + profiles.grid, paths.stratum)
        return profiles, paths, origin

    @cached_property
    def _ends(self) -> Array:
        """When follow-up ends in each stratum."""
        ends = np.zeros(len(self._strata))
        np.maximum.at(ends, self._strata.codes(self._follow_up.rows), self._follow_up.times.exit)
        return ends

    def _warn_unobserved(self, times: Array, stratum: Array) -> None:
        """`times` has a row for each of `stratum`, or one for all."""
        first, ends = self._first_entry, self._ends[stratum]
        beyond = np.max(times, axis=-1) > ends * (1 + 1e-9)
        if beyond.any():
            where = " in one stratum" * (len(self._strata) > 1)
            how = "no further events are assumed" if self._STEPS else "the hazard is extrapolated"
            warn(
                ExtrapolationWarning(
                    f"Follow-up ends at {ends[beyond].min():g}{where}. Beyond it, {how}."
                )
            )
        if reached(times.min()) < first:
            warn(
                ExtrapolationWarning(
                    f"No one is observed before {first:g}, so curves are for those who reach it."
                )
            )

    def _paths(
        self,
        rows: pd.DataFrame,
        horizon: float,
        given: float | str | None = None,
        only: Array | None = None,
    ) -> Paths:
        """Paths that are to be read at `only` some times pool the steps that lie between those."""
        design, edges, count = self._fitted.design, self._edges, len(rows)
        if only is not None:
            edges = np.append(0, self._slots.high if follows_slots(design, self._slots) else [])
        _limits.SEGMENTS.check(count * len(edges), "The rows times the baseline's steps are")
        if isinstance(given, str):
            check_choice("given", given, ["marker"])
            start = self._marker_time(rows, "given")
        else:
            start = np.full((count, 1), as_time(0 if given is None else given, "given"))
        start = tied_to(start, self._edges)
        if given is not None and not isinstance(given, str):
            start = np.maximum(start, FIRST_INSTANT)
        onsets = {o: tied_to(times, self._edges) for o, times in onset_times(design, rows).items()}
        end = max(horizon, self._end)
        cuts = [
            (np.zeros(count) if onset is None else onsets[onset])[:, None] + times
            for onset, times in changes(design, self._slots)
        ]
        if only is not None:
            cuts.append(np.broadcast_to(reached(only), (count, only.shape[-1])))
        own = np.clip(np.column_stack([start, *onsets.values(), *cuts]), edges[0], end)
        breaks = np.sort(np.hstack([np.tile(np.append(edges, end), (count, 1)), own]), axis=1)
        parent = np.repeat(np.arange(count), breaks.shape[1] - 1)
        pieces = Pieces(parent, breaks[:, :-1].ravel(), breaks[:, 1:].ravel())
        stratum, counted = self._strata.codes(rows), (np.diff(breaks) > 0) & (breaks[:, 1:] > start)
        columns = columns_on(design, rows, onsets, pieces, self._slots)
        return Paths(
            breaks, self._STEPS, stratum, counted, columns, self._baseline_masses(stratum, breaks)
        )

    def _cumulative_hazard(self, chosen: Array, times: Array) -> Array:
        rows, only = self._follow_up.rows.iloc[chosen], times if self._STEPS else None
        paths = self._paths(rows, times.max(), only=only)
        theta, parameters = self._fitted.estimate.theta[None], self._fitted.parameters
        if parameters.bayesian:  # the hazard at the mean of log frailties is below the mean hazard
            theta = parameters.draws[:: max(1, len(parameters.draws) // _CHECKING_DRAWS)]
        masses = np.mean([paths.masses(each[None], None)[0] for each in theta], axis=0)
        return paths.locate(times).cumulative(masses)

    def _typical_rows(self) -> pd.DataFrame:
        """With a marker: never marked, and an early and a late onset."""
        design = self._fitted.design
        onsets = design.predictors[0].onsets
        if not onsets:
            return super()._typical_rows()
        typical = typical_rows(design, (), by_level=False).iloc[[0, 0, 0]].reset_index(drop=True)
        for onset in onsets[1:]:
            typical[list(onset.expression.variables)] = np.nan
        for name, quartiles in self._onset_quartiles.items():
            typical[name] = [np.nan, *quartiles]
        return typical

    @cached_property
    def _onset_quartiles(self) -> dict[str, Array]:
        """The lower and the upper, of each column behind the first marker's onset."""
        onsets, rows = self._fitted.design.predictors[0].onsets, self._follow_up.rows
        if not onsets:
            return {}
        counts = onsets[0].times(rows) < self._follow_up.times.exit
        return {
            name: np.quantile(numbers(rows[name])[counts], [0.25, 0.75], method="nearest")
            for name in onsets[0].expression.variables
        }

    @property
    def _history(self) -> History:
        onsets = self._fitted.design.predictors[0].onsets
        return history_of(self._follow_up, onsets, self._follow_up.unit)

    def _usual_checks(self) -> list[Any]:
        return [self._plot_typical]
