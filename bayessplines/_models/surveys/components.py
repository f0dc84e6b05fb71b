"""What a fit to titres says of its two components, and whether they describe the data."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from bayessplines._algebra.types import Array
from bayessplines._errors import MISFIT, Caution, DataError, FitWarning, IdentificationWarning
from bayessplines._inference.bands import EXPIT, Transform
from bayessplines._inference.curve import Caption, Curve, make_curve
from bayessplines._inference.profiles import as_grid, unused_name
from bayessplines._likelihoods.base import require
from bayessplines._likelihoods.links import LINKS
from bayessplines._likelihoods.mixture import Mixture
from bayessplines._likelihoods.predictor_map import through
from bayessplines._likelihoods.titres import Titres
from bayessplines._models.surveys.assay import Assay
from bayessplines._models.surveys.mixture import (
    TitreScale,
    below,
    best_cutoff,
    component_columns,
)
from bayessplines._models.surveys.setup import SurveyFitted, SurveySetup

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEAST_SEPARATION = 2.0
"""In SDs. Closer than this, an even mixture has a single hump (Ashman, Bird and Zepf 1994)."""
_FEWEST = 10
_BINS, _UNLIKELY, _LEAST_GAP = 20, 0.002, 0.015


def _scale(fitted: SurveyFitted) -> TitreScale:
    if fitted.setup.titre is None:
        raise DataError("This needs a model whose outcome is Titre(...).")
    return fitted.setup.titre


def _mixed(fitted: SurveyFitted) -> tuple[Titres, Array, Array]:
    """The titres, the components' parameters, and each row's weight in each component."""
    _scale(fitted)
    survey, theta = fitted.setup.data, fitted.estimate.theta
    predictor, link = fitted.setup.tested_prevalence(fitted.design)
    shares = np.exp(link.logs(predictor(theta)))[::-1, survey.cells.counts.cell]
    assert survey.titres is not None
    return survey.titres, component_columns(fitted.design)(theta), shares * survey.weights


def with_cutoff(fitted: SurveyFitted) -> SurveySetup:
    """The survey as a test with the best cut-off would see it, which plots and checks then use."""
    titres, own, shares = _mixed(fitted)
    cutoff = best_cutoff(own, shares[1].sum() / shares.sum(), titres)
    boundary = _scale(fitted).boundaries(np.exp([cutoff]))
    cleared, missed = below(own, boundary)[:, 0].clip(1e-9, 1 - 1e-9)
    return replace(
        fitted.setup,
        observed=replace(fitted.setup.data, positives=(titres.readings > cutoff) * 1.0),
        assay=Assay.known(1 - missed, cleared),
        titre=replace(_scale(fitted), cutoff=float(np.exp(cutoff))),
    )


def probability_positive(fitted: SurveyFitted) -> Curve:
    name, parameters, survey = _scale(fitted).name, fitted.parameters, fitted.setup.data
    mixture, theta = require(fitted.likelihood, Mixture, "This"), fitted.estimate.theta
    if parameters.bayesian:
        found = parameters.of_function(
            lambda draws: special.expit(mixture.log_odds(draws)), len(survey.rows)
        )
    else:
        linear = through(mixture.log_odds_gradient(theta), theta, mixture.log_odds(theta))
        found = parameters.of_linear(linear, EXPIT)
    inputs = survey.rows[list(survey.recording.variables)].reset_index(drop=True)
    inputs.insert(0, unused_name("row", inputs), survey.rows.index.to_flat_index())
    inputs[unused_name(name, inputs)] = [
        float(f"{x:.12g}") for x in np.exp(mixture.titres.readings)
    ]
    caption = Caption("Probability of being positive", None, fitted.bands)
    return make_curve(inputs, found, caption)


def accuracy(fitted: SurveyFitted, cutoffs: Any, positive: bool) -> Curve:
    grid, parameters = as_grid(cutoffs, "cutoffs"), fitted.parameters
    if not grid.all():
        raise DataError("cutoffs must be above 0.")
    boundaries = _scale(fitted).boundaries(grid)
    columns = component_columns(fitted.design).take(slice(2, 4) if positive else slice(2))

    def probit(theta: Array) -> Array:
        own = columns(theta)
        return (boundaries - own[:, :1]) * np.exp(-own[:, 1:]) * (-1 if positive else 1)

    if parameters.bayesian:
        found = parameters.of_function(lambda theta: special.ndtr(probit(theta)), len(grid))
    else:
        linear = parameters.tangent(probit, len(grid))
        found = parameters.of_linear(linear, Transform(special.ndtr, LINKS["probit"].slope))
    caption = Caption("Sensitivity" if positive else "Specificity", "cutoff", fitted.bands)
    return make_curve(pd.DataFrame({"cutoff": grid}), found, caption)


def _counts(fitted: SurveyFitted, cuts: Array) -> tuple[Array, Array]:
    """How many titres are at or below each cut; and how many of each component should be."""
    titres, own, shares = _mixed(fitted)
    place = np.searchsorted(cuts, titres.intervals.upper)
    observed = np.bincount(place, shares.sum(axis=0), len(cuts) + 1)
    if titres.dilutions is not None:
        return observed.cumsum()[:-1], shares.sum(axis=1)[:, None] * below(own, cuts)
    limits = pd.DataFrame(shares.T).assign(floor=titres.floors, ceiling=titres.ceilings)
    expected = np.zeros((2, len(cuts)))
    for (floor, ceiling), people in limits.groupby(["floor", "ceiling"]).sum().iterrows():
        share = np.where(cuts >= ceiling, 1, below(own, cuts)) * (cuts >= floor)
        expected += people.to_numpy()[:, None] * share
    return observed.cumsum()[:-1], expected


def _cuts(titres: Titres) -> Array:
    """Between the bins in which the titres are held against the components."""
    if titres.dilutions is not None:
        ladder = titres.dilutions  # every row must be known to lie on one side of each
        least, most = titres.floors.max(), titres.ceilings.min()
        return ladder[(least <= ladder) & (ladder <= most)]
    cuts = np.unique(np.quantile(titres.values, np.arange(1, _BINS) / _BINS, method="lower"))
    cuts = cuts[cuts < titres.values.max()]
    # Rounded titres stand for those up to halfway to the next.
    distinct = np.unique(titres.values)
    halfway = (cuts + distinct[np.searchsorted(distinct, cuts, side="right")]) / 2
    return np.where(np.isin(cuts, titres.floors), cuts, halfway)


def cautions(fitted: SurveyFitted) -> list[FitWarning]:
    titres, own, shares = _mixed(fitted)
    name, found = _scale(fitted).name, list[FitWarning]()
    separation = (own[2] - own[0]) / np.sqrt(np.exp(2 * own[[1, 3]]).mean())
    if not separation > _LEAST_SEPARATION or shares.sum(axis=1).min() < _FEWEST:
        message = (
            f"The titres do not show two separate components: these are {separation:.1f} SDs "
            f"apart, and the smaller holds {shares.sum(axis=1).min():,.0f} of the people. "
            "Prevalence then rests on their being exactly normal, and may mean little. See "
            "plot_titres()."
        )
        found.append(IdentificationWarning(message))
    cuts, total = _cuts(titres), shares.sum()
    observed, by_component = _counts(fitted, cuts)
    seen, due = (np.diff(n, prepend=0, append=total) for n in (observed, by_component.sum(axis=0)))
    statistic = 2 * special.kl_div(seen, np.maximum(due, 1e-9)).sum()
    gap = np.abs(observed - by_component.sum(axis=0)).max(initial=0) / total
    if special.chdtrc(max(len(cuts) - 4, 1), statistic) < _UNLIKELY and gap > _LEAST_GAP:
        text = (
            f"Two normal components do not fit the logs of {name!r}: the share below some titres "
            f"is off by {100 * gap:.1f} points. Prevalence may be biased, most of all if the "
            "components overlap. See plot_titres(), and check floor= and ceiling=."
        )
        found.append(FitWarning(Caution(text, MISFIT, name)))
    return found


def histogram(fitted: SurveyFitted, ax: Axes | None) -> Axes:
    from bayessplines._plots import style, surveys

    titres, own, shares = _mixed(fitted)
    exact, people, scale = titres.side == 0, shares.sum(axis=0), _scale(fitted)
    count = int(np.clip(np.sqrt(exact.sum()), 10, 50))
    span = titres.values.min(), titres.values.max()
    bins = count if titres.dilutions is None else titres.dilutions
    heights, edges = np.histogram(titres.values[exact], bins, span, weights=people[exact])
    x, step = np.linspace(*span, 300), edges[1] - edges[0]
    density = LINKS["probit"].slope
    curves = [
        weight.sum() * step / sd * density((x - mean) / sd)
        for weight, mean, sd in zip(shares, own[[0, 2]], np.exp(own[[1, 3]]), strict=True)
    ]
    ends = []
    for side, limits, place in ((-1, titres.floors, span[0]), (1, titres.ceilings, span[1])):
        if (titres.side == side).any():
            if titres.dilutions is not None:
                limits = np.full(len(limits), place)
            tail = below(own, limits) if side < 0 else 1 - below(own, limits)
            ends.append(
                (place + side * step, people[titres.side == side].sum(), (shares * tail).sum())
            )
    ax = style.axes(ax)
    cutoff = float(np.exp(scale.boundaries(np.array([scale.cutoff]))[0]))
    return surveys.draw_titres(ax, edges, heights, x, curves, ends, cutoff, scale.name)
