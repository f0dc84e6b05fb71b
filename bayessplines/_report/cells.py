"""Numbers and curves as text for a reader."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._inference.curve import Curve
from bayessplines._inference.profiles import describe_held
from bayessplines._report.blocks import Table
from bayessplines._state import state_of

Format = Callable[[float], str]
QUARTILES = (0.25, 0.5, 0.75)
_ESTIMATE = "Estimate (95% interval)"
_MOST_COLUMNS = 4
"""Of estimates with their limits: more do not fit across a page."""


def number(value: float) -> str:
    """Three significant digits, and whole numbers in full."""
    if not np.isfinite(value):
        return "" if np.isnan(value) else "−∞" if value < 0 else "∞"
    size = abs(value)
    if 99.95 <= size < 1e9 or size == 0:
        text = f"{value + 0.0:,.0f}"
    else:
        decimals = 2 - int(f"{size:.2e}".split("e")[1])
        text = f"{value:.{decimals}f}" if 1e-7 <= size < 100 else f"{value:.2e}"
    return text.replace("-", "−")


def exact(value: float) -> str:
    """A value from the data, or on a grid. Years get no thousands separator."""
    digits = 4 if abs(value) < 1000 else 2 + len(f"{abs(value):.0f}")
    return f"{value:.{digits}g}".replace("-", "−")


def aligned(values: Array) -> Format:
    """The same decimals throughout a table: those that give its typical value three digits."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if not len(sizes) or not 1e-6 < np.median(sizes) < 100:
        return number
    decimals = 2 - int(np.floor(np.log10(np.median(sizes))))
    return lambda v: f"{v:z.{decimals}f}".replace("-", "−") if abs(v) < 100 else number(v)


def percent(value: float) -> str:
    return "" if np.isnan(value) else f"{100 * value:.1f}%"


def time_or_never(value: float) -> str:
    return "not reached" if np.isinf(value) else number(value)


def p_value(value: float) -> str:
    return "" if np.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}"


def between(lower: float, upper: float, show: Format = number) -> str:
    return "" if np.isnan(lower) or np.isnan(upper) else f"{show(lower)} to {show(upper)}"


def with_limits(estimate: float, lower: float, upper: float, show: Format = number) -> str:
    limits = "" if np.isposinf(lower) else between(lower, upper, show)
    if np.isnan(estimate) and limits:  # the data give only bounds
        if np.isinf(upper):
            return "not determined"
        return f"under {show(upper)}" if lower == 0 else f"between {show(lower)} and {show(upper)}"
    return f"{show(estimate)} ({limits})" if limits else show(estimate)


def estimates(table: pd.DataFrame, show: Format = number) -> list[str]:
    """Each row's estimate, with its limits in brackets."""
    rows = table[["estimate", "lower", "upper"]].to_numpy()
    return [with_limits(value, lower, upper, show) for value, lower, upper in rows]


def round_grid(grid: Array) -> Array:
    """Up to a dozen round values within the range of a grid, zero aside."""
    from matplotlib.ticker import MaxNLocator

    low, high = float(np.min(grid)), float(np.max(grid))
    ticks = np.asarray(MaxNLocator(12, steps=[1, 2, 5, 10]).tick_values(low, high))
    inside = ticks[(low <= ticks) & (ticks <= high) & (ticks > 0)]
    return inside if len(inside) else np.unique([low, high])


def for_whom(rows: pd.DataFrame) -> str:
    held = describe_held(rows)
    return held and f"For someone with {held.removeprefix('at ')}."


def of_columns(title: str, columns: Mapping[str, Sequence[str]], note: str = "") -> Table:
    """A table without the columns that are blank throughout."""
    kept = {name: cells for name, cells in columns.items() if any(cells)}
    return Table(title, tuple(kept), tuple(zip(*kept.values(), strict=True)), note)


def of_curves(title: str, curves: Mapping[str, Curve], show: Format, note: str = "") -> list[Table]:
    """Curves on one grid, which runs down the page, with a column for each of their lines."""
    header, columns = [], []
    if show is number:
        show = aligned(np.concatenate([curve.estimate for curve in curves.values()]))
    for label, curve in curves.items():
        own = state_of(curve)
        axis, cells = own.axis, np.array(estimates(curve.table(), show))
        for line, rows in own.lines().items():
            header.append(", ".join(filter(None, [label, line])) or _ESTIMATE)
            columns.append(cells[rows].tolist())
            grid = own.inputs[axis].to_numpy()[rows]
    held = for_whom(own.covariates)
    bracketed, named = (
        any("(" in cell for column in columns for cell in column),
        header != [_ESTIMATE],
    )
    shares = set(grid) == set(QUARTILES) and axis.rstrip("_") == "p"
    points = [f"{point:.0%}" if shares else exact(point) for point in grid]
    note = " ".join(
        filter(None, [held, "Brackets are 95% intervals." if bracketed and named else "", note])
    )
    parts = np.array_split(np.arange(len(header)), -(-len(header) // _MOST_COLUMNS))
    return [
        Table(
            title if part is parts[0] else f"{title}, continued",
            ("Share" if shares else axis, *(header[j] for j in part)),
            tuple(zip(points, *(columns[j] for j in part), strict=True)),
            note if part is parts[-1] else "",
        )
        for part in parts
    ]


def of_rows(title: str, table: pd.DataFrame, show: Format, note: str = "") -> Table:
    """A curve's table as it is: the inputs, then the estimate."""
    inputs = table.iloc[:, : table.columns.get_loc("estimate")]
    cells = [[_input(value) for value in inputs[name]] for name in inputs]
    header = (*map(str, inputs), f"Estimate ({100 * table.attrs['level']:g}% interval)")
    return Table(title, header, tuple(zip(*cells, estimates(table, show), strict=True)), note)


def _input(value: object) -> str:
    return "none" if pd.isna(value) else exact(value) if isinstance(value, float) else str(value)
