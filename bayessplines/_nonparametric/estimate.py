"""What the nonparametric estimates share: their curves' form, their summary and their warnings."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._data.times import ROUNDING
from bayessplines._errors import (
    Caution,
    ConvergenceWarning,
    ExtrapolationWarning,
    FitWarning,
    listing,
    warn,
)
from bayessplines._inference.bands import Band
from bayessplines._inference.curve import Caption, Curve
from bayessplines._inference.diagnostics import Diagnostics
from bayessplines._inference.parameters import Values
from bayessplines._inference.provenance import Provenance
from bayessplines._inference.summary import Summary, write_summary
from bayessplines._nonparametric.intervals import Intervals
from bayessplines._nonparametric.resampling import Resampling

if TYPE_CHECKING:
    from matplotlib.axes import Axes

REACHED = 1e-9
"""A distribution function this close below p has reached it."""


@dataclass(frozen=True, eq=False, repr=False)
class IntervalEstimate(ABC):
    """An estimated distribution of event times. Its bands are drawn when first needed."""

    _provenance: Provenance
    _intervals: Intervals
    _resampling: Resampling
    diagnostics: Diagnostics

    @abstractmethod
    def survival(self, times: Any = None) -> Curve:
        """The probability of being event-free at each time."""

    @abstractmethod
    def quantile(self, p: Any) -> Curve:
        """The time by which a share `p` has had the event."""

    @abstractmethod
    def _describe(self) -> tuple[str, list[tuple[str, str]], list[str]]:
        """The title, the facts and the remarks for the summary."""

    def summary(self) -> Summary:
        """The data, the method and the quartiles, with any warnings."""
        title, own, remarks = self._describe()
        facts = [("Data", self._data_words), *own]
        facts.append(("Limits", self._resampling.describe()))
        if self._has_fractional_weights:
            remarks.append("Limits take weights as numbers of people, not as sampling weights.")
        quartiles = self.quantile([0.25, 0.5, 0.75]).table().drop(columns=["p", "se"])
        tables = {"Time by which a share has had the event": quartiles.set_axis(_QUARTILES)}
        return write_summary(
            title, facts, tables, self.diagnostics, remarks + self._resampling.doubts
        )

    def plot(
        self,
        ax: Axes | None = None,
        *,
        level: float = 0.95,
        label: str | None = None,
        color: str | None = None,
    ) -> Axes:
        """Draw the survival curve and its pointwise band."""
        return self.survival().plot(ax, level=level, label=label, color=color)

    def __repr__(self) -> str:
        return f"<{self._describe()[0]} from {self._data_words}>"

    # A saved estimate has no rows, so all that is read from them is a cached property.
    @cached_property
    def _data_words(self) -> str:
        return self._intervals.describe()

    @cached_property
    def _has_fractional_weights(self) -> bool:
        return bool((self._intervals.weights % 1 != 0).any())

    def _curve(
        self,
        quantity: str,
        grid: Array,
        estimate: Array,
        band: Band,
        steps: bool = False,
        **flags: Array,
    ) -> Curve:
        axis = "p" if quantity == "Quantile" else "time"
        caption = Caption(quantity, axis, "bootstrap", steps=steps)
        return Curve(pd.DataFrame({axis: grid}), Values(estimate, band, self), caption, flags=flags)


_QUARTILES = ["25%", "50%", "75%"]


def first_reaching(cumulative: Array, times: Array, p: Array) -> Array:
    """The first of `times` at which a step function reaches p; infinite if there is none."""
    return np.append(times, np.inf)[np.searchsorted(cumulative, p - REACHED)]


def warn_beyond(times: Array, end: float) -> None:
    beyond = times[times * (1 - ROUNDING) > end]
    if len(beyond):
        message = f"The study ends at {end:g}. The data say nothing of the curve at "
        warn(ExtrapolationWarning(f"{message}{listing(beyond, 3)}."))


def conclude(notes: Sequence[FitWarning], failure: str | None = None) -> Diagnostics:
    """Issue the warnings, with one for a `failure` to converge, and keep their text."""
    if failure is not None:
        notes = [*notes, ConvergenceWarning(failure)]
    for note in notes:
        warn(note)
    return Diagnostics(failure is None, tuple(map(Caution.of, notes)))
