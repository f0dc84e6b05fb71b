"""A design's terms on their way into a PyMC model, and back from its draws."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayessplines._algebra.matrices import DesignMatrix
from bayessplines._algebra.types import Array
from bayessplines._errors import DataError
from bayessplines._pymc.coordinates import Approximation, Tensor, VariableNames, standardized
from bayessplines._pymc.draws import Draws
from bayessplines._sampling.libraries import import_arviz
from bayessplines._terms.design import Design

_CHECKSUM = "model_checksum"


@dataclass(frozen=True)
class Variables:
    """What has been added to a PyMC model, for a likelihood to build on."""

    design: Design
    theta: Tensor
    predictors: tuple[Tensor, ...]
    auxiliaries: dict[str, Tensor]
    """On their own scales, and not those of their links."""


@dataclass(frozen=True)
class PymcTerms:
    """A design on its rows, with the way into a PyMC model and the way back."""

    design: Design
    columns: tuple[DesignMatrix, ...]
    """Each predictor on its own rows, without any terms in time."""
    approximation: Approximation
    checksum: int | None = None
    """Of a model's options and outcomes, which the predictors do not show."""

    def _named(self, names: VariableNames) -> dict[str, DesignMatrix]:
        pairs = zip(self.design.predictors, self.columns, strict=True)
        return {names.predictor(own.scale.prefix): columns for own, columns in pairs}

    def add(self, names: VariableNames, priors: Mapping[str, Any] | None) -> Variables:
        """To the current PyMC model."""
        import_arviz()
        from bayessplines._pymc import variables

        design = self.design
        variables.check_names(design, names)
        parts = variables.add_priors(
            design.layout, self.approximation, names, priors, self._levels()
        )
        if self.checksum is not None:
            variables.add_checksum(names(_CHECKSUM), self.checksum)
        predictors = variables.add_predictors(design, self.columns, parts, names)
        auxiliaries = variables.add_auxiliaries(design, names)
        return Variables(design, variables.joined(parts), predictors, auxiliaries)

    def _levels(self) -> dict[str, list[Any]]:
        """The groups of each term that has one coefficient for each."""
        return {
            placed.name: rows.iloc[:, 0].tolist()
            for placed in self.design.terms
            if not placed.term.along
            and (rows := placed.term.default_rows(self.design.covariate)) is not None
        }

    def variable_names(self, names: VariableNames) -> set[str]:
        """Of all that `add`, or a family's observed variable, puts in a model."""
        layout = self.design.layout
        plain = [*(p.name for p in layout.fixed), *(a.name for a in self.design.auxiliaries)]
        random = [*map(names.sd, layout.penalty_names), *map(names.random, layout.blocks)]
        return {*map(names, plain), *random, *self._named(names), "prevalence"}

    def read(self, draws: Draws, names: VariableNames) -> tuple[Array, Array]:
        """θ and the log smoothing parameters, once it is certain that they are of this design."""
        theta, log_sp = standardized(self.design.layout, names, draws.variable)
        checksum = draws.group("constant_data").get(names(_CHECKSUM))
        if self.checksum is not None and checksum is not None and checksum[0] != self.checksum:
            raise DataError("The draws are of another model: its options or its outcomes differ.")
        for i, (name, columns) in enumerate(self._named(names).items()):
            if i == 0 or columns.dense.size:
                theirs, ours = draws.variable(name, (len(columns),))[:, -1], columns(theta[:, -1])
                if np.abs(theirs - ours).max() > 1e-6 * np.abs(ours).max():
                    raise DataError(
                        f"The draws are of another model: their {name!r} is not what this formula "
                        "gives on these rows, in this order."
                    )
        return theta, log_sp
