"""The options of smooth and random terms, read and checked."""

from __future__ import annotations

import ast
import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

from bayessplines import _limits
from bayessplines._errors import FormulaError, suggestion
from bayessplines._terms.age import AgeForm
from bayessplines._terms.bases import BASES
from bayessplines._terms.expression import Expression
from bayessplines._terms.onset import Onset
from bayessplines._terms.syntax import as_typed, called, literal

_SMOOTH_OPTIONS = ("bs", "k", "by", "knots", "degree", "fx", "sp")


@dataclass(frozen=True)
class SmoothSpec:
    """What the user asked of a smooth."""

    kind: str
    argument: Expression
    basis: str = "tp"
    k: tuple[int, ...] = ()
    """Empty for the default; several values are searched."""
    by: Expression | None = None
    knots: tuple[float, ...] | str | None = None
    degree: int | None = None
    fx: bool = False
    sp: tuple[float, ...] = ()
    onset: Onset | None = None
    label: str | None = None
    margins: tuple[SmoothSpec, ...] = ()
    order: int | None = None
    """Of the penalty: the option m."""
    age_form: AgeForm | None = None
    """What bs='age' stands for, which a survey model supplies."""
    group: Expression | None = None
    """For bs='fs': the factor whose levels each have a curve, of the basis named in `basis`."""
    open_basis: bool = False
    """Whether the formula leaves the basis to the model."""
    boundary: tuple[float, float] | None = None
    """For bs='ns': the outer knots, beyond which the curve is straight."""

    @property
    def name(self) -> str:
        return self.label or f"{self.kind}({self.argument.name})"

    @property
    def is_smooth_in_time(self) -> bool:
        """Whether it is a curve in time that is not a step function."""
        return self.kind in ("tv", "since") and BASES[self.basis].degree > 0

    def steps_in(self, variable: str) -> tuple[float, ...]:
        """The listed values of a column at which it jumps."""
        stepped = self.basis == "step" and self.argument.name == variable
        return self.knots if stepped and isinstance(self.knots, tuple) else ()

    @property
    def required(self) -> tuple[Expression, ...]:
        """The expressions that must have a value on every row, as an onset need not."""
        own = self.argument if self.onset is None else self.onset.observed
        return tuple(
            e for e in (own, self.by, *(m.argument for m in self.margins)) if e is not None
        )


@dataclass(frozen=True)
class RandomSpec:
    """What the user asked of a random intercept or, with `by`, of a random slope."""

    group: Expression
    sp: tuple[float, ...] = ()
    by: Expression | None = None


def sole_argument(call: ast.Call, options: Collection[str]) -> Expression:
    """The one positional argument of a term, whose keywords must be among `options`."""
    text = as_typed(ast.unparse(call))
    given = [option.arg for option in call.keywords]
    for option in given:
        if option not in options:
            raise FormulaError(
                f"Unknown option {option!r} in {text}. {suggestion(option, options)}"
            )
        if given.count(option) > 1:
            raise FormulaError(f"{text} gives the option {option!r} twice.")
    if len(call.args) != 1:
        raise FormulaError(f"{text} must have one variable; options are given by name, as in k=10.")
    argument = Expression.from_tree(call.args[0])
    if not argument.variables and called(call) != "offset":
        raise FormulaError(f"{text} names no column. Column names take no quotes.")
    return argument


def read_random(call: ast.Call) -> list[RandomSpec]:
    """As in lme4, a/b stands for a and for a:b."""
    sole_argument(call, ["by", "sp"])
    text, nodes = as_typed(ast.unparse(call)), {o.arg: o.value for o in call.keywords}
    sp = _numbers(literal(nodes["sp"], text), "sp", text) if "sp" in nodes else ()
    if len(sp) > 1 or any(value <= 0 for value in sp):
        raise FormulaError(f"In {text}, sp must be one positive number.")
    by = _column_option(nodes["by"]) if "by" in nodes else None
    return [RandomSpec(Expression.from_tree(group), sp, by) for group in _nesting(call.args[0])]


def _nesting(node: ast.expr) -> list[ast.expr]:
    match node:
        case ast.BinOp(left=ast.Name() | ast.BinOp(op=ast.Div()), op=ast.Div(), right=ast.Name()):
            outer = _nesting(node.left)
            return [*outer, ast.BinOp(outer[-1], ast.MatMult(), node.right)]
    return [node]


def _read_departures(call: ast.Call) -> SmoothSpec:
    text, options = ast.unparse(call), [o for o in call.keywords if o.arg != "bs"]
    if called(call) != "s" or len(call.args) != 2:
        raise FormulaError(
            f"In {text}, bs='fs' is for s(x, group, bs='fs'): a number and a factor."
        )
    if any(option.arg not in ("k", "m", "sp") for option in options):
        raise FormulaError(f"In {text}, bs='fs' takes no options but k, m and sp.")
    spec = read_smooth(ast.Call(call.func, call.args[:1], options))
    if spec.fx:
        raise FormulaError(f"In {text}, sp must be positive.")
    group = sole_argument(ast.Call(call.func, call.args[1:], []), ())
    return replace(
        spec, group=group, open_basis=False, label=f"s({spec.argument.name},{group.name})"
    )


def read_smooth(call: ast.Call) -> SmoothSpec:
    kind, text = str(called(call)), ast.unparse(call)
    if any(o.arg == "bs" and getattr(o.value, "value", None) == "fs" for o in call.keywords):
        return _read_departures(call)
    if len(call.args) == 2 and any(getattr(o.value, "value", 0) == "re" for o in call.keywords):
        group, slope = map(ast.unparse, call.args)
        raise FormulaError(f"For the random slope {text}, write re({group}, by={slope}).")
    if kind == "s" and len(call.args) == 2 and isinstance(call.args[1], ast.Name):
        raise FormulaError(
            f"{text} must have one variable. For a surface write te(x, z), and for pooled curves "
            "of groups s(x, group, bs='fs')."
        )
    has_onset = kind in ("marker", "since")
    own = ["observed"] if has_onset else ["m", "boundary"] if kind == "s" else []
    argument = sole_argument(call, (*_SMOOTH_OPTIONS, *own))
    nodes = {str(option.arg): option.value for option in call.keywords}
    by, observed = (
        _column_option(nodes.pop(n)) if n in nodes else None for n in ("by", "observed")
    )
    given = {name: literal(node, text) for name, node in nodes.items()}

    # Times are skewed, so a smooth of time has knots that follow the events.
    basis = given.get("bs", "cr" if kind in ("tv", "since") else "tp")
    known = [name for name in BASES if name != "const" or kind == "marker"] + ["age"]
    if basis == "re":
        slope = f", by={by.name}" if by else ""
        raise FormulaError(f"For the random effect {text}, write re({argument.name}{slope}).")
    if basis not in known:
        choices = suggestion(basis, [*known, "fs"])
        raise FormulaError(f"Unknown basis {basis!r} in {text}. {choices}")
    if basis == "cc" and kind != "s":
        raise FormulaError(f"In {text}, bs='cc' is for s() alone.")
    if basis == "const" and given.keys() - {"bs"}:
        raise FormulaError(f"In {text}, a constant takes no options but observed and by.")
    if basis == "age" and (kind != "s" or argument.variables != (argument.name,)):
        raise FormulaError(
            f"In {text}, bs='age' is for s() of the column of ages itself, in Seroprevalence or "
            "Catalytic. It makes its own transformation."
        )
    for option in ("knots", "degree", "m", "boundary"):
        if given.get(option) is not None and (basis == "age" or option not in BASES[basis].options):
            takers = ", ".join(name for name, row in BASES.items() if option in row.options)
            raise FormulaError(f"In {text}, bs={basis!r} takes no {option}. These do: {takers}.")
    fx, sp = given.get("fx", False), _numbers(given.get("sp"), "sp", text)
    if not isinstance(fx, bool):
        raise FormulaError(f"In {text}, fx must be True or False.")
    if sp == (0,):
        fx, sp = True, ()
    if any(value <= 0 for value in sp) or (fx and sp):
        raise FormulaError(f"In {text}, sp must be positive, and cannot go with fx=True.")
    degree = _whole(given.get("degree"), "degree", text)
    if len(degree) > 1 or any(value > 5 for value in degree):
        raise FormulaError(f"In {text}, degree must be one whole number from 1 to 5.")
    order = _whole(given.get("m"), "m", text)
    if order and (len(order) > 1 or order[0] > BASES[basis].most_order):
        raise FormulaError(
            f"In {text}, m is the order of the penalty: one whole number from 1 to "
            f"{BASES[basis].most_order}."
        )
    if order and basis == "ps":
        degree = degree or (order[0] + 1,)  # as in mgcv, where one m sets both
    knots = given.get("knots")
    if knots is not None and knots != "quantile":
        knots = tuple(sorted(_numbers(knots, "knots", text)))
    k = tuple(sorted(set(_whole(given.get("k"), "k", text))))
    sizes = [*k, len(knots) if isinstance(knots, tuple) else 0]
    _limits.COEFFICIENTS.check(max(sizes), f"{kind}({argument.name}) asks for")
    onset = Onset(argument, observed) if has_onset else None
    spec = SmoothSpec(
        kind, argument, basis, k, by, knots, degree[0] if degree else None, fx, sp, onset
    )
    open_basis = kind == "s" and not given.keys() & {"bs", "m", "knots", "degree"}
    ends = _numbers(given.get("boundary"), "boundary", text)
    if ends and (len(ends) != 2 or ends[0] >= ends[1]):
        raise FormulaError(f"In {text}, boundary is the two outer knots, as in boundary=[18, 40].")
    spec = replace(spec, boundary=(ends[0], ends[1]) if ends else None)
    return replace(spec, order=order[0] if order else None, open_basis=open_basis)


def read_shape_in_time(call: ast.Call) -> tuple[SmoothSpec, SmoothSpec]:
    """tv(s(x)) stands for s(x), with the inner options, and for a surface in x and time."""
    text, inner = as_typed(ast.unparse(call)), call.args[0]
    assert isinstance(inner, ast.Call)
    steady = read_smooth(inner)
    if steady.by or steady.group or steady.basis == "cc":
        raise FormulaError(f"In {text}, the smooth takes no by=, and neither bs='fs' nor bs='cc'.")
    if len(call.args) != 1 or any(o.arg not in ("k", "fx", "sp") for o in call.keywords):
        raise FormulaError(f"{text} must have one smooth, and outside it only k, fx and sp.")
    label = f"tv({steady.name})"
    return steady, replace(_surface(call, inner.args * 2, label), kind="tv", basis="cr")


def read_tensor(call: ast.Call) -> SmoothSpec:
    text = ast.unparse(call)
    if len(call.args) != 2 or any(
        option.arg not in ("k", "by", "fx", "sp") for option in call.keywords
    ):
        raise FormulaError(f"{text} must have two variables, and no options but k, by, fx and sp.")
    return _surface(call, call.args)


def _surface(call: ast.Call, arguments: list[ast.expr], label: str | None = None) -> SmoothSpec:
    """A list of two `k` gives one to each margin."""
    text, shared = ast.unparse(call), [option for option in call.keywords if option.arg != "k"]
    first, second = (read_smooth(ast.Call(call.func, [argument], shared)) for argument in arguments)
    sizes = [
        k for o in call.keywords if o.arg == "k" for k in _whole(literal(o.value, text), "k", text)
    ]
    if len(sizes) > 2:
        raise FormulaError(f"In {text}, k is one number, or one for each variable.")
    label = label or f"te({first.argument.name},{second.argument.name})"
    _limits.COEFFICIENTS.check(math.prod(map(float, sizes[:1] + sizes[-1:])), f"{label} asks for")
    margins = tuple(
        replace(margin, basis="cr", k=tuple(k), label=label)
        for margin, k in ((first, sizes[:1]), (second, sizes[-1:]))
    )
    return replace(first, kind="s", label=label, margins=margins, open_basis=False)


def _column_option(node: ast.expr) -> Expression:
    """An option that names a column, with or without quotes."""
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        return Expression.column(node.value)
    return Expression.from_tree(node)


def _numbers(value: Any, option: str, text: str) -> tuple[float, ...]:
    if value is None:
        return ()
    items = value if isinstance(value, list) else [value]
    if not items or not all(type(v) in (int, float) and abs(v) < 1e300 for v in items):
        raise FormulaError(f"In {text}, {option} must be a number or a list of numbers.")
    return tuple(map(float, items))


def _whole(value: Any, option: str, text: str) -> tuple[int, ...]:
    items = _numbers(value, option, text)
    if any(item < 1 or item != math.floor(item) for item in items):
        raise FormulaError(f"In {text}, {option} must be a positive whole number.")
    return tuple(map(int, items))
