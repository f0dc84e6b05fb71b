"""Following each person of a survey back to birth."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._data.table import distinct_rows
from bayessplines._likelihoods.catalytic import Lifelong, Lives, Waning
from bayessplines._likelihoods.links import LINKS, Link
from bayessplines._likelihoods.predictor_map import PredictorMap
from bayessplines._regression.surveys.assay import Setting
from bayessplines._terms.design import Design


@dataclass(frozen=True)
class LifeCourse:
    age: str
    period: str | None
    edges: Array
    reversion: Setting | None
    decay: Setting | None
    stepped: bool
    """Whether the user chose the steps, which are then the model and no approximation to it."""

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

    def _steps(self, frame: pd.DataFrame) -> tuple[pd.DataFrame, Array, Array]:
        """A row for the middle of each step of each cohort; the edges; and each row's cohort."""
        ages, edges = values.numbers(frame[self.age]), self.edges
        if ages.max() > edges[-1] * (1 + 1e-9):
            edges = np.append(edges, np.linspace(edges[-1], ages.max(), 21)[1:])
        others = frame.drop(columns=self.age)
        if self.period is not None:
            others[self.period] = np.round(values.finite(frame[self.period]) - ages, 9)
        cohorts, cohort = distinct_rows(others)
        middles = (edges[:-1] + edges[1:]) / 2
        steps = cohorts.iloc[np.repeat(np.arange(len(cohorts)), len(middles))].reset_index(
            drop=True
        )
        steps[self.age] = np.tile(middles, len(cohorts))
        if self.period is not None:
            steps[self.period] += steps[self.age]
        return steps, edges, cohort

    def exposure(self, frame: pd.DataFrame, frequencies: Array) -> tuple[pd.DataFrame, Array]:
        """The steps that anyone lived through, and how many did."""
        steps, edges, cohort = self._steps(frame)
        n_steps = len(edges) - 1
        passed = np.searchsorted((edges[:-1] + edges[1:]) / 2, values.numbers(frame[self.age]))
        ending = np.bincount(
            cohort * (n_steps + 1) + passed, frequencies, (cohort.max() + 1) * (n_steps + 1)
        )
        exposed = np.cumsum(ending.reshape(-1, n_steps + 1)[:, :0:-1], axis=1)[:, ::-1].ravel()
        return steps[exposed > 0], exposed[exposed > 0]

    def lives(self, design: Design, frame: pd.DataFrame) -> Lives:
        steps, edges, cohort = self._steps(frame)
        return Lives(design.columns(steps), edges, cohort, values.numbers(frame[self.age]))

    def prevalence(self, design: Design, frame: pd.DataFrame) -> tuple[PredictorMap, Link]:
        lives = self.lives(design, frame)
        if self.reversion is None and self.decay is None:
            return Lifelong(lives), LINKS["cloglog"]
        reversion, decay = (
            None if rate is None else rate.columns(design) for rate in (self.reversion, self.decay)
        )
        return Waning(lives, reversion, decay), LINKS["logit"]
