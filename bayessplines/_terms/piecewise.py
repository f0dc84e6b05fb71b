"""Evaluating a predictor on very many rows without writing out its splines' columns."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayessplines._algebra.matrices import (
    LEAST_PIECEWISE_ROWS,
    MatrixBase,
    PiecewiseMatrix,
    long_pieces,
)
from bayessplines._terms.design import Design


def piecewise_matrix(design: Design, frame: pd.DataFrame) -> MatrixBase:
    """The same map as ``design.columns(frame)``, held by pieces if those are long.

    A piece is a set of consecutive rows in which no smooth's argument crosses a knot.
    """
    predictor, n = design.predictors[0], len(frame)
    smooths = predictor.smooths
    plain = all(not smooth.is_timed and len(smooth.along) == 1 for smooth in smooths)
    if (
        not (smooths and plain and n >= LEAST_PIECEWISE_ROWS)
        or predictor.randoms
        or predictor.large
    ):
        return design.columns(frame)
    located = [smooth.basis.spline.locate(smooth.argument.numbers(frame)) for smooth in smooths]
    starts = long_pieces([piece for piece, _ in located])
    if starts is None:
        return design.columns(frame)

    first = predictor.linear.size
    local = np.empty((first + sum(smooth.basis.spline.degree + 1 for smooth in smooths), n))
    maps = np.zeros((len(starts), len(local), predictor.size))
    local[:first], maps[:, :first, :first] = predictor.linear.columns(frame).T, np.eye(first)
    for smooth, placed, (piece, distance) in zip(smooths, design.terms, located, strict=True):
        spline = smooth.basis.spline
        own = slice(first, first + spline.degree + 1)
        spline.powers(distance, smooth.multiplier(frame), out=local[own])
        maps[:, own, placed.span] = spline.polynomials()[piece[starts]] / smooth.by_scale
        first = own.stop
    base = design.wrap(maps.reshape(-1, predictor.size) * predictor.scale.unit)
    return PiecewiseMatrix(local, starts, base, predictor.offset(frame))
