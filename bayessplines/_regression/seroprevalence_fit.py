"""Prevalence and force of infection from a fitted `Seroprevalence` model."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayessplines._algebra.columns import Columns
from bayessplines._algebra.types import Array
from bayessplines._data.values import label
from bayessplines._errors import DataError, FormulaError, NegativeForceWarning, listing, warn
from bayessplines._inference.bands import Transform
from bayessplines._inference.curve import Caption, Curve
from bayessplines._inference.fit import Fit, Result
from bayessplines._inference.parameters import Values
from bayessplines._inference.profiles import (
    Profiles,
    as_grid,
    cross,
    describe_held,
    model_rows,
    typical_rows,
    warn_outside,
)
from bayessplines._likelihoods.links import Link
from bayessplines._regression.survey import Survey

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Timeline:
    """Which columns could be age, and which is the survey's date."""

    candidates: tuple[str, ...]
    period: str | None

    @property
    def age(self) -> str | None:
        return self.candidates[0] if len(self.candidates) == 1 else None

    def require_age(self) -> str:
        if self.age is not None:
            return self.age
        if not self.candidates:
            raise DataError("The formula has no numeric variable to serve as age. Use predict().")
        raise DataError(
            f"The formula has several numeric variables ({listing(self.candidates)}). Say which "
            f"is age, as in Seroprevalence(..., age={self.candidates[0]!r}) or --age."
        )


class SeroprevalenceFit(Fit):
    """A fitted `Seroprevalence` model."""

    _QUANTITIES = ("prevalence", "force_of_infection")

    def __init__(self, result: Result, survey: Survey, link: Link, timeline: Timeline) -> None:
        super().__init__(result)
        self._survey, self._link, self._timeline = survey, link, timeline

    def prevalence(self, ages: Any = None, newdata: Any = None, *, average: bool = False) -> Curve:
        """The share who are positive at each age.

        Parameters
        ----------
        ages
            By default 200 ages over the range of the data.
        newdata
            The other covariates, as a DataFrame or a dict. Each row gets a curve.
        average
            Give one curve instead, for a population made of the rows of `newdata`.
        """
        profiles, columns = self._profiles(ages, newdata, average)
        link, parameters = self._link, self._fitted.parameters
        if average:
            values = parameters.of_function(
                lambda theta: profiles.reduce(link.probability(columns(theta))), len(columns)
            )
        else:
            values = parameters.of_linear(columns, Transform(link.probability, link.slope))

        def slope(variable: str) -> Values:
            slopes = self._fitted.design.slopes(profiles.frame, variable)
            return parameters.of_function(
                lambda theta: profiles.reduce(link.slope(columns(theta)) * slopes(theta)),
                len(columns),
            )

        caption = Caption("Prevalence", profiles.axis, self._fitted.bands)
        return Curve(profiles.inputs, values, caption, slope)

    def force_of_infection(
        self, ages: Any = None, newdata: Any = None, *, average: bool = False
    ) -> Curve:
        """The rate at which the susceptible become infected, π′/(1 - π), per unit of age.

        It assumes lifelong antibodies and, without `period`, a rate that has not changed over
        time. Where prevalence falls it is negative, with a warning. The arguments are those of
        `prevalence`; an average is weighted by who is still susceptible.
        """
        curve = self._force(ages, newdata, average)
        message = _negative_force(curve)
        if message:
            warn(NegativeForceWarning(message))
        return curve

    def plot(
        self,
        ax: Axes | Sequence[Axes] | None = None,
        *,
        ages: Any = None,
        newdata: Any = None,
        level: float | Sequence[float] | None = None,
        simultaneous: bool = False,
        draws: int = 0,
    ) -> Figure:
        """Prevalence over the observed proportions, and the force of infection beneath it.

        Parameters
        ----------
        ax
            Two Axes, or one for prevalence alone; by default a new figure.
        newdata
            By default each level of the factors, with other covariates at their medians.
        level
            By default nested 50%, 80% and 95% bands for one curve, and 95% for several.
        draws
            How many draws to show as thin lines.
        """
        from bayessplines._plots import style

        if newdata is None:
            newdata = self._typical_rows()
        curves = [self.prevalence(ages, newdata)]
        if self._has_force() and (ax is None or np.size(ax) > 1):  # type: ignore[arg-type]
            curves.append(self.force_of_infection(ages, newdata))
        rows = curves[0]._inputs.drop(columns=self._axis)
        rows = rows.drop_duplicates() if rows.shape[1] else rows.iloc[:1]
        if level is None:
            level = (0.5, 0.8, 0.95) if len(rows) == 1 else 0.95
        figure, axes = style.panels(ax, 2 if ax is not None else len(curves))
        self._draw_groups(axes[0], rows)
        for panel, curve in zip(axes, curves, strict=False):
            curve.plot(panel, level=level, simultaneous=simultaneous, draws=draws)
        axes[0].set_ylim(max(axes[0].get_ylim()[0], -0.03), min(axes[0].get_ylim()[1], 1.03))
        bands = "/".join(f"{100 * each:g}" for each in np.atleast_1d(level))
        kind = ("simultaneous " * simultaneous) + (
            "credible" if self.method == "bayes" else "confidence"
        )
        style.title(
            axes[0], ", ".join(filter(None, [f"{bands}% {kind} bands", describe_held(rows)]))
        )
        if ax is None and len(axes) == 2:
            axes[0].set_xlabel("")
            if axes[1].get_legend():
                axes[1].get_legend().remove()  # type: ignore[union-attr]
        return figure

    @property
    def _axis(self) -> str:
        return self._timeline.require_age()

    def _usual_quantities(self) -> tuple[str, ...]:
        return self._QUANTITIES if self._has_force() else ("prevalence",)

    def _default_grid(self, quantity: str) -> Array:
        return self._fitted.design.covariate(self._axis).grid()

    def _profiles(self, ages: Any, newdata: Any, average: bool) -> tuple[Profiles, Columns]:
        design, age = self._fitted.design, self._axis
        grid = self._default_grid("prevalence") if ages is None else as_grid(ages, "ages")
        needed = [covariate.name for covariate in design.covariates if covariate.name != age]
        profiles = cross(model_rows(design, newdata, needed), age, grid, average)
        frame = profiles.frame
        columns = design.columns(frame)
        warn_outside(design.predictors[0].smooths, frame)
        return profiles, columns

    def _force(self, ages: Any, newdata: Any, average: bool) -> Curve:
        profiles, columns = self._profiles(ages, newdata, average)
        design, link, period = self._fitted.design, self._link, self._timeline.period
        slopes = design.slopes(profiles.frame, profiles.axis)
        if period is not None:
            slopes = slopes.plus(design.slopes(profiles.frame, period))

        def force(theta: Array) -> Array:
            eta = columns(theta)
            return profiles.among(link.rates(eta)[1] * slopes(theta), link.logs(eta)[1])

        caption = Caption("Force of infection", profiles.axis, self._fitted.bands, reference=0.0)
        return Curve(
            profiles.inputs, self._fitted.parameters.of_function(force, len(columns)), caption
        )

    def _has_force(self) -> bool:
        design = self._fitted.design
        try:
            design.slopes(typical_rows(design, (), by_level=False), self._axis)
        except (FormulaError, DataError):
            return False
        return True

    def _remarks(self) -> list[str]:
        if not self._has_force():
            return []
        newdata = self._typical_rows()
        with warnings.catch_warnings(action="ignore"):
            message = _negative_force(self._force(self._default_grid("")[1:], newdata, False))
        return [message] if message else []

    def _draw_observed(self, ax: Axes, quantity: str) -> None:
        if quantity == "prevalence":
            self._draw_groups(ax, pd.DataFrame(index=[0]))

    def _draw_groups(self, ax: Axes, rows: pd.DataFrame) -> None:
        """The observed proportions, split by the factors in which the plotted rows differ."""
        from bayessplines._plots import curves, style

        survey = self._survey
        numbers = [c.name for c in self._fitted.design.covariates if c.span is not None]
        factors = [name for name in rows if name not in numbers and rows[name].nunique() > 1]
        split = bool(factors) and not rows.duplicated(factors).any()
        groups = []
        for i in range(len(rows) if split else 1):
            chosen = np.ones(len(survey.rows), dtype=bool)
            for name in factors * split:
                chosen &= (survey.rows[name].map(label) == label(rows[name].iloc[i])).to_numpy(bool)
            groups.append(survey.by_age(self._axis, chosen))
        largest = max(sizes.max(initial=1) for *_, sizes in groups)
        for i, group in enumerate(groups):
            color = style.COLORS[i % len(style.COLORS)] if split else style.GREY
            curves.draw_proportions(ax, *group, largest, color)
        curves.draw_size_key(ax, largest)


def _negative_force(curve: Curve) -> str | None:
    negative = curve.estimate < -1e-10
    if not negative.any():
        return None
    ages, position = np.unique(curve._inputs[curve._axis()], return_inverse=True)
    below = np.pad(np.bincount(position, negative) > 0, 1)
    starts, ends = ages[below[1:-1] & ~below[:-2]], ages[below[1:-1] & ~below[2:]]
    spans = listing(
        f"{a:.3g}" if a == b else f"{a:.3g} to {b:.3g}" for a, b in zip(starts, ends, strict=True)
    )
    return (
        f"The estimated force of infection is negative at {curve._axis()} {spans}, where the "
        "fitted prevalence falls. It is reported as it is; chance, waning antibodies or "
        "differences between birth cohorts can all cause this."
    )
