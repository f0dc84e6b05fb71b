"""The state of a fit: the same whether it was fitted, loaded or unpickled."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Generic, Self, TypeVar

import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._errors import Caution
from bayessplines._inference.diagnostics import Diagnostics, changes
from bayessplines._inference.distributions import Distribution, distributions
from bayessplines._inference.fitted import AnySetup, FittedModel
from bayessplines._inference.individuals import without_individuals
from bayessplines._inference.parameters import Parameters
from bayessplines._inference.provenance import Provenance
from bayessplines._inference.selection import lower_minimum, selection_table, valley_ceiling
from bayessplines._inference.smooths import constancy_table, smooth_table
from bayessplines._inference.term_tests import table_of_tests
from bayessplines._inference.widening import widened, widening
from bayessplines._progress import working
from bayessplines._sampling.pareto import RELIABLE_K

_Result = TypeVar("_Result")
_QUICK_LOO = 50_000_000
"""Saving does not wait for a LOO of more pointwise log-likelihoods than this."""


class kept(Generic[_Result]):
    """A result that needs the rows. It is worked out when first asked for, and kept in `results`,
    where a loaded state already has it."""

    def __init__(self, work: Callable[[Any], _Result]) -> None:
        self.work, self.name = work, work.__name__

    def __get__(self, state: FitRecord[Any], owner: type) -> _Result:
        if self.name not in state.results:
            with working("Working out tests and checks"):
                state.results[self.name] = self.work(state)
        return state.results[self.name]


@dataclass(frozen=True, eq=False, kw_only=True)
class FitRecord(FittedModel[AnySetup]):
    title: str
    formula: str
    facts: tuple[tuple[str, str], ...]
    diagnostics: Diagnostics
    provenance: Provenance
    seconds: float
    candidates: tuple[FittedModel[Any], ...] = ()
    """The fit at each `k`, if several were searched."""
    results: dict[str, Any] = field(default_factory=dict)

    @kept
    def fingerprint(self) -> str:
        return self.setup.fingerprint()

    @kept
    def smooths(self) -> pd.DataFrame:
        table = smooth_table(self, 0.95)
        if (
            len(table)
            and self.setup.has_rows
            and not self.parameters.bayesian
            and self.likelihood.robust
        ):
            # Wood's test trusts a sandwich in every direction, and then rejects too often.
            overall = self.tests.query("test == 'overall'").set_index("term")["p_value"]
            table.update(overall[~overall.index.duplicated()])
        return table

    @kept
    def constancy(self) -> pd.DataFrame:
        return constancy_table(self)

    @kept
    def tests(self) -> pd.DataFrame:
        return table_of_tests(self)

    @kept
    def widening(self) -> Array | None:
        return widening(self)

    @cached_property
    def shape_parameters(self) -> Parameters:
        """For the curves that show a smooth's shape, whose bands are `shape_bands`."""
        return self.parameters if self.widening is None else widened(self, self.widening)

    @property
    def shape_bands(self) -> str:
        return self.bands if self.widening is None else "corrected"

    @kept
    def distributions(self) -> tuple[Distribution, ...]:
        return distributions(self)

    @kept
    def selection(self) -> pd.DataFrame | None:
        return None if self.parameters.bayesian else selection_table(self, self.candidates)

    @kept
    def selection_ceiling(self) -> float | None:
        """Of the plot of `selection`."""
        return None if self.selection is None else valley_ceiling(self, self.selection)

    @kept
    def remarks(self) -> tuple[Caution, ...]:
        lower = lower_minimum(self, self.selection) if self.estimate.method == "pl" else []
        return (*changes(self.estimate), *self.setup.remarks(self), *lower)

    @kept
    def true_likelihood(self) -> bool:
        """Whether what was maximized is a likelihood, and so has an AIC."""
        estimate = self.estimate
        if estimate.own_likelihood:
            return True
        return not (estimate.criterion == "pql" or estimate.dispersion or self.likelihood.robust)

    @kept
    def loo(self) -> tuple[float, int]:
        """Under `bayes`: LOO on the scale of AIC, and the number of rows where it is doubtful."""
        density, shape = self.loo_by_unit
        return float(-2 * density.sum()), int((shape > RELIABLE_K).sum())

    @property
    def quick_loo(self) -> tuple[float, int] | None:
        """`loo`, if it is known or can be had quickly."""
        possible = self.parameters.bayesian and self.has_pointwise
        quick = "loo" in self.results or (possible and self._loo_size() <= _QUICK_LOO)
        return self.loo if quick else None

    def _loo_size(self) -> int:
        return (int(self.distinct_unit.max()) + 1) * len(self.parameters.draws)

    def without_rows(self) -> Self:
        """A state to share, with every kept result worked out first."""
        if not self.setup.has_rows:
            return self
        names = [name for name, own in vars(FitRecord).items() if isinstance(own, kept)]
        results = {name: getattr(self, name) for name in names if name != "loo"}
        if self.quick_loo is not None:
            results["loo"] = self.loo
        setup, remarks = self.setup.without_rows(self)
        bare = replace(
            self, setup=setup, built=None, own_pointwise=None, candidates=(), results=results
        )
        bare, withheld = without_individuals(bare, self)
        results["remarks"] += (*remarks, *withheld)
        return bare
