"""Several fits side by side."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayessplines._data.types import TableLike
from bayessplines._errors import DataError
from bayessplines._inference.fit import Fit
from bayessplines._inference.side_by_side import SideBySide
from bayessplines._inference.summary import Summary, bullets, format_table
from bayessplines._inference.variable_effect import subgroups
from bayessplines._state import Stateful, state_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def compare(*fits: Fit, labels: Sequence[str] | None = None) -> Comparison:
    """Put fits side by side: one model by several methods, or several formulas.

    Parameters
    ----------
    fits
        Two or more fits.
    labels
        A different name for each. By default its method, and whatever else tells them apart.

    Returns
    -------
    Comparison
        With `table`, `summary`, `plot`, `plot_effect` and `plot_smoothing`.

    Examples
    --------
    >>> import bayessplines as bs
    >>> model = bs.Seroprevalence("seropositive ~ s(age)", bs.datasets.load("serosurvey"))
    >>> list(bs.compare(model.fit("pl"), model.fit("glmm")).table().index)
    ['pl', 'glmm']
    """
    if len(fits) < 2 or not all(isinstance(fit, Fit) for fit in fits):
        raise DataError("compare takes two or more fits, as in compare(pl, glmm, bayes).")
    names = _default_labels(fits) if labels is None else [str(label) for label in labels]
    if len(set(names)) != len(fits) or len(names) != len(fits):
        raise DataError(f"labels must give a different name to each of the {len(fits)} fits.")
    return Comparison(SideBySide(dict(zip(names, fits, strict=True))))


def _default_labels(fits: Sequence[Fit]) -> list[str]:
    """The method, and then as much as is needed to tell the fits apart."""
    names, states = [fit.method for fit in fits], list(map(state_of, fits))
    for details in (
        [state.title for state in states],
        [state.formula.split("~", 1)[1].strip() for state in states],
        [str(state.estimate.criterion) for state in states],
        [str(i + 1) for i in range(len(fits))],
    ):
        pairs = list(zip(names, details, strict=True))
        names = [
            f"{name}, {detail}" if any(n == name and d != detail for n, d in pairs) else name
            for name, detail in pairs
        ]
    return names


class Comparison(Stateful[SideBySide]):
    """Fits side by side: the result of `compare`.

    `table` has a row for each fit, and `summary`, which printing shows, explains it. `plot`
    and `plot_effect` overlay the fits' curves, and `plot_smoothing` shows how each chose its
    smoothness. A comparison can be given to `report` and `save`.

    Examples
    --------
    >>> import bayessplines as bs
    >>> data = bs.datasets.load("serosurvey")  # simulated
    >>> model = bs.Seroprevalence("seropositive ~ s(age)", data)
    >>> both = bs.compare(model.fit("pl"), model.fit("glmm"))
    >>> list(both.table("prevalence", [5, 20]).index)
    ['pl', 'glmm']
    """

    def table(
        self,
        quantity: str | None = None,
        at: ArrayLike | None = None,
        newdata: TableLike | None = None,
    ) -> pd.DataFrame:
        """One row for each fit. The arguments choose the curve of `band_width` and `max_gap`.

        Parameters
        ----------
        quantity
            A method of the fits, such as ``"force_of_infection"``, the name of a term, or a
            variable for its `effect`. By default the model's usual curve.
        at
            The grid; by default the range of the data.
        newdata
            One row of covariates; by default medians and the commonest levels.

        Returns
        -------
        DataFrame
            `edf`; `sp` and `sd` of each penalty; the coefficients; `aic`, and `loo` on the same
            scale (lower is better, and both are blank where they are not comparable); `band_width`,
            the mean width of the 95% band; `max_gap`, the largest distance to any other fit's
            curve; and `seconds`. If several fits have a `loo`, `loo_diff` is its excess over the
            lowest, and `loo_diff_se` the standard error of that difference.
        """
        rows, states = {}, self._state.states
        for name, state in states.items():
            estimate, layout = state.estimate, state.design.layout
            sp, sd = (
                layout.sp(estimate.log_sp),
                layout.sd(estimate.log_sp, estimate.dispersion or 1),
            )
            rows[name] = {
                f"{kind} {penalty}": values[j]
                for j, penalty in enumerate(layout.penalty_names)
                for kind, values in (("sp", sp), ("sd", sd))
            }
        smoothing = pd.DataFrame(list(rows.values()), index=list(rows))
        coefficients = pd.DataFrame(
            {n: f.coefficients()["estimate"] for n, f in self._state.fits.items()}
        )
        width, gap = self._state.bands(quantity, at, newdata)
        edf = pd.Series([fit.edf for fit in self._state.fits.values()], list(rows), name="edf")
        seconds = [state.seconds for state in states.values()]
        rest = self._state.criteria[0].assign(band_width=width, max_gap=gap, seconds=seconds)
        own = {name: f"coefficient {name}" for name in ["edf", *rest]}
        return pd.concat(
            [edf, smoothing, coefficients.T.rename(columns=own), rest], axis=1
        ).rename_axis("fit")

    def summary(self) -> Summary:
        """The table, with a fit to a column, and what its rows mean.

        Returns
        -------
        Summary
            Text that prints as it reads.
        """
        quantity = self._state.first.setup.QUANTITIES[0].replace("_", " ")
        notes = [
            f"band_width is the mean width of the 95% band for {quantity}, and max_gap the "
            "largest distance to another fit's curve.",
            *self._state.criteria[1],
            *(
                f"{n} did NOT converge."
                for n, f in self._state.fits.items()
                if not f.diagnostics.converged
            ),
        ]
        table = format_table(self.table().T.rename_axis(columns=None))
        return Summary(f"Comparison\n{table}\n\n{bullets(notes)}")

    def plot(
        self,
        quantity: str | None = None,
        at: ArrayLike | None = None,
        newdata: TableLike | None = None,
        *,
        ax: Axes | None = None,
        level: float = 0.95,
    ) -> Axes:
        """Overlay the fits' curves and bands.

        Parameters
        ----------
        quantity
            A method of the fits, such as ``"force_of_infection"``, the name of a term, or a
            variable for its `effect`. By default the model's usual curve.
        at
            The grid; by default the range of the data.
        newdata
            One row of covariates; by default medians and the commonest levels.
        ax
            Where to draw; by default a new figure.
        level
            The probability of the limits.

        Returns
        -------
        Axes
            The axes drawn on.
        """
        from bayessplines._plots import style, surveys

        quantity, curves, held = self._state.curves(quantity, at, newdata)
        ax = style.axes(ax)
        if not held and len(self._state.comparable) == len(self._state.fits):
            surveys.draw_observed([ax], [self._state.first.setup.observed_shares(quantity)])
        earlier = len(ax.collections)
        for name, curve in curves.items():
            curve.plot(ax, level=level, label=name)
        style.outline_bands(ax, skip=earlier)
        style.title(ax, ", ".join(filter(None, [f"{100 * level:g}% bands", held])))
        return ax

    def plot_effect(
        self,
        variable: str,
        at: ArrayLike | None = None,
        newdata: TableLike | None = None,
        *,
        reference: float | str | None = None,
        by: str | Sequence[str] | None = None,
        ax: Axes | Sequence[Axes] | None = None,
        level: float = 0.95,
    ) -> Axes:
        """Overlay the fits' effects of a variable, against one reference.

        Parameters
        ----------
        variable, at, newdata, reference, by
            As for a fit's `effect`. By default there is a panel for each subgroup that interacts
            with the variable in any of the fits.
        ax
            Where to draw: one Axes, or one for each subgroup. By default a new figure.
        level
            The probability of the limits.

        Returns
        -------
        Axes
            The first that was drawn on.
        """
        from bayessplines._plots import effects, style

        curves = self._state.effects(variable, at, newdata, reference, by)
        own = {name: subgroups(curve) for name, curve in curves.items()}
        count = max(map(len, own.values()))
        panels = effects.panels(ax, 1 if ax is not None and np.size(ax) == 1 else count)  # type: ignore[arg-type]
        for name, curve in curves.items():
            # A fit with no interaction has one curve, which holds in every subgroup.
            for target in [panels] if len(own[name]) == count else panels:
                curve.plot(target, level=level, label=name)  # type: ignore[arg-type]
        for panel in panels:
            style.outline_bands(panel, skip=0)
        for panel in panels[1:]:
            if (legend := panel.get_legend()) is not None:
                legend.remove()
        effects.share_scales(panels)
        return panels[0]

    def plot_smoothing(
        self, ax: Sequence[Axes] | None = None, *, penalty: str | None = None
    ) -> Figure:
        """Each fit's criterion profile, or its posterior, over one random-effect SD.

        Parameters
        ----------
        ax
            Axes for the panels; by default a new figure.
        penalty
            A penalty's name in `smooths()`; by default the first that was estimated.

        Returns
        -------
        Figure
            A panel for each fit that estimated a smoothing parameter.
        """
        from bayessplines._plots import style

        fits = {n: f for n, f in self._state.fits.items() if state_of(f).design.layout.free.any()}
        if not fits:
            raise DataError("None of these fits estimated a smoothing parameter.")
        figure, panels = style.panels(ax, len(fits), across=True)
        for panel, (name, fit) in zip(panels, fits.items(), strict=False):
            style.title(fit.plot_smoothing(panel, penalty=penalty), name)
        ends = [end for panel in panels for end in panel.get_xlim()]
        for panel in panels:
            panel.set_xlim(min(ends), max(ends))
        return figure

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
