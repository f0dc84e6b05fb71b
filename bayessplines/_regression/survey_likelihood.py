"""The likelihood of a survey's rows under a design."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from bayessplines._algebra.types import Array
from bayessplines._data.table import distinct_rows
from bayessplines._likelihoods.base import Likelihood
from bayessplines._likelihoods.beta_binomial import BetaBinomial
from bayessplines._likelihoods.binomial import Binomial, Counts
from bayessplines._likelihoods.index import Index
from bayessplines._likelihoods.links import LINKS, Link
from bayessplines._likelihoods.measured import Measured
from bayessplines._regression.age_bands import across_bands
from bayessplines._regression.assay import Assay
from bayessplines._regression.survey import Recording, Survey
from bayessplines._terms.design import Auxiliary, Design

# With 95% prior probability, two people in a row have a correlation between 0.0001 and 0.5.
CORRELATION = Auxiliary("correlation", "logit", origin=-4.6, prior_sd=2.35)


@dataclass(frozen=True)
class Cells:
    """Each distinct row's prevalence is an average of the true prevalence at `points`."""

    points: pd.DataFrame
    averaging: sparse.csr_array
    counts: Counts
    recording: Recording

    @classmethod
    def of(cls, survey: Survey, clusters: Array | None = None) -> Cells:
        own = survey.recording
        cells, cell = distinct_rows(survey.rows[[*own.variables, own.width]])
        points, averaging = cells, sparse.eye_array(len(cells), format="csr")
        if own.banded is not None:
            widths = cells[own.width].to_numpy()
            points, averaging = across_bands(cells, own.banded, widths, own.steep_at_birth)
        counts = Counts(survey.positives, survey.totals, cell, survey.weights, clusters)
        return cls(points, averaging, counts, own)

    @property
    def people(self) -> Array:
        """At each point."""
        return np.bincount(self.counts.cell, self.counts.totals) @ self.averaging

    def likelihood(self, design: Design, index: Index, link: Link, assay: Assay) -> Likelihood:
        """`index` and `link` give the true prevalence at `points`."""
        own, counts = self.recording, self.counts
        if own.banded is not None or not assay.is_perfect:
            index = Measured(index, link, self.averaging, assay.columns(design))
            link = LINKS["logit"]
        if any(extra.name == CORRELATION.name for extra in design.auxiliaries):
            correlation = design.auxiliary(CORRELATION.name, len(counts.cell))
            return BetaBinomial(index, correlation, counts, link)
        return Binomial(index, counts, link, own.overdispersion, own.design_based)
