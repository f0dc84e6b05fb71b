"""Where the data lie along each number: coarse counts, which a shared fit may keep."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._inference.fitted import FittedModel
from bayessplines._inference.individuals import FEW_PEOPLE
from bayessplines._terms.contrasts import columns_read
from bayessplines._terms.design import Design
from bayessplines._terms.sample import Sample
from bayessplines._terms.timed import TIME

MOST_GROUPS = 12
_FEW_VALUES = 8
_LEAST_BINS, _MOST_BINS, _PEOPLE_PER_BIN = 6, 40, 20


@dataclass(frozen=True)
class Distribution:
    """Numbers of people in bins of a column, among everyone or in one `level` of the column `by`.

    A bin whose ends are equal is one of the few values that the column takes.
    """

    column: str
    by: str | None
    level: str | None
    lower: Array
    upper: Array
    people: Array
    central: tuple[float, float]
    """The range without any long, sparse tail."""

    @property
    def is_discrete(self) -> bool:
        return bool((self.lower == self.upper).all())

    def quartiles(self) -> Array:
        """Round values near them, or all the values if there are few."""
        if self.is_discrete:
            return self.lower
        shares = np.append(0, self.people.cumsum() / self.people.sum())
        found = np.interp([0.25, 0.5, 0.75], shares, np.append(self.lower[0], self.upper))
        is_whole = (self.lower % 1 == 0.5).all() and (self.upper - self.lower >= 1).all()
        return np.unique(found.round() if is_whole else rounded(found, found[-1] - found[0]))


def companions(design: Design, column: str, which: int = 0) -> list[str]:
    """The other columns that share a term with this one, and so change its effect."""
    predictor = design.predictors[which]
    terms = [[n for v in p for n in v.expression.variables] for p in predictor.linear.products]
    terms += [list(offset.variables) for offset in predictor.offsets]
    terms += map(columns_read, predictor.terms)
    shared = [name for names in terms if column in names for name in names]
    return [name for name in dict.fromkeys(shared) if name != column]


def round_step(least: float) -> float:
    """The smallest of 1, 2, 5, 10, 20, … times a power of ten that is at least this."""
    power = 10 ** np.floor(np.log10(least))
    return float(next(m * power for m in (1, 2, 5, 10) if m * power >= least))


def rounded(x: Any, spread: float) -> Any:
    """To the digit that is worth between a hundredth and a tenth of the spread."""
    return x if spread <= 0 else np.round(x, 1 - int(np.floor(np.log10(spread))))


def distributions(fitted: FittedModel[Any]) -> tuple[Distribution, ...]:
    """Of each number, and within each factor that it interacts with; and of the events' times."""
    if not fitted.setup.has_rows:
        return ()
    design, data = fitted.design, fitted.setup.data
    rows, found = data.rows, []
    people = np.ones(len(rows)) * getattr(data, "totals", getattr(data, "people", 1))
    onsets = {name for onset in design.predictors[0].onsets for name in onset.expression.variables}
    for covariate in design.covariates:
        if covariate.span is None or covariate.name in (*onsets, fitted.setup.lived_through()):
            continue
        x = values.numbers(rows[covariate.name])
        everyone = _of_everyone(covariate.name, x, people)
        found.append(everyone)
        for name in companions(design, covariate.name):
            if name not in onsets and rows[name].nunique() <= MOST_GROUPS:
                found += _by_level(everyone, x, people, rows[name])
    if design.varies_in_time and all(each.column != TIME for each in found):
        events = ~data.times.censored
        found.append(_of_everyone(TIME, data.times.exit[events], people[events]))
    return tuple(found)


def _of_everyone(column: str, x: Array, people: Array) -> Distribution:
    sample = Sample.of(x, people)
    total, (least, most) = sample.frequencies.sum(), sample.span
    if len(sample.values) == 1 or len(sample.values) <= min(_FEW_VALUES, total / FEW_PEOPLE):
        lower = sample.values
        return Distribution(column, None, None, lower, lower, sample.frequencies, sample.span)
    # Ten people at each end, but from 1% to 5% of all. A tail that is not sparse is kept.
    share = float(np.clip(FEW_PEOPLE / total, 0.01, 0.05))
    low, high = sample.quantiles(np.array([share, 1 - share]))
    low, high = np.clip(rounded(np.array([low, high]), (high - low) / 2), least, most)
    sparse = 2 * share * (most - least)
    low, high = (low if low - least > sparse else least), (high if most - high > sparse else most)
    if high <= low:
        low, high = least, most
    step = round_step((high - low) / np.clip(total / _PEOPLE_PER_BIN, _LEAST_BINS, _MOST_BINS))
    whole = not (sample.values % 1).any()
    step, shift = (max(step, 1.0), 0.5) if whole else (step, 0.0)
    # Outliers would need countless bins, so the bins stop at one more range on each side.
    reach = max(least, 2 * low - high), min(most, 2 * high - low)
    first, last = (np.floor((end + shift) / step) for end in reach)
    edges = np.arange(first, last + 2) * step - shift
    counts = np.histogram(x, edges, weights=people)[0]
    central = float(low), float(high)
    return Distribution(column, None, None, edges[:-1], edges[1:], counts, central)


def _by_level(
    everyone: Distribution, x: Array, people: Array, factor: pd.Series
) -> list[Distribution]:
    inside = (everyone.lower[0] <= x) & (x <= everyone.upper[-1])
    place = np.searchsorted(everyone.lower, x, side="right") - 1
    codes, found = values.group_codes(factor), []
    for code, level in enumerate(values.levels(factor)):
        own = inside & (codes == code)
        counts = np.bincount(place[own], people[own], len(everyone.lower))
        if counts.sum() >= FEW_PEOPLE:
            bins = everyone.lower, everyone.upper, counts, everyone.central
            found.append(Distribution(everyone.column, str(factor.name), level, *bins))
    return found
