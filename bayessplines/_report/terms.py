"""A design in words and symbols."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count

from markupsafe import Markup

from bayessplines._errors import listing
from bayessplines._report.blocks import Table
from bayessplines._report.cells import exact
from bayessplines._terms.design import Design
from bayessplines._terms.linear import INTERCEPT
from bayessplines._terms.predictor import Predictor
from bayessplines._terms.smooth import Smooth
from bayessplines._terms.variable import Variable

_Term = tuple[str, Markup, str]
"""The name in results, the symbols, and the meaning."""


def columns_used(design: Design) -> list[Table]:
    rows = tuple(
        (c.name, f"{exact(c.span[0])} to {exact(c.span[1])}", f"{exact(float(c.typical))} (median)")
        if c.span
        else (c.name, listing(c.levels, 12), f"{listing([c.typical])} (commonest)")
        for c in design.covariates
    )
    header = ("Column", "Values", "Typical value")
    return [Table("The explanatory columns", header, rows, numeric=False)] if rows else []


def explain(design: Design) -> tuple[list[Markup], Table]:
    """Each predictor as a sum, and a table of what the terms mean."""
    numbers = count(1)
    terms = [list(_terms(predictor, numbers)) for predictor in design.predictors]
    sums = [Markup(" + ").join(symbols for _, symbols, _ in own) or Markup("0") for own in terms]
    rows = tuple(
        (predictor.scale.prefix + name, symbols, words)
        for predictor, own in zip(design.predictors, terms, strict=True)
        for name, symbols, words in own
    )
    note = "A bracket such as [a = b] is 1 when it holds, and otherwise 0."
    note *= any("[" in symbols for _, symbols, _ in rows)
    return sums, Table("The terms", ("Term", "Symbols", "Meaning"), rows, note, numeric=False)


def readable(name: str, design: Design) -> str:
    """'sex: m vs f' for the coefficient 'sex[T.m]'."""
    for variable in (v for predictor in design.predictors for v in predictor.linear.variables):
        for level in variable.levels[1:]:
            plain = f"{variable.name} ({level} vs {variable.levels[0]})"
            name = name.replace(f"{variable.name}[T.{level}]", plain)
    return name


def _symbol(letter: str, index: int) -> Markup:
    return Markup("<i>{}</i><sub>{}</sub>").format(letter, index)


def _terms(predictor: Predictor, numbers: Iterator[int]) -> Iterator[_Term]:
    linear = predictor.linear
    if linear.intercept:
        yield INTERCEPT, _symbol("β", 0), "The level from which the other terms are measured."
    for owner in dict.fromkeys(linear.owners):
        if owner != INTERCEPT:
            yield owner, *_linear(linear.product(owner), _symbol("β", next(numbers)))
    for smooth in predictor.smooths:
        letter = "β" if smooth.is_constant else "f"
        yield smooth.name, *_smooth(smooth, _symbol(letter, next(numbers)))
    for random in filter(None, [*predictor.randoms, predictor.large]):
        words = (
            f"A shift for each of the {random.size:,} levels of {random.group.name}. The shifts "
            "are taken to come from one normal distribution, whose spread is σ."
        )
        yield random.name, _symbol("u", next(numbers)) + f"({random.group.name})", words
    for offset in predictor.offsets:
        yield f"offset({offset.name})", Markup.escape(offset.name), "Added as it is."


def _linear(product: tuple[Variable, ...], beta: Markup) -> tuple[Markup, str]:
    factors = ", ".join(v.name for v in product if v.levels)
    symbols = beta + f"({factors})" * bool(factors)
    symbols += "".join(f" · {v.name}" for v in product if not v.levels)
    first, *others = product
    if others:
        rest = " and ".join(v.name for v in others)
        return symbols, f"An interaction: the effect of {first.name} depends on {rest}."
    if first.levels:
        return symbols, f"A shift for each level of {first.name}."
    return symbols, f"A straight line: the same change for each unit of {first.name}."


def _smooth(smooth: Smooth, f: Markup) -> tuple[Markup, str]:
    along = [margin.argument.name for margin in smooth.along]
    onset = smooth.onset.expression.name if smooth.onset else ""
    shape = "step function" if smooth.basis.spline.degree == 0 else "smooth curve"
    t, passed = Markup("<i>t</i>"), Markup(" · [<i>t</i>&nbsp;&gt;&nbsp;{}]").format(onset)
    if smooth.kind == "marker" and smooth.is_constant:
        symbols, words = f + passed, f"A shift that begins at the time {onset}"
    elif smooth.kind == "marker":
        symbols = f + f"({along[0]})" + passed
        words = f"A shift that begins at the time {onset}. Its size is a {shape} in that time"
    elif smooth.kind == "since":
        symbols = f + "(" + t + f" − {onset})" + passed
        words = f"A {shape} in the time that has passed since {onset}"
    elif smooth.kind == "tv":
        symbols, words = f + "(" + t + ")", f"A {shape} in follow-up time"
    else:
        symbols = f + f"({', '.join(along)})"
        words = f"A {shape if len(along) == 1 else 'smooth surface'} in {' and '.join(along)}"
    if smooth.by is not None and smooth.level is None:
        symbols, words = symbols + f" · {smooth.by.name}", f"{words}, per unit of {smooth.by.name}"
    elif smooth.by is not None and smooth.level is not None:
        group = f"{smooth.by.name} = {smooth.by.levels[smooth.level]}"
        symbols, words = symbols + f" · [{group}]", f"{words}, where {group}"
    if smooth.is_constant:
        return symbols, f"{words}."
    if smooth.sp or not len(smooth.basis.penalties):
        return symbols, f"{words}. The formula sets how much it may bend."
    return symbols, f"{words}. The data decide how much it bends."
