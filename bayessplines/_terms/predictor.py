"""One linear predictor: its terms, learnt from the data."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayessplines import _limits
from bayessplines._algebra.types import Array
from bayessplines._errors import DataWarning, FitWarning, FormulaError
from bayessplines._terms.expression import Expression
from bayessplines._terms.formula import PredictorSpec
from bayessplines._terms.linear import LinearTerms
from bayessplines._terms.onset import Onset
from bayessplines._terms.random import RandomIntercepts, build_departures, build_random
from bayessplines._terms.shape_in_time import ShapeInTime, build_shape_in_time
from bayessplines._terms.smooth import build_smooths
from bayessplines._terms.tensor import build_tensor
from bayessplines._terms.term import Smooth, Term
from bayessplines._terms.timed import History, TimeVarying, build_timed
from bayessplines._terms.variable import Variable

_LARGE_RANDOM, _LARGE_DEPARTURES = 50, 25
"""From this many levels on, a `re()` or an 'fs' term is kept out of the dense matrices."""
_BLOCK_COST = 10
"""Of arithmetic in the tail's blocks, against that in a large dense product."""


@dataclass(frozen=True)
class Scale:
    """What a model says about one of its predictors."""

    label: str
    """The predictor's meaning, for axes."""
    origin: float = 0.0
    """A typical value, at which fitting starts and the intercept's prior is centred."""
    unit: float = 1.0
    """The size of a large effect, by which the priors are scaled."""
    prefix: str = ""
    """Put before the names of its terms in results."""
    has_level: bool = True
    """False if the likelihood leaves no room for an intercept."""
    shifts_freely: bool = False
    """True if, without an intercept, a baseline absorbs any constant: columns are then centred."""
    sparse_tail: bool = True
    """Whether the likelihood's information is diagonal among the levels of a `re()`."""


@dataclass(frozen=True)
class LinearPredictor:
    """origin + offsets + unit·(columns·θ). Dense columns are in the order of the fields."""

    scale: Scale
    origin: float
    linear: LinearTerms
    smooths: tuple[Smooth, ...]
    randoms: tuple[RandomIntercepts, ...]
    large: tuple[RandomIntercepts, ...]
    """The random terms of the tail, whose groups are the same or nested."""
    offsets: tuple[Expression, ...]

    @cached_property
    def onsets(self) -> list[Onset]:
        return list(dict.fromkeys(s.onset for s in self.smooths if s.onset is not None))

    @property
    def dense_terms(self) -> list[Term]:
        return [*self.smooths, *self.randoms]

    @property
    def terms(self) -> list[Term]:
        return [*self.dense_terms, *self.large]

    @property
    def is_timed(self) -> bool:
        return any(term.is_timed for term in self.terms)

    @property
    def along_covariates(self) -> list[Smooth]:
        """The smooths whose argument is a column of the data, and not time."""
        return [margin for term in self.terms if not term.varies_in_time for margin in term.along]

    @property
    def along_follow_up(self) -> list[Smooth]:
        """Those whose argument is the time since the start of follow-up."""
        return [smooth for smooth in self.smooths if isinstance(smooth, TimeVarying | ShapeInTime)]

    @property
    def shapes_in_time(self) -> list[Smooth]:
        """The surfaces of tv(s(x)), which lie along x and then time."""
        return [smooth for smooth in self.smooths if isinstance(smooth, ShapeInTime)]

    @cached_property
    def size(self) -> int:
        return self.linear.size + sum(term.size for term in self.dense_terms)

    @cached_property
    def variables(self) -> list[Variable]:
        """What a prediction must be given."""
        found = self.linear.variables + [Variable(offset) for offset in self.offsets]
        found += [
            v for term in sorted(self.terms, key=lambda t: t.is_timed) for v in term.variables
        ]
        return found + [smooth.by for smooth in self.smooths if smooth.by is not None]

    @property
    def needed(self) -> list[str]:
        """The columns behind `variables`."""
        return list(dict.fromkeys(n for v in self.variables for n in v.expression.variables))

    def dense(self, frame: pd.DataFrame) -> Array:
        dense = np.hstack(
            [self.linear.columns(frame), *(t.columns(frame) for t in self.dense_terms)]
        )
        dense *= self.scale.unit
        return dense

    def offset(self, frame: pd.DataFrame) -> Array:
        known = sum((s.offset(frame) for s in self.smooths), np.full(len(frame), self.origin))
        return sum((offset.numbers(frame) for offset in self.offsets), known)

    def dense_slopes(self, frame: pd.DataFrame, variable: str) -> Array:
        parts = [self.linear.slopes(frame, variable)]
        parts += [term.slopes(frame, variable) for term in self.dense_terms]
        return np.hstack(parts) * self.scale.unit

    def offset_slope(self, frame: pd.DataFrame, variable: str) -> Array:
        known = sum((s.offset(frame, variable) for s in self.smooths), np.zeros(len(frame)))
        return sum((offset.slope(frame, variable) for offset in self.offsets), known)


def build_predictor(
    spec: PredictorSpec,
    frame: pd.DataFrame,
    frequencies: Array,
    scale: Scale,
    history: History | None = None,
) -> tuple[LinearPredictor, list[FitWarning]]:
    """Learn levels, knots and scalings from `frame`, whose rows have these `frequencies`."""
    smooths: list[Smooth] = []
    cautions: list[FitWarning] = []
    departures = []
    for smooth_spec in spec.factors_last(frame).smooths:
        if smooth_spec.group is not None:
            departure, own_cautions = build_departures(smooth_spec, frame, frequencies)
            departures.append(departure)
            built: list[Smooth] = []
        elif smooth_spec.margins and smooth_spec.kind == "tv" and history is not None:
            built, own_cautions = (
                [build_shape_in_time(smooth_spec, frame, frequencies, history)],
                [],
            )
        elif smooth_spec.margins:
            built, own_cautions = build_tensor(smooth_spec, frame, frequencies)
        elif history is None or smooth_spec.kind == "s":
            built, own_cautions = build_smooths(smooth_spec, frame, frequencies)
        else:
            built, own_cautions = build_timed(
                smooth_spec, spec.smooths, frame, frequencies, history
            )
        smooths += built
        cautions += own_cautions
        _limits.COEFFICIENTS.check(sum(s.size for s in smooths), "The smooths have at least")
    products = [tuple(Variable.learn(e, frame) for e in product) for product in spec.products]
    for smooth in smooths:
        if smooth.by is not None:
            alone = [p[0].expression.variables for p in products if len(p) == 1]
            if isinstance(smooth, TimeVarying) and any(p == (smooth.by,) for p in products):
                raise FormulaError(
                    f"tv({smooth.by.name}) already holds {smooth.by.name}. Remove the plain term."
                )
            alone += [stratum.variables for stratum in spec.strata]
            alone += [
                s.by.expression.variables for s in smooths if s.by and isinstance(s, TimeVarying)
            ]
            if smooth.by.levels and smooth.by.expression.variables not in alone:
                products.append((smooth.by,))
    intercept = spec.intercept and scale.has_level
    linear = LinearTerms(tuple(products), intercept, contrasts=intercept or not scale.has_level)
    linear = replace(linear, absorbed=_absorbed(products, spec.strata))
    linear = linear.learnt(frame, frequencies, centred=intercept or scale.shifts_freely)

    randoms = [*departures, *(build_random(r, frame, frequencies) for r in spec.randoms)]
    names = [smooth.name for smooth in smooths] + [random.name for random in randoms]
    for name in names:
        if names.count(name) > 1:
            raise FormulaError(
                f"The formula has {name} twice. Keep one; or, for a season and a trend, copy the "
                "column under another name."
            )
    large = _for_the_tail(randoms, frame)
    if scale.prefix or not scale.sparse_tail:
        for random in large:
            _limits.DENSE_LEVELS.check(len(random.group.levels), f"{random.name} has")
        large = ()
    origin = 0.0
    if intercept:
        offsets = [
            np.average(offset.numbers(frame), weights=frequencies) for offset in spec.offsets
        ]
        origin = scale.origin - float(sum(offsets))
    dense_randoms = tuple(random for random in randoms if random not in large)
    predictor = LinearPredictor(
        scale, origin, linear, tuple(smooths), dense_randoms, large, spec.offsets
    )
    _limits.COEFFICIENTS.check(predictor.size, "The formula has")
    return predictor, cautions + _coded_group_warnings(predictor, frame)


def _for_the_tail(
    randoms: list[RandomIntercepts], frame: pd.DataFrame
) -> tuple[RandomIntercepts, ...]:
    """The largest term, if it has many groups, and those that can share its blocks."""
    chosen: list[tuple[RandomIntercepts, Array]] = []
    for random in sorted(randoms, key=lambda random: -random.size):
        if len(random.group.levels) < (_LARGE_RANDOM if random.width == 1 else _LARGE_DEPARTURES):
            continue
        joined = [*chosen, (random, random.group.codes(frame))]
        if not chosen or _shares_blocks(joined):
            chosen = joined
    return tuple(random for random in randoms if any(random is own for own, _ in chosen))


def _shares_blocks(terms: list[tuple[RandomIntercepts, Array]]) -> bool:
    """Whether the last term's groups, given by row, nest with the others', in blocks that are less
    work to factor than its dense columns would be."""
    last, last_codes = terms[-1]
    for _, codes in terms[:-1]:
        pairs = len(np.unique(codes * (last_codes.max() + 1) + last_codes))
        if pairs > max(codes.max(), last_codes.max()) + 1:
            return False
    outer = min((codes for _, codes in terms), key=np.max)
    sizes = sum(
        term.width * np.bincount(outer[np.unique(codes, return_index=True)[1]]).astype(float)
        for term, codes in terms
    )
    return bool(_BLOCK_COST * np.sum(sizes**3) < len(outer) * float(last.size) ** 2)


def _absorbed(
    products: list[tuple[Variable, ...]], strata: tuple[Expression, ...]
) -> tuple[str, ...]:
    """The margins of interactions that strata stand for, as sex in bmi*sex + strata(sex)."""
    columns = {e.name for e in strata if e.variables == (e.name,)}
    return tuple(
        ":".join(part.name for part in product)
        for product in products
        if all(p.expression in strata or set(p.expression.variables) <= columns for p in product)
        and any(set(product) < set(other) for other in products)
    )


def _coded_group_warnings(predictor: LinearPredictor, frame: pd.DataFrame) -> list[FitWarning]:
    """s(age, by=sex) with sex coded 0/1 fits a flat line to half the people."""
    cautions: list[FitWarning] = []
    for smooth in predictor.smooths:
        if (
            isinstance(smooth, TimeVarying)
            or smooth.by is None
            or smooth.by.levels
            or len(np.unique(smooth.multiplier(frame))) != 2
        ):
            continue
        twins = [
            s
            for s in predictor.smooths
            if (type(s), s.onset, s.argument) == (type(smooth), smooth.onset, smooth.argument)
        ]
        if len(twins) == 1 and all(
            v.expression != smooth.argument for v in predictor.linear.variables
        ):
            by = smooth.by.name
            cautions.append(
                DataWarning(
                    f"{by!r} holds two numbers, so {smooth.name} is one curve multiplied by them. "
                    f"For a curve in each group, write by=C({by})."
                )
            )
    return cautions
