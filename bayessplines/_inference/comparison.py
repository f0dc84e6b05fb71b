"""Several fits side by side."""

from __future__ import annotations

import statistics
import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._engines.criteria import aic
from bayessplines._engines.pareto import RELIABLE_K
from bayessplines._errors import DataError, FitWarning, counted, suggestion
from bayessplines._inference.curve import Curve
from bayessplines._inference.effects import term_names
from bayessplines._inference.fit import Fit
from bayessplines._inference.profiles import describe_held, typical_rows
from bayessplines._inference.summary import Summary, bullets, format_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def compare(*fits: Fit, labels: Sequence[str] | None = None) -> Comparison:
    """Put fits side by side: one model by several methods, or several formulas.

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
    return Comparison(dict(zip(names, fits, strict=True)))


def _default_labels(fits: Sequence[Fit]) -> list[str]:
    """The method, and then as much as is needed to tell the fits apart."""
    names = [fit.method for fit in fits]
    for details in (
        [fit._result.description.title for fit in fits],
        [fit._result.description.formula.split("~", 1)[1].strip() for fit in fits],
        [str(fit._fitted.estimate.criterion) for fit in fits],
        [str(i + 1) for i in range(len(fits))],
    ):
        pairs = list(zip(names, details, strict=True))
        names = [
            f"{name}, {detail}" if any(n == name and d != detail for n, d in pairs) else name
            for name, detail in pairs
        ]
    return names


class Comparison:
    """The result of `compare`."""

    def __init__(self, fits: dict[str, Fit]) -> None:
        self._fits = fits

    def table(
        self, quantity: str | None = None, at: Any = None, newdata: Any = None
    ) -> pd.DataFrame:
        """One row for each fit.

        The columns are `edf`; `sp` and `sd` of each penalty; the coefficients; `aic`, and `loo`
        on the same scale (lower is better, and both are blank where they are not comparable);
        `band_width`, the mean width of the 95% band; `max_gap`, the largest distance to any
        other fit's curve; and `seconds`. The arguments choose that curve, as in `plot`.
        """
        rows = {}
        for name, fit in self._fits.items():
            estimate, layout = fit._fitted.estimate, fit._fitted.design.layout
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
            {n: f.coefficients()["estimate"] for n, f in self._fits.items()}
        )
        width, gap = self._bands(quantity, at, newdata)
        edf = pd.Series([fit.edf for fit in self._fits.values()], list(rows), name="edf")
        seconds = [fit._result.seconds for fit in self._fits.values()]
        rest = self._criteria[0].assign(band_width=width, max_gap=gap, seconds=seconds)
        own = {name: f"coefficient {name}" for name in ["edf", *rest]}
        return pd.concat(
            [edf, smoothing, coefficients.T.rename(columns=own), rest], axis=1
        ).rename_axis("fit")

    def summary(self) -> Summary:
        """The table, with a fit to a column, and what its rows mean."""
        quantity = next(iter(self._fits.values()))._QUANTITIES[0].replace("_", " ")
        notes = [
            f"band_width is the mean width of the 95% band for {quantity}, and max_gap the "
            "largest distance to another fit's curve.",
            *self._criteria[1],
            *(
                f"{n} did NOT converge."
                for n, f in self._fits.items()
                if not f.diagnostics.converged
            ),
        ]
        table = format_table(self.table().T.rename_axis(columns=None))
        return Summary(f"Comparison\n{table}\n\n{bullets(notes)}")

    def plot(
        self,
        quantity: str | None = None,
        at: Any = None,
        newdata: Any = None,
        *,
        ax: Axes | None = None,
        level: float = 0.95,
    ) -> Axes:
        """Overlay the fits' curves and bands.

        Parameters
        ----------
        quantity
            A method of the fits, such as ``"force_of_infection"``, or the name of a term. By
            default the model's usual curve.
        at
            The grid; by default the range of the data.
        newdata
            One row of covariates; by default medians and the commonest levels.
        """
        from bayessplines._plots import style

        quantity, curves, held = self._curves(quantity, at, newdata)
        ax = style.axes(ax)
        if not held and len(self._comparable) == len(self._fits):
            next(iter(self._fits.values()))._draw_observed(ax, quantity)
        earlier = len(ax.collections)
        for name, curve in curves.items():
            curve.plot(ax, level=level, label=name)
        style.outline_bands(ax, skip=earlier)
        style.title(ax, ", ".join(filter(None, [f"{100 * level:g}% bands", held])))
        return ax

    def plot_smoothing(self, *, penalty: str | None = None) -> Figure:
        """Each fit's criterion profile, or its posterior, over one random-effect SD."""
        from bayessplines._plots import style

        fits = {n: f for n, f in self._fits.items() if f._fitted.design.layout.free.any()}
        if not fits:
            raise DataError("None of these fits estimated a smoothing parameter.")
        figure, axes = style.panels(None, len(fits), across=True)
        for ax, (name, fit) in zip(axes, fits.items(), strict=True):
            style.title(fit.plot_smoothing(ax, penalty=penalty), name)
        low, high = min(ax.get_xlim()[0] for ax in axes), max(ax.get_xlim()[1] for ax in axes)
        for ax in axes:
            ax.set_xlim(low, high)
        return figure

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def _curves(
        self, quantity: str | None, at: Any, newdata: Any
    ) -> tuple[str, dict[str, Curve], str]:
        """The quantity, each fit's curve of it, and the covariates at which it is held."""
        fits = list(self._fits.values())
        quantities = [q for q in fits[0]._QUANTITIES if all(q in fit._QUANTITIES for fit in fits)]
        terms = [term_names(fit._fitted.design) for fit in fits]
        shared = quantities + [term for term in terms[0] if all(term in own for own in terms)]
        if not shared:
            raise DataError("These fits are of different kinds, and have no curve in common.")
        quantity = shared[0] if quantity is None else quantity
        if quantity not in shared:
            raise DataError(
                f"These fits share no curve {quantity!r}. {suggestion(quantity, shared)}"
            )
        if quantity not in quantities:
            at = fits[0].term(quantity)._inputs if at is None else at
            return quantity, {name: fit.term(quantity, at) for name, fit in self._fits.items()}, ""
        if at is None:
            grids = [fit._default_grid(quantity) for fit in fits]
            at = np.linspace(max(g[0] for g in grids), min(g[-1] for g in grids), len(grids[0]))
        if newdata is None:
            typical = pd.concat([typical_rows(f._fitted.design, (), False) for f in fits], axis=1)
            newdata = typical.loc[:, ~typical.columns.duplicated()]
        curves = {name: getattr(fit, quantity)(at, newdata) for name, fit in self._fits.items()}
        inputs = max((c._inputs.drop(columns=c._axis()) for c in curves.values()), key=np.size)
        return quantity, curves, describe_held(inputs)

    def _bands(
        self, quantity: str | None, at: Any, newdata: Any
    ) -> tuple[Array | float, Array | float]:
        try:
            with warnings.catch_warnings(action="ignore", category=FitWarning):
                tables = [
                    curve.table() for curve in self._curves(quantity, at, newdata)[1].values()
                ]
        except DataError:
            if quantity is None and at is None and newdata is None:  # there is no usual curve
                return np.nan, np.nan
            raise
        estimates = np.array([table["estimate"] for table in tables])
        gap = np.abs(estimates[:, None] - estimates).max(axis=(1, 2))
        return np.array([(table["upper"] - table["lower"]).mean() for table in tables]), gap

    @cached_property
    def _comparable(self) -> dict[str, Fit]:
        """The largest set of fits whose likelihoods are of the same observations."""
        marks = {name: fit._result.description.fingerprint() for name, fit in self._fits.items()}
        commonest = statistics.mode(marks.values())
        return {name: fit for name, fit in self._fits.items() if marks[name] == commonest}

    @cached_property
    def _criteria(self) -> tuple[pd.DataFrame, list[str]]:
        table = pd.DataFrame(np.nan, index=list(self._fits), columns=["aic", "loo"])
        comparable = self._comparable
        if len(comparable) < 2:
            return table, ["aic and loo are blank: the likelihoods are not of the same rows."]
        notes = ["aic and loo estimate the same prediction error; lower is better."]
        if others := [name for name in self._fits if name not in comparable]:
            notes.append(
                f"They are blank for {'; '.join(others)}: that likelihood is of another kind, or "
                "of other rows."
            )
        for name, fit in comparable.items():
            estimate = fit._fitted.estimate
            if estimate.posterior is not None:
                try:
                    table.loc[name, "loo"], doubtful = fit._loo
                except DataError as error:  # too large, or saved without rows
                    notes.append(f"loo of {name} is blank. {error}")
                    continue
                if doubtful:
                    notes.append(
                        f"loo of {name} is approximate: Pareto k is above {RELIABLE_K} in "
                        f"{counted(doubtful, 'row')}."
                    )
            elif not fit._has_true_likelihood:
                notes.append(f"{name} maximizes no true likelihood, so it has no aic.")
            else:
                table.loc[name, "aic"] = aic(estimate.loglik, estimate.edf.sum())
        return table, notes
