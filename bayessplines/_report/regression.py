"""The account of a fitted regression. Each family adds its own words, curves and checks."""

from __future__ import annotations

from abc import abstractmethod
from functools import partial
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd
from markupsafe import Markup

from bayessplines._algebra.types import Array
from bayessplines._fitting.options import BayesOptions
from bayessplines._inference.curve import Curve
from bayessplines._inference.fit import Fit
from bayessplines._inference.individuals import is_of_individuals, strata_of_individuals
from bayessplines._inference.profiles import describe_held
from bayessplines._inference.record import FitRecord
from bayessplines._inference.summary import CRITERION_LABELS, heading, knots, plain_method
from bayessplines._inference.variable_effect import ratio_name
from bayessplines._report import cells, effects, terms
from bayessplines._report.blocks import (
    Account,
    Block,
    Facts,
    Picture,
    Sheet,
    Table,
    Text,
    cautions,
    if_possible,
)
from bayessplines._report.checks import plain_checks, rows_left_out
from bayessplines._report.figures import stacked
from bayessplines._report.narrator import BAND, Narrator, in_words, prose
from bayessplines._sampling.priors import Prior
from bayessplines._state import state_of

METHOD_NAMES = {"pl": "Penalized likelihood", "glmm": "Mixed model", "bayes": "Full Bayes"}
_OF_THE_METHOD = ("Likelihood", "Variance")
"""Facts that can differ between methods."""
_NO_CURVES = "The strata are individuals or small sets, so their own curves are not shown."
_Fit = TypeVar("_Fit", bound=Fit)


def method_name(fit: Fit) -> str:
    plain = plain_method(state_of(fit))
    return plain.capitalize() if plain else METHOD_NAMES[fit.method]


class FitNarrator(Narrator[_Fit]):
    OF_THE_DATA: ClassVar[tuple[str, ...]] = ("Data",)
    """The labels of the facts that go with the data, and not with the model."""

    @abstractmethod
    def model(self, sums: list[Markup]) -> list[Block]:
        """The model in words. `sums` has each predictor in symbols."""

    def data(self) -> list[Block]:
        return []

    def ratio(self) -> str | None:
        """What the exponential of a coefficient is, if it has a meaning."""
        has_level = self.state.design.predictors[0].linear.intercept
        scale = self.state.design.predictors[0].scale
        return ratio_name(self.state) if has_level or not scale.has_level else None

    def drawn_quantities(self) -> list[str]:
        if self.state.estimate.own_likelihood:  # they follow formulas that may no longer hold
            return []
        return list(self.state.setup.usual_quantities(self.state.design))

    def drawn_terms(self) -> list[str]:
        return [placed.name for placed in self.state.design.curves]

    def table_grid(self) -> Array:
        return cells.round_grid(self.grid)

    def picture(self, stem: str, curves: dict[str, Curve], rows: pd.DataFrame) -> Picture:
        draw = partial(stacked, list(curves.values()), describe_held(rows))
        notes = " ".join([*self.picture_notes(curves), BAND])
        return Picture.of(stem, in_words(" and ".join(curves)), notes, draw)

    def picture_notes(self, curves: dict[str, Curve]) -> list[str]:
        notes = [self.MEANINGS[quantity] for quantity in curves]
        if self.state.design.grouped:
            notes.append("Random terms are set to zero, so curves are for a middling group.")
        return notes

    def summaries(self, stem: str, rows: pd.DataFrame) -> list[Block]:
        """What follows the usual curves, for the same typical people."""
        return []

    def against_data(self, stem: str) -> list[Block]:
        """Whether the model resembles the data."""
        return []

    @property
    def state(self) -> FitRecord[Any]:
        return state_of(self.result)

    @property
    def grid(self) -> Array:
        return (
            self.state.setup.default_grid() if self.span is None else np.linspace(*self.span, 200)
        )

    @property
    def subtitle(self) -> str:
        return f"{self.state.formula} · {method_name(self.result)}"

    @property
    def stem(self) -> str:
        return self.result.method

    @property
    def seed(self) -> int:
        return self.state.estimate.seed

    def account(self, label: str, stem: str | None) -> Account:
        state, (sums, table) = self.state, terms.explain(self.state.design)
        private = strata_of_individuals(state)
        changed = state.estimate.own_likelihood
        with cautions() as arisen:
            results: list[Block] = []
            against_data, remarks = [], state.remarks
            if stem is not None and changed:
                results = effects.of_fit(self.result, stem, None, self.drawn_terms())
            elif stem is not None:
                results = [Text(_NO_CURVES)] if private else self._curves(stem)
                results += effects.of_fit(self.result, stem, self.ratio(), self.drawn_terms())
                against_data = self.against_data(stem)
        facts = [f for f in state.facts if f[0] not in (*self.OF_THE_DATA, *_OF_THE_METHOD)]
        if changed:
            facts = []
        return Account(
            label or state.title,
            data=[
                Facts(tuple(fact for fact in state.facts if fact[0] in self.OF_THE_DATA)),
                *self.data(),
                *rows_left_out(state.diagnostics.warnings),
                *terms.columns_used(state.design, private, state.setup.lived_through()),
            ],
            model=[
                *([prose("changed", sums=sums)] if changed else self.model(sums)),
                *([table] if table.rows else []),
                Facts((("Formula", state.formula), *facts, *knots(state.design))),
            ],
            method=_method(state),
            results=results,
            checks=[*plain_checks(state.diagnostics, remarks), *arisen, *against_data],
        )

    def _curves(self, stem: str) -> list[Block]:
        """The model's own quantities, for typical people."""
        fit, setup, design = self.result, self.state.setup, self.state.design
        along = fit._along  # noqa: SLF001
        blocks: list[Block] = []
        with if_possible(blocks, "the model's curves"):
            rows, grid = setup.typical_rows(design), self.grid
            curves = {q: along(q, grid, rows) for q in setup.usual_quantities(design)}
            blocks += [Sheet(f"{stem}_{q}", curve.table()) for q, curve in curves.items()]
            drawn = {quantity: curves[quantity] for quantity in self.drawn_quantities()}
            blocks.append(self.picture(stem, drawn, rows))
            for quantity in drawn:
                curve = along(quantity, self.table_grid(), rows)
                blocks += cells.of_curves(in_words(quantity), {"": curve}, self.format_of(quantity))
            blocks += self.summaries(stem, rows)
        curved = [p.term.grouping for p in design.grouped if p.term.along and p.term.grouping]
        if curved and not is_of_individuals(self.state, curved[0]):
            with if_possible(blocks, "the groups' curves"):
                note = f"Each group's curve is drawn towards the common one. {BAND}"
                blocks.append(Picture.of(f"{stem}_groups", "The groups", note, fit.plot_groups))
        return blocks


def _method(state: FitRecord[Any]) -> list[Block]:
    estimate = state.estimate
    words = prose(
        "glmm" if plain_method(state) else estimate.method,
        smoothed=bool(state.design.layout.free.any()),
        criterion=CRITERION_LABELS.get(str(estimate.criterion)),
        pql=estimate.criterion == "pql",
        corrected="effects" if state.shape_bands != state.bands else state.bands == "corrected",
    )
    facts = [("In short", heading(state))]
    facts += [f for f in state.facts if f[0] in _OF_THE_METHOD and not estimate.own_likelihood]
    if (
        estimate.posterior
        and estimate.posterior.sampler == "importance"
        and estimate.posterior.note
    ):
        facts.append(("Sampler", estimate.posterior.note))
    blocks: list[Block] = [words, Facts(tuple(facts))]
    if estimate.own_priors:
        blocks.append(Text("The priors are those of the analyst's own PyMC model."))
    elif isinstance(estimate.options, BayesOptions):
        priors = Prior.of(state.design.layout, estimate.options.priors).by_name
        note = (
            "The prior of a smooth or random term is that of its spread σ; a name that ends in "
            "fixed and a number is the straight part of a smooth."
        )
        rows = tuple((name, repr(prior)) for name, prior in priors.items())
        blocks.append(
            Table(
                "The priors",
                ("Parameter", "Prior"),
                rows,
                note if state.design.terms else "",
                numeric=False,
            )
        )
    return blocks
