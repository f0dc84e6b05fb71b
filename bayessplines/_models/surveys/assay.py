"""A test's accuracy and the rates of waning: each known, or estimated under a prior."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy import special

from bayessplines._algebra.matrices import DesignMatrix
from bayessplines._errors import DataError
from bayessplines._terms.design import Auxiliary, Design
from bayessplines.priors import LogNormal

_CERTAIN = 700.0
"""The logit that stands for a probability of one."""


@dataclass(frozen=True)
class Setting:
    """A value on a link scale: known, or normal around `centre` with a positive `sd`."""

    name: str
    link: str
    centre: float
    sd: float
    words: str

    @property
    def auxiliaries(self) -> tuple[Auxiliary, ...]:
        return (
            (Auxiliary(self.name, self.link, self.centre, self.sd, informed=True),)
            if self.sd
            else ()
        )

    def columns(self, design: Design) -> DesignMatrix:
        return (
            design.auxiliary(self.name, 1)
            if self.sd
            else design.wrap(np.zeros((1, 0)), 0, self.centre)
        )


@dataclass(frozen=True)
class Assay:
    sensitivity: Setting
    specificity: Setting

    @classmethod
    def of(cls, sensitivity: Any, specificity: Any) -> Assay:
        assay = cls(_accuracy("sensitivity", sensitivity), _accuracy("specificity", specificity))
        if assay.sensitivity.centre + assay.specificity.centre <= 1e-12:
            raise DataError(
                "sensitivity plus specificity must be above 1, or a positive result is no sign of "
                "infection. Give each as the share of results that are right, such as "
                "specificity=0.98, not as an error rate."
            )
        return assay

    @classmethod
    def known(cls, sensitivity: float, specificity: float) -> Assay:
        """Unchecked, for those that a fit implies."""
        pairs = ("sensitivity", sensitivity), ("specificity", specificity)
        return cls(
            *(Setting(n, "logit", float(special.logit(p)), 0.0, f"{p:.3f}") for n, p in pairs)
        )

    @property
    def never_misses(self) -> bool:
        return self.sensitivity.centre == _CERTAIN

    @property
    def never_false(self) -> bool:
        return self.specificity.centre == _CERTAIN

    @property
    def is_perfect(self) -> bool:
        return self.never_misses and self.never_false

    @property
    def auxiliaries(self) -> tuple[Auxiliary, ...]:
        return self.sensitivity.auxiliaries + self.specificity.auxiliaries

    def columns(self, design: Design) -> tuple[DesignMatrix, DesignMatrix]:
        return self.sensitivity.columns(design), self.specificity.columns(design)


def _accuracy(name: str, given: Any) -> Setting:
    """Validation counts become the mean and SD of the logit under their beta posterior."""
    if isinstance(given, Real) and 0 < float(given) <= 1:
        return Setting(name, "logit", min(float(special.logit(given)), _CERTAIN), 0.0, f"{given:g}")
    pair = isinstance(given, tuple | list) and len(given) == 2
    if not (
        pair
        and all(isinstance(n, Real) and float(n).is_integer() for n in given)
        and 0 < given[0] <= given[1]
    ):
        raise DataError(
            f"{name} must be a share above 0 and at most 1, such as 0.95, or the counts of a "
            f"validation study as (right, tested), such as (95, 100); not {given!r}."
        )
    shapes = np.array([given[0] + 1, given[1] - given[0] + 1])
    centre, variance = -np.diff(special.digamma(shapes))[0], special.polygamma(1, shapes).sum()
    return Setting(
        name, "logit", float(centre), float(np.sqrt(variance)), f"{given[0]:g} of {given[1]:g}"
    )


def read_rate(name: str, given: Any) -> Setting | None:
    """None for a rate of zero."""
    if isinstance(given, LogNormal):
        return Setting(name, "log", float(np.log(given.median)), float(given.sd), repr(given))
    if given is None or (
        isinstance(given, Real) and not isinstance(given, bool) and 0 <= float(given) < np.inf
    ):
        return (
            Setting(name, "log", float(np.log(float(given))), 0.0, f"{given:g}") if given else None
        )
    raise DataError(
        f"{name} must be a rate per unit of age or, to estimate it, a prior such as "
        f"bayessplines.priors.LogNormal(median=0.01, sd=1); not {given!r}."
    )
