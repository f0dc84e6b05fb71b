"""Arithmetic on columns, from an allow-list, with exact derivatives."""

from __future__ import annotations

import ast
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._errors import DataError, FormulaError, suggestion
from bayessplines._terms.syntax import as_typed, called, literal, parse, quote

_FUNCTIONS: dict[str, tuple[Callable[[Any], Any], Callable[[Any], Any]]] = {
    "log": (np.log, lambda x: 1 / x),
    "log2": (np.log2, lambda x: 1 / (x * np.log(2))),
    "log10": (np.log10, lambda x: 1 / (x * np.log(10))),
    "log1p": (np.log1p, lambda x: 1 / (1 + x)),
    "exp": (np.exp, np.exp),
    "sqrt": (np.sqrt, lambda x: 0.5 / np.sqrt(x)),
    "abs": (np.abs, np.sign),
}
_FUNCTIONS |= {f"np.{name}": pair for name, pair in _FUNCTIONS.items()}
_ARITHMETIC: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
}
_COMPARISONS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
TRANSFORMS = ("I", "C", *(name for name in _FUNCTIONS if "." not in name))


@dataclass(frozen=True)
class Expression:
    """A column, or a function of columns. Only its text is state."""

    text: str

    @classmethod
    def from_tree(cls, node: ast.expr) -> Expression:
        _check(node)
        return cls(ast.unparse(node))

    @classmethod
    def column(cls, name: str) -> Expression:
        return cls(quote(name))

    @cached_property
    def tree(self) -> ast.expr:
        node = parse(self.text)
        _check(node)
        return node

    @property
    def name(self) -> str:
        """How results name it."""
        return as_typed(self.text).replace("`", "")

    @cached_property
    def variables(self) -> tuple[str, ...]:
        """The columns it reads."""
        nodes = list(ast.walk(self.tree))
        functions = [node.func for node in nodes if isinstance(node, ast.Call)]
        names = [n.id.strip("`") for n in nodes if isinstance(n, ast.Name) and n not in functions]
        return tuple(dict.fromkeys(names))

    @property
    def thresholds(self) -> list[float]:
        """The numbers that it compares with."""
        comparisons = [node for node in ast.walk(self.tree) if isinstance(node, ast.Compare)]
        sides = [side for node in comparisons for side in (node.left, *node.comparators)]
        constants = [side.value for side in sides if isinstance(side, ast.Constant)]
        return [float(value) for value in constants if isinstance(value, int | float)]

    @property
    def declared_factor(self) -> bool:
        return called(self.tree) == "C"

    @property
    def reference(self) -> str | None:
        """The level that C(g, reference=...) puts first."""
        if isinstance(self.tree, ast.Call) and self.tree.keywords:
            return values.label(literal(self.tree.keywords[0].value, self.text))
        return None

    def evaluate(self, frame: pd.DataFrame) -> pd.Series:
        with np.errstate(all="ignore"):
            result = _value(self.tree, frame)
        if isinstance(result, pd.Series):
            return result
        return pd.Series(np.broadcast_to(result, len(frame)), index=frame.index, name=self.name)

    def numbers(self, frame: pd.DataFrame) -> Array:
        return values.finite(self.evaluate(frame))

    def slope(self, frame: pd.DataFrame, variable: str) -> Array:
        """The derivative with respect to a column. A comparison is flat away from its jump."""
        with np.errstate(all="ignore"):
            slope = np.broadcast_to(_slope(self.tree, frame, variable), len(frame))
        name = f"the derivative of {self.name}"
        return values.finite(pd.Series(slope, index=frame.index, name=name))


def _check(node: ast.expr) -> None:
    """Refuse every construct that `_value` does not know."""
    children: list[ast.expr]
    match node:
        case ast.Name() | ast.Constant(value=str() | float()):
            children = []
        case ast.Constant(value=int(number)) if abs(number) < 1e300:
            children = []
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() | ast.Not()):
            children = [node.operand]
        case ast.BinOp() if type(node.op) in (*_ARITHMETIC, ast.MatMult):
            children = [node.left, node.right]
        case ast.BoolOp():
            children = node.values
        case ast.Compare(ops=[ast.In() | ast.NotIn()], comparators=[ast.List(elts=options)]):
            children = [node.left, *options]
        case ast.Compare() if all(type(op) in _COMPARISONS for op in node.ops):
            children = [node.left, *node.comparators]
        case ast.Call(func=ast.Name(id=name)):
            if name not in _FUNCTIONS and name not in TRANSFORMS:
                raise FormulaError(f"Unknown function {name}(). {suggestion(name, TRANSFORMS)}")
            allowed = [[], ["reference"]] if name == "C" else [[]]
            if len(node.args) != 1 or [option.arg for option in node.keywords] not in allowed:
                extra = ", and optionally reference=" if name == "C" else ""
                raise FormulaError(f"In {ast.unparse(node)}, {name}() takes one argument{extra}.")
            children = node.args
        case _:
            raise FormulaError(
                f"A formula cannot compute {ast.unparse(node)}. It allows columns, arithmetic, "
                f"comparisons and the functions {', '.join(TRANSFORMS)}."
            )
    for child in children:
        _check(child)


def _value(node: ast.expr, frame: pd.DataFrame) -> Any:
    match node:
        case ast.Name(id=name):
            return frame[name.strip("`")]
        case ast.Constant(value=constant):
            return constant
        case ast.Call(func=ast.Name(id="I" | "C"), args=[inner]):
            return _value(inner, frame)
        case ast.Call(func=ast.Name(id=name), args=[inner]):
            return _FUNCTIONS[name][0](_number(inner, frame))
        case ast.UnaryOp(op=ast.Not()):
            return _number(node.operand, frame) == 0
        case ast.UnaryOp():
            return (-1 if isinstance(node.op, ast.USub) else 1) * _number(node.operand, frame)
        case ast.BinOp(op=ast.MatMult()):
            return _nested(node, frame).rename(as_typed(ast.unparse(node)).replace("`", ""))
        case ast.BinOp():
            return _ARITHMETIC[type(node.op)](_number(node.left, frame), _number(node.right, frame))
        case ast.BoolOp():
            truths = np.broadcast_arrays(*(_number(part, frame) != 0 for part in node.values))
            return np.all(truths, axis=0) if isinstance(node.op, ast.And) else np.any(truths, 0)
        case ast.Compare(ops=[op], comparators=[ast.List(elts=options)]):
            hits = np.any([_compare(ast.Eq(), node.left, o, frame) for o in options], axis=0)
            return hits if isinstance(op, ast.In) else ~hits
    assert isinstance(node, ast.Compare)
    links = zip(node.ops, [node.left, *node.comparators], node.comparators, strict=False)
    return np.all(np.broadcast_arrays(*(_compare(*link, frame) for link in links)), axis=0)


def _nested(node: ast.expr, frame: pd.DataFrame) -> pd.Series:
    """Labels such as 'north:3' for a:b. A colon within one part gets a backslash."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.MatMult):
        return _nested(node.left, frame) + ":" + _nested(node.right, frame)
    codes, found = pd.factorize(Expression(ast.unparse(node)).evaluate(frame))
    labels = [values.label(value).replace(":", "\\:") for value in found]
    return pd.Series(np.array(labels, dtype=object)[codes], index=frame.index)


def split_nested(label: str) -> list[str]:
    return [part.replace("\\:", ":") for part in re.split(r"(?<!\\):", label)]


def _number(node: ast.expr, frame: pd.DataFrame) -> Any:
    result = _value(node, frame)
    if isinstance(result, str):
        raise FormulaError(f"The text {result!r} stands where a number is needed.")
    return values.numbers(result) if isinstance(result, pd.Series) else np.asarray(result, float)


def _compare(op: ast.cmpop, left: ast.expr, right: ast.expr, frame: pd.DataFrame) -> Any:
    compare = _COMPARISONS[type(op)]
    column, text = _value(left, frame), _value(right, frame)
    if isinstance(column, str):
        column, text = text, column
    if not isinstance(text, str) or not isinstance(op, ast.Eq | ast.NotEq):
        return compare(_number(left, frame), _number(right, frame))
    if not isinstance(column, pd.Series) or column.dtype.kind in "biuf":
        raise DataError(
            f"{ast.unparse(left)} and {ast.unparse(right)} cannot be compared: one is text and "
            "the other is not. Remove the quotes to compare with a number."
        )
    codes, found = pd.factorize(column, use_na_sentinel=False)
    return np.array([compare(values.is_label(cell, text), True) for cell in found], dtype=bool)[
        codes
    ]


def _slope(node: ast.expr, frame: pd.DataFrame, variable: str) -> Any:
    match node:
        case ast.Name(id=name):
            return float(name.strip("`") == variable)
        case ast.Call(func=ast.Name(id=name), args=[inner]):
            inside = _slope(inner, frame, variable)
            if name in _FUNCTIONS and np.any(inside):
                return _FUNCTIONS[name][1](_number(inner, frame)) * inside
            return inside
        case ast.UnaryOp(op=ast.USub()):
            return -_slope(node.operand, frame, variable)
        case ast.UnaryOp(op=ast.UAdd()):
            return _slope(node.operand, frame, variable)
        case ast.BinOp():
            a, b = _number(node.left, frame), _number(node.right, frame)
            da, db = _slope(node.left, frame, variable), _slope(node.right, frame, variable)
            match node.op:
                case ast.Add():
                    return da + db
                case ast.Sub():
                    return da - db
                case ast.Mult():
                    return da * b + a * db
                case ast.Div():
                    return (da * b - a * db) / b**2
            by_base = b * a ** (b - 1) * da if np.any(da) else 0.0
            return by_base + (a**b * np.log(a) * db if np.any(db) else 0.0)
    return 0.0
