"""What is known of each subject's event time, in the form that kernel EM imputes from."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayessplines._algebra.types import Array
from bayessplines._models.intervals.diary import Diary
from bayessplines._models.intervals.encounter_likelihood import constant_probability
from bayessplines._models.intervals.intervals import Intervals


@dataclass(frozen=True)
class Ranges:
    """A subject's time has density ∝ f(t)·height on the subject's spans (left, right]."""

    subject: Array
    left: Array
    right: Array
    height: Array


@dataclass(frozen=True)
class Points:
    """A subject's time is the `rank`-th, from 0, of `count` known times."""

    subject: Array
    time: Array
    rank: Array
    count: Array


@dataclass(frozen=True)
class PossibleTimes:
    """Each row has spans or points, never both."""

    intervals: Intervals
    spans: Ranges
    points: Points
    encounters: Array | None = None
    """Under geometric weights, each subject's numbers of escapes and of suspects, as two rows."""

    def probability(self, weights: Array) -> float:
        """Per encounter."""
        assert self.encounters is not None
        return constant_probability(self.encounters[0], self.encounters[1], weights)

    def point_weights(self, weights: Array) -> Array:
        """Share out each subject's weight, for each column of weights.

        Of m encounters, the k-th infects with probability p·qᵏ⁻¹/(1 - qᵐ). The chances do not
        involve f: given the diary, it has nothing to add.
        """
        points = self.points
        if self.encounters is None:
            return weights[points.subject]
        # A training fold may hold no infection, and then has no weight to share out.
        informed = weights[self.encounters[1] > 0].any(axis=0)
        p = np.array(
            [self.probability(w) if ok else 1 for w, ok in zip(weights.T, informed, strict=True)]
        )
        chance = p * (1 - p) ** points.rank[:, None] / (1 - (1 - p) ** points.count[:, None])
        return weights[points.subject] * chance


def from_intervals(rows: Intervals) -> PossibleTimes:
    return PossibleTimes(rows, _whole(rows, ~rows.exact), _exact(rows))


def from_geometric_weights(diary: Diary) -> PossibleTimes:
    rows, encounters = diary.rows.intervals, diary.encounters
    suspects = encounters.count(True)
    dated = encounters.suspect & ~rows.exact[encounters.subject]
    subject, exact = encounters.subject[dated], _exact(rows)
    rank = np.arange(len(subject)) - np.searchsorted(subject, subject)
    points = Points(
        np.append(exact.subject, subject),
        np.append(exact.time, encounters.time[dated]),
        np.append(exact.rank, rank),
        np.append(exact.count, suspects[subject]),
    )
    spans = _whole(rows, ~rows.exact & (suspects == 0))
    return PossibleTimes(rows, spans, points, np.array([encounters.count(False), suspects]))


def from_count_weights(diary: Diary) -> PossibleTimes:
    """Each encounter weights the gap between the sample's visits in which it falls.

    Dividing by the gap's width keeps a long gap from counting twice: for its encounters, and
    again for its share of f.
    """
    rows, encounters = diary.rows.intervals, diary.encounters
    dated = encounters.suspect & ~rows.exact[encounters.subject]
    visits = np.unique(rows.ends)
    gap = np.searchsorted(visits, encounters.time[dated])
    whole = _whole(rows, ~rows.exact & (encounters.count(True) == 0))
    spans = Ranges(
        np.append(whole.subject, encounters.subject[dated]),
        np.append(whole.left, visits[gap - 1]),
        np.append(whole.right, visits[gap]),
        np.append(whole.height, 1 / (visits[gap] - visits[gap - 1])),
    )
    return PossibleTimes(rows, spans, _exact(rows))


def _whole(rows: Intervals, chosen: Array) -> Ranges:
    return Ranges(
        np.flatnonzero(chosen), rows.left[chosen], rows.right[chosen], np.ones(chosen.sum())
    )


def _exact(rows: Intervals) -> Points:
    subject = np.flatnonzero(rows.exact)
    return Points(subject, rows.left[subject], np.zeros_like(subject), np.ones_like(subject))
