"""Competing risks as validation sees them: each person's risk of one cause, from their entry on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from bayessplines._algebra.batches import batches
from bayessplines._algebra.totals import running_total
from bayessplines._algebra.types import Array
from bayessplines._data.times import reached
from bayessplines._errors import DataWarning, counted, warn
from bayessplines._inference.diagnostics import Diagnostics
from bayessplines._inference.provenance import Provenance
from bayessplines._inference.record import FitRecord
from bayessplines._models.events.event_setup import EventSetup
from bayessplines._models.events.validation.risks import Outcomes, RiskModel, refitted
from bayessplines._models.multistate import checks, same_people
from bayessplines._models.multistate.evaluation import FINE, MOST_EXACT_CELLS
from bayessplines._models.multistate.multistate import MultistateState, diagnose
from bayessplines._models.multistate.product_integral import ProductIntegral, TimeIntervals
from bayessplines._state import state_of

_NEARLY_CERTAIN = 1 - 1e-15


@dataclass(frozen=True, eq=False)
class CauseRisk(RiskModel):
    model: MultistateState
    name: str

    @property
    def cause(self) -> str:
        return self.name

    @property
    def states(self) -> list[FitRecord[EventSetup]]:
        return [self.state, *(s for name, s in self.model.states.items() if name != self.name)]

    @property
    def title(self) -> str:
        return f"{self.model.TITLE}, the incidence of {self.name}"

    @property
    def data_words(self) -> str:
        return dict(self.model.facts)["Data"]

    @property
    def diagnostics(self) -> Diagnostics:
        return self.model.diagnostics

    @property
    def provenance(self) -> Provenance:
        return self.model.provenance

    @property
    def _transition(self) -> int:
        return list(self.model.fits).index(self.name)

    @property
    def _in_all(self) -> Array:
        """The people whom every fit has. One may lack those who leave at time zero."""
        return np.flatnonzero(np.min(self.model.cohort.places, axis=0) >= 0)

    def own_outcomes(self) -> Outcomes:
        cohort, people = self.model.cohort, self._in_all
        if lacking := len(cohort.places[0]) - len(people):
            warn(DataWarning(f"Left out {counted(lacking, 'row')} whose follow-up ends at time 0."))
        places = [place[people] for place in cohort.places]
        events = same_people.events(cohort.states, places)
        data = cohort.states[self._transition].setup.data.take(places[self._transition])
        times = replace(data.times, right=np.where(events.any(axis=0), data.times.exit, np.inf))
        rows = checks.joined_rows(self.model, places).set_axis(data.rows.index)
        if (unit := checks.sample(self.model, people)[1]) is not None:
            data = replace(data, unit=np.unique(unit, return_inverse=True)[1], robust=True)
        return Outcomes(replace(data, rows=rows, times=times), events[self._transition])

    def without(self, rows: Array) -> Self:
        places = (place[self._in_all[rows]] for place in self.model.cohort.places)
        fits = {
            name: type(fit)(refitted(state_of(fit), own))
            for (name, fit), own in zip(self.model.fits.items(), places, strict=True)
        }
        model = replace(self.model, fits=fits)
        model = replace(model, diagnostics=diagnose(model.states))
        return replace(self, state=model.states[self.name], model=model)

    def hazards(self, rows: pd.DataFrame, entry: Array, spans: Array) -> Array:
        transitions, first = self.model.transitions, self.model.start(None)
        times = entry[:, None] + spans
        ends = np.array([times.max()]) if entry.any() else spans
        steps = TimeIntervals.of(transitions, first, ends, None)
        if len(rows) * len(steps.ends) > MOST_EXACT_CELLS:
            steps = TimeIntervals.of(transitions, first, ends, FINE)
        risks = np.empty(times.shape)
        for batch in batches(len(rows), 10 * len(steps.ends)):
            increments = []
            for each in transitions:
                own = each.increments(rows.iloc[batch], steps.ends, first or None, steps.pooled)
                increments.append(own.at(each.fitted.estimate.theta[None])(slice(None))[0, :, 0])
            risks[batch] = _incidence(
                increments, self._transition, steps, entry[batch], times[batch]
            )
        return -np.log1p(-np.clip(risks, 0, _NEARLY_CERTAIN))


def _incidence(
    increments: Sequence[Array], transition: int, steps: TimeIntervals, entry: Array, times: Array
) -> Array:
    """From each row's own entry to its own times, any of which may fall within a step."""
    entry, row = entry[:, None], np.arange(len(entry))[:, None]
    ahead = np.where(entry > 0, 1 - _passed(steps, np.arange(len(steps.ends)), entry), 1)
    integral = ProductIntegral([each * ahead for each in increments], np.zeros(1, int))
    step = np.minimum(np.searchsorted(steps.ends, reached(times), "right"), len(steps.ends) - 1)
    before = running_total(integral.gains(transition), -1)[row, step]
    staying = np.exp(-running_total(integral.hazard, -1)[row, step])
    share = np.maximum(_passed(steps, step, times) - (1 - ahead[row, step]), 0)
    last = ProductIntegral(
        [(each[row, step] * share)[..., None] for each in increments], integral.at
    )
    return before + staying * last.gains(transition)[..., 0]


def _passed(steps: TimeIntervals, step: Array, times: Array) -> Array:
    """The share of each step's hazard that has come by each time."""
    ends, widths = steps.ends[step], (steps.widths * ~steps.sudden)[step]
    evenly = 1 - (ends - times) / np.where(widths > 0, widths, np.inf)
    return np.where(widths > 0, evenly.clip(0, 1), reached(times) >= ends)
