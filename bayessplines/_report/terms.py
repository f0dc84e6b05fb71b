"""A design in words and symbols."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from itertools import count

from markupsafe import Markup

from bayessplines._errors import listing
from bayessplines._report.blocks import Table
from bayessplines._report.cells import exact
from bayessplines._terms.design import Design
from bayessplines._terms.linear import INTERCEPT
from bayessplines._terms.predictor import LinearPredictor
from bayessplines._terms.term import TIME_SYMBOL
from bayessplines._terms.variable import Covariate, Variable

_Term = tuple[str, Markup, str]
"""The name in results, the symbols, and the meaning."""


def columns_used(
    design: Design, withheld: Collection[Covariate] = (), lived: str | None = None
) -> list[Table]:
    note = {lived: ", the dates that these people lived through"}
    rows = tuple(
        (c.name, f"{exact(c.span[0])} to {exact(c.span[1])}{note.get(c.name, '')}", _typical(c))
        if c.span
        else (c.name, listing(c.levels, 12), f"{listing([c.typical])} (commonest)")
        for c in design.covariates
        if c not in withheld
    )
    header = ("Column", "Values", "Typical value")
    return [Table("The explanatory columns", header, rows, numeric=False)] if rows else []


def _typical(number: Covariate) -> str:
    """A model may put another value in place of the median, such as the date of the last survey."""
    assert number.span is not None
    typical = float(number.typical)
    return f"{exact(typical)} (median)" if typical < number.span[1] else exact(typical)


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
    note = ""
    if any("[" in symbols for _, symbols, _ in rows):
        note = "A bracket such as [a = b] is 1 when it holds, and otherwise 0."
    return sums, Table("The terms", ("Term", "Symbols", "Meaning"), rows, note, numeric=False)


def readable(name: str, design: Design) -> str:
    """'sex: m vs f' for the coefficient 'sex[T.m]'."""
    for variable in (v for predictor in design.predictors for v in predictor.linear.variables):
        for level in variable.levels[1:]:
            plain = f"{variable.name} ({level} vs {variable.levels[0]})"
            name = name.replace(f"{variable.name}[T.{level}]", plain)
    return name


def symbol(letter: str, number: int) -> Markup:
    return Markup("<i>{}</i><sub>{}</sub>").format(letter, number)


def _terms(predictor: LinearPredictor, numbers: Iterator[int]) -> Iterator[_Term]:
    linear = predictor.linear
    if linear.intercept:
        yield INTERCEPT, symbol("β", 0), "The level from which the other terms are measured."
    for owner in dict.fromkeys(linear.owners):
        if owner != INTERCEPT:
            yield owner, *_linear(linear.product(owner), symbol("β", next(numbers)))
    for term in predictor.terms:
        notation = term.explain()
        rest = Markup("<i>t</i>").join(notation.rest.split(TIME_SYMBOL))
        yield term.name, symbol(notation.letter, next(numbers)) + rest, notation.meaning
    for offset in predictor.offsets:
        yield f"offset({offset.name})", Markup.escape(offset.name), "Added as it is."


def _linear(product: tuple[Variable, ...], beta: Markup) -> tuple[Markup, str]:
    factors = ", ".join(v.name for v in product if v.levels)
    symbols = beta + f"({factors})" if factors else beta
    symbols += "".join(f" · {v.name}" for v in product if not v.levels)
    first, *others = product
    if others:
        rest = " and ".join(v.name for v in others)
        return symbols, f"An interaction: the effect of {first.name} depends on {rest}."
    if first.levels:
        return symbols, f"A shift for each level of {first.name}."
    return symbols, f"A straight line: the same change for each unit of {first.name}."
