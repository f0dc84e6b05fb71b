"""The rows of `validate`.

How well a fit truly predicts depends on the fit. So here each estimate and its limits are given
less that fit's true value, which is a sum over a few kinds of people, and every truth is zero.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from operator import methodcaller as asked
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._models.events.validation.tables import MEASURES
from bayessplines._models.multistate.competing import competing
from bayessplines._studies.truths.cohort import GRID, Hazards
from bayessplines._studies.truths.event_rows import MODELS
from bayessplines._studies.truths.groups import crossing, sampled
from bayessplines._studies.truths.row import Row

_SPANS, _GROUPS = [0.75, 1.5], 4
_FIRST_LOST, _LAST_LOST, _LONGEST = 0.2, 4.0, 2.0
"""Follow-up is lost evenly between the first two times after entry, or ends at the third."""
_LAWS = Hazards(rate=0.35, z=0.7), Hazards(rate=0.2, shape=1.0, x=-0.4)
_LIMITS = ["estimate", "lower", "upper"]


@dataclass(frozen=True)
class Validation:
    """A model with a straight line in z, whose true effect is curved, and its new people."""

    model: str = "cox"
    size: int = 400
    folds: int | None = None
    causes: int = 1
    entries: tuple[float, ...] = (0.0,)
    step: float = 0.0
    case_cohort: bool = False
    bayes: int = 0

    @cached_property
    def kinds(self) -> pd.DataFrame:
        """Of people, who are equally common among those that enter."""
        values = {"entry": self.entries, "x": [0, 1], "z": np.linspace(-1, 1, 12)}
        return pd.MultiIndex.from_product(values.values(), names=list(values)).to_frame(index=False)

    @cached_property
    def steps(self) -> Array:
        """The hazards by cause, kind and step of the grid, from entry on."""
        entered = GRID[:-1] > self.kinds[["entry"]].to_numpy() - 1e-9
        totals = [law.cumulative(self.kinds, np.zeros((1, 1))) for law in _LAWS[: self.causes]]
        return np.diff(totals) * entered

    @cached_property
    def incidence(self) -> Array:
        """Of the first cause, by kind and point of the grid."""
        every = self.steps.sum(axis=0)
        leaving = np.exp(-every.cumsum(axis=1)) * np.expm1(every)
        own = leaving * self.steps[0] / np.maximum(every, 1e-300)
        return np.pad(own.cumsum(axis=1), ((0, 0), (1, 0)))

    def risks(self, span: float) -> Array:
        ends = self.kinds["entry"] + span
        return np.array(
            [np.interp(t, GRID, own) for t, own in zip(ends, self.incidence, strict=True)]
        )

    def people(self, rng: np.random.Generator, count: int) -> pd.DataFrame:
        kind = rng.integers(len(self.kinds), size=count)
        people = self.kinds.iloc[kind].reset_index(names="kind")
        totals = np.pad(self.steps.cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))[:, kind]
        times = [crossing(rng.standard_exponential(count), GRID, own) for own in totals]
        last = people["entry"] + rng.uniform(_FIRST_LOST, _LAST_LOST, count).clip(max=_LONGEST)
        time, cause = np.min(times, axis=0), np.argmin(times, axis=0) + 1
        if self.step:
            time, last = (np.ceil(own / self.step) * self.step for own in (time, last))
        people = people.assign(time=np.minimum(time, last), cause=cause * (time <= last))
        if self.case_cohort:
            people = sampled(rng, people, np.where(people["cause"], 1.0, 1 / 3))
        return people

    def simulate(self, rng: np.random.Generator, scale: int) -> tuple[Any, _Zeros]:
        old = self.people(rng, scale * self.size)
        return (old, old if self.folds else self.people(rng, scale * self.size)), _Zeros()

    def fit(self, data: tuple[pd.DataFrame, pd.DataFrame], **options: Any) -> _Errors:
        (old, new), own = data, {"weights": "w"} if self.case_cohort else {}
        formulas = [f"Surv(entry, time, cause == {k + 1}) ~ x + z" for k in range(self.causes)]
        fits = [MODELS[self.model](formula, old, **own).fit(**options) for formula in formulas]
        how: dict[str, Any] = {"folds": self.folds} if self.folds else {"data": new}
        if self.causes == 1:
            model, risk = fits[0], lambda *a, **k: 1 - fits[0].survival(*a, **k).estimate
        else:
            model, how["cause"] = competing(own=fits[0], other=fits[1]), "own"

            def risk(*a: Any, **k: Any) -> Array:
                return model.incidence("own", *a, **k).estimate

        predicted = [
            risk(np.add(entry, _SPANS), rows[["x", "z"]], given=entry or None).reshape(
                len(rows), -1
            )
            for entry, rows in self.kinds.groupby("entry")
        ]
        checked = model.validate(times=_SPANS, groups=_GROUPS, **how)
        return _Errors(self, checked, np.vstack(predicted), new)

    def concordance(self, rank: Array) -> float:
        """Harrell's depends on who is still followed. Tied events are not compared."""
        points = np.arange(0, len(GRID), round(self.step / GRID[1]) or 1)
        free = 1 - self.incidence[:, points]
        since = GRID[points[:-1]] - self.kinds[["entry"]].to_numpy()
        followed = np.clip((_LAST_LOST - since) / (_LAST_LOST - _FIRST_LOST), 0, 1)
        followed *= (since > -1e-9) & (since < _LONGEST - 1e-9)
        return _ordered(rank, (-np.diff(free) * followed) @ (free[:, 1:] * followed).T)


def _ordered(rank: Array, pairs: Array) -> float:
    """The share of pairs in which the first has the higher rank."""
    return float(np.average((np.sign(np.subtract.outer(rank, rank)) + 1) / 2, weights=pairs))


class _Zeros:
    def errors(self, measure: str) -> float:
        return 0.0

    def calibration(self) -> float:
        return 0.0


@dataclass(frozen=True)
class _Errors:
    design: Validation
    checked: Any
    predicted: Array
    """By kind of person and span."""
    new: pd.DataFrame = field(repr=False)

    def _true(self, measure: str, span: int) -> float:
        risk, predicted = self.design.risks(_SPANS[span]), self.predicted[:, span]
        brier = np.mean(risk * (1 - risk) + (risk - predicted) ** 2)
        null = risk.mean() * (1 - risk.mean())
        return {
            "auc": _ordered(predicted, np.outer(risk, 1 - risk)),
            "brier": brier,
            "brier_null": null,
            "brier_skill": 1 - brier / null,
            "observed_expected": risk.mean() / predicted.mean(),
        }[measure]

    def errors(self, measure: str) -> pd.DataFrame:
        table = self.checked.table().set_index("measure").loc[[measure], _LIMITS]
        if measure != "concordance":
            return table.sub([self._true(measure, span) for span in range(len(_SPANS))], axis=0)
        # Those who enter later have the same covariates, and are ranked by those alone.
        entries = len(self.design.entries)
        first = np.split(self.predicted[:, -1], entries)[0]
        return table - self.design.concordance(np.tile(first, entries))

    def calibration(self) -> pd.DataFrame:
        """Against the mean true risk of each group's members."""
        table, kind = self.checked.calibration(), self.new["kind"].to_numpy()
        weights, truths = self.new.get("w", pd.Series(1.0, self.new.index)).to_numpy(), []
        for span, (time, groups) in enumerate(table.groupby("time")):
            order = np.argsort(self.predicted[kind, span], kind="stable")
            risk = self.design.risks(time)[kind]
            members = np.split(order, groups["n"].cumsum().to_numpy()[:-1])
            truths += [np.average(risk[own], weights=weights[own]) for own in members]
        return table.rename(columns={"observed": "estimate"})[_LIMITS].sub(truths, axis=0)


_LATE = (0.0, 0.25, 0.5, 1.0)
_DESIGNS = {
    "cox/validate": Validation(),
    "cox/validate-small": Validation(size=120),
    "cox/validate-ties": Validation(step=0.25),
    "cox/validate-weights": Validation(size=800, case_cohort=True),
    "cox/validate-late-entry": Validation(entries=_LATE),
    "cox/validate-folds": Validation(folds=5),
    "cox/validate-late-entry-folds": Validation(entries=_LATE, folds=5),
    "piecewise/validate": Validation("piecewise", bayes=10),
    "piecewise/validate-late-entry": Validation("piecewise", entries=_LATE, bayes=10),
    "threshold/validate": Validation("threshold"),
    "competing/validate": Validation(causes=2),
    "competing/validate-ties": Validation(causes=2, step=0.25),
    "competing/validate-weights": Validation(size=800, causes=2, case_cohort=True),
    "competing/validate-late-entry": Validation("piecewise", causes=2, entries=_LATE),
    "competing/validate-folds": Validation(causes=2, folds=5),
}


def rows() -> Iterator[Row]:
    for name, design in _DESIGNS.items():
        measures = MEASURES[design.causes > 1 :]
        quantities = {f"validate, {each}": asked("errors", each) for each in measures}
        if not design.folds:  # each fold's fit groups people in its own way
            quantities["validate, calibration"] = asked("calibration")
        study, _, own = name.partition("/")
        replicates = {"glmm": 60, "bayes": design.bayes}
        yield Row(study, own, design.simulate, design.fit, quantities, replicates=replicates)
