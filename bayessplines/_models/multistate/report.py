"""What a report says of competing risks, and of an illness–death model."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, cast

import numpy as np

from bayessplines._algebra.types import Array
from bayessplines._errors import Caution
from bayessplines._models.events.report import EventNarrator
from bayessplines._models.multistate.competing import CompetingState
from bayessplines._models.multistate.illness_death import IllnessDeathState
from bayessplines._models.multistate.multistate import draw_states
from bayessplines._report import cells, effects
from bayessplines._report.blocks import (
    Account,
    Block,
    Check,
    Facts,
    Picture,
    Sheet,
    Table,
    Text,
    cautions,
    if_possible,
)
from bayessplines._report.checks import plain_checks, rows_left_out
from bayessplines._report.narrator import BAND, Narrator, narrator, prose
from bayessplines._state import state_of

_AGAINST_DATA = "The model against the data"


class _Course(Narrator[Any]):
    FORMATS = dict.fromkeys(("survival", "incidence", "states"), cells.percent)

    @abstractmethod
    def model(self) -> Text: ...

    @abstractmethod
    def tables(self, grid: Array) -> list[Block]:
        """For typical people."""

    @abstractmethod
    def against_data(self) -> list[Block]: ...

    @property
    def state(self) -> Any:
        return state_of(self.result)

    @property
    def subtitle(self) -> str:
        return " · ".join(self.state.names)

    def account(self, label: str, stem: str | None) -> Account:
        state, results, against_data = self.state, list[Block](), list[Block]()
        model: list[Block] = [self.model()]
        method: list[Block] = [prose("limits", __package__, how=state.how_limits_are_set)]
        remarks, rates = [], list[Block]()
        with cautions() as arisen:
            if stem is not None:
                results = self._curves()
                with if_possible(against_data, _AGAINST_DATA.lower()):
                    against_data += self.against_data()
            for name, fit in state.fits.items():
                own = cast(EventNarrator, narrator(fit))
                account = own.account("", None)
                rates += [_titled(name, block) for block in own.rates()]
                results += own.rate_sheets(name) if stem is not None else []
                heading = prose("heading", __package__, name=name, model=own.state.title)
                model += [heading, *account.model]
                method += [heading, *account.method, Facts((("Seed", str(own.seed)),))]
                remarks += [Caution(f"{name}: {text}", text.kind) for text in own.state.remarks]
                if stem is not None:
                    blocks = effects.of_fit(fit, name, own.ratio(), own.drawn_terms())
                    results += [_titled(name, block) for block in blocks]
                    # A cause's own survival curve would mislead, but its tests still hold.
                    tests = [b for b in own.against_data(name) if isinstance(b, Check | Table)]
                    against_data += [_titled(name, block) for block in tests]
        return Account(
            label or state.TITLE,
            data=[Facts(state.facts), *rates, *rows_left_out(state.diagnostics.warnings)],
            model=model,
            method=method,
            results=results,
            checks=[*plain_checks(state.diagnostics, remarks), *arisen, *against_data],
        )

    def _curves(self) -> list[Block]:
        blocks: list[Block] = []
        with if_possible(blocks, "the probabilities of the states"):
            note = f"{self.MEANINGS['states']} {BAND}"
            curves = self.state.by_state(
                self.state.asked(None, self.state.typical_rows, None, False)
            )
            draw = partial(draw_states, curves)
            blocks.append(Picture.of("states", "The states over time", note, draw))
            blocks += [Sheet(f"states_{name}", curve.table()) for name, curve in curves.items()]
            blocks += self.tables(cells.round_grid(self.state.grid(None, None)))
        return blocks


def _titled(name: str, block: Block) -> Block:
    if isinstance(block, Table | Picture):
        return replace(block, title=f"{block.title}: {name}")
    return replace(block, words=f"{name}: {block.words}") if isinstance(block, Check) else block


class _Competing(_Course):
    MEANINGS: ClassVar[dict[str, str]] = {
        "states": "Everyone is either event-free or has had one of the events first.",
        "survival": "Event-free survival is the share who have had none of the events.",
        "incidence": "Cumulative incidence is the share who have had this event before any other.",
        "time_lost": "Time lost is the mean event-free time that this event takes away.",
    }

    def model(self) -> Text:
        return prose("competing", __package__, causes=self.state.names[1:])

    def tables(self, grid: Array) -> list[Block]:
        rows, blocks = self.state.typical_rows, list[Block]()
        prediction = self.state.asked(grid, rows, None, False)
        free, *curves = self.state.by_state(prediction).values()
        for cause, curve in zip(self.state.names[1:], curves, strict=True):
            blocks += cells.of_curves(
                f"Cumulative incidence of {cause}", {"": curve}, cells.percent
            )
        blocks += cells.of_curves("Event-free survival", {"": free}, cells.percent)
        horizons = grid[np.unique([(len(grid) - 1) // 2, len(grid) - 1])]
        lost = {cause: self.result.time_lost(cause, horizons, rows) for cause in self.state.fits}
        note = self.MEANINGS["time_lost"]
        return [*blocks, *cells.of_curves("Time lost", lost, cells.number, note)]

    def against_data(self) -> list[Block]:
        note = (
            "The model's incidence for the people in the data should follow the observed steps, "
            "which are the Aalen–Johansen estimate."
        )
        return [Picture.of("check", _AGAINST_DATA, note, self.result.plot_check)]


class _IllnessDeath(_Course):
    MEANINGS: ClassVar[dict[str, str]] = {
        "states": "Everyone starts unmarked. The first two states together are survival.",
        "survival": "Survival is the share who have not had the endpoint, marked or not.",
    }

    def model(self) -> Text:
        return prose("illness_death", __package__, marker=self.state.column.name)

    def tables(self, grid: Array) -> list[Block]:
        rows, blocks = self.state.typical_rows, list[Block]()
        for given in (None, *grid[:-1][:1]):
            title = "Survival" if given is None else f"Survival if unmarked at {cells.exact(given)}"
            curve = self.result.survival(grid if given is None else grid[1:], rows, given=given)
            blocks += cells.of_curves(title, {"": curve}, cells.percent, self.MEANINGS["survival"])
        return blocks

    def against_data(self) -> list[Block]:
        note = (
            "The model's survival for those unmarked at the start should follow the observed "
            "steps, which are their Kaplan–Meier estimate."
        )
        return [Picture.of("check", _AGAINST_DATA, note, self.result.plot_check)]


NARRATORS = {CompetingState: _Competing, IllnessDeathState: _IllnessDeath}
