"""Averages over a population, which includes the effects of its groups.

A table that is to be averaged may leave out the groups of a random term. Each of its rows then
stands for people of every group, and is repeated for them. After that an average is worked out
like any other.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy import special

from bayessplines import _limits
from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._data.table import distinct_rows
from bayessplines._errors import DataError, listing
from bayessplines._inference.fitted import FittedModel
from bayessplines._inference.new_groups import at_places, padded, places
from bayessplines._inference.parameters import SampledGroups
from bayessplines._inference.profiles import Profiles
from bayessplines._terms.design import Design, Placed

_Fitted = TypeVar("_Fitted", bound=FittedModel[Any])
_HERMITE_POINTS = 16
_SOBOL_POINTS = 128
_MOST_POINTS, _MOST_POINTS_DRAWN = 250_000, 50_000
"""Rows times groups times grid, beyond which the rows share the groups out among them."""
_LEAST_GROUPS_PER_ROW = 16
_NODE = "⟨node⟩"
"""Starts the label of a group that is a point of a rule of integration."""
_GOLDEN = (np.sqrt(5) - 1) / 2


def over_groups(fitted: _Fitted, profiles: Profiles) -> tuple[_Fitted, Profiles]:
    """The fit and the rows on which an average is over the whole population of groups.

    Both are unchanged unless `profiles` is an average, and the model has groups that it does not
    name. Evaluate the quantity with the `design` and `parameters` of the fit that is returned.
    """
    if profiles.shares is None or not fitted.design.grouped:
        return fitted, profiles
    if fitted.parameters.bayesian:
        return _over_the_normal(fitted, profiles)
    if fitted.estimate.bias is not None:  # it is that of a middling group, and not of their mean
        fitted = replace(fitted, estimate=fitted.estimate.with_bias(None))
    fitted, profiles = _over_fitted_groups(fitted, profiles)
    if fitted.setup.frailty is None:
        return fitted, profiles
    fitted.setup.prepare(fitted)
    return _unshrunk(fitted, profiles), profiles


def for_whom(quantity: str, design: Design, profiles: Profiles) -> str:
    """A quantity's name, which says so if it is for a group whose effects are zero."""
    if profiles.shares is None and _left_out(design, profiles):
        return f"{quantity}, in a middling group"
    return quantity


def _left_out(design: Design, profiles: Profiles) -> list[str]:
    named = {*profiles.rows.columns, profiles.axis}
    columns = [name for placed in design.grouped for name in placed.term.optional_columns]
    return [name for name in dict.fromkeys(columns) if name not in named]


def _over_the_normal(fitted: _Fitted, profiles: Profiles) -> tuple[_Fitted, Profiles]:
    """In each draw, the groups are the points of a rule for integrating their normal effects."""
    absent, posterior = _left_out(fitted.design, profiles), fitted.estimate.posterior
    if not absent:
        return fitted, profiles
    assert posterior is not None
    terms = [p for p in fitted.design.grouped if set(p.term.optional_columns) & set(absent)]
    widths = [p.term.size // len(_levels(p)) for p in terms]
    points, weights = _normal_rule(sum(widths))
    labels = [f"{_NODE}{number}" for number in range(len(points))]
    groups = pd.DataFrame(dict.fromkeys(absent, labels))
    profiles = _in_each_group(profiles, groups, weights, _MOST_POINTS_DRAWN)

    design = fitted.design.with_levels(profiles.rows)
    place, standard = places(fitted.design, design), np.zeros(design.size)
    added = ~np.isin(np.arange(design.size), place)
    own_points = np.split(points, np.cumsum(widths)[:-1], axis=1)
    for before, own in zip(terms, own_points, strict=True):
        placed = next(p for p in design.grouped if p.name == before.name)
        new = _levels(placed)[len(_levels(before)) :]
        numbers = [int(label.rpartition(_NODE)[2].partition(":")[0]) for label in new]
        standard[placed.span][added[placed.span]] = own[numbers].T.ravel()
    sp = 1 / np.exp(-posterior.log_sp_draws).mean(axis=0)
    estimate = padded(fitted.estimate, design.layout, place, sp, standard)
    setup = fitted.setup.remixed(partial(at_places, place, design.size))
    return replace(fitted, design=design, estimate=estimate, setup=setup, built=None), profiles


def _normal_rule(dimensions: int) -> tuple[Array, Array]:
    """Points and weights for the mean over independent standard normals."""
    if dimensions == 1:
        points, weights = special.roots_hermitenorm(_HERMITE_POINTS)
        return points[:, None], weights / weights.sum()
    from scipy.stats import qmc

    half = special.ndtri(qmc.Sobol(dimensions, seed=0).random(_SOBOL_POINTS // 2))
    points = np.vstack([half, -half])
    points = points[np.argsort(points.sum(axis=1))] / points.std(axis=0)
    return points, np.full(len(points), 1 / len(points))


@dataclass(frozen=True)
class _Grouping:
    """The terms that share a factor, and which of its levels had data."""

    terms: list[Placed]
    fitted: Array
    effects: Array
    """Each level's first coefficient, by which like groups are told from unlike ones."""

    @classmethod
    def all_of(cls, fitted: FittedModel[Any]) -> list[_Grouping]:
        by_columns: dict[tuple[str, ...], list[Placed]] = {}
        for placed in fitted.design.grouped:
            by_columns.setdefault(placed.term.optional_columns, []).append(placed)
        found = []
        for terms in by_columns.values():
            count, estimate = len(_levels(terms[0])), fitted.estimate
            edf = np.concatenate([estimate.edf[placed.span] for placed in terms])
            has_data = np.abs(edf).reshape(-1, count).sum(axis=0) > 0
            found.append(cls(terms, has_data, estimate.theta[terms[0].span][:count]))
        return found

    @property
    def columns(self) -> list[str]:
        return list(self.terms[0].term.optional_columns)

    def codes(self, rows: pd.DataFrame) -> Array:
        grouping = self.terms[0].term.grouping
        assert grouping is not None
        return grouping.codes(rows, " For a new group, use with_new_groups() or --new-groups.")

    def fitted_rows(self) -> pd.DataFrame:
        grouping = self.terms[0].term.grouping
        assert grouping is not None
        rows = grouping.level_rows()
        if rows is None:
            raise DataError(
                f"An average is over the groups of {self.terms[0].name}, which come from "
                f"{listing(map(repr, self.columns))}. Give that in the table too."
            )
        return rows[self.fitted]


def _over_fitted_groups(fitted: _Fitted, profiles: Profiles) -> tuple[_Fitted, Profiles]:
    """The G fitted groups, each with its estimated effect, are a sample of the population.

    They also stand for any group of the table that has no data. A normal effect around the joint
    mode would be biased: for rare outcomes, upwards.
    """
    assert profiles.shares is not None
    groupings, rows, shares = _Grouping.all_of(fitted), profiles.rows, profiles.shares
    absent = _left_out(fitted.design, profiles)
    unknown = pd.DataFrame({name: np.ones(len(rows), dtype=bool) for name in absent}, rows.index)
    inflation, counts = np.zeros(fitted.design.size), []
    is_fitted: dict[str, Array] = {}
    for grouping in groupings:
        count, weight = int(grouping.fitted.sum()), 1.0
        if profiles.axis in grouping.columns:
            continue
        if not set(grouping.columns) & set(absent):
            codes = grouping.codes(rows)
            for name in grouping.columns:
                is_fitted[name] = is_fitted.get(name, False) | grouping.fitted[codes]
            # The mean of the new groups differs from the population's too.
            new = np.bincount(codes, shares, len(grouping.fitted))[~grouping.fitted]
            weight = new.sum() ** 2 + count * (new**2).sum()
        if weight:
            counts.append(count)
            for placed in grouping.terms:
                inflation[placed.span] = weight
    if not counts:
        return fitted, profiles
    covariates = {covariate.name for covariate in fitted.design.covariates}
    for name in is_fitted.keys() - covariates:
        unknown[name] = ~is_fitted[name]

    layout, estimate, parts = fitted.design.layout, fitted.estimate, []
    patterns, pattern = distinct_rows(unknown)
    for number, (_, blank) in enumerate(patterns.iterrows()):
        missing, chosen = list(blank.index[blank]), pattern == number
        own, position = distinct_rows(rows[chosen].drop(columns=missing, errors="ignore"))
        part = replace(profiles, rows=own, shares=np.bincount(position, shares[chosen]))
        groups = _combinations(groupings, missing)
        parts.append(_in_each_group(part, groups, np.ones(len(groups)), _MOST_POINTS))
    profiles = replace(
        profiles,
        rows=pd.concat([part.rows for part in parts], ignore_index=True),
        shares=np.concatenate([part.shares for part in parts]),
    )
    precision = np.exp(estimate.log_sp) @ layout.penalties / (estimate.dispersion or 1.0)
    variance = np.divide(inflation, precision, out=np.zeros(layout.size), where=inflation > 0)
    return replace(fitted, sampled=SampledGroups(variance, min(counts) - 1)), profiles


def _unshrunk(fitted: _Fitted, profiles: Profiles) -> _Fitted:
    """With the averaged groups' frailties as far apart as their true ones are expected to be.

    Estimates for small groups, such as pairs, are shrunk towards each other, and so miss the long
    survival of the least frail. Each gets an error of its own size, from an even spread of normal
    quantiles. On the log of a hazard, that is made to keep the mean hazard, which the data fix.
    """
    estimate, theta = fitted.estimate, fitted.estimate.theta.copy()
    for placed in fitted.design.grouped:
        term = placed.term
        if term.variables or not set(term.optional_columns) <= set(profiles.rows.columns):
            continue
        assert term.grouping is not None
        shares = np.zeros(len(theta))
        shares[placed.span] = np.bincount(
            term.grouping.codes(profiles.rows), profiles.shares, term.size
        )
        own = np.flatnonzero(shares)
        own, variance = own[np.argsort(theta[own], kind="stable")], estimate.covariance.diagonal()
        weights, effects = shares[own], theta[own]
        errors = np.sqrt(variance[own]) * special.ndtri((0.3 + _GOLDEN * np.arange(len(own))) % 1)
        line = np.column_stack([np.ones(len(own)), effects])
        root = np.sqrt(weights)
        errors -= line @ np.linalg.lstsq(line * root[:, None], errors * root, rcond=None)[0]
        unseen = shares @ variance - shares @ (estimate.covariance @ shares)
        if len(own) > 2 and unseen > 0:
            theta[own] += errors * np.sqrt(unseen / (weights @ errors**2))
        if fitted.setup.frailty == "log hazard":
            theta[own] -= np.diff(special.logsumexp([effects, theta[own]], axis=1, b=weights))
    return replace(fitted, estimate=replace(estimate, theta=theta))


def _combinations(groupings: list[_Grouping], missing: list[str]) -> pd.DataFrame:
    """The fitted groups of these columns, nested or crossed, in the order of their effects."""
    wanted = [grouping for grouping in groupings if set(grouping.columns) & set(missing)]

    def joined(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
        if len(first.columns.intersection(second.columns)):
            return first.merge(second)
        _limits.POINTS.check(len(first) * len(second), "The crossed groups of an average are")
        return first.merge(second, how="cross")

    groups = reduce(joined, [each.fitted_rows() for each in wanted], pd.DataFrame(index=[0]))
    effects = sum((each.effects[each.codes(groups)] for each in wanted), np.zeros(len(groups)))
    return groups.iloc[np.argsort(effects, kind="stable")]


def _in_each_group(
    profiles: Profiles, groups: pd.DataFrame, weights: Array, points: int
) -> Profiles:
    """Each row, once for each of the groups that agree with the columns that it does give.

    Where that would be too many, a row has an even spread of them, and the next row another.
    """
    assert profiles.shares is not None
    rows = profiles.rows.reset_index(drop=True)
    given = [name for name in groups.columns if name in rows.columns]
    keys = pd.concat([rows[given].map(values.label), groups[given]], ignore_index=True)
    row_key, group_key = np.split(distinct_rows(keys)[1], [len(rows)])
    available = np.bincount(group_key, minlength=len(keys))
    first, count = (available.cumsum() - available)[row_key], available[row_key]
    if not count.all():
        raise DataError(
            f"The fitted data have no groups within some of the table's {listing(map(repr, given))}"
            ", so there are none to average over."
        )
    most = max(points // (len(rows) * len(profiles.grid)), _LEAST_GROUPS_PER_ROW)
    taken = np.minimum(count, most)
    row = np.repeat(np.arange(len(rows)), taken)
    turn = np.arange(len(row)) - (taken.cumsum() - taken)[row]
    start = (0.5 + _GOLDEN * row) % 1
    place = ((turn + start) * count[row] // taken[row]).astype(int)
    chosen = np.argsort(group_key, kind="stable")[first[row] + place]
    shares = profiles.shares[row] * weights[chosen] / np.bincount(row, weights[chosen])[row]
    own = groups.iloc[chosen].drop(columns=given).reset_index(drop=True)
    return replace(profiles, rows=rows.iloc[row].reset_index(drop=True).join(own), shares=shares)


def _levels(placed: Placed) -> tuple[str, ...]:
    assert placed.term.grouping is not None
    return placed.term.grouping.levels
