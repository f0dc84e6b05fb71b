"""What fits to event times share: their grids, their checks of fit and their usual figure."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._errors import DataError
from bayessplines._inference.curve import Curve
from bayessplines._inference.fit import Fit, Result
from bayessplines._inference.fitted import refuse_without_rows
from bayessplines._inference.profiles import (
    Profiles,
    as_grid,
    cross,
    describe_held,
    grid_column,
    model_rows,
    unused_name,
    warn_outside,
)
from bayessplines._regression import checks
from bayessplines._regression.follow_up import FollowUp
from bayessplines._terms.smooth import Smooth

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class EventFit(Fit):
    """A fitted model of event times."""

    _follow_up: FollowUp = cached_property(refuse_without_rows)  # type: ignore[assignment]

    def __init__(self, result: Result, follow_up: FollowUp) -> None:
        super().__init__(result)
        self._follow_up = follow_up

    @abstractmethod
    def survival(self, times: Any = None, newdata: Any = None, *, average: bool = False) -> Curve:
        """The probability of being event-free at each time."""

    @abstractmethod
    def _cumulative_hazard(self, chosen: Array, times: Array) -> Array:
        """At the estimate, for the chosen rows of the data; `times` broadcasts against a column."""

    def residuals(self) -> pd.Series:
        """Martingale residuals: each row's number of events, less its fitted cumulative hazard.

        An event known only to lie in an interval is averaged over that interval.
        """
        martingale = checks.martingale(checks.cox_snell(self._follow_up, self._cumulative_hazard))
        return pd.Series(martingale, self._follow_up.rows.index, name="martingale")

    def check_survival(self, times: Any = None, *, by: str | None = None) -> pd.DataFrame:
        """The `fitted` survival of the people in the data, beside the `observed` one and its `se`.

        Parameters
        ----------
        by
            Any column of the data. A number with many values is cut into thirds.
        """
        grid = self._default_grid("") if times is None else as_grid(times, "times")
        return checks.survival_table(self._follow_up, self._cumulative_hazard, grid, by)

    def plot_check(self, ax: Axes | None = None, *, by: str | None = None) -> Axes:
        """Draw `check_survival`: fitted curves over the observed steps."""
        from bayessplines._plots import style, survival

        table = self.check_survival(np.linspace(0, self._end, 400), by=by)
        return survival.draw_check(style.axes(ax), table, by)

    def plot_residuals(self, ax: Axes | None = None) -> Axes:
        """The cumulative hazard of the Cox–Snell residuals; a good fit is on the diagonal."""
        from bayessplines._plots import style, survival

        residuals = checks.cox_snell(self._follow_up, self._cumulative_hazard)
        steps = checks.observed_survival(residuals, self._follow_up.weights)
        return survival.draw_residuals(style.axes(ax), steps.times, steps.survival, steps.se)

    def plot(
        self, ax: Sequence[Axes] | None = None, *, level: float | Sequence[float] = 0.95
    ) -> Figure:
        """A panel for each smooth effect, then the checks of fit."""
        from bayessplines._plots import style

        smooths = [
            p.name
            for p in self._fitted.design.terms
            if isinstance(p.term, Smooth) and not p.term.is_constant
        ]
        checks_shown = self._usual_checks()
        figure, axes = style.panels(ax, len(smooths) + len(checks_shown), across=True)
        for name, panel in zip(smooths, axes, strict=False):
            self.term(name).plot(panel, level=level)
        for draw, panel in zip(checks_shown, axes[len(smooths) :], strict=False):
            draw(panel)
        return figure

    def _usual_checks(self) -> list[Any]:
        return [self.plot_check, self.plot_residuals] if self._can_check else [self._plot_typical]

    @property
    def _can_check(self) -> bool:
        if not self._has_rows:
            return False
        times = self._follow_up.times
        return not (times.bracketed.any() and times.entry.any())

    def _plot_typical(self, ax: Axes) -> None:
        from bayessplines._plots import style

        rows = self._typical_rows()
        self.survival(None, rows).plot(ax)
        style.title(ax, describe_held(rows))

    def _remarks(self) -> list[str]:
        if self._follow_up.times.bracketed.any():  # Turnbull's curve has no quick standard error
            return []
        table = self.check_survival(
            np.quantile(self._follow_up.times.exit, np.linspace(0.02, 0.95, 32))
        )
        excess = (table["fitted"] - table["observed"]).abs() - np.maximum(4 * table["se"], 0.05)
        if not (excess[table["se"] > 0] > 0).any():
            return []
        worst = table.loc[excess[table["se"] > 0].idxmax()]
        return [
            f"The model fits badly: at time {worst['time']:.4g} its survival is "
            f"{worst['fitted']:.2f}, where the data show {worst['observed']:.2f}. See plot_check()."
        ]

    @cached_property
    def _first_entry(self) -> float:
        return float(self._follow_up.times.entry.min())

    @cached_property
    def _end(self) -> float:
        return float(self._follow_up.times.exit.max())

    @property
    def _axis(self) -> str:
        return unused_name("time", self._needed)

    @property
    def _needed(self) -> list[str]:
        return [covariate.name for covariate in self._fitted.design.covariates]

    def _default_grid(self, quantity: str) -> Array:
        return np.linspace(self._first_entry, self._end, 200)

    def _along(self, inputs: pd.DataFrame) -> str | None:
        return grid_column(inputs, self._fitted.design)

    def _rows(self, given: Any, role: str = "newdata") -> pd.DataFrame:
        design = self._fitted.design
        rows = model_rows(design, given, self._needed, role)
        warn_outside(
            [
                s
                for p in design.predictors
                for s in p.along_covariates
                if set(s.argument.variables) <= set(self._needed)
            ],
            rows,
        )
        return rows

    def _reference(self, reference: Any, n_rows: int) -> pd.DataFrame:
        rows = self._rows(reference, "reference")
        if len(rows) not in (1, n_rows):
            raise DataError("reference must have one row, or one for each row of newdata.")
        return rows.iloc[np.arange(n_rows) % len(rows)]

    def _crossed(self, axis: str, grid: Array, newdata: Any, average: bool) -> Profiles:
        rows = self._rows(newdata)
        return cross(rows, unused_name(axis, rows.columns), grid, average)

    def _profiles(self, times: Any, newdata: Any, average: bool) -> Profiles:
        grid = self._default_grid("") if times is None else as_grid(times, "times")
        return self._crossed("time", grid, newdata, average)
