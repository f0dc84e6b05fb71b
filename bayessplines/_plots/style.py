"""The look of every plot. It is set on each Axes, never in matplotlib's global settings."""

from __future__ import annotations

import itertools
from typing import Any, cast

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from bayessplines._errors import DataError

COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
"""The palette of Okabe and Ito, which people with any colour vision can tell apart."""
DASHES = ("-", "--", "-.", ":")
GREY = "#595959"
_ESTIMATE, _BESIDE = "estimate", "beside"


def text(label: object) -> str:
    """A label that matplotlib shows as it is: $ starts no formula, and _ hides no legend entry."""
    escaped = str(label).replace("$", r"\$")
    return " " + escaped if escaped.startswith("_") else escaped


def axes(ax: Axes | None) -> Axes:
    return panels(ax, 1)[1][0]


def panels(
    given: Any, count: int, across: bool = False, most_columns: int = 3
) -> tuple[Figure, list[Axes]]:
    """The user's Axes, or `count` new ones: side by side, or stacked on a shared x-axis."""
    if given is not None:
        own = list(np.ravel(given))
        if not 1 <= len(own) <= count or not all(isinstance(ax, Axes) for ax in own):
            several = f", or up to {count} of them" if count > 1 else ""
            raise DataError(f"ax must be a matplotlib Axes{several}")
        return cast(Figure, own[0].figure), own
    if across and count > 1:
        columns = min(count, most_columns) if count != 4 else 2
        rows = -(-count // columns)
        figure = plt.figure(figsize=(3.8 * columns, 3.2 * rows), layout="constrained")
        return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
    figure = plt.figure(figsize=(6.4, 1.8 + 2.2 * count), layout="constrained")
    ratios = [1.5] + [1.0] * (count - 1)
    return figure, list(
        figure.subplots(count, sharex=True, squeeze=False, height_ratios=ratios)[:, 0]
    )


def share_labels(stacked: list[Axes]) -> None:
    """Panels on one x-axis need its label only at the foot, and a legend only at the top."""
    for upper, lower in itertools.pairwise(stacked):
        upper.set_xlabel("")
        if (legend := lower.get_legend()) is not None:
            legend.remove()


def next_look(ax: Axes, color: str | None) -> dict[str, Any]:
    """Colour and dashes for one more estimate, so that lines differ in grey print too."""
    drawn = estimates_on(ax)
    dashes = DASHES[drawn % len(DASHES)]
    return {"color": color or COLORS[drawn % len(COLORS)], "linestyle": dashes, "gid": _ESTIMATE}


def estimates_on(ax: Axes) -> int:
    return sum(line.get_gid() == _ESTIMATE for line in ax.lines)


def colors_on(ax: Axes) -> list[Any]:
    return [line.get_color() for line in ax.lines if line.get_gid() == _ESTIMATE]


def heights_on(ax: Axes) -> list[Any]:
    return [line.get_ydata() for line in ax.lines if line.get_gid() == _ESTIMATE]


def outline_bands(ax: Axes, skip: int) -> None:
    """Bands that nearly coincide turn to one grey, so give them edges and a lighter fill."""
    for band in list(ax.collections)[skip:]:
        if isinstance(band, PolyCollection):
            color = to_rgba_array(band.get_facecolor())[0, :3]
            band.set(alpha=None, facecolor=(*color, 0.06), edgecolor=(*color, 0.8), linewidth=0.6)


def log_scale(ax: Axes, along: str = "y") -> None:
    """For ratios, with plain numbers as labels. The ticks suit whatever range is shown."""
    ax.set(**{f"{along}scale": "log"})
    axis = ax.xaxis if along == "x" else ax.yaxis
    axis.set(major_locator=_Ratios(), major_formatter="{x:g}", minor_formatter=NullFormatter())


class _Ratios(LogLocator):
    def tick_values(self, vmin: float, vmax: float) -> Any:
        decades = np.log10(vmax / vmin) if vmin > 0 else np.inf
        if decades < 0.8:
            return MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(vmin, vmax)
        return LogLocator(subs=(1, 2, 5) if decades < 3 else (1,), numticks=9).tick_values(
            vmin, vmax
        )


def title(ax: Axes, words: str) -> None:
    if words:
        ax.set_title(text(words), loc="left", fontsize="medium", wrap=True)


def finish(ax: Axes, x_label: str, y_label: str, reference: float | None = None) -> None:
    ax.set(xlabel=text(x_label), ylabel=text(y_label))
    ax.spines[["top", "right"]].set_visible(False)
    if reference is not None:
        ax.axhline(reference, color=GREY, linewidth=0.6, zorder=1)
    if ax.get_legend_handles_labels()[0]:
        legend(ax)


def legend(ax: Axes) -> None:
    """In the emptiest part of the axes or, if it would cover a curve even there, beside them."""
    ax.autoscale_view()
    box = ax.legend(frameon=False, fontsize="small").get_window_extent()
    curves = (line for line in ax.lines if line.get_zorder() > 1)  # not a line of reference
    paths = (line.get_transform().transform_path(line.get_path()) for line in curves)
    if any(len(path) and path.intersects_bbox(box, filled=False) for path in paths):
        beside = ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
        beside.set_gid(_BESIDE)


def is_beside(legend: Legend) -> bool:
    return legend.get_gid() == _BESIDE
