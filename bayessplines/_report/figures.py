"""Figures of several panels."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from bayessplines._inference.curve import Curve
from bayessplines._state import state_of


def stacked(curves: Sequence[Curve], title: str) -> Any:
    from bayessplines._plots import style

    figure, axes = style.panels(None, len(curves))
    for curve, ax in zip(curves, axes, strict=True):
        curve.plot(ax)
        if state_of(curve).caption.quantity == "Survival":
            ax.set_ylim(0, 1.02)
    style.title(axes[0], title)
    style.share_labels(axes)
    return figure


def across(draws: Sequence[Callable[[Any], Any]]) -> Any:
    from bayessplines._plots import style

    figure, axes = style.panels(None, len(draws), across=True, most_columns=2)
    for draw, ax in zip(draws, axes, strict=True):
        draw(ax)
    return figure
