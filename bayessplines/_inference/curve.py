"""An estimated function with its band."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayessplines._algebra.types import Array
from bayessplines._data.values import label as level_label
from bayessplines._errors import DataError, check_level, check_whole
from bayessplines._inference.bands import informed, quantiles, with_smooth_edges
from bayessplines._inference.mapped import Affine, mapped
from bayessplines._inference.parameters import Parameters, Values, combine, taken
from bayessplines._state import Stateful, state_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayessplines._plots.curves import Groups

PERCENT = "%"
"""The unit of a share, whose axis is marked in percent. Tables keep the shares."""
_MANY_GROUPS = 5
_OTHER_GRID = (
    "Only curves on the same grid can be subtracted or divided: as many on each side, or one on "
    "either side. A curve of one point can also be the reference for any other."
)
_MOST_SHORT_LINES = 12
_MOST_LETTERS = 70
"""Of the labels along an axis, beyond which they would run into each other."""


@dataclass(frozen=True)
class Caption:
    """What a curve is, for its table and its plot."""

    quantity: str
    axis: str | None
    """The input column that holds the grid."""
    bands: str
    reference: float | None = None
    """A value, such as no effect, to mark with a line."""
    steps: bool = False
    focused: bool = False
    """Whether to set the view by the stretches that the data inform."""
    log_scale: bool = False
    axis_label: str | None = None
    """The words on the plot's x-axis, if not the name of `axis`."""
    unit: str | None = None
    uninformed: tuple[tuple[float, float], ...] = ()
    """Stretches of the grid of which the data say little, for the plot to mark."""
    peak_from: float = -np.inf
    """Before it the curve is so vague that its draws would peak there by chance."""


@dataclass(frozen=True, eq=False)
class CurveState:
    inputs: pd.DataFrame
    """Its index labels are those of the user's rows, and may repeat."""
    values: Values
    caption: Caption
    slope: Callable[[str], Values] | None
    """From a column's name to the derivative along it. It must pickle, so it is no closure."""
    flags: Mapping[str, Array]
    """Columns that follow the limits in the table."""

    @property
    def axis(self) -> str:
        if self.caption.axis is None:
            raise DataError("This needs a curve along a numeric grid.")
        return self.caption.axis

    @property
    def draws(self) -> Array:
        draws = self.values.band.draws
        if draws is None:
            raise DataError("This needs draws, and the curve has none.")
        return draws

    @property
    def covariates(self) -> pd.DataFrame:
        return self.inputs.drop(columns=self.axis)

    def lines(self) -> dict[str, Array]:
        """The rows of each line in the order of the grid, named by what sets the line apart."""
        x, others = self.inputs[self.axis].to_numpy(float), self.covariates
        names = np.array(_row_labels(others.loc[:, others.nunique(dropna=False) > 1]))
        order = np.argsort(x, kind="stable")
        return {str(name): order[names[order] == name] for name in dict.fromkeys(names)}


class Curve(Stateful[CurveState]):
    """Estimates over a grid, with pointwise and simultaneous bands.

    Curves come from a fit's methods. Two curves from one fit on one grid subtract and divide,
    and the result's band allows for their correlation. One of them may be a reference for several
    lines of the other, and one point for a whole curve, as in ``term(grid) - term([25])``. A curve
    also does arithmetic with a number, as in ``1 - curve``, and `apply` takes any function. `table`
    gives the numbers, `plot` draws them, and `draws` lets you work out anything else.

    Examples
    --------
    >>> import bayessplines as bs
    >>> data = bs.datasets.load("serosurvey")
    >>> fit = bs.Seroprevalence("seropositive ~ s(age) + sex", data).fit()
    >>> gap = fit.prevalence([10, 20], {"sex": "m"}) - fit.prevalence([10, 20], {"sex": "f"})
    >>> list(gap.table().columns)
    ['sex', 'age', 'estimate', 'se', 'lower', 'upper']
    """

    __array_ufunc__ = None  # so that a NumPy number on the left leaves the arithmetic to us

    @property
    def estimate(self) -> Array:
        """The plug-in value under `pl` and `glmm`; the posterior median under `bayes`."""
        return self._state.values.estimate.copy()

    @property
    def draws(self) -> Array | None:
        """Draws of the curve, one to a row; None if it has none."""
        draws = self._state.values.band.draws
        return None if draws is None else draws.copy()

    def table(
        self, level: float = 0.95, simultaneous: bool = False, *, index: bool = False
    ) -> pd.DataFrame:
        """The inputs, then `estimate`, `se`, `lower` and `upper`.

        Parameters
        ----------
        level
            The band's probability.
        simultaneous
            Whether the band is to hold at all the table's rows at once, not at each in turn.
        index
            Whether each row is to have the index label of the row of `newdata` that it is for, so
            that the two can be joined. Otherwise the rows are numbered from 0.

        Returns
        -------
        DataFrame
            With a row for each point.

        Notes
        -----
        The table's ``attrs`` record `level`, `simultaneous` and the kind of `bands`. `se` is blank
        where a few draws are infinite, as those of a quantile can be; the limits still hold.
        """
        check_level(level)
        band = self._state.values.band
        lower, upper = band.limits(level, simultaneous)
        se = np.where(np.isinf(band.se) & np.isfinite(lower) & np.isfinite(upper), np.nan, band.se)
        table = _beside(self._state.inputs, estimate=self.estimate, se=se, lower=lower, upper=upper)
        table = table.assign(**self._state.flags)
        if index:
            table.index = self._state.inputs.index
        table.attrs = {
            "level": level,
            "simultaneous": simultaneous,
            "bands": self._state.caption.bands,
        }
        return table

    def derivative(self, variable: str | None = None) -> Curve:
        """The exact derivative with respect to a column, by default the grid's.

        Parameters
        ----------
        variable
            The column's name.

        Returns
        -------
        Curve
            On the same rows, with its own band.
        """
        if self._state.slope is None:
            raise DataError(
                f"{self._state.caption.quantity!r} has no derivative here. Those of predict(), "
                "term() and prevalence(), and of their differences, are available."
            )
        variable = variable or self._state.axis
        if variable not in self._state.inputs:
            raise DataError(f"The curve does not depend on {variable!r}.")
        quantity = f"Slope of {_in_sentence(self._state.caption.quantity)} in {variable}"
        caption = replace(self._state.caption, quantity=quantity, reference=0.0, unit=None)
        return make_curve(self._state.inputs, self._state.slope(variable), caption)

    def apply(self, function: Callable[[Array], ArrayLike], *, label: str | None = None) -> Curve:
        """A function of the curve, taken draw by draw.

        Where the function is monotone, the limits are its values at this curve's limits. Elsewhere
        they are quantiles of the new draws. `se` is the SD of those draws.

        Parameters
        ----------
        function
            From an array of the curve's values to as many new ones, such as ``np.log``.
        label
            The new quantity's name, for plots.

        Returns
        -------
        Curve
            On the same rows. It can be pickled if the function can.

        Examples
        --------
        >>> import numpy as np
        >>> import bayessplines as bs
        >>> data = bs.datasets.load("serosurvey")  # simulated
        >>> fit = bs.Seroprevalence("seropositive ~ s(age)", data).fit()
        >>> (1 - fit.prevalence([10, 20])).apply(np.log).table().shape
        (2, 5)
        """
        if not callable(function):
            raise DataError("apply takes a function, such as np.log.")
        name = getattr(function, "__name__", "")
        words = f"{name if name.isidentifier() else 'f'}({self._operand})"
        return self._mapped(function, words if label is None else label)

    def probability_above(self, value: float) -> pd.DataFrame:
        """The inputs, and the share of the draws in which the curve exceeds `value` at each.

        Parameters
        ----------
        value
            Such as 0 for a difference, or 1 for a ratio.

        Returns
        -------
        DataFrame
            The inputs, then `probability`.
        """
        return _beside(self._state.inputs, probability=(self._state.draws > value).mean(axis=0))

    def peak(self, level: float = 0.95) -> pd.DataFrame:
        """Where on the grid the curve is highest, for each set of covariates.

        Parameters
        ----------
        level
            That of the location's limits.

        Returns
        -------
        DataFrame
            `estimate`, `lower` and `upper` give the location, as finely as the grid does. `height`
            is the estimated maximum, and `at_edge` the share of draws that peak at an end. The
            peak of `force_by_year` is not sought in the first years, which the data do not inform.
            If the top is flat, the estimate is its middle, and the limits hold all of it.
        """
        check_level(level)
        axis, draws, source = self._state.axis, self._state.draws, self._state.values.source
        bayesian = isinstance(source, Parameters) and source.bayesian
        found, lines = [], list(self._state.lines().values())
        grid = self._state.inputs[axis].to_numpy(float)
        if (sought := grid >= self._state.caption.peak_from).any():
            lines = [rows[sought[rows]] for rows in lines]
        for rows in lines:
            x, estimate = grid[rows], self._state.values.estimate[rows]
            first, last = _highest(x, draws[:, rows])
            lower = quantiles(first, [(1 - level) / 2])[0]
            upper = quantiles(last, [(1 + level) / 2])[0]
            median = quantiles((first + last) / 2, [0.5])[0]
            location = median if bayesian else np.mean(_highest(x, estimate[None]))
            at_edge = np.isin([first, last], x[[0, -1]]).any(axis=0).mean()
            height = np.median(draws[:, rows].max(axis=1)) if bayesian else estimate.max()
            found.append([location, lower, upper, height, at_edge])
        names = ["estimate", "lower", "upper", "height", "at_edge"]
        groups = self._state.inputs.drop(columns=axis).iloc[[rows[0] for rows in lines]]
        return _beside(groups, **dict(zip(names, np.transpose(found), strict=True)))

    def plot(
        self,
        ax: Axes | None = None,
        *,
        level: float | Sequence[float] = 0.95,
        simultaneous: bool = False,
        draws: int = 0,
        label: str | None = None,
        color: str | None = None,
    ) -> Axes:
        """Draw the estimate and its band, a line for each set of covariates.

        Estimates for many groups, which lie on no grid, make a forest plot in order of size.

        Parameters
        ----------
        ax
            Where to draw; by default a new figure.
        level
            One level, or several for nested bands, such as ``(0.5, 0.8, 0.95)``.
        simultaneous
            Whether the bands are to hold at all the points at once.
        draws
            How many draws to show as thin lines.
        label, color
            The legend's text, and any colour that matplotlib knows.

        Returns
        -------
        Axes
            Those drawn on.
        """
        from bayessplines._plots import curves

        check_whole("draws", draws, 0)
        levels = np.atleast_1d(level).astype(float).tolist()
        for each in levels:
            check_level(each)
        limits = [self._state.values.band.limits(each, simultaneous) for each in levels]
        caption, estimate = self._state.caption, self._state.values.estimate
        measure = curves.Measure(
            caption.quantity, caption.unit, caption.reference, caption.log_scale
        )
        if caption.axis is None or self._state.inputs[caption.axis].nunique() == 1:
            inputs = self._state.inputs
            if len(inputs) >= _MANY_GROUPS or len("".join(_row_labels(inputs))) > _MOST_LETTERS:
                groups = _groups(inputs, estimate)
                return curves.draw_forest(ax, groups, estimate, limits, measure, label, color)
            ax = curves.axes_for(ax, measure)
            curves.draw_intervals(ax, _row_labels(inputs), estimate, limits, label, color)
            curves.finish(ax, "", measure)
            return ax
        if len(self._state.lines()) > max(_MOST_SHORT_LINES, len(estimate) / 2):
            raise DataError(
                "These rows differ in several columns, so they make no curve. Hold all but one "
                "fixed; or take table(), and plot its estimates against a column of your own."
            )
        ax = curves.axes_for(ax, measure)
        shown = np.zeros((0, len(estimate)))
        if draws:
            shown = self._state.draws[np.linspace(0, len(self._state.draws) - 1, draws).astype(int)]
        x = self._state.inputs[caption.axis].to_numpy(float)
        for name, rows in self._state.lines().items():
            own = [(lower[rows], upper[rows]) for lower, upper in limits]
            if simultaneous and not caption.steps:
                own = with_smooth_edges(self._state.values.band, rows, own)
            text = ", ".join(filter(None, [label, name]))
            focus = informed(*own[int(np.argmax(levels))]) if caption.focused else None
            line = curves.Line(x[rows], estimate[rows], own, shown[:, rows], caption.steps, focus)
            if (line.x >= caption.peak_from).any() and np.isfinite(caption.peak_from):
                line = replace(line, focus=line.x >= caption.peak_from, room=4.0)
            curves.draw_line(ax, line, text, color)
        curves.mark_uninformed(ax, np.clip(caption.uninformed, x.min(), x.max()))
        curves.finish(ax, caption.axis_label or caption.axis, measure)
        return ax

    def __add__(self, number: float) -> Curve:
        return self._mapped(Affine(1, _number(number)), f"{self._operand} + {float(number):g}")

    def __mul__(self, number: float) -> Curve:
        return self._mapped(Affine(_number(number)), f"{float(number):g} × {self._operand}")

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Curve:
        return self._mapped(Affine(-1), f"−{self._operand}")

    def __rsub__(self, number: float) -> Curve:
        return self._mapped(Affine(-1, _number(number)), f"{float(number):g} − {self._operand}")

    def __rtruediv__(self, number: float) -> Curve:
        inverse = partial(np.divide, _number(number))
        return self._mapped(inverse, f"{float(number):g} / {self._operand}")

    def __sub__(self, other: Curve | float) -> Curve:
        if not isinstance(other, Curve):
            return self._mapped(Affine(1, -_number(other)), f"{self._operand} − {float(other):g}")
        inputs, values = self._combined(other, np.subtract, "−")
        first, second = self._state.slope, state_of(other).slope
        alike = len(self._state.inputs) == len(state_of(other).inputs)
        slope = first and second and partial(_slope_of_difference, first, second)
        quantity = f"Difference in {_in_sentence(self._state.caption.quantity)}"
        return make_curve(
            inputs,
            values,
            replace(self._shared(other), quantity=quantity, reference=0.0, log_scale=False),
            slope if alike else None,
        )

    def __truediv__(self, other: Curve | float) -> Curve:
        if not isinstance(other, Curve):
            if _number(other) == 0:
                raise DataError("A curve cannot be divided by zero.")
            return self._mapped(Affine(1 / float(other)), f"{self._operand} / {float(other):g}")
        inputs, values = self._combined(other, np.divide, "/")
        quantity = f"Ratio of {_in_sentence(self._state.caption.quantity)}"
        return make_curve(
            inputs,
            values,
            replace(self._shared(other), quantity=quantity, reference=1.0, unit=None),
        )

    def __repr__(self) -> str:
        return f"{self._state.caption.quantity}, with 95% limits\n{self.table()}"

    def _repr_html_(self) -> str:
        return str(self.table()._repr_html_())

    @property
    def _operand(self) -> str:
        words = _in_sentence(self._state.caption.quantity)
        return f"({words})" if " + " in words or " − " in words else words

    def _mapped(self, function: Callable[[Array], ArrayLike], quantity: str) -> Curve:
        state, old = self._state, replace(self._state.caption, unit=None)
        caption = replace(old, quantity=quantity, reference=None, focused=False, log_scale=False)
        slope = None
        if isinstance(function, Affine):
            slope = state.slope and partial(_scaled_slope, state.slope, function.scale)
            if function.scale > 0 and function.shift == 0:
                caption = replace(old, quantity=quantity)
            if old.reference is not None:
                moved = function.scale * old.reference + function.shift
                caption = replace(caption, reference=moved)
        values = mapped(state.values, function)
        return Curve(replace(state, values=values, caption=caption, slope=slope))

    def _shared(self, other: Curve) -> Caption:
        """The caption of whichever has more points, since the other is its reference."""
        return max(self._state, state_of(other), key=lambda state: len(state.inputs)).caption

    def _combined(
        self, other: Curve, operation: np.ufunc, sign: str
    ) -> tuple[pd.DataFrame, Values]:
        if state_of(other).values.source != self._state.values.source:
            raise DataError("Only curves from the same fit can be subtracted or divided.")
        _ = self._state.draws
        first, second = self._state, state_of(other)
        axis = self._shared(other).axis
        if len(first.inputs) > len(second.inputs):
            second = _repeated(second, first.inputs, axis)
        elif len(first.inputs) < len(second.inputs):
            first = _repeated(first, second.inputs, axis)
        mine, theirs = first.inputs, second.inputs
        if axis is not None and not (axis in theirs and np.array_equal(mine[axis], theirs[axis])):
            raise DataError(_OTHER_GRID)
        inputs = mine.copy()
        for name in theirs.columns.difference(mine.columns):
            if theirs[name].nunique() > 1:
                inputs.insert(0, name, theirs[name].to_numpy())
        for name in mine.columns.intersection(theirs.columns):
            a, b = mine[name].map(_cell), theirs[name].map(_cell)
            if list(a) != list(b):
                inputs[name] = [f"{x} {sign} {y}" for x, y in zip(a, b, strict=True)]
        return inputs, combine(first.values, second.values, operation)


def _repeated(reference: CurveState, many: pd.DataFrame, axis: str | None) -> CurveState:
    """One curve, once for each of several on its grid; or one point, at all of theirs."""
    own, rows = reference.inputs, np.zeros(len(many), dtype=int)
    if len(own) > 1:
        if axis is None or axis not in own or axis not in many or not own[axis].is_unique:
            raise DataError(_OTHER_GRID)
        rows = pd.Index(own[axis]).get_indexer(many[axis])
        if rows.min() < 0 or len(np.unique(rows)) < len(own):
            raise DataError(_OTHER_GRID)
    inputs = own.iloc[rows].reset_index(drop=True)
    if axis is not None and axis in many:
        inputs[axis] = many[axis].to_numpy()
    return replace(reference, inputs=inputs, values=taken(reference.values, rows), slope=None)


def make_curve(
    inputs: pd.DataFrame,
    values: Values,
    caption: Caption,
    slope: Callable[[str], Values] | None = None,
    **flags: Array,
) -> Curve:
    return Curve(CurveState(inputs, values, caption, slope, flags))


def _number(value: object) -> float:
    if not isinstance(value, Real) or not np.isfinite(float(value)):
        raise DataError(
            "A curve does arithmetic with one finite number, and subtracts or divides by another "
            "curve. For anything else, use apply() or draws."
        )
    return float(value)


def _scaled_slope(slope: Callable[[str], Values], scale: float, variable: str) -> Values:
    return mapped(slope(variable), Affine(scale))


def _slope_of_difference(
    first: Callable[[str], Values], second: Callable[[str], Values], variable: str
) -> Values:
    return combine(first(variable), second(variable), np.subtract)


def _beside(inputs: pd.DataFrame, **results: Array) -> pd.DataFrame:
    """Inputs, then results. An input that has a result's name gets a suffix."""
    inputs = inputs.rename(columns={name: f"{name}_input" for name in results})
    return pd.concat([inputs.reset_index(drop=True), pd.DataFrame(results)], axis=1)


def _cell(value: object) -> str:
    if pd.isna(value):
        return "none"
    return f"{value:.6g}" if isinstance(value, float) else level_label(value)


def _row_labels(frame: pd.DataFrame) -> list[str]:
    cells = [[f"{name} = {_cell(value)}" for value in frame[name]] for name in frame]
    return [", ".join(row) for row in zip(*cells, strict=True)] if cells else [""] * len(frame)


def _highest(x: Array, curves: Array) -> tuple[Array, Array]:
    """The first and the last point at which each curve is highest."""
    return x[curves.argmax(axis=1)], x[::-1][curves[:, ::-1].argmax(axis=1)]


def _groups(inputs: pd.DataFrame, estimate: Array) -> Groups:
    from bayessplines._plots.curves import Groups

    varying = inputs.loc[:, inputs.nunique(dropna=False) > 1]
    cells = [varying[name].map(_cell).astype(str) for name in varying]
    names = [", ".join(row) for row in zip(*cells, strict=True)] or [""] * len(inputs)
    return Groups(names, forest_order(varying, estimate), ", ".join(map(str, varying)))


def forest_order(groups: pd.DataFrame, estimate: Array) -> Array:
    """The highest first, unless the groups are few, are crossed, or have an order of their own."""
    if (
        len(groups) < _MANY_GROUPS
        or groups.shape[1] > 1
        or any(_has_order(groups[name]) for name in groups)
    ):
        return np.arange(len(groups))
    return np.argsort(-estimate, kind="stable")


def _has_order(column: pd.Series) -> bool:
    """Ordered categories, measurements, and bands such as 5-9."""
    if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
        return True
    bands = column.astype(str).str.fullmatch(
        r"[(\[<>≥]? ?[\d.]+ ?(?:[-–,+].*|to .*)|[<>≥].*|(?:19|20)\d\d"
    )
    return column.dtype.kind == "f" or bool(bands.mean() > 0.5)


def _in_sentence(quantity: str) -> str:
    return quantity[:1].lower() + quantity[1:]
