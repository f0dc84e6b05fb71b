"""Splitting a formula into its outcome and the specifications of its terms."""

from __future__ import annotations

import ast
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace

import pandas as pd
from formulaic import Formula
from formulaic.errors import FormulaicError

from bayessplines import _limits
from bayessplines._errors import (
    FormulaError,
    listing,
    suggestion,
)
from bayessplines._terms.age import AgeForm
from bayessplines._terms.expression import TRANSFORMS, Expression
from bayessplines._terms.specs import (
    RandomSpec,
    SmoothSpec,
    read_random,
    read_shape_in_time,
    read_smooth,
    read_tensor,
    sole_argument,
)
from bayessplines._terms.syntax import TOKEN, called, check_size, parse

STATIC_TERMS = ("s", "te", "re", "offset")
HAZARD_TERMS = (*STATIC_TERMS, "marker", "since", "tv", "strata")
_DEPARTURES_K = 10
_OTHER_SPELLINGS = {
    name: advice
    for names, advice in {
        "pspline": "For a penalized spline, write s({0}).",
        "rcs ns cr": "For a natural cubic spline, write s({0}, bs='ns', k=4, fx=True).",
        "bs": "For an unpenalized B-spline, write s({0}, bs='bs', k=5, fx=True).",
        "poly pol": "For a polynomial, write {0} + I({0}^2); for a smooth, s({0}).",
        "factor as.factor catg": "For a factor, write C({0}).",
        "relevel": "To choose the reference level, write C({0}, reference='level').",
        "frailty frailty.gaussian frailty.gamma": "For a normal frailty, write re({0}).",
        "cluster": "For a robust variance, give the model the option cluster='{0}', or --cluster.",
        "tt": "For an effect that changes with time, write tv({0}) in a hazard model.",
        "strat": "For a baseline in each group, write strata({0}) in a hazard model.",
        "ti t2": "For a surface, write te({0}, z).",
    }.items()
    for name in names.split()
}


@dataclass(frozen=True)
class PredictorSpec:
    """The right side of a formula, before it has seen data."""

    intercept: bool
    products: tuple[tuple[Expression, ...], ...]
    offsets: tuple[Expression, ...]
    smooths: tuple[SmoothSpec, ...]
    randoms: tuple[RandomSpec, ...]
    strata: tuple[Expression, ...] = ()

    @property
    def required(self) -> tuple[str, ...]:
        """The columns that must have a value on every row."""
        expressions = [*self.expressions, *self.groups, *self.strata]
        return tuple(dict.fromkeys(name for e in expressions for name in e.variables))

    @property
    def groups(self) -> list[Expression]:
        """The factors of the random terms and departures."""
        return [r.group for r in self.randoms] + [s.group for s in self.smooths if s.group]

    @property
    def factors(self) -> list[Expression]:
        """Those that the formula itself gives a level for each value."""
        return self.groups + [e for e in self.expressions if e.declared_factor and not e.thresholds]

    @property
    def expressions(self) -> list[Expression]:
        """Those of the linear terms, offsets, random slopes and smooths."""
        own = [factor for product in self.products for factor in product]
        own += [random.by for random in self.randoms if random.by]
        return [*own, *self.offsets, *(e for smooth in self.smooths for e in smooth.required)]

    @property
    def variables(self) -> tuple[str, ...]:
        """Every column it reads."""
        onsets = [name for smooth in self.smooths for name in smooth.argument.variables]
        return tuple(dict.fromkeys([*self.required, *onsets]))

    @property
    def age(self) -> str | None:
        """The column that has a smooth with bs='age', if any has."""
        return next((s.argument.name for s in self.smooths if s.basis == "age"), None)

    def factors_last(self, frame: pd.DataFrame) -> PredictorSpec:
        """With s(group, x, bs='fs') put as s(x, group, bs='fs'), where the columns tell which."""

        def is_factor(e: Expression) -> bool:
            kind = frame.dtypes.to_dict().get(e.variables[0]) if e.variables == (e.name,) else None
            return e.declared_factor or (kind is not None and kind.kind == "O")

        smooths = [
            replace(
                s, argument=s.group, group=s.argument, label=f"s({s.group.name},{s.argument.name})"
            )
            if s.group and is_factor(s.argument) and not is_factor(s.group)
            else s
            for s in self.smooths
        ]
        return replace(self, smooths=tuple(smooths))

    def smoothing_age(self, age: str | None) -> PredictorSpec:
        """With bs='age' for each smooth of that column whose basis was left open."""
        smooths = [
            replace(smooth, basis="age")
            if smooth.open_basis and smooth.argument.variables == (smooth.argument.name,) == (age,)
            else smooth
            for smooth in self.smooths
        ]
        return replace(self, smooths=tuple(smooths))

    def with_age(self, age: str, form: AgeForm) -> PredictorSpec:
        """With bs='age' standing for `form`. Departures from such a curve take its basis."""
        for smooth in self.smooths:
            if smooth.basis == "age" and smooth.argument.name != age:
                raise FormulaError(f"{smooth.name} cannot have bs='age', since age is {age!r}.")

        def settled(smooth: SmoothSpec) -> SmoothSpec:
            if smooth.group and not smooth.order and smooth.argument.name == self.age:
                smooth = replace(smooth, basis="age", k=smooth.k or (_DEPARTURES_K,))
            return replace(smooth, age_form=form) if smooth.basis == "age" else smooth

        return replace(self, smooths=tuple(map(settled, self.smooths)))


@dataclass(frozen=True)
class OutcomeSpec:
    """The left side: a plain expression (no `wrapper`), or a call such as Counts(pos, total)."""

    wrapper: str | None
    arguments: tuple[Expression, ...]
    options: dict[str, Expression]

    @property
    def variables(self) -> tuple[str, ...]:
        expressions = (*self.arguments, *self.options.values())
        return tuple(dict.fromkeys(name for e in expressions for name in e.variables))


def refuse_outcome_as_covariate(
    parts: Iterable[Expression], known: Collection[str], covariates: Collection[str], remedy: str
) -> None:
    """If the covariates, with the columns `known` beforehand, give a part of the outcome."""
    unknown = [[name for name in part.variables if name not in known] for part in parts]
    names = [name for own in unknown if set(own) <= set(covariates) for name in own]
    if names:
        raise FormulaError(
            f"The outcome ({listing(map(repr, dict.fromkeys(names)))}) is also on the right side "
            f"of the formula, so it would be used to explain itself. {remedy}"
        )


def read_formula(
    formula: str, wrappers: Collection[str], terms: Collection[str] = STATIC_TERMS
) -> tuple[OutcomeSpec, PredictorSpec]:
    """Read `outcome ~ terms`, allowing the given outcome wrappers and special terms."""
    if not isinstance(formula, str):
        raise FormulaError(f"The formula must be text, not {type(formula).__name__}.")
    check_size(formula)
    tildes = [token.start() for token in TOKEN.finditer(formula) if token[0] == "~"]
    if len(tildes) != 1 or not formula[: tildes[0]].strip():
        raise FormulaError(f"The formula {formula!r} must have the form 'outcome ~ terms'.")
    outcome = _read_outcome(parse(formula[: tildes[0]]), wrappers)
    return outcome, read_predictor(formula[tildes[0] + 1 :], terms)


def _read_outcome(node: ast.expr, wrappers: Collection[str]) -> OutcomeSpec:
    name = called(node)
    if not isinstance(node, ast.Call) or name is None or name in TRANSFORMS:
        return OutcomeSpec(None, (Expression.from_tree(node),), {})
    if name not in wrappers:
        raise FormulaError(f"This model has no outcome {name}(). {suggestion(name, wrappers)}")
    options = {str(option.arg): Expression.from_tree(option.value) for option in node.keywords}
    return OutcomeSpec(name, tuple(map(Expression.from_tree, node.args)), options)


def read_predictor(text: str, terms: Collection[str] = STATIC_TERMS) -> PredictorSpec:
    """Read the right side of a formula."""
    check_size(text)
    intercept = False
    products, offsets, smooths, randoms = [], [], [], []
    strata: list[Expression] = []
    for nodes in _expand(text):
        for node in nodes:
            name = called(node)
            if (
                name is not None
                and name not in terms
                and name.removeprefix("np.") not in TRANSFORMS
            ):
                choices = _our_spelling(node) or suggestion(name, [*terms, *TRANSFORMS])
                raise FormulaError(f"This model has no term or function {name}(). {choices}")
        special = [node for node in nodes if isinstance(node, ast.Call) and called(node) in terms]
        if not nodes:
            intercept = True
        elif not special:
            products.append(tuple(map(Expression.from_tree, nodes)))
        elif len(nodes) > 1:
            raise FormulaError(
                f"{ast.unparse(special[0])} cannot be part of an interaction. For a smooth that "
                "differs between groups or scales a number, write s(x, by=z)."
            )
        elif called(special[0]) == "offset":
            offsets.append(sole_argument(special[0], ()))
        elif called(special[0]) == "strata":
            if special[0].keywords or not special[0].args:
                raise FormulaError("strata() takes one or more columns, and no options.")
            strata += map(Expression.from_tree, special[0].args)
        elif called(special[0]) == "te":
            smooths.append(read_tensor(special[0]))
        elif called(special[0]) == "tv" and special[0].args and called(special[0].args[0]) == "s":
            smooths += read_shape_in_time(special[0])
        elif called(special[0]) == "re":
            randoms += read_random(special[0])
        else:
            smooths.append(read_smooth(special[0]))
    return PredictorSpec(
        intercept,
        tuple(products),
        tuple(offsets),
        _steady_once(smooths),
        tuple(randoms),
        tuple(strata),
    )


def _steady_once(smooths: list[SmoothSpec]) -> tuple[SmoothSpec, ...]:
    """tv(s(x)) brings s(x). If the formula has that too, the one with options is kept."""
    for surface in [s for s in smooths if s.kind == "tv" and s.margins]:
        plain = SmoothSpec("s", surface.argument, open_basis=True)
        if plain in smooths and sum(s.name == plain.name and not s.by for s in smooths) > 1:
            smooths.remove(plain)
    return tuple(smooths)


def _our_spelling(call: ast.expr) -> str | None:
    """How to write a term that R's packages, or Python's, spell otherwise."""
    assert isinstance(call, ast.Call)
    advice = _OTHER_SPELLINGS.get(str(called(call)))
    return advice and advice.format(ast.unparse(call.args[0]) if call.args else "x")


def _expand(text: str) -> list[list[ast.expr]]:
    """Multiply out +, -, * and : into products of factors; the intercept is the empty product.

    formulaic does the algebra on placeholders, so it never sees the user's names or calls.
    """
    aliases: dict[str, str] = {}
    skeleton = []
    for piece, is_factor in _pieces(text):
        if is_factor:
            skeleton.append(aliases.setdefault(ast.unparse(parse(piece)), f"f{len(aliases)}"))
        elif piece in ("+", "-", "*", ":", "/", "(", ")", "**", "^") or piece.isdecimal():
            skeleton.append(piece)
        else:
            raise FormulaError(
                f"Cannot read {piece!r} in {text.strip()!r}. Put arithmetic and comparisons in "
                "I(...), write a random intercept as re(group), and put a column name that has "
                "spaces or symbols in backticks."
            )
    unreadable = FormulaError(
        f"Cannot read the terms {text.strip()!r}. Join them with +, put arithmetic in I(...), and "
        "put a column name that has spaces or symbols in backticks."
    )
    # formulaic reads x^2 as x, which nobody means.
    powers = [i for i, piece in enumerate(skeleton) if piece in ("^", "**")]
    if not skeleton or any(skeleton[i - 1] != ")" for i in powers):
        raise unreadable
    _limits.TERMS.check(_most_terms(iter(skeleton)), "The formula may have")
    try:
        expanded = list(Formula(" ".join(skeleton)))  # type: ignore[arg-type, abstract]
    except (FormulaicError, TypeError, ValueError, StopIteration, RecursionError):
        raise unreadable from None
    trees = {alias: parse(source) for source, alias in aliases.items()}
    products = [[f.expr for f in term.factors if f.expr != "1"] for term in expanded]
    if any(alias not in trees for product in products for alias in product):
        raise unreadable
    return [[trees[alias] for alias in product] for product in products]


def _most_terms(skeleton: Iterator[str]) -> int:
    """A bound on the terms, repeats included, up to the bracket that closes the current one."""
    total, product, operator = 0, 0, "+"
    for piece in skeleton:
        if piece == ")":
            break
        if piece in ("+", "-", "*", ":", "/", "**", "^"):
            operator = piece
            continue
        count = _most_terms(skeleton) if piece == "(" else 1
        if operator in ("**", "^"):
            # A power is made as that many nested loops, even over a single term.
            product = max(product, 2) ** int(min(float(piece), 60) if piece.isdecimal() else 60)
        elif operator in ("+", "-"):
            total, product = total + product, count
        elif operator == "/":
            product += count
        else:
            product = product * count + (product + count) * (operator == "*")
        product = min(product, 10**16)
    return total + product


def _pieces(text: str) -> Iterator[tuple[str, bool]]:
    """Yield each name or whole call, marked True, and each token between them."""
    tokens = [token for token in TOKEN.finditer(text) if token.lastgroup != "space"]
    i = 0
    while i < len(tokens):
        first = tokens[i]
        if first.lastgroup == "name" and i + 1 < len(tokens) and tokens[i + 1][0] == "(":
            i, depth = i + 1, 1
            while depth:
                i += 1
                if i == len(tokens):
                    raise FormulaError(f"A bracket is not closed in {text[first.start() :]!r}.")
                depth += (tokens[i][0] == "(") - (tokens[i][0] == ")")
        yield text[first.start() : tokens[i].end()], first.lastgroup in ("name", "quoted")
        i += 1
