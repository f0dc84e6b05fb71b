"""Following each person of a survey back to birth."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._data.table import distinct_rows
from bayessplines._errors import check_whole
from bayessplines._inference.profiles import as_grid, check_cuts
from bayessplines._likelihoods.catalytic import Cohorts, Lifelong, Proportional, Reverting, Waning
from bayessplines._likelihoods.links import LINKS, Link
from bayessplines._likelihoods.predictor_map import PredictorMap
from bayessplines._models.surveys.assay import Setting
from bayessplines._terms.design import Design
from bayessplines._terms.formula import PredictorSpec
from bayessplines._terms.predictor import LinearPredictor
from bayessplines._terms.term import Smooth, Term

_MANY_COHORTS = 1000
_FEW_DATES = 4
"""With no more surveys than this, steps that are half as long cost little."""
_STEPS, _STEPS_WITH_PERIOD = 100, 200
_MOST_ALIGNED_STEPS = 330
"""Enough for the three ages that stand for each completed year of a long life."""


@dataclass(frozen=True)
class LifeCourse:
    age: str
    period: str | None
    edges: Array
    reversion: Setting | None
    decay: Setting | None
    stepped: bool
    """Whether the user chose the steps, which are then the model and no approximation to it."""
    backwards: bool = False
    """Whether the force may be integrated back from the date of the survey. See `_Backwards`."""

    def acting(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The rows whose force is the one that acts at those of `frame`."""
        if not self.stepped:
            return frame
        ages, edges = frame[self.age].to_numpy(), self.edges
        step = np.clip(np.searchsorted(edges, ages) - 1, 0, len(edges) - 2)
        shift = np.where(ages > edges[-1], 0, (edges[step] + edges[step + 1]) / 2 - ages)
        return frame.assign(
            **{n: values.numbers(frame[n]) + shift for n in (self.age, self.period) if n}
        )

    def _cohorts(self, frame: pd.DataFrame, by: Collection[str]) -> tuple[pd.DataFrame, Array]:
        """One of the people, as at birth, for each value of the columns `by`; and each person's."""
        born = self._at_birth(frame)
        cohort = distinct_rows(born[[name for name in born if name in by or name == self.age]])[1]
        return born.iloc[np.unique(cohort, return_index=True)[1]], cohort

    def _at_birth(self, frame: pd.DataFrame) -> pd.DataFrame:
        born = frame.assign(**{self.age: 0.0})
        if self.period is not None:
            dates = values.finite(frame[self.period]) - values.numbers(frame[self.age])
            born[self.period] = np.round(dates, 9)
        return born

    def _aged(self, born: pd.DataFrame, who: Array, ages: Array | float) -> pd.DataFrame:
        rows = born.iloc[who].reset_index(drop=True)
        return rows.assign(**{name: rows[name] + ages for name in (self.age, self.period) if name})

    def for_rows(self, frame: pd.DataFrame) -> LifeCourse:
        """In the direction that takes the fewer integrals."""
        if not self.backwards:
            return self
        dates = values.finite(frame[self.period])
        births = dates - values.numbers(frame[self.age])
        if len(np.unique(births.round(9))) < len(np.unique(dates.round(9))):
            return self
        return _Backwards(**vars(self))

    def exposure(self, frame: pd.DataFrame, frequencies: Array) -> tuple[pd.DataFrame, Array]:
        """The steps that anyone lived through, and how many did.

        Of very many cohorts, each gives its first and last steps and an even sample of the rest.
        """
        born, cohort = self._cohorts(frame, frame.columns)
        middles, stride = _middles(self.edges), len(born) // _MANY_COHORTS + 1
        passed, lived = np.searchsorted(middles, values.numbers(frame[self.age])), len(middles) + 1
        ending = np.bincount(cohort * lived + passed, frequencies, len(born) * lived)
        exposed = np.cumsum(ending.reshape(-1, lived)[:, :0:-1], axis=1)[:, ::-1]
        kept = np.arange(len(middles)) % stride == np.arange(len(born))[:, None] % stride
        everyone, last = np.arange(len(born)), np.count_nonzero(exposed, axis=1) - 1
        kept[:, 0] = kept[everyone, last] = True
        who, step = np.nonzero(kept & (exposed > 0))
        stands_for = np.where((step == 0) | (step == last[who]), 1, stride)
        return self._aged(born, who, middles[step]), exposed[who, step] * stands_for

    def _with_forces(self, design: Design, frame: pd.DataFrame, by: Collection[str]) -> Cohorts:
        """With a force for each step of each cohort. People alike in `by` are one cohort."""
        ages, edges = values.numbers(frame[self.age]), self.edges
        if ages.max() > edges[-1] * (1 + 1e-9):
            edges = np.append(edges, np.linspace(edges[-1], ages.max(), 21)[1:])
        (born, cohort), middles = self._cohorts(frame, by), _middles(edges)
        who = np.repeat(np.arange(len(born)), len(middles))
        steps = self._aged(born, who, np.tile(middles, len(born)))
        return Cohorts(design.columns(steps), edges, cohort, ages)

    def lifelong(self, design: Design, frame: pd.DataFrame) -> PredictorMap:
        predictor, clocks = design.predictors[0], {name for name in (self.age, self.period) if name}
        terms = _by_term(predictor)
        changing = clocks.union(*(names for names in terms if names & clocks))
        cohorts = self._with_forces(design, frame, changing)
        if all(names <= changing for names in terms):
            return Lifelong(cohorts)
        # The other columns add the same to the log force at every age, so one age tells how much.
        born, person = self._cohorts(frame, frame.columns)
        own = design.columns(self._aged(born, np.arange(len(born)), cohorts.edges[1] / 2)).take(
            person
        )
        shared, first = cohorts.log_force, cohorts.cohort * len(cohorts.widths)
        tail = own.tail
        if any(_columns_of(term) & clocks for term in predictor.large):
            tail = None
        else:
            shared = replace(shared, tail=None)
        # The shared force is that of the average person, around whom the samplers work.
        dense = np.asfortranarray(own.dense - shared.dense[first])
        mean = dense.mean(axis=0)
        ratio = replace(
            own, dense=dense - mean, offset=own.offset - shared.offset[first], tail=tail
        )
        distinct, which = distinct_rows(
            pd.DataFrame({"cohort": cohorts.cohort, "age": cohorts.ages})
        )
        shared = replace(shared, dense=shared.dense + mean)
        cohorts = Cohorts(
            shared, cohorts.edges, distinct["cohort"].to_numpy(), distinct["age"].to_numpy()
        )
        return Proportional(Lifelong(cohorts), which, ratio)

    def prevalence(self, design: Design, frame: pd.DataFrame) -> tuple[PredictorMap, Link]:
        course = self.for_rows(frame)
        if self.reversion is None and self.decay is None:
            return course.lifelong(design, frame), LINKS["cloglog"]
        return course.waning(design, frame), LINKS["logit"]

    def waning(self, design: Design, frame: pd.DataFrame) -> PredictorMap:
        reversion, decay = (
            None if rate is None else rate.columns(design) for rate in (self.reversion, self.decay)
        )
        cohorts = self._with_forces(design, frame, frame.columns)
        return Waning(cohorts, reversion, decay)


class _Backwards(LifeCourse):
    """For a force that does not depend on age, and no maternal antibodies.

    Followed back from its date, a whole survey is then one cohort. That is far quicker, and each
    age adds to the integral of the age before, so prevalence cannot fall with age.
    """

    def waning(self, design: Design, frame: pd.DataFrame) -> PredictorMap:
        assert self.reversion is not None
        cohorts = self._with_forces(design, frame, frame.columns)
        return Reverting(cohorts, self.reversion.columns(design))

    def _at_birth(self, frame: pd.DataFrame) -> pd.DataFrame:
        dates = np.round(values.finite(frame[self.period]), 9)
        return frame.assign(**{self.age: 0.0, str(self.period): dates})

    def _aged(self, born: pd.DataFrame, who: Array, ages: Array | float) -> pd.DataFrame:
        rows = born.iloc[who].reset_index(drop=True)
        return rows.assign(**{self.age: ages, str(self.period): rows[self.period] - ages})


def _middles(edges: Array) -> Array:
    return (edges[:-1] + edges[1:]) / 2


def _by_term(predictor: LinearPredictor) -> list[set[str]]:
    """The columns of the data that each term needs."""
    products = predictor.linear.products
    found = [{name for part in own for name in part.expression.variables} for own in products]
    found += [set(offset.variables) for offset in predictor.offsets]
    return found + [_columns_of(term) for term in predictor.terms]


def _columns_of(term: Term) -> set[str]:
    by = [term.by] if isinstance(term, Smooth) and term.by is not None else []
    needed = {name for variable in (*term.variables, *by) for name in variable.expression.variables}
    return needed | set(term.optional_columns)


def chosen_edges(oldest: float, cuts: Any) -> Array:
    """From a count or a list. Steps lengthen with age: the force changes fastest in childhood."""
    check_cuts(cuts)
    if np.ndim(cuts) == 0:
        check_whole("cuts", cuts, 1)
        return oldest * np.linspace(0, 1, cuts + 1) ** 1.5
    inner = as_grid(cuts, "cuts")
    return np.unique([0, *inner[inner < oldest], oldest])


def edges_back_from(spec: PredictorSpec, period: str, oldest: float, dates: Array) -> Array:
    """Steps of time before the surveys, which the formula's jumps fall between."""
    dates = np.unique(dates)
    jumps = np.subtract.outer(dates, _jumps(spec, period)).ravel()
    edges = _with_new_years(oldest, -dates, _STEPS_WITH_PERIOD * (1 + (len(dates) <= _FEW_DATES)))
    if len(jumps) > _MOST_ALIGNED_STEPS:
        return edges
    return np.union1d(edges, np.clip(jumps.round(9), 0, oldest))


def _jumps(spec: PredictorSpec, name: str) -> list[float]:
    jumps = [constant for e in spec.expressions if name in e.variables for constant in e.thresholds]
    return jumps + [knot for smooth in spec.smooths for knot in smooth.steps_in(name)]


def _with_new_years(oldest: float, births: Array, steps: int = _STEPS_WITH_PERIOD) -> Array:
    """If the cohorts allow it, each meets every new year at an edge."""
    new_years = np.unique(np.round(-births % 1, 9) % 1)
    if oldest < 1 or len(new_years) * oldest > _MOST_ALIGNED_STEPS:
        return chosen_edges(oldest, steps)
    parts = max(steps // (np.ceil(oldest) * len(new_years)), 1)
    within = (new_years[:, None] + np.arange(parts) / parts).ravel() % 1
    ages = np.add.outer(np.arange(np.ceil(oldest)), within).ravel()
    return chosen_edges(oldest, np.round(ages, 9))


def default_edges(spec: PredictorSpec, age: str, oldest: float, births: Array | None) -> Array:
    """Steps that the formula's jumps fall between. `births` is given if it has calendar time."""
    edges = chosen_edges(oldest, _STEPS) if births is None else _with_new_years(oldest, births)
    own, jumps = [e for e in spec.expressions if age in e.variables], _jumps(spec, age)
    if any(e.name != age and not e.thresholds for e in own):  # log(age) is steep near zero
        jumps += list(edges[8] / 1.2 ** np.arange(1, 120))
    if spec.age is not None:  # a curve in √age changes quickest just after birth
        jumps += list(oldest * np.linspace(0, 0.1, 11) ** 2)
    return np.union1d(edges, np.clip(jumps, 0, oldest))
