"""Putting a survey's data beside its fitted curves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import optimize

from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._data.table import as_frame
from bayessplines._errors import DataError, check_choice
from bayessplines._inference.curve import Curve
from bayessplines._inference.profiles import describe_held, typical_rows
from bayessplines._models.surveys.survey import Survey
from bayessplines._state import state_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Look:
    level: float | Sequence[float] | None
    simultaneous: bool
    draws: int
    isotonic: bool
    bayesian: bool
    note: str = ""


def usual_figure(
    ax: Any,
    curves: Sequence[Curve],
    apparent: Curve | None,
    survey: Survey | None,
    splitting: Sequence[str],
    look: Look,
) -> Figure:
    from bayessplines._plots import style, surveys

    age, rows = state_of(curves[0]).axis, state_of(curves[0]).covariates
    rows = rows.drop_duplicates() if rows.shape[1] else rows.iloc[:1]
    level = look.level or ((0.5, 0.8, 0.95) if len(rows) == 1 else 0.95)
    figure, axes = style.panels(ax, len(curves) if ax is None else 2)
    if survey is not None:
        draw_groups(axes[0], survey, age, rows, splitting, look.isotonic)
    if apparent is not None:
        lines = [
            (state_of(apparent).inputs[age].to_numpy()[r], apparent.estimate[r])
            for r in state_of(apparent).lines().values()
        ]
        surveys.draw_apparent(axes[0], lines)
    for panel, curve in zip(axes, curves, strict=False):
        curve.plot(panel, level=level, simultaneous=look.simultaneous, draws=look.draws)
    axes[0].set_ylim(max(axes[0].get_ylim()[0], -0.03), min(axes[0].get_ylim()[1], 1.03))
    percents = "/".join(f"{100 * each:g}" for each in np.atleast_1d(level))
    kind = "credible" if look.bayesian else "confidence"
    if look.simultaneous:
        kind = f"simultaneous {kind}"
    style.title(
        axes[0],
        ", ".join(filter(None, [f"{percents}% {kind} bands", describe_held(rows), look.note])),
    )
    if ax is None and len(axes) == 2:
        axes[0].set_xlabel("")
        legend = axes[1].get_legend()
        if legend is not None:
            legend.remove()
    return figure


def draw_groups(
    ax: Axes, survey: Survey, age: str, rows: pd.DataFrame, splitting: Sequence[str], isotonic: bool
) -> None:
    """The observed proportions, split by the columns in which the plotted rows differ."""
    from bayessplines._plots import style, surveys

    names = [name for name in splitting if name in rows and rows[name].nunique() > 1]
    split = bool(names) and not rows.duplicated(names).any()
    members = np.ones((len(rows) if split else 1, len(survey.rows)), dtype=bool)
    for name in names * split:
        members &= rows[name].map(values.label).to_numpy(str)[:, None] == survey.rows[name].map(
            values.label
        ).to_numpy(str)
    groups = [
        survey.pooled(age, survey.age_groups(age, survey.totals[own].sum()), own) for own in members
    ]
    largest = max(sizes.max(initial=1) for *_, sizes in groups)
    for i, (own, group) in enumerate(zip(members, groups, strict=True)):
        color = style.COLORS[i % len(style.COLORS)] if split else style.GREY
        surveys.draw_proportions(ax, *group, largest, color)
        if isotonic and own.any():
            surveys.draw_isotonic(ax, *isotonic_estimate(survey, age, own), color, labelled=i == 0)
    surveys.draw_size_key(ax, largest)


def isotonic_estimate(survey: Survey, age: str, chosen: Array) -> tuple[Array, Array]:
    """The maximum-likelihood prevalence that never falls with age."""
    ages, group = np.unique(values.numbers(survey.rows[age])[chosen], return_inverse=True)
    positive, total = (
        np.bincount(group, (survey.weights * x)[chosen]) for x in (survey.positives, survey.totals)
    )
    return ages, optimize.isotonic_regression(positive / total, weights=total).x


_CELLS = np.array([30, 20])


def surface(fit: Any, quantity: str, against: str | None, newdata: Any, ax: Axes | None) -> Axes:
    from bayessplines._plots import style, surveys

    setup, design = state_of(fit).setup, state_of(fit).design
    check_choice("quantity", quantity, setup.QUANTITIES)
    numeric = [c.name for c in design.covariates if c.span and c.name != setup.age]
    against = against or setup.timeline.period or next(iter(numeric), None)
    if against is None:
        raise DataError("A surface needs a second numeric variable in the formula.")
    check_choice("variable", against, numeric)
    seen = np.column_stack([values.numbers(setup.data.rows[name]) for name in (setup.age, against)])
    if not np.ptp(seen[:, 1]):
        raise DataError(
            f"Every row has the same {against}, so there is no surface to draw. Use plot()."
        )
    ages = np.linspace(setup.timeline.span[0], setup.timeline.span[1], 60)
    second = np.linspace(seen[:, 1].min(), seen[:, 1].max(), 40)
    held = typical_rows(design, (), False) if newdata is None else as_frame(newdata, "newdata")
    curve = getattr(fit, quantity)(ages, held.iloc[[0] * len(second)].assign(**{against: second}))
    labels = (setup.age, against, state_of(curve).caption.quantity)
    heights = curve.estimate.reshape(len(second), -1)
    return surveys.draw_surface(style.axes(ax), ages, second, heights, _coarse(seen), labels)


def _coarse(seen: Array) -> Array:
    """The middles of the cells that hold data, so that no dot shows one person's own values."""
    low, cells = seen.min(axis=0), np.ptp(seen, axis=0) / _CELLS
    middles = low + cells * (
        np.minimum((seen - low) // np.maximum(cells, 1e-300), _CELLS - 1) + 0.5
    )
    few = [len(np.unique(column)) for column in seen.T] <= _CELLS
    return np.where(few, seen, middles)
