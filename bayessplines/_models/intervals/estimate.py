"""What the nonparametric estimates share: their curves' form, their summary and their warnings."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, TypeVar
from uuid import UUID, uuid4

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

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
from bayessplines._inference.curve import Caption, Curve, make_curve
from bayessplines._inference.diagnostics import Diagnostics
from bayessplines._inference.parameters import Values
from bayessplines._inference.provenance import Provenance
from bayessplines._inference.summary import Summary, write_summary
from bayessplines._models.intervals.resampling import NoBand, Resampling
from bayessplines._state import Stateful

if TYPE_CHECKING:
    from matplotlib.axes import Axes

REACHED = 1e-9
"""A distribution function this close below p has reached it."""


_Draw = TypeVar("_Draw")


@dataclass(frozen=True, eq=False, kw_only=True)
class EstimateState(ABC, Generic[_Draw]):
    provenance: Provenance
    diagnostics: Diagnostics
    data_words: str
    fractional_weights: bool = False
    """In saved estimates whose limits took weights that were not whole as numbers of people."""
    resampling: Resampling
    bootstrap: Sequence[_Draw] | Callable[[], Sequence[_Draw]] | None
    """The draws, or how to make them when they are first needed."""
    token: UUID = field(default_factory=uuid4)
    """Shared by its copies, so that curves of one estimate know each other after pickling."""

    @cached_property
    def draws(self) -> Sequence[_Draw]:
        draws = self.bootstrap() if callable(self.bootstrap) else self.bootstrap
        return () if draws is None else draws

    @property
    def failures(self) -> list[str]:
        return self.resampling.failures

    @abstractmethod
    def describe(self) -> tuple[str, list[tuple[str, str]], list[str]]:
        """The title, the facts and the remarks for the summary."""

    def curve(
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
        values = Values(estimate, band if self.resampling.draws else NoBand(len(grid)), self.token)
        return make_curve(pd.DataFrame({axis: grid}), values, caption, None, **flags)


_State = TypeVar("_State", bound=EstimateState[Any], covariant=True)


class IntervalEstimate(Stateful[_State], ABC):
    """An estimated distribution of event times. Its bands are drawn when first needed."""

    @property
    def diagnostics(self) -> Diagnostics:
        """Whether the estimate converged, and the text of its warnings."""
        return self._state.diagnostics

    @abstractmethod
    def survival(self, times: ArrayLike | None = None) -> Curve:
        """The probability of being event-free at each time.

        Parameters
        ----------
        times
            By default a grid over the follow-up.

        Returns
        -------
        Curve
            A probability at each time, with bootstrap limits.
        """

    @abstractmethod
    def quantile(self, p: ArrayLike) -> Curve:
        """The time by which a share `p` has had the event.

        Parameters
        ----------
        p
            Shares between 0 and 1, such as 0.5 for the median.

        Returns
        -------
        Curve
            A time for each share, with bootstrap limits.
        """

    def summary(self) -> Summary:
        """The data, the method and the quartiles, with any warnings.

        Returns
        -------
        Summary
            Text that prints as it reads.
        """
        title, own, remarks = self._state.describe()
        facts = [("Data", self._state.data_words), *own]
        facts.append(("Limits", self._state.resampling.describe()))
        if self._state.fractional_weights:
            remarks.append("Limits take weights as numbers of people, not as sampling weights.")
        quartiles = self.quantile([0.25, 0.5, 0.75]).table().drop(columns=["p", "se"])
        tables = {"Time by which a share has had the event": quartiles.set_axis(_QUARTILES)}
        return write_summary(title, facts, tables, self.diagnostics, remarks + self._state.failures)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        level: float = 0.95,
        label: str | None = None,
        color: str | None = None,
    ) -> Axes:
        """Draw the survival curve and its pointwise band.

        Parameters
        ----------
        ax
            Where to draw; by default a new figure.
        level
            The probability of the limits.
        label
            The curve's name in the legend.
        color
            A matplotlib colour.

        Returns
        -------
        Axes
            The axes drawn on.
        """
        return self.survival().plot(ax, level=level, label=label, color=color)

    def __repr__(self) -> str:
        return f"<{self._state.describe()[0]} from {self._state.data_words}>"


_QUARTILES = ["25%", "50%", "75%"]


def first_reaching(cumulative: Array, times: Array, p: Array) -> Array:
    """The first of `times` at which a step function reaches p; infinite if there is none."""
    return np.append(times, np.inf)[np.searchsorted(cumulative, p - REACHED)]


def warn_beyond(times: Array, end: float) -> None:
    beyond = times[times * (1 - ROUNDING) > end]
    if len(beyond):
        message = f"The study ends at {end:g}. The data say nothing of the curve at "
        warn(ExtrapolationWarning(f"{message}{listing(beyond, 3)}."))


def conclude(cautions: Sequence[FitWarning], failure: str | None = None) -> Diagnostics:
    """Issue the warnings, with one for a `failure` to converge, and keep their text."""
    if failure is not None:
        cautions = [*cautions, ConvergenceWarning(failure)]
    for caution in cautions:
        warn(caution)
    return Diagnostics(failure is None, tuple(map(Caution.of, cautions)))
