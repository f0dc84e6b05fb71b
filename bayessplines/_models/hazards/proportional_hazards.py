"""Schoenfeld residuals, and the score test for adding x·g(t) (Grambsch and Therneau 1994)."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import linalg, special

from bayessplines._algebra.totals import running_total
from bayessplines._algebra.types import Array
from bayessplines._data.times import FIRST_INSTANT, EventTimes, at_zero
from bayessplines._errors import DataError, check_choice
from bayessplines._inference.fitted import FittedModel
from bayessplines._inference.profiles import unused_name
from bayessplines._likelihoods.cox import PartialLikelihood
from bayessplines._models.events.checks import observed_survival
from bayessplines._models.hazards.cox_setup import CoxSetup, partial_likelihood


def time_transform(name: str, event_times: Array, times: EventTimes, people: Array) -> Array:
    check_choice("transform", name, ("km", "rank", "identity", "log"))
    if name == "km":
        return 1 - observed_survival(times, people).at(event_times, before=True)[0]
    if name == "rank":
        order = np.argsort(times.exit)
        ordered, ranks = times.exit[order], running_total(people[order])
        first, last = (np.searchsorted(ordered, event_times, side) for side in ("left", "right"))
        return (ranks[first] + ranks[last]) / 2
    if name == "log" and event_times[0] == FIRST_INSTANT:
        raise DataError("Some events are at time 0, which has no logarithm. Use transform='km'.")
    return np.log(event_times) if name == "log" else event_times


def proportional_hazards_table(
    fitted: FittedModel[CoxSetup], likelihood: PartialLikelihood, by_cell: Array
) -> pd.DataFrame:
    """Under a robust variance, the score's variance is the sum of its squares over the units."""
    directions, theta = _directions(fitted), fitted.estimate.theta
    if not directions or not np.ptp(by_cell):
        raise DataError("The test needs a term that is steady in time, and several event times.")
    g = (by_cell - by_cell.mean()) / by_cell.std()
    once, twice = likelihood.derivatives(theta, g), likelihood.derivatives(theta, g**2)
    cross = once.information.dense
    pull = fitted.mode.covariance.dense @ cross
    variance = twice.information.dense - cross @ pull
    if fitted.setup.robust:
        own = likelihood.scores(theta, g).dense - likelihood.scores(theta).dense @ pull
        information = likelihood.derivatives(theta).information.dense
        of_penalty = cross @ pull - pull.T @ information @ pull
        variance = own.T @ own + of_penalty
    rows = {}
    for name, basis in (directions | {"global": np.hstack(list(directions.values()))}).items():
        score = once.gradient @ basis
        statistic = float(score @ linalg.pinvh(basis.T @ variance @ basis) @ score)
        rows[name] = [statistic, len(score), special.chdtrc(len(score), statistic)]
    return pd.DataFrame.from_dict(
        rows, orient="index", columns=["statistic", "df", "p_value"]
    ).rename_axis("name")


def schoenfeld_table(fitted: FittedModel[CoxSetup], scaled: bool) -> pd.DataFrame:
    design, theta, own = fitted.design, fitted.estimate.theta, fitted.setup.data
    names, coefficients = design.linear_coefficients()
    if not names:
        raise DataError("The model has no linear coefficient. See proportional_hazards_test().")
    episode, residuals = partial_likelihood(fitted).schoenfeld(theta)
    row, units = fitted.setup.risk_sets(design).episodes.parent[episode], coefficients.dense
    if scaled:
        covariance = own.weights[row].sum() * fitted.mode.covariance.dense
        residuals = coefficients(theta + residuals @ covariance)
    else:
        residuals = residuals @ units.T / (units**2).sum(axis=1)
    table = pd.DataFrame(residuals, own.rows.index[row], names)
    table.insert(0, unused_name("time", names), at_zero(own.times.exit[row]))
    return table.iloc[np.lexsort([row, own.times.exit[row]])]


def _directions(fitted: FittedModel) -> dict[str, Array]:
    """For each term, the combinations of coefficients that are allowed to drift.

    A penalized smooth drifts only as a whole, in the shape that was fitted.
    """
    design, theta = fitted.design, fitted.estimate.theta
    identity, owners = np.eye(design.size), design.predictors[0].linear.owners
    directions = {name: identity[:, np.flatnonzero(np.array(owners) == name)] for name in owners}
    drifting = [term.along[0].inputs for term in design.predictors[0].shapes_in_time]
    for placed in design.terms:
        if placed.term.along and not (placed.term.varies_in_time or placed.term.inputs in drifting):
            own, shape = identity[:, placed.span], theta[placed.span, None]
            penalized = len(placed.term.penalties)
            directions[placed.name] = own @ shape / np.linalg.norm(shape) if penalized else own
    return directions
