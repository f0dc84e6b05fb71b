"""A survey with many distinct ages, as counts at a few."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._data.table import distinct_rows
from bayessplines._models.surveys.survey import Survey

_LEAST_NODES, _MOST_NODES = 150, 1000
_LEAST_GAIN = 3
_LAGRANGE = np.linalg.inv(np.vander(np.arange(4.0), increasing=True))
"""Column j has the coefficients of the cubic that is 1 at j, and 0 at the other three of 0 to 3."""


def binned(survey: Survey, age: str) -> Survey | None:
    """With nearly the same log-likelihood, up to a constant; None if that would save little.

    A row's log-likelihood is smooth in age, so it is a cubic interpolation of its values at four
    nodes, which are even in √age. Adding up the rows gives each node a weight for a positive result
    and one for a negative. A weight may be below zero.
    """
    cells, counts = survey.cells.rows, survey.cells.counts
    nodes = int(np.clip(3 * np.sqrt(survey.totals.sum()), _LEAST_NODES, _MOST_NODES))
    if len(cells) < _LEAST_GAIN * nodes or survey.recording.banded is not None:
        return None
    others, group = distinct_rows(cells.drop(columns=age))
    root = np.sqrt(values.numbers(cells[age]))
    low, high = root.min(), root.max()
    if len(cells) < _LEAST_GAIN * nodes * len(others) or not low < high:
        return None
    place = (root - low) * ((nodes - 1) / (high - low))
    first = np.clip(place.astype(int) - 1, 0, nodes - 4)
    place -= first
    first += group * nodes

    order = np.argsort(first, kind="stable") if (first[1:] < first[:-1]).any() else slice(None)
    first, place = first[order], place[order]
    starts = np.append(0, np.flatnonzero(first[1:] != first[:-1]) + 1)

    def at_nodes(people: Array) -> Array:
        term = np.bincount(counts.cell, counts.weights * people, len(cells))[order]
        moments = np.zeros((4, nodes * len(others)))
        for moment in moments:
            moment[first[starts]] = np.add.reduceat(term, starts)
            term *= place
        return np.sum([np.roll(own, j) for j, own in enumerate(_LAGRANGE.T @ moments)], axis=0)

    rows = others.iloc[np.tile(np.repeat(np.arange(len(others)), nodes), 2)]
    rows = rows.assign(**{age: np.resize(np.linspace(low, high, nodes) ** 2, len(rows))})
    weights = np.concatenate([at_nodes(counts.positives), at_nodes(counts.negatives)])
    positive, used = np.arange(len(rows)) < len(rows) / 2, weights != 0
    return replace(
        survey,
        rows=rows[used].reset_index(drop=True),
        positives=positive[used] * 1.0,
        totals=np.ones(used.sum()),
        weights=weights[used],
        clusters=None,
        strata=None,
    )
