"""What a model tells the shared code about itself."""

from __future__ import annotations

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Protocol, Self, TypeVar

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._errors import Caution, DataError
from bayessplines._inference.profiles import typical_rows
from bayessplines._likelihoods.base import CanSimulate, Likelihood, require
from bayessplines._state import WithoutCaches
from bayessplines._terms.design import Design

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayessplines._inference.fitted import Fitted


class Observations(Protocol):
    @property
    def rows(self) -> pd.DataFrame: ...


_Observed = TypeVar("_Observed", bound=Observations, covariant=True)


@dataclass(frozen=True, eq=False, kw_only=True)
class Setup(ABC, WithoutCaches, Generic[_Observed]):
    """A model apart from its design: its options and, unless saved without them, its rows.

    A model and its fits hold the same one, so the likelihood is wired up once.
    """

    observed: _Observed | None
    no_posterior: str | None = None
    """Why the model cannot be fitted by `bayes`, if it cannot."""

    QUANTITIES: ClassVar[tuple[str, ...]]
    """Methods of the fit that take a grid and covariates. The first is the usual curve."""
    sparse_groups: ClassVar[bool] = True
    """Whether its quantities can work with random terms in the tail."""
    frailty: ClassVar[str | None] = None
    """What a random intercept shifts in a model of event times: the 'log hazard' or the 'drift'."""

    @property
    def data(self) -> _Observed:
        if self.observed is None:
            raise DataError(
                "This needs the individual rows, and the fit was saved without them. Save it with "
                "them: by bs.save(fit, path), or with --keep-rows beside --out."
            )
        return self.observed

    @property
    def has_rows(self) -> bool:
        return self.observed is not None

    @abstractmethod
    def likelihood(self, design: Design) -> Likelihood: ...

    @abstractmethod
    def fingerprint(self) -> str:
        """Equal for two models if and only if their likelihoods are of the same observations."""

    @abstractmethod
    def axis(self, design: Design) -> str:
        """The name of the grid's column in curves of `QUANTITIES`."""

    @abstractmethod
    def default_grid(self) -> Array: ...

    def typical_rows(self, design: Design) -> pd.DataFrame:
        """The covariates of the curves in the usual figure."""
        return typical_rows(design, [self.axis(design)], by_level=True)

    def usual_quantities(self, design: Design) -> tuple[str, ...]:
        return self.QUANTITIES

    def stand_in(self, design: Design) -> Likelihood | None:
        """A much quicker likelihood that may be close to the real one. Engines check that it is."""
        return None

    def residual_rows(self) -> pd.DataFrame:
        """Those of the likelihood's `score_residuals`."""
        return self.data.rows

    def for_bayes(self, design: Design) -> Design:
        """The design that is sampled, where it is not the one that is maximized."""
        return design

    def prepare(self, fitted: Fitted[Any]) -> None:
        """Work out now whatever it keeps that must be taken at the estimate itself."""

    def remixed(self, mix: Callable[[Array], Array]) -> Self:
        """With `mix` applied to whatever it holds for each parameter, along the last axis."""
        return self

    def units(self) -> Array:
        """For each row, the number of the pointwise log-likelihood that it is part of."""
        return np.arange(len(self.data.rows))

    def outcomes(self) -> Array:
        """What was observed of each row, in the form that `simulate` gives."""
        raise DataError("This model does not list its outcomes.")

    def simulate(
        self, design: Design, likelihood: Likelihood, theta: Array, rng: np.random.Generator
    ) -> Array:
        """New outcomes of the rows, a data set for each parameter vector."""
        return require(likelihood, CanSimulate, "Predictive sampling").simulate(theta, rng)

    def as_numbers(self, outcomes: Array, rng: np.random.Generator) -> dict[str, Array]:
        """Outcomes as ArviZ takes them: one number to a row, with the main one as `outcome`."""
        return {"outcome": outcomes}

    def remarks(self, fitted: Fitted[Any]) -> list[Caution]:
        """Cautions that take too long to find at every fit, and wait for the summary."""
        return []

    def without_rows(self, fitted: Fitted[Any]) -> tuple[Self, list[Caution]]:
        """What may be shared, and any remarks on what that changes."""
        return replace(self, observed=None), []

    def check_plottable(self) -> None:
        """Raise now, before any time is spent, if the usual figure cannot be drawn."""

    def draw_observed(self, ax: Axes, quantity: str) -> None:
        """Show the data under a curve of `quantity`, if they can be shown."""

    def draw_some(self, panels: Sequence[tuple[Axes, Array]], quantity: str) -> None:
        """The same in several panels, each with a mask of its rows."""


def fingerprint(kind: str, rows: pd.Index, *outcome: Array) -> str:
    """A digest of the observations that does not depend on their order.

    It has the rows' labels, because different people often have the same outcomes.
    """
    table = np.column_stack(outcome).astype(float)
    labels = np.sort(pd.util.hash_pandas_object(rows).to_numpy())
    parts = kind.encode(), labels.tobytes(), table[np.lexsort(table.T)].tobytes()
    return hashlib.sha256(b"".join(parts)).hexdigest()
