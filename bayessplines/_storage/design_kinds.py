"""The saved form of a design: its terms, levels, knots and transforms."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from bayessplines._storage.codecs import (
    FINITE,
    FLAG,
    MATRIX,
    POSITIVE,
    SCALAR,
    TEXT,
    VECTOR,
    WHOLE,
    Added,
    At,
    Choice,
    Codec,
    Either,
    Kind,
    Many,
    Maybe,
    need,
    rising,
    shaped,
)
from bayessplines._terms.bases import Fall
from bayessplines._terms.design import Auxiliary, Design
from bayessplines._terms.expression import Expression
from bayessplines._terms.linear import LinearTerms
from bayessplines._terms.mixed import MixedBasis
from bayessplines._terms.onset import Onset
from bayessplines._terms.predictor import LinearPredictor, Scale
from bayessplines._terms.random import Departures, RandomIntercepts, RandomSlopes
from bayessplines._terms.shape_in_time import ShapeInTime
from bayessplines._terms.spline import Spline
from bayessplines._terms.tensor import TensorSmooth
from bayessplines._terms.term import Smooth
from bayessplines._terms.timed import TIME, Marker, Since, TimeVarying
from bayessplines._terms.variable import Covariate, Variable

SPAN = Many(FINITE, 2)
LINK = Choice("log", "logit")


def _check_expression(expression: Expression) -> None:
    """Reading its tree parses the text and refuses all that is not on the allow-list."""
    need(expression.tree, "an expression")


def _check_variable(variable: Variable) -> None:
    need(len(set(variable.levels)) == len(variable.levels) != 1, "two or more different levels")


EXPRESSION = Kind("expression", Expression, {"text": TEXT}, _check_expression)
VARIABLE = Kind(
    "variable", Variable, {"expression": EXPRESSION, "levels": Many(TEXT)}, _check_variable
)
ONSET = Kind("onset", Onset, {"expression": EXPRESSION, "observed": Maybe(EXPRESSION)})


def _check_spline(spline: Spline) -> None:
    """SciPy is handed these unchecked."""
    count, degree = len(spline.coefficients), spline.degree
    need(degree <= 5 and count > degree, "a degree of at most 5, and more B-splines than that")
    shaped((count + degree + 1,), knots=spline.knots)
    need(rising(spline.knots) and spline.breaks[0] < spline.breaks[-1], "knots in order")


SPLINE = Kind(
    "spline",
    Spline,
    {
        "knots": VECTOR,
        "coefficients": MATRIX,
        "degree": WHOLE,
        "level_below": Added("level_below", FLAG, absent=False),
        "level_above": Added("level_above", FLAG, absent=False),
        "periodic": Added("periodic", FLAG, absent=False),
    },
    _check_spline,
)
FALL = Kind("fall", Fall, {"slope": POSITIVE, "shift": POSITIVE})
BASIS = Kind(
    "basis",
    MixedBasis,
    {
        "spline": SPLINE,
        "unpenalized": At("n_fixed", WHOLE),
        "penalties": MATRIX,
        "fall": Added("fall", FALL),
    },
    build=partial(MixedBasis, ml_shift=np.zeros((0, 0))),
)
_TYPES = {kind.KEYWORD: kind for kind in (Smooth, Marker, Since, TimeVarying)}
_SMOOTH: dict[str, Codec | At] = {
    "name": TEXT,
    "type": At("KEYWORD", Choice(*_TYPES)),
    "argument": EXPRESSION,
    "basis": BASIS,
    "k": WHOLE,
    "span": SPAN,
    "fixed_sp": At("sp", Many(POSITIVE)),
    "by": Maybe(VARIABLE),
    "by_level": At("level", Maybe(WHOLE)),
    "by_scale": POSITIVE,
    "by_centre": FINITE,
    "onset": Maybe(ONSET),
}
SMOOTH = Kind(
    "smooth", tuple(_TYPES.values()), _SMOOTH, build=lambda KEYWORD, **own: _TYPES[KEYWORD](**own)
)


def _tensor(KEYWORD: str, **own: Any) -> TensorSmooth:
    tensor = (ShapeInTime if KEYWORD == "tv" else TensorSmooth)(**own)
    first, second = tensor.margins
    need(len(tensor.transform) == first.size * second.size, "a row for each pair of functions")
    need(KEYWORD in ("s", "tv") and first.KEYWORD == second.KEYWORD == "s", "plain margins")
    if KEYWORD == "tv":
        need(tensor.argument.name == second.argument.name == TIME, "a second margin in time")
        need(tensor.basis.spline.coefficients.shape[1] == second.size, "that margin's spline")
        need(tensor.by is None, "no by")
    return tensor


TENSOR = Kind(
    "tensor",
    (TensorSmooth, ShapeInTime),
    {**_SMOOTH, "margins": Many(SMOOTH, 2), "transform": MATRIX},
    build=_tensor,
)


def _check_smooth(smooth: Smooth) -> None:
    basis, levels = smooth.basis, smooth.by.levels if smooth.by else ()
    need(0 < smooth.size <= smooth.k and basis.n_fixed <= smooth.size, "at most k functions")
    if len(basis.penalties):
        shaped((len(basis.penalties), smooth.size - basis.n_fixed), penalties=basis.penalties)
        need(basis.penalties.size and (basis.penalties.sum(axis=0) > 0).all(), "positive penalties")
    else:
        need(basis.n_fixed == smooth.size, "a penalty for the penalized functions")
    need(len(smooth.sp) in (0, 1, len(basis.penalties)), "a fixed_sp for each penalty")
    need(smooth.level in (range(len(levels)) if levels else [None]), "one of the levels of by")
    need((smooth.onset is not None) == (smooth.KEYWORD in ("marker", "since")), "a marker's onset")
    need(smooth.KEYWORD != "tv" or smooth.by or len(smooth.along) == 2, "a variable for tv()")
    need(all(len(each.argument.variables) for each in smooth.along), "a smooth of a column")
    need(smooth.span[0] <= smooth.span[1], "a span in order")


def _check_random(random: RandomIntercepts) -> None:
    need(random.size and len(random.sp) in (0, 1, len(random.components)), "levels and fixed_sp")
    for curve in random.along:
        _check_smooth(curve)
        need(curve.KEYWORD == "s" and curve.n_fixed and not curve.by, "a plain, uncentred curve")


_RANDOM: dict[str, Codec | At] = {
    "name": TEXT,
    "group": VARIABLE,
    "fixed_sp": At("sp", Many(POSITIVE)),
}
RANDOM = Either(
    Kind("departures", Departures, {**_RANDOM, "curve": SMOOTH}, _check_random),
    Kind("slopes", RandomSlopes, {**_RANDOM, "by": VARIABLE, "by_scale": POSITIVE}, _check_random),
    Kind("random", RandomIntercepts, _RANDOM, _check_random),
)


def _check_linear(linear: LinearTerms) -> None:
    """The columns are coded afresh for each prediction, and must be the ones that were fitted."""
    shaped((linear.size,), centre=np.asarray(linear.centre), scale=np.asarray(linear.scale))
    need(np.all(linear.scale > 0) and all(linear.products), "positive scales and whole products")
    need(len({v.name for v in linear.variables}) == len(linear.variables), "distinct variables")
    linear.check_size()
    names, owners = linear.recoded()
    skip = int(linear.intercept)
    need(tuple(names) == linear.names, "the names of the columns that the products make")
    need(tuple(names[:skip] + owners[skip:]) == linear.owners, "the product that makes each column")


LINEAR = Kind(
    "linear",
    LinearTerms,
    {
        "products": Many(Many(VARIABLE)),
        "intercept": FLAG,
        "contrasts": FLAG,
        "names": Many(TEXT),
        "terms": At("owners", Many(TEXT)),
        "centre": VECTOR,
        "scale": VECTOR,
        "absorbed": Added("absorbed", Many(TEXT), absent=()),
    },
    _check_linear,
)
SCALE = Kind(
    "scale",
    Scale,
    {"label": TEXT, "prefix": TEXT, "unit": POSITIVE, "has_level": FLAG, "shifts_freely": FLAG},
    lambda scale: need(scale.label, "a label"),
)


def _check_predictor(predictor: LinearPredictor) -> None:
    for smooth in predictor.smooths:
        _check_smooth(smooth)


def _predictor(
    large: RandomIntercepts | None, more: tuple[RandomIntercepts, ...], **fields: Any
) -> LinearPredictor:
    return LinearPredictor(large=() if large is None else (large, *more), **fields)


PREDICTOR = Kind(
    "predictor",
    LinearPredictor,
    {
        "scale": SCALE,
        "origin": FINITE,
        "linear": LINEAR,
        "smooths": Many(Either(SMOOTH, TENSOR)),
        "randoms": Many(RANDOM),
        "last_random": At("large", Maybe(RANDOM), lambda own: next(iter(own.large), None)),
        "more_last_randoms": Added("more", Many(RANDOM), lambda own: own.large[1:], absent=()),
        "offsets": Many(EXPRESSION),
    },
    _check_predictor,
    _predictor,
)


def _check_covariate(covariate: Covariate) -> None:
    if covariate.span is None:
        need(covariate.typical in covariate.levels, "a typical value among the levels")
    else:
        need(type(covariate.typical) in (int, float) and not covariate.levels, "a typical number")


COVARIATE = Kind(
    "covariate",
    Covariate,
    {"name": TEXT, "typical": SCALAR, "span": Maybe(SPAN), "levels": Many(SCALAR)},
    _check_covariate,
)
AUXILIARY = Kind(
    "auxiliary",
    Auxiliary,
    {"name": TEXT, "link": LINK, "origin": FINITE, "prior_sd": POSITIVE, "informed": FLAG},
)


def _check_design(design: Design) -> None:
    predictors, clock = design.predictors, design.clock
    need(predictors and predictors[0].scale.prefix == "", "a first predictor with no prefix")
    need(all(not p.large and not p.is_timed for p in predictors[1:]), "plain later predictors")
    need(clock is None or (clock.name == TIME and clock.span), "a clock of time")
    need(clock is not None or not predictors[0].is_timed, "a clock for the terms in time")
    names = [covariate.name for covariate in design.covariates]
    need(len(set(names)) == len(names), "different covariates")
    need(set(predictors[0].needed) <= set(names), "a covariate for each column that is read")
    need(len({p.name for p in design.terms}) == len(design.terms), "different terms")


DESIGN = Kind(
    "design",
    Design,
    {
        "predictors": Many(PREDICTOR),
        "covariates": Many(COVARIATE),
        "auxiliaries": Many(AUXILIARY),
        "clock": Maybe(COVARIATE),
        "clock_label": Added("clock_label", TEXT),
    },
    _check_design,
)
