"""A survey's quantity over age and a second number."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from bayessplines._data import values
from bayessplines._data.table import as_frame
from bayessplines._errors import DataError, check_choice
from bayessplines._inference.profiles import typical_rows
from bayessplines._state import state_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    ages = np.linspace(setup.timeline.span[0], setup.timeline.span[1], 60)
    second = np.linspace(seen[:, 1].min(), seen[:, 1].max(), 40)
    held = typical_rows(design, (), False) if newdata is None else as_frame(newdata, "newdata")
    curve = getattr(fit, quantity)(ages, held.iloc[[0] * len(second)].assign(**{against: second}))
    labels = (setup.age, against, state_of(curve).caption.quantity)
    heights = curve.estimate.reshape(len(second), -1)
    return surveys.draw_surface(style.axes(ax), ages, second, heights, seen, labels)
