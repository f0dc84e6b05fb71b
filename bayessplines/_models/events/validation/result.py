"""What `validate` returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from bayessplines._errors import check_level
from bayessplines._inference.diagnostics import Diagnostics
from bayessplines._inference.provenance import Provenance
from bayessplines._inference.summary import Summary, write_summary
from bayessplines._models.events.validation import tables
from bayessplines._state import Stateful

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 12
_NET_RISK = (
    "Both the predicted and the observed risk are the risk if nothing else could happen. Where "
    "a competing event can come first and was counted as censoring, fewer people than this really "
    "have the event. For their share, combine a fit of each cause with bs.competing."
)
_COMPETING = (
    "The risk is the share who have {} before any other event. Someone who has another event first "
    "counts as not having had this one."
)
_DELAYED = (
    "People enter late, so each one's risk is from their own entry, and times count from then."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class ValidationState:
    """It holds summaries alone, and no one's row."""

    title: str
    formula: str
    facts: tuple[tuple[str, str], ...]
    folds: int | None
    measures: pd.DataFrame
    calibration: pd.DataFrame
    diagnostics: Diagnostics
    provenance: Provenance
    cause: str | None = None
    """The name of the event, if others compete with it."""
    delayed: bool = False
    """Whether anyone enters late."""

    @property
    def meaning(self) -> str:
        """Of a risk, in words."""
        words = _NET_RISK if self.cause is None else _COMPETING.format(self.cause)
        return f"{_DELAYED} {words}" if self.delayed else words


class Validation(Stateful[ValidationState]):
    """How well a fit predicts for people that it was not fitted to: the result of `validate`.

    `table` has the measures, and `calibration` and `plot` set predicted against observed risk. It
    can be given to `report` and `save`, and holds no individual rows.

    Examples
    --------
    >>> import bayessplines as bs
    >>> data = bs.datasets.load("veteran")
    >>> fit = bs.Cox("Surv(time, status) ~ karno", data).fit()
    >>> fit.validate(times=90, folds=5).table().shape
    (6, 6)
    """

    @property
    def diagnostics(self) -> Diagnostics:
        """Whether the fit and those of any folds converged, and the text of the warnings."""
        return self._state.diagnostics

    def table(self, level: float = 0.95) -> pd.DataFrame:
        """The `measure` and its `time`, then `estimate`, `se`, `lower` and `upper`.

        Parameters
        ----------
        level
            The probability of the limits.

        Returns
        -------
        DataFrame
            ``"concordance"`` is Harrell's, over the whole follow-up, so its time is blank.
            Competing risks have none. At each time there are ``"auc"``; ``"brier"``;
            ``"brier_null"``, that of a model with no covariates; ``"brier_skill"``, one less their
            ratio; and ``"observed_expected"``, the observed risk over the mean predicted one.
        """
        check_level(level)
        return tables.with_limits(self._state.measures, level)

    def calibration(self, level: float = 0.95) -> pd.DataFrame:
        """The mean `predicted` risk and the `observed` one, in groups of rising predicted risk.

        Parameters
        ----------
        level
            The probability of the limits.

        Returns
        -------
        DataFrame
            `time`, `group`, `n`, `events` by that time, `predicted`, and the Kaplan–Meier or
            Aalen–Johansen risk `observed` with its `se`, `lower` and `upper`. Those are blank
            beyond a group's follow-up, and the limits also where the risk is 0 or 1.
        """
        check_level(level)
        return tables.with_observed_limits(self._state.calibration, level)

    def plot(self, ax: Axes | Sequence[Axes] | None = None, *, level: float = 0.95) -> Figure:
        """Draw `calibration`, a panel for each time. A calibrated model is on the diagonal.

        Parameters
        ----------
        ax
            Axes for the panels; by default a new figure. With more than 12 times, or than there
            are Axes, evenly spaced ones up to the last are drawn.
        level
            The probability of the bars.

        Returns
        -------
        Figure
            The figure that holds the panels.
        """
        from bayessplines._plots import style, survival

        parts = [part for _, part in self.calibration(level).groupby("time")]
        figure, axes = style.panels(ax, min(len(parts), _MOST_PANELS), across=True)
        for i, panel in enumerate(axes):
            part = parts[(i + 1) * len(parts) // len(axes) - 1]
            when = "By time {:g} after entry" if self._state.delayed else "By time {:g}"
            survival.draw_calibration(panel, part, when.format(part["time"].iloc[0]))
        return figure

    def summary(self) -> Summary:
        """The model, the data, the measures and any reason to doubt them, as text.

        Returns
        -------
        Summary
            Text that prints as it reads.
        """
        state = self._state
        return write_summary(
            f"Validation: {state.title}",
            [("Formula", state.formula), *state.facts, ("Risk", state.meaning)],
            {"Measures, with 95% limits": self.table().set_index("measure")},
            state.diagnostics,
            (),
        )

    def __repr__(self) -> str:
        return str(self.summary())
