"""A design: the predictors and auxiliaries of a model, and their places in one vector."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from bayessplines._algebra.layout import Block, Fixed, Layout
from bayessplines._algebra.matrices import DesignMatrix
from bayessplines._algebra.types import Array
from bayessplines._errors import FitWarning, FormulaError, check_choice, listing
from bayessplines._terms.formula import PredictorSpec
from bayessplines._terms.predictor import LinearPredictor, Scale, build_predictor
from bayessplines._terms.term import Term
from bayessplines._terms.variable import Covariate, describe_covariates

# Default priors on standardized parameters. Those on σ are in the engines' priors.
_INTERCEPT_PRIOR_SD = 5.0
_SLOPE_PRIOR_SD = 2.5


@dataclass(frozen=True)
class Auxiliary:
    """A parameter outside the predictors, held as link(value) = origin + θ."""

    name: str
    link: str
    origin: float
    prior_sd: float
    informed: bool = False
    """Whether the prior is part of the model, and so holds under every engine."""


@dataclass(frozen=True)
class Placed:
    """A smooth or random term with its name in results and its place in the vector."""

    name: str
    term: Term
    predictor: int
    start: int

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.term.size)


@dataclass(frozen=True)
class Design:
    """Everything learnt from the covariates. It holds no rows of data."""

    predictors: tuple[LinearPredictor, ...]
    covariates: tuple[Covariate, ...]
    auxiliaries: tuple[Auxiliary, ...] = ()
    clock: Covariate | None = None
    """Follow-up time, if a predictor holds it."""
    clock_label: str | None = None
    """What the data call that time, if not by the clock's own name."""

    @cached_property
    def starts(self) -> list[int]:
        """Where each predictor begins and, last, where the auxiliaries do."""
        return np.cumsum([0] + [predictor.size for predictor in self.predictors]).tolist()

    @property
    def n_dense(self) -> int:
        return self.starts[-1] + len(self.auxiliaries)

    @property
    def size(self) -> int:
        return self.n_dense + sum(term.size for term in self.predictors[0].large)

    @cached_property
    def terms(self) -> list[Placed]:
        placed = []
        for i, predictor in enumerate(self.predictors):
            start = self.starts[i] + predictor.linear.size
            for term in predictor.dense_terms:
                placed.append(Placed(predictor.scale.prefix + term.name, term, i, start))
                start += term.size
        start = self.n_dense
        for term in self.predictors[0].large:
            placed.append(Placed(term.name, term, 0, start))
            start += term.size
        return placed

    @property
    def curves(self) -> list[Placed]:
        return [placed for placed in self.terms if placed.term.is_curve]

    @property
    def grouped(self) -> list[Placed]:
        return [placed for placed in self.terms if placed.term.grouping is not None]

    @property
    def varies_in_time(self) -> bool:
        return any(placed.term.varies_in_time for placed in self.terms)

    def with_levels(self, rows: pd.DataFrame) -> Design:
        """With coefficients for the groups in `rows` that its random terms lack."""
        predictors = [
            replace(
                predictor,
                randoms=tuple(random.with_levels(rows) for random in predictor.randoms),
                large=tuple(random.with_levels(rows) for random in predictor.large),
            )
            for predictor in self.predictors
        ]
        return replace(self, predictors=tuple(predictors))

    def which(self, name: str | None) -> int:
        """The position of a predictor that users know by its prefix; the first has none."""
        names = [predictor.scale.prefix.rstrip(".") for predictor in self.predictors]
        if name is not None:
            check_choice("predictor", name, names[1:])
        return names.index(name or "")

    def covariate(self, name: str) -> Covariate:
        return next(c for c in (*self.covariates, self.clock) if c is not None and c.name == name)

    def axis_label(self, column: str | None) -> str | None:
        """The words for a plot's axis, if they are not the column's name."""
        is_covariate = any(covariate.name == column for covariate in self.covariates)
        return None if is_covariate else self.clock_label

    def wrap(self, dense: Array, start: int = 0, offset: Array | float = 0.0) -> DesignMatrix:
        """Dense columns that begin at `start`, as a map of the whole vector."""
        return DesignMatrix(dense, offset + np.zeros(len(dense)), start, self.n_dense, self.size)

    def columns(self, frame: pd.DataFrame, which: int = 0) -> DesignMatrix:
        """A predictor on the rows of `frame`."""
        predictor = self.predictors[which]
        columns = self.wrap(predictor.dense(frame), self.starts[which], predictor.offset(frame))
        return self._with_tail(columns, [term.sparse_columns(frame) for term in predictor.large])

    def _with_tail(self, columns: DesignMatrix, parts: list[sparse.csr_array]) -> DesignMatrix:
        if not parts:
            return columns
        tail = sparse.hstack(parts, format="csr") * self.predictors[0].scale.unit
        return replace(columns, tail=tail, function=self._tail_function)

    @cached_property
    def _tail_function(self) -> Array:
        large = self.predictors[0].large
        groups = [len(term.group.levels) for term in large for _ in range(term.width)]
        return np.repeat(np.arange(len(groups)), groups)

    def slopes(self, frame: pd.DataFrame, variable: str, which: int = 0) -> DesignMatrix:
        """A predictor's derivative with respect to a column, through every term that holds it."""
        predictor = self.predictors[which]
        dense, large = predictor.dense_slopes(frame, variable), predictor.large
        columns = self.wrap(dense, self.starts[which], predictor.offset_slope(frame, variable))
        if not any(term.variables for term in large):
            return columns
        return self._with_tail(columns, [term.sparse_slopes(frame, variable) for term in large])

    def effect(self, placed: Placed, frame: pd.DataFrame) -> DesignMatrix:
        """One term's own effect, whatever it multiplies."""
        return self._of_term(placed, placed.term.effect(frame), placed.term.effect_offset(frame))

    def effect_slopes(self, placed: Placed, frame: pd.DataFrame, variable: str) -> DesignMatrix:
        slopes = placed.term.effect_slopes(frame, variable)
        return self._of_term(placed, slopes, placed.term.effect_offset(frame, variable))

    def _of_term(
        self, placed: Placed, own: Array | sparse.csr_array, offset: Array
    ) -> DesignMatrix:
        if placed.start >= self.n_dense:
            parts = [
                sparse.csr_array(own if term is placed.term else (len(offset), term.size))
                for term in self.predictors[0].large
            ]
            return self._with_tail(self.wrap(np.zeros((len(offset), 0))), parts)
        dense = own if isinstance(own, np.ndarray) else own.toarray()
        return self.wrap(dense * self.predictors[placed.predictor].scale.unit, placed.start, offset)

    def auxiliary(self, name: str, n_rows: int) -> DesignMatrix:
        """An auxiliary on its link scale, as a predictor that is the same on every row."""
        i = [auxiliary.name for auxiliary in self.auxiliaries].index(name)
        return self.wrap(np.ones((n_rows, 1)), self.starts[-1] + i, self.auxiliaries[i].origin)

    def linear_coefficients(self) -> tuple[list[str], DesignMatrix]:
        """The linear coefficients in the data's own units, undoing centring and scaling."""
        names, rows, offsets = [], [], []
        centres = np.zeros(self.n_dense)
        for predictor, start in zip(self.predictors, self.starts, strict=False):
            linear = predictor.linear
            units = predictor.scale.unit / np.broadcast_to(linear.scale, linear.size)
            centres[start : start + linear.size] = linear.centre * units
            for j, name in enumerate(linear.names):
                names.append(predictor.scale.prefix + name)
                rows.append(units[j] * (np.arange(self.n_dense) == start + j))
                offsets.append(predictor.origin if linear.intercept and j == 0 else np.nan)
        for placed in self.terms:
            if divisor := placed.term.coefficient_scale:
                names.append(placed.name)
                rows.append((np.arange(self.n_dense) == placed.start) / divisor)
                offsets.append(np.nan)
        # A model has one intercept at most, and it takes up the centring of every column.
        dense = np.reshape(rows, (len(rows), self.n_dense)) - np.outer(~np.isnan(offsets), centres)
        return names, self.wrap(dense, 0, np.nan_to_num(np.array(offsets, dtype=float)))

    @cached_property
    def layout(self) -> Layout:
        fixed, blocks = [], []
        for predictor, start in zip(self.predictors, self.starts, strict=False):
            linear, scale = predictor.linear, predictor.scale
            units = scale.unit / np.broadcast_to(linear.scale, linear.size)
            for j, name in enumerate(linear.names):
                level = linear.intercept and j == 0
                origin = predictor.origin if level else 0.0
                sd = _INTERCEPT_PRIOR_SD if level else _SLOPE_PRIOR_SD
                fixed.append(Fixed(scale.prefix + name, start + j, origin, float(units[j]), sd))
        for placed in self.terms:
            term, scale = placed.term, self.predictors[placed.predictor].scale
            if divisor := term.coefficient_scale:
                unit = scale.unit / divisor
                fixed.append(Fixed(placed.name, placed.start, 0.0, unit, _SLOPE_PRIOR_SD))
                continue
            for j in range(term.n_fixed):
                name = f"{placed.name}.fixed{j + 1}"
                fixed.append(Fixed(name, placed.start + j, 0.0, scale.unit, _SLOPE_PRIOR_SD))
            start = placed.start + term.n_fixed
            for part in term.components:
                name, sd_name = placed.name + part.suffix, scale.prefix + term.sd_name + part.suffix
                sp = np.broadcast_to(part.sp or np.nan, len(part.penalties))
                unit, count = scale.unit / part.scale, part.penalties.shape[1]
                shift = term.ml_shift[:, :count]
                blocks.append(Block(name, sd_name, start, part.penalties, sp, unit, shift))
                start += count
        for i, extra in enumerate(self.auxiliaries):
            name = f"{extra.link}({extra.name})"
            fixed.append(
                Fixed(name, self.starts[-1] + i, extra.origin, 1.0, extra.prior_sd, extra.informed)
            )
        fixed.sort(key=lambda parameter: parameter.position)
        return Layout(tuple(fixed), tuple(blocks), self.n_dense, self.size, len(self.auxiliaries))


def build_design(
    predictors: Sequence[tuple[PredictorSpec, Scale]],
    frame: pd.DataFrame,
    frequencies: Array,
    auxiliaries: tuple[Auxiliary, ...] = (),
) -> tuple[Design, list[FitWarning]]:
    """Build each predictor on the data, and return any doubts about them too."""
    built = [build_predictor(spec, frame, frequencies, scale) for spec, scale in predictors]
    variables = [variable for predictor, _ in built for variable in predictor.variables]
    design = Design(
        tuple(predictor for predictor, _ in built),
        describe_covariates(variables, frame, frequencies),
        auxiliaries,
    )
    return design, [caution for _, cautions in built for caution in cautions]


def check_identified(design: Design, gram: Array, span: slice, total: float) -> None:
    """Refuse unpenalized parameters in `span` that the rows behind `gram` cannot tell apart.

    `total` is the rows' total weight, against which a column is judged to be constant.
    """
    fixed = [p for p in design.layout.fixed if span.start <= p.position < span.stop]
    if not fixed:
        return
    positions = [parameter.position for parameter in fixed]
    gram = gram[np.ix_(positions, positions)]
    size = np.sqrt(np.maximum(gram.diagonal(), 1e-3 * total))
    eigenvalues, vectors = np.linalg.eigh(gram / np.outer(size, size))
    involved = np.abs(vectors[:, eigenvalues < 1e-11]).max(axis=1, initial=0) > 1e-3
    if involved.any():
        names = [p.term for p, hit in zip(fixed, involved, strict=True) if hit]
        raise FormulaError(
            f"The data cannot tell these terms apart, or they do not vary: "
            f"{listing(dict.fromkeys(names))}. Remove one. A smooth already holds its variable's "
            "straight line, s(x, by=z) holds z itself, and the smooth for age holds its logarithm "
            "and its square root."
        )
