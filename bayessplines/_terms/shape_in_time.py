"""tv(s(x)): how the curve of a covariate's effect departs, at each time, from its steady shape.

The steady shape is an ordinary s(x). The departure is a tensor product of curves in x and in time,
each centred, so that it holds nothing of that smooth or of the baseline (Wood 2017, section 5.6.3).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._errors import FormulaError
from bayessplines._terms.expression import Expression
from bayessplines._terms.mixed import MixedBasis, beside_fixed
from bayessplines._terms.sample import Sample
from bayessplines._terms.specs import SmoothSpec
from bayessplines._terms.tensor import Margin, TensorSmooth, product_penalties
from bayessplines._terms.term import TIME_SYMBOL, Notation
from bayessplines._terms.timed import TIME, CurveInTime, History
from bayessplines._terms.variable import Covariate, Variable


class ShapeInTime(CurveInTime, TensorSmooth):
    """Its margins are the covariate's and time's. Its own spline and span are those of time."""

    KEYWORD = "tv"

    @property
    def variables(self) -> list[Variable]:
        return self.margins[0].variables

    def multipliers(self, frame: pd.DataFrame) -> Array:
        return self.margins[0].effect(frame)

    def curves(self, values: Array) -> Array:
        by_margin = self.transform.reshape(self.margins[0].size, values.shape[1], self.size)
        return (values @ by_margin).transpose(1, 0, 2)

    def default_rows(self, covariate: Callable[[str], Covariate]) -> pd.DataFrame:
        """Along the covariate, at the inner knots of time."""
        along = self.margins[0].default_rows(covariate)
        if along is None:
            raise FormulaError(f"Give the rows at which to show {self.name}.")
        times = [float(f"{knot:.2g}") for knot in self.basis.spline.breaks[1:-1]]
        return pd.DataFrame({TIME: np.unique(times)}).merge(along, how="cross")

    def _notation(self, shape: str) -> Notation:
        x = self.margins[0].argument.name
        words = f"How the curve in {x} at each time departs from its mean shape over the events"
        return Notation("f", f"({x}, {TIME_SYMBOL})", words)


def build_shape_in_time(
    spec: SmoothSpec, frame: pd.DataFrame, frequencies: Array, history: History
) -> ShapeInTime:
    """The covariate's margin is centred over the rows, and that of time over the events."""
    if TIME in spec.argument.variables:
        raise FormulaError(f"In {spec.name}, rename the column {TIME!r}: that is the clock's name.")
    events, (of_x, of_time) = ~history.times.censored, spec.margins
    x = Sample.of(spec.argument.numbers(frame), frequencies)
    times = Sample.of(history.event_time[events], frequencies[events])
    margins = [
        Margin.of(of_x, x, centred=True),
        Margin.of(replace(of_time, argument=Expression(TIME)), times, centred=True),
    ]
    null, random, penalties = product_penalties(spec, *margins)
    metric = np.kron(*(margin.metric for margin in margins))
    root = np.asarray(np.linalg.qr(metric @ null, mode="r"))
    fixed = null @ np.linalg.inv(root) * np.sign(root.diagonal())
    transform, shift = beside_fixed(metric, fixed, random)
    span = (0.0, float(history.times.exit.max()))
    first, clock = margins[0].smooth, replace(margins[1].smooth, span=span)
    return ShapeInTime(
        spec.name,
        clock.argument,
        MixedBasis(clock.basis.spline, fixed.shape[1], penalties, shift),
        first.k * clock.k,
        span,
        spec.sp,
        margins=(first, clock),
        transform=transform,
    )
