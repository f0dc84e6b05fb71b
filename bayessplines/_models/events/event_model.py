"""What the models of event times share: their weights, counts, clusters and subjects."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from typing import TypeVar

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._errors import DataError
from bayessplines._fitting.options import MixedOptions, PenalizedOptions
from bayessplines._inference.fit import Fit
from bayessplines._inference.fitted import FittedModel
from bayessplines._models.events import subjects
from bayessplines._models.events.event_setup import EventSetup
from bayessplines._models.events.follow_up import FollowUp, check_counts
from bayessplines._models.model import Built, Model
from bayessplines._terms.formula import PredictorSpec
from bayessplines._terms.timed import History

_Setup = TypeVar("_Setup", bound=EventSetup)
_Fit = TypeVar("_Fit", bound=Fit)

_NO_POSTERIOR = (
    "A posterior has no robust variance, so method='bayes' takes neither cluster= nor sampling "
    "weights. Model clusters with re(), give numbers of people as counts=, or use 'glmm'."
)
_NO_POSTERIOR_OF_REPEATS = (
    "One subject's repeated events are not independent, and a posterior has no robust variance. "
    "Add a re() of the id= column to the formula, or use 'glmm'."
)


@dataclass(frozen=True)
class SamplingDesign:
    """The names of the columns that say how the rows were sampled."""

    weights: str | None
    counts: str | None
    cluster: str | None
    id: str | None

    def __post_init__(self) -> None:
        for option, name in vars(self).items():
            if not isinstance(name, str | None):
                raise DataError(f"{option}= takes the name of a column of the data.")
        if self.weights is not None and self.counts is not None:
            raise DataError(
                "Give either weights= (sampling weights, with a row for each person) or counts= "
                "(the number of people that each row stands for), not both."
            )

    @property
    def columns(self) -> list[str]:
        return [name for name in astuple(self) if name is not None]

    @property
    def sizes(self) -> str | None:
        """The column that multiplies each row's log-likelihood."""
        return self.counts if self.weights is None else self.weights

    def with_subjects(self, follow_up: FollowUp, spec: PredictorSpec) -> SamplingDesign:
        """Repeated events are often given with their subject as the cluster or the frailty."""
        groups = [r.group.name for r in spec.randoms if r.group.variables == (r.group.name,)]
        candidates = filter(None, [self.cluster, *groups])
        return replace(self, id=self.id or subjects.subject_column(follow_up, candidates))

    def subjects(self, rows: pd.DataFrame) -> Array:
        return np.arange(len(rows)) if self.id is None else values.group_codes(rows[self.id])

    def no_posterior(self, follow_up: FollowUp) -> str | None:
        """Why `bayes` cannot be used, if it cannot."""
        if self.weights is not None or self.cluster is not None:
            return _NO_POSTERIOR
        return _NO_POSTERIOR_OF_REPEATS if follow_up.robust else None


class EventModel(Model[_Setup, _Fit]):
    """A regression for event times."""

    def _as_sampled(
        self, follow_up: FollowUp, history: History, spec: PredictorSpec, sampling: SamplingDesign
    ) -> FollowUp:
        """The follow-up with its independent units, and its weights scaled to effective people."""
        rows, subject, cluster = follow_up.rows, history.subject, sampling.cluster
        unit = subject if cluster is None else values.group_codes(rows[cluster])
        if sampling.id is not None:
            subjects.check_subjects(rows.index, sampling.id, subject, history.times)
        if cluster is not None and unit.max() == 0:
            raise DataError(f"cluster={cluster!r} has one value, and a robust variance needs many.")
        self._sampling, self._weight_unit = sampling, 1.0
        if sampling.weights is not None:
            self._weight_unit = values.kish_unit(follow_up.weights, np.ones(len(rows)))
        several = subject.max() + 1 < len(rows)
        follow_up = replace(follow_up, times=history.times, subject=subject if several else None)
        # One subject's repeated events are not independent, unless a frailty says how.
        repeats = subjects.has_repeats(follow_up)
        repeats = repeats and not subjects.has_own_frailty(spec, rows, subject)
        self._clustered = bool(cluster is not None or repeats)
        if sampling.counts is not None:
            check_counts(rows.index, sampling.counts, follow_up.weights)
            if repeats and cluster is None:
                raise DataError(
                    "The variance of repeated events needs each subject's own rows, so it takes no "
                    "counts=. Repeat the rows, with a new id for each person."
                )
        return replace(
            follow_up,
            weights=follow_up.weights / self._weight_unit,
            unit=unit,
            has_markers=bool(history.onsets),
            counted=sampling.counts is not None,
            robust=sampling.weights is not None or self._clustered,
            history=history,
        )

    def _unscaled(self, loglik: float) -> float:
        """The log-likelihood under the user's own weights, from that under the scaled ones."""
        return self._weight_unit * loglik

    def _maximize(self, built: Built, options: PenalizedOptions | MixedOptions) -> FittedModel:
        fitted = super()._maximize(built, options)
        estimate = replace(fitted.estimate, loglik=self._unscaled(fitted.estimate.loglik))
        if self._clustered:  # the sandwich is itself estimated, from the clusters
            estimate = replace(estimate, residual_df=float(self._state.data.unit.max()))
        return replace(fitted, estimate=estimate)

    def _default_bands(self) -> str:
        in_intervals = self._state.data.times.bracketed.any()
        return "corrected" if in_intervals and self._built[0].design.curves else "auto"

    def _sampling_facts(self, method: str) -> Sequence[tuple[str, str]]:
        facts, follow_up = [], self._state.data
        if self._sampling.weights is not None:
            facts.append(("Weights", f"{self._sampling.weights}, as sampling weights"))
        if self._sampling.counts is not None:
            facts.append(("Counts", f"{self._sampling.counts}, as numbers of people"))
        if follow_up.robust and method != "bayes":
            units = follow_up.unit.max() + 1
            facts.append(("Variance", f"robust, over {units:,} independent units"))
        return facts
