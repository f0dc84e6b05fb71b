"""What every likelihood provides, and the capabilities that only some have."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from bayessplines._algebra.arrowhead import ArrowheadMatrix
from bayessplines._algebra.batches import in_batches
from bayessplines._algebra.matrices import DesignMatrix
from bayessplines._algebra.types import Array
from bayessplines._errors import DataError


@dataclass(frozen=True)
class Derivatives:
    """A log-likelihood, its gradient, and minus its Hessian, which may be indefinite."""

    value: float
    gradient: Array
    information: ArrowheadMatrix


class Likelihood(ABC):
    """A log-likelihood as a function of the whole parameter vector."""

    quasi: bool = False
    """True if it is to be divided by an estimated dispersion. That needs `HasDeviance`."""
    robust: bool = False
    """True if the covariance is to be the sandwich. That needs `HasScores`."""

    @abstractmethod
    def derivatives(self, theta: Array) -> Derivatives: ...

    def value(self, theta: Array) -> float:
        return self.derivatives(theta).value

    def value_and_gradient(self, theta: Array) -> tuple[float, Array]:
        """NUTS calls this at every step, so it pays to leave out the information."""
        at = self.derivatives(theta)
        return at.value, at.gradient

    def adjustment(self, theta: Array) -> Any:
        """What `value` holds besides the log-likelihood, to move the mode as REML would."""
        return 0.0

    def identified_integral(self, theta: Array) -> IdentifiedIntegral | None:
        """Near `theta`; None if no curved ridge troubles the samplers."""
        return None

    def expected_information(self, theta: Array) -> ArrowheadMatrix | None:
        """For covariances and degrees of freedom, where it is not the observed information."""
        return None

    def laplace_information(self, theta: Array) -> ArrowheadMatrix | None:
        """For the restricted likelihood, where it is not the observed information."""
        return None


class HasFolds(ABC):
    """Can be restricted to some of its independent units, for cross-validation."""

    @property
    @abstractmethod
    def n_units(self) -> int: ...

    @abstractmethod
    def restricted(self, kept: Array) -> Likelihood: ...


@dataclass(frozen=True)
class IdentifiedIntegral:
    """The data fix log Σ shares·exp(columns·Δθ) far better than they fix the intercept at
    `position`, which is one of the columns. The posterior then lies along a curved ridge."""

    position: int
    columns: DesignMatrix
    shares: Array
    """Sum to one. If the data fix several such integrals, there is a row for each."""
    weights: Array | float = 1.0
    """Each integral's share of the information on the intercept."""
    against: Array | None = None
    """The shares of second integrals, if what the data fix is the ratio of the two."""


class HasIdentifiedIntegral(ABC):
    """A predictor that depends on the parameters through integrals of exp(columns·θ)."""

    @abstractmethod
    def identified_integral(self, theta: Array, information: Array) -> IdentifiedIntegral | None:
        """Near `theta`, given the data's information on each of the predictor's rows."""


class HasPointwise(ABC):
    """Is a sum over independent units: input rows, or subjects. It can then be sampled."""

    @abstractmethod
    def pointwise(self, draws: Array) -> Array:
        """The log-likelihood of each distinct unit (columns) under each draw (rows)."""

    @property
    @abstractmethod
    def distinct_unit(self) -> Array:
        """The column of `pointwise` that belongs to each unit."""

    def values(self, draws: Array) -> Array:
        """The whole log-likelihood under each draw."""
        repeats = np.bincount(self.distinct_unit).astype(float)
        return in_batches(lambda batch: self.pointwise(batch) @ repeats, draws, len(repeats))


class HasScores(ABC):
    @abstractmethod
    def scores(self, theta: Array) -> DesignMatrix:
        """The gradient from each independent unit, as the rows of a matrix."""

    @property
    def robust_df(self) -> float:
        """Degrees of freedom for limits from the sandwich."""
        return float("inf")


class HasDeviance(ABC):
    """Is a generalized linear model, with a deviance and working weights."""

    @property
    @abstractmethod
    def n_rows(self) -> int: ...

    @property
    def n_held(self) -> int:
        """How many parameters it takes as given, so that they use up no degrees of freedom."""
        return 0

    @abstractmethod
    def deviance(self, value: float) -> float:
        """The deviance at a given value of the log-likelihood."""

    @abstractmethod
    def pearson(self, theta: Array) -> float: ...

    @abstractmethod
    def dispersion(self, theta: Array, edf: float) -> float: ...


@dataclass(frozen=True)
class WorkingResponse:
    """A weighted least-squares problem, with error variance `scale`, that has the same score."""

    columns: DesignMatrix
    weights: Array
    response: Array
    scale: float


class HasWorkingResponse(ABC):
    @abstractmethod
    def working_response(self, theta: Array) -> WorkingResponse: ...


class HasResiduals(ABC):
    @abstractmethod
    def score_residuals(self, theta: Array) -> tuple[Array, Array]:
        """For each row or cell, the score of the first predictor and its variance."""


class CanSimulate(ABC):
    @abstractmethod
    def simulate(self, draws: Array, rng: np.random.Generator) -> Array:
        """A new outcome for each input row (columns) under each draw (rows)."""


_Capability = TypeVar("_Capability")


def require(likelihood: Likelihood, capability: type[_Capability], wanted: str) -> _Capability:
    """The likelihood as `capability`, or an error naming what the user asked for."""
    if not isinstance(likelihood, capability):
        raise DataError(f"{wanted} is not available for this model.")
    return likelihood


def assemble(
    value: float,
    predictors: Sequence[DesignMatrix],
    first: Sequence[Array],
    second: dict[tuple[int, int], Array],
) -> Derivatives:
    """The chain rule for a sum over rows, each a function of its own predictors' values.

    `first[i]` and `second[i, j]`, for i ≤ j, are the rows' derivatives in predictors i and j.
    """
    gradient = np.sum(
        [columns.transpose_product(d) for columns, d in zip(predictors, first, strict=True)], 0
    )
    pieces = [
        predictors[i].gram(-d) if i == j else predictors[i].cross(-d, predictors[j])
        for (i, j), d in second.items()
    ]
    return Derivatives(float(value), gradient, sum(pieces[1:], pieces[0]))
