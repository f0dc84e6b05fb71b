"""Putting a survey's data beside its fitted curves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import optimize

from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._data.table import as_frame
from bayessplines._errors import DataError, check_choice, listing
from bayessplines._inference.curve import PERCENT, Curve, forest_order
from bayessplines._inference.profiles import describe_held, typical_rows
from bayessplines._models.surveys.history import History, has_history
from bayessplines._models.surveys.sampling import by_age_group
from bayessplines._models.surveys.setup import BORN
from bayessplines._models.surveys.survey import Survey
from bayessplines._state import state_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LEAST_OBSERVED = 100
"""With fewer people like those of a curve, its observed shares are of everyone."""


@dataclass(frozen=True)
class Look:
    level: float | Sequence[float] | None
    simultaneous: bool
    draws: int
    isotonic: bool


def usual_figure(fit: Any, ax: Any, ages: Any, newdata: Any, average: bool, look: Look) -> Figure:
    """Prevalence by age; and beneath it the force, by age or by calendar time or both."""
    from bayessplines._plots import style, surveys

    state = state_of(fit)
    setup, design = state.setup, state.design
    rows = setup.typical_rows(design) if newdata is None else newdata
    if average and newdata is None:
        raise DataError("average=True needs newdata: the people to average over, such as the data.")
    quantities = setup.usual_quantities(design)
    makers = [partial(getattr(fit, name), ages, rows, average=average) for name in quantities]
    if has_history(state):
        makers.append(partial(_history, History.of(state), None if average else newdata))
    if ax is None:
        figure, axes = _panels(len(makers), shared=not has_history(state))
    else:
        figure, axes = style.panels(ax, max(len(makers), 2))
    curves = [make() for make in makers[: len(axes)]]

    age, lines = state_of(curves[0]).axis, state_of(curves[0]).covariates
    lines = lines.drop_duplicates() if lines.shape[1] else lines.iloc[:1]
    level = look.level or ((0.5, 0.8, 0.95) if len(lines) == 1 else 0.95)
    if setup.has_rows or look.isotonic:
        period = setup.timeline.period
        splitting = [c.name for c in design.covariates if c.span is None or c.name == period]
        draw_groups(axes[0], setup.data, age, lines, splitting, look.isotonic)
    if not setup.assay.is_perfect:
        apparent = fit.prevalence(ages, rows, average=average, apparent=True)
        x = state_of(apparent).inputs[age].to_numpy()
        each = [(x[own], apparent.estimate[own]) for own in state_of(apparent).lines().values()]
        surveys.draw_apparent(axes[0], each)
    for panel, curve in zip(axes, curves, strict=False):
        curve.plot(panel, level=level, simultaneous=look.simultaneous, draws=look.draws)
    low, high = axes[0].get_ylim()
    axes[0].set_ylim(max(low, -0.03 * min(high, 1)), min(high, 1.03))

    percents = "/".join(f"{100 * each:g}" for each in np.atleast_1d(level))
    kind = "credible" if fit.method == "bayes" else "confidence"
    words = [f"{percents}% {'simultaneous ' * look.simultaneous}{kind} bands", describe_held(lines)]
    if setup.titre:
        words.append(f"observed: {setup.titre.name} above {setup.titre.cutoff:.3g}")
    style.title(axes[0], ", ".join(filter(None, words)))
    if has_history(state) and len(curves) == len(makers):
        style.title(axes[len(curves) - 1], describe_held(state_of(curves[-1]).covariates))
    elif ax is None:
        style.share_labels(axes)
    return figure


def _panels(count: int, shared: bool) -> tuple[Figure, list[Axes]]:
    from matplotlib import pyplot as plt

    from bayessplines._plots import style

    if shared:
        return style.panels(None, count)
    figure = plt.figure(figsize=(6.4, 0.6 + 3.0 * count), layout="constrained")
    return figure, list(figure.subplots(count))


def _history(history: History, newdata: Any) -> Curve:
    """For the covariates of the curves by age, whichever dates those are at."""
    rows = history.typical_rows()
    if newdata is not None:
        given = as_frame(newdata, "newdata").drop(
            columns=[history.period, history.setup.age, BORN], errors="ignore"
        )
        if given.shape[1]:
            rows = given.drop_duplicates().assign(**rows.filter([history.setup.age]).iloc[0])
    return history.force(np.linspace(*history.span, 300), rows)


def table_figure(table: pd.DataFrame, ax: Axes | None, level: float) -> Axes:
    """A forest plot of `prevalence_table`."""
    from bayessplines._plots import curves, style

    heads = table["variable"].mask(table.index == 0, "")
    order = np.concatenate(
        [
            own.index[forest_order(own[["level"]], own["estimate"].to_numpy())]
            for _, own in table.groupby(heads, sort=False)
        ]
    )
    groups = curves.Groups(list(table["level"]), order, heads=list(heads))
    estimate, lower, upper = table[["estimate", "lower", "upper"]].to_numpy(float).T
    measure = curves.Measure("Prevalence", PERCENT)
    ax = curves.draw_forest(ax, groups, estimate, [(lower, upper)], measure)
    ax.axvline(estimate[0], color=style.GREY, linewidth=0.7, linestyle=":")
    style.title(ax, f"{100 * level:g}% confidence limits")
    return ax


def draw_groups(
    ax: Axes, survey: Survey, age: str, rows: pd.DataFrame, splitting: Sequence[str], isotonic: bool
) -> None:
    """The observed proportions, split by the columns in which the plotted rows differ."""
    from bayessplines._plots import style, surveys

    names = [name for name in splitting if name in rows and rows[name].nunique() > 1]
    split = bool(names) and not rows.duplicated(names).any()
    held = [name for name in splitting if name in rows and rows[name].nunique() == 1]
    lines, label = rows if split else rows.iloc[:1], surveys.OBSERVED
    members = _members(survey, lines, names * split + held)
    if held and (members @ survey.totals).mean() < min(_LEAST_OBSERVED, survey.totals.sum()):
        members = _members(survey, lines, names * split)
        label = f"observed at any {listing(held)}, with 95% limits"
    apart = 0.006 * np.ptp(values.numbers(survey.rows[age]))  # so that bars do not hide each other
    for i, chosen in enumerate(members):
        color = style.COLORS[i % len(style.COLORS)] if split else style.GREY
        shares = by_age_group(survey, age, chosen)
        shares = shares._replace(x=shares.x + apart * (i - (len(members) - 1) / 2))
        surveys.draw_shares(ax, shares, color, "" if i else style.text(label))
        if isotonic and chosen.any():
            steps = isotonic_estimate(survey, age, chosen)
            surveys.draw_isotonic(ax, *steps, color, labelled=i == 0)


def _members(survey: Survey, lines: pd.DataFrame, names: Sequence[str]) -> Array:
    """For each plotted line, the survey's rows that agree with it in these columns."""
    members = np.ones((len(lines), len(survey.rows)), dtype=bool)
    for name in names:
        codes, found = pd.factorize(survey.rows[name])
        plotted, own = (np.array(list(map(values.label, x))) for x in (lines[name], found))
        members &= (plotted[:, None] == own)[:, codes]
    return members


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
    caption = state_of(curve).caption
    unit = "" if caption.unit == PERCENT else f" ({caption.unit})"
    labels = (setup.timeline.age_label, against, caption.quantity + unit)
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
