"""A survey's quantity over age and a second number."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._data.table import as_frame
from bayessplines._errors import DataError, check_choice
from bayessplines._inference.profiles import typical_rows
from bayessplines._state import state_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CELLS = np.array([30, 20])


def surface(fit: Any, quantity: str, against: str | None, newdata: Any, ax: Axes | None) -> Axes:
    from bayessplines._plots import style, surveys

    setup, design = state_of(fit).setup, state_of(fit).design
    check_choice("quantity", quantity, setup.QUANTITIES)
    numeric = [c.name for c in design.covariates if c.span and c.name != setup.age]
    against = against or setup.timeline.period or next(iter(numeric), None)
    if against is None:
        raise DataError("A surface needs a second numeric variable in the formula.")
    check_choice("variable", against, numeric)
    seen = np.column_stack([values.numbers(setup.data.rows[name]) for name in (setup.age, against)])
    if not np.ptp(seen[:, 1]):
        raise DataError(
            f"Every row has the same {against}, so there is no surface to draw. Use plot()."
        )
    ages = np.linspace(setup.timeline.span[0], setup.timeline.span[1], 60)
    second = np.linspace(seen[:, 1].min(), seen[:, 1].max(), 40)
    held = typical_rows(design, (), False) if newdata is None else as_frame(newdata, "newdata")
    curve = getattr(fit, quantity)(ages, held.iloc[[0] * len(second)].assign(**{against: second}))
    labels = (setup.age, against, state_of(curve).caption.quantity)
    heights = curve.estimate.reshape(len(second), -1)
    return surveys.draw_surface(style.axes(ax), ages, second, heights, _coarse(seen), labels)


def _coarse(seen: Array) -> Array:
    """The middles of the cells that hold data, so that no dot shows one person's own values."""
    low, cells = seen.min(axis=0), np.ptp(seen, axis=0) / _CELLS
    middles = low + cells * (
        np.minimum((seen - low) // np.maximum(cells, 1e-300), _CELLS - 1) + 0.5
    )
    few = [len(np.unique(column)) for column in seen.T] <= _CELLS
    return np.where(few, seen, middles)
