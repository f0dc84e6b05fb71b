"""What simulated surveys and cohorts share: groups that differ, and people who are alike."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import hermegauss
from scipy import special

from bayessplines._algebra.types import Array

NEW = {"g": -1}
"""A group that is in no data set. Its effects are the last that are drawn."""
_NODES, _NODE_WEIGHTS = hermegauss(15)


@dataclass(frozen=True)
class Groups:
    """Each group's level, slope and bend, and their SDs."""

    sds: Array
    effects: Array

    @classmethod
    def drawn(cls, rng: np.random.Generator, count: int, sds: tuple[float, ...]) -> Groups:
        return cls(np.array(sds), rng.normal(0, sds, (count + 1, 3)))

    def population(self, newdata: Any, average: bool) -> pd.DataFrame:
        """The rows, with the `share` of the population that each stands for.

        Rows that name no group are in a middling one. In an average they are in all groups: each
        row is repeated at the nodes of a quadrature, which `departure` then scales.
        """
        people = as_table(newdata)
        if "g" in people or not average or not self.sds.any():
            return people.assign(share=1 / len(people))
        shares = _NODE_WEIGHTS / _NODE_WEIGHTS.sum() / len(people)
        return people.merge(pd.DataFrame({"node": _NODES, "share": shares}), how="cross")

    def departure(self, people: pd.DataFrame, z: Array) -> Array:
        """Of each row's group from the common curve, at values of z in [-1, 1]: rows × any."""
        shapes = np.stack(np.broadcast_arrays(1.0, z, 1.5 * z**2 - 0.5), axis=-1)
        if "g" in people:
            return (self.effects[people["g"].to_numpy(), None] * shapes).sum(axis=-1)
        return column(people, "node") * np.linalg.norm(self.sds * shapes, axis=-1)


def as_table(newdata: Any) -> pd.DataFrame:
    """As the fits read it: a single value holds for every row."""
    if isinstance(newdata, pd.DataFrame):
        return newdata.reset_index(drop=True)
    size = max((np.size(values) for values in (newdata or {}).values()), default=1)
    return pd.DataFrame(newdata, index=range(size))


def column(people: pd.DataFrame, name: str, default: float = 0.0) -> Array:
    values = people[name].to_numpy(float) if name in people else np.full(len(people), default)
    return values[:, None]


def uniforms(rng: np.random.Generator, group: Any, correlation: float) -> Array:
    """Uniform for each person, and alike within a group by a Gaussian copula."""
    shared = rng.standard_normal(np.max(group) + 1)[group]
    own = rng.standard_normal(len(group))
    return special.ndtr(np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own)


def sampled(rng: np.random.Generator, data: pd.DataFrame, chance: Array) -> pd.DataFrame:
    """Each row with its own chance, and the weight `w` that undoes that."""
    return data.assign(w=1 / chance)[rng.random(len(data)) < chance].reset_index(drop=True)


def along(points: Any, grid: Array, curves: Array) -> Array:
    """Each curve at the same points."""
    return np.array([np.interp(np.atleast_1d(points), grid, curve) for curve in curves])


def crossing(levels: Array, grid: Array, rising: Array) -> Array:
    """Where each curve reaches its own level; infinite if it never does."""
    rows, after = np.arange(len(rising)), (rising < levels[:, None]).sum(axis=1)
    step = after.clip(1, len(grid) - 1)
    low, high = rising[rows, step - 1], rising[rows, step]
    share = np.divide(levels - low, high - low, out=np.zeros(len(rows)), where=high > low)
    found = grid[step - 1] + share * (grid[step] - grid[step - 1])
    return np.where(after == len(grid), np.inf, found)


def sd_of(term: str, fit: Any) -> Any:
    """The SD of the groups' levels: an oracle's, or a fit's with its limits."""
    if hasattr(fit, "groups"):
        return fit.groups.sds[0]
    own = fit.smooths().loc[term, ["sd", "sd_lower", "sd_upper"]]
    return own.set_axis(["estimate", "lower", "upper"])
