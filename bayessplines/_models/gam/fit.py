"""A fitted generalized additive model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from bayessplines._algebra.matrices import DesignMatrix
from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._data.table import as_frame
from bayessplines._data.types import TableLike
from bayessplines._errors import DataError, check_whole
from bayessplines._inference.averages import for_whom, over_groups
from bayessplines._inference.curve import Caption, Curve, make_curve
from bayessplines._inference.effects import predictor_on
from bayessplines._inference.fit import Fit
from bayessplines._inference.newdata import Missing, NewData, columns_of
from bayessplines._inference.parameters import Values
from bayessplines._inference.profiles import (
    Profiles,
    covariate_rows,
    cross,
    describe_held,
    grid_column,
    model_rows,
    unused_name,
)
from bayessplines._inference.variable_effect import effect_variables, usual_subgroups
from bayessplines._models.gam import checks
from bayessplines._models.gam.setup import GAMSetup
from bayessplines._state import state_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 9


class GAMFit(Fit[GAMSetup]):
    """A fitted `GAM`.

    `mean` gives the expected outcome, and `effect` a ratio or a difference against a reference. To
    check the model, use `plot_check`, `check_mean`, `check_distribution` and `residuals`. It has
    every member of `Fit` too.

    Examples
    --------
    >>> import bayessplines as bs
    >>> fit = bs.GAM("size ~ s(age)", bs.datasets.load("gbsg"), family="gamma").fit()
    >>> fit.mean({"age": [40, 60]}).table().shape
    (2, 5)
    """

    def mean(
        self,
        newdata: TableLike | None = None,
        average: bool = False,
        *,
        id: str | None = None,
        missing: Missing = "raise",
    ) -> Curve:
        """The expected outcome at each row of `newdata`; for a binomial outcome, its probability.

        Parameters
        ----------
        newdata
            A DataFrame or a dict of columns, with those of any offset: ``people=100_000`` gives a
            rate per 100,000. Without the column of a ``re()``, a row is in a middling group.
        average
            Whether to give one mean over the rows, which is then also over the groups of any
            ``re()``. Without `newdata`, it is over the rows that were fitted. Rows count by the
            fit's columns of sampling weights and of binomial totals, if the table has them.
        id
            A column of `newdata` that names each row, and stands for the covariates in the table.
        missing
            ``"blank"`` to give NaN for a row with an empty covariate, in place of an error.

        Returns
        -------
        Curve
            A point for each row, or one for their average. Its limits are those of the mean, and
            not of one new outcome.
        """
        state, design = self._state, self._state.design
        given = NewData.read(newdata, columns_of(design), id, missing, average)
        weights = None
        if average and newdata is None and design.covariates:
            rows, weights = state.rows[[c.name for c in design.covariates]], state.setup.data.people
        else:
            rows = model_rows(design, given.rows, design.predictors[0].needed)
            weights = self._sizes(newdata) if average and newdata is not None else None
        profiles = cross(rows, unused_name("point", rows.columns), np.zeros(1), average, weights)
        quantity = for_whom(state.setup.mean_label, design, profiles)
        if average:
            caption = Caption(quantity, None, state.bands)
            return make_curve(pd.DataFrame(index=[0]), self._average(profiles), caption)
        found = self._means(predictor_on(design, rows, 0)[1])
        caption = Caption(quantity, grid_column(rows, design), state.shape_bands)
        return given.labelled(make_curve(rows, found, caption))

    def _sizes(self, newdata: TableLike) -> Array | None:
        """The product of the fit's columns of weights and of totals, if the table has them."""
        frame = as_frame(newdata, "newdata", self._setup.size_columns)
        names = [name for name in self._setup.size_columns if name in frame]
        own = covariate_rows(frame, names)
        sizes = np.prod([values.non_negative(own[name], "weights") for name in names], axis=0)
        if not sizes.any():
            raise DataError(
                "Every row of newdata has a weight of 0, so there is no one to average."
            )
        return sizes if names else None

    def _means(self, columns: DesignMatrix) -> Values:
        return self._state.shape_parameters.of_linear(columns, self._setup.to_mean)

    def _average(self, profiles: Profiles) -> Values:
        """Under `pl` and `glmm` it is linearized on the scale of the link."""
        fitted, profiles = over_groups(self._state, profiles)
        columns, shares = predictor_on(fitted.design, profiles.rows, 0)[1], profiles.shares
        scale, parameters, theta = self._setup.to_mean, fitted.parameters, fitted.estimate.theta
        assert shares is not None
        if parameters.bayesian:
            return parameters.of_function(
                lambda draws: scale.value(columns(draws)) @ shares[:, None], len(columns)
            )
        eta = columns(theta)
        centre = scale.inverse(scale.value(eta) @ shares[:, None])
        slopes = shares * scale.slope(eta) / scale.slope(centre)
        tangent = columns.combined(sparse.csr_array(slopes[None]))
        tangent = replace(tangent, offset=tangent.offset + centre - tangent(theta))
        return parameters.of_linear(tangent, scale)

    def _along(self, quantity: str, grid: ArrayLike | None, newdata: TableLike | None) -> Curve:
        design, setup = self._state.design, self._setup
        axis = setup.axis(design)
        points = setup.default_grid() if grid is None else np.atleast_1d(grid)
        rows = model_rows(design, newdata, [n for n in design.predictors[0].needed if n != axis])
        profiles = cross(rows, axis, values.finite(pd.Series(points, name=axis)), average=False)
        inputs, columns = profiles.inputs, predictor_on(design, profiles.frame, 0)[1]
        caption = Caption(
            for_whom(setup.mean_label, design, profiles), axis, self._state.shape_bands
        )
        return make_curve(inputs, self._means(columns), caption)

    def residuals(self, kind: str = "deviance") -> pd.Series:
        """A residual for each row that was fitted.

        Parameters
        ----------
        kind
            ``"deviance"``, ``"pearson"`` or ``"response"``, as in R but without any weights; or
            ``"quantile"``, which are standard normal if the model is right, even for small counts
            (Dunn and Smyth 1996).

        Returns
        -------
        Series
            Under the labels of the data's rows.
        """
        return pd.Series(checks.residuals(self._state, kind), self._state.rows.index, name=kind)

    def check_mean(
        self, by: str | None = None, groups: int = 10, *, level: float = 0.95
    ) -> pd.DataFrame:
        """The mean outcome in groups of rows, beside what the model would produce.

        Parameters
        ----------
        by
            A column of the formula to group by; by default the fitted mean.
        groups
            The number of groups into which a number is cut, at its quantiles.
        level
            The share of the model's data sets that lie within the limits.

        Returns
        -------
        DataFrame
            `rows`, `observed`, `expected`, `lower` and `upper`, by the group's level or mean.
        """
        check_whole("groups", groups, 2)
        return checks.check_mean(self._state, by, min(groups, len(self._state.rows)), level)

    def check_distribution(self, groups: int = 10, *, level: float = 0.95) -> pd.DataFrame:
        """The share of the outcomes in each range, beside what the model would produce.

        It shows skewness, long tails and excess zeros. Under `bayes` the model's data sets are
        from the posterior predictive distribution, and otherwise from the estimate.

        Parameters
        ----------
        groups
            The most ranges. They are cut at quantiles, and counts of zero have their own.
        level
            The share of the model's data sets that lie within the limits.

        Returns
        -------
        DataFrame
            `above` and `up_to` give the range; then `observed`, `expected`, `lower` and `upper`.
        """
        check_whole("groups", groups, 2)
        return checks.check_distribution(self._state, min(groups, len(self._state.rows)), level)

    def plot_check(self, ax: Sequence[Axes] | None = None) -> Figure:
        """The model against the data: `check_mean`, `check_distribution` and quantile residuals.

        Parameters
        ----------
        ax
            Axes for up to three panels; by default a new figure.

        Returns
        -------
        Figure
            With only the first panel for a yes/no outcome, or for a quasi-likelihood.
        """
        from bayessplines._plots import gam, style

        state = self._state
        is_binary = state.setup.family == "binomial" and state.setup.data.totals.max() == 1
        count = 1 if is_binary or state.estimate.dispersion is not None else 3
        figure, axes = style.panels(ax, count, across=True)
        gam.draw_means(axes[0], self.check_mean())
        if len(axes) > 1:
            name = "Share positive" if state.setup.data.totals.max() > 1 else state.setup.outcome
            gam.draw_distribution(axes[1], self.check_distribution(), name)
        if len(axes) > 2:
            gam.draw_quantiles(axes[2], checks.residuals(state, "quantile"))
        return figure

    def plot(self, ax: Sequence[Axes] | None = None) -> Figure:
        """The mean along each variable that has a smooth or, if none has, along each variable.

        Parameters
        ----------
        ax
            Axes for the panels; by default a new figure.

        Returns
        -------
        Figure
            Factors that interact with the variable have a line for each level. Other covariates
            are held at typical values, which each panel's title gives.
        """
        from bayessplines._plots import style

        design = self._state.design
        curved = [name for own in design.predictors[0].along_covariates for name in own.inputs]
        offsets = {name for own in design.predictors[0].offsets for name in own.variables}
        plain = [name for name in effect_variables(self._state) if name not in offsets]
        names = list(dict.fromkeys(curved or plain))[:_MOST_PANELS]
        if not names:
            raise DataError("The formula has no variable to plot along.")
        figure, axes = style.panels(ax, len(names), across=True)
        for panel, name in zip(axes, names, strict=False):
            by, held = usual_subgroups(self._state, name)
            rows = self.effect(name, newdata=held, by=by).table().iloc[:, :-4]
            others = {c.name: c.typical for c in design.covariates if c.name not in rows}
            own = state_of(self.mean(rows.assign(**others)))
            make_curve(rows, own.values, replace(own.caption, axis=grid_column(rows, design))).plot(
                panel
            )
            style.title(panel, describe_held(rows.assign(**others)))
        return figure
