"""Where an effect holds, in a model that lets it vary with something else."""

from __future__ import annotations

from bayessplines._errors import listing
from bayessplines._terms.design import Design
from bayessplines._terms.linear import INTERCEPT
from bayessplines._terms.predictor import LinearPredictor
from bayessplines._terms.term import Smooth
from bayessplines._terms.variable import Variable


def conditions(design: Design) -> dict[str, str]:
    """For each coefficient that is not the effect in everyone: words such as 'where sex = f'."""
    found = {}
    for predictor in design.predictors:
        linear = predictor.linear
        for name, owner in zip(linear.names, linear.owners, strict=True):
            words = "" if owner == INTERCEPT else _condition(predictor, linear.product(owner))
            if words:
                found[predictor.scale.prefix + name] = words
    return found


def readings(design: Design) -> list[str]:
    """Sentences that keep a reader from taking a coefficient, or a test, for more than it is."""
    sentences = [f"{name} is the effect {words}." for name, words in conditions(design).items()]
    return sentences + tested(design)


def tested(design: Design) -> list[str]:
    """What the p-value of each smooth with `by` is a test of."""
    sentences = []
    for placed in design.curves:
        term = placed.term
        if isinstance(term, Smooth) and not term.is_timed and term.by is not None:
            along = listing(term.inputs)
            if term.is_coefficient:
                sentences.append(
                    f"{placed.name} is the whole effect of {term.by.name}, so its p-value tests "
                    f"that {term.by.name} has no effect at any {along}. Whether that effect "
                    f"changes with {along}, which is the interaction, has a test of its own."
                )
            elif term.level == 0:
                sentences.append(
                    f"The p-value of each curve in {along} tests that it is flat in its own level "
                    f"of {term.by.name}. Whether they differ is the test of interaction."
                )
    return sentences


def _condition(predictor: LinearPredictor, product: tuple[Variable, ...]) -> str:
    """Under treatment coding, a margin of an interaction holds where the rest of it is zero."""
    wider = [other for other in predictor.linear.products if set(product) < set(other)]
    rest = dict.fromkeys(part for other in wider for part in other if part not in product)
    held = [f"{part.name} = {part.levels[0] if part.levels else 0}" for part in rest]
    curves = [s for s in predictor.smooths if not s.is_timed and (s.by,) == product]
    along = dict.fromkeys(name for smooth in curves for name in smooth.inputs)
    words = [f"where {' and '.join(held)}"] if held else []
    words += (
        [f"averaged over the data's {' and '.join(along)}, with which it varies"] if along else []
    )
    return ", ".join(words)
