"""Reading formula text into syntax trees. Nothing here, or anywhere, runs that text as code."""

from __future__ import annotations

import ast
import itertools
import re
import warnings
from functools import lru_cache
from typing import Any

from bayessplines import _limits
from bayessplines._errors import FormulaError

TOKEN = re.compile(
    r"""(?P<string>"[^"]*"|'[^']*')
      | (?P<quoted>`[^`]+`)
      | (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)
      | (?P<name>[^\W\d][\w.]*)
      | (?P<space>\s+)
      | (?P<symbol>&&|\|\||\*\*|!=|.)""",
    re.VERBOSE | re.DOTALL,
)
_KEYWORDS = {"and", "or", "not", "in", "True", "False", "None"}
# R's spellings. Python's own ^, & and | would parse, with the wrong precedence.
_SPELLINGS = {"^": "**", "&": "and", "&&": "and", "|": "or", "||": "or", "!": "not"}
_SPELLINGS |= {"TRUE": "True", "FALSE": "False"}


def check_size(text: str) -> None:
    """Refuse text that is too long, or has too many brackets within brackets, to read safely."""
    _limits.FORMULA_LENGTH.check(len(text), "The formula has")
    steps = ((t[0] in ("(", "[")) - (t[0] in (")", "]")) for t in TOKEN.finditer(text))
    _limits.FORMULA_NESTING.check(max(itertools.accumulate(steps), default=0), "The formula has")


def _depth(tree: ast.AST) -> int:
    """Each operator in a chain such as a + b + c is a level too."""
    level, depth = [tree], -1
    while level:
        level, depth = [child for node in level for child in ast.iter_child_nodes(node)], depth + 1
    return depth


@lru_cache(maxsize=512)
def parse(text: str) -> ast.expr:
    """The tree of one expression. A name that needs backticks keeps them in the tree."""
    check_size(text)
    names: dict[str, str] = {}

    def disguise(token: re.Match[str]) -> str:
        word = _SPELLINGS.get(token[0], token[0])
        if word in _KEYWORDS:
            return f" {word} "
        if token.lastgroup in ("name", "quoted"):
            alias = f"_{len(names)}"
            names[alias] = quote(word.strip("`"))
            return f" {alias}"
        if word in ("#", "`"):
            raise FormulaError(f"Cannot read {text!r}: it has a stray {word}.")
        if word == ":" and re.match(r"\s*re\s*\(", text):
            return "@"  # Python has no operator for nesting, so this one stands in
        return " " if token.lastgroup == "space" else word

    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(TOKEN.sub(disguise, text).strip(), mode="eval").body
    except FormulaError:
        raise
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise FormulaError(
            f"Cannot read {text.strip()!r}. Check its brackets, commas and quotes, and put a "
            "column name that has spaces or symbols in backticks."
        ) from None
    _limits.FORMULA_NESTING.check(_depth(tree), "The formula has")
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = names.get(node.id, node.id)
        elif isinstance(node, ast.keyword) and node.arg:
            node.arg = names.get(node.arg, node.arg)
    return tree


def as_typed(text: str) -> str:
    """The text of a tree, with the colons of nested groups put back."""
    return re.sub(r"""("[^"]*"|'[^']*'|`[^`]+`)| @ """, lambda found: found[1] or ":", text)


def quote(name: str) -> str:
    """A column's name as a formula spells it."""
    token = TOKEN.fullmatch(name)
    plain = token and token.lastgroup == "name" and name not in _KEYWORDS | _SPELLINGS.keys()
    return name if plain else f"`{name}`"


def called(node: ast.expr) -> str | None:
    """The function's name, if the node is a call."""
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def literal(node: ast.expr, context: str) -> Any:
    """An option's value: a constant, or a list written as [...], c(...) or range(...)."""
    if isinstance(node, ast.Call) and not node.keywords and called(node) in ("c", "range"):
        values = [literal(argument, context) for argument in node.args]
        if called(node) == "c":
            return values
        whole = all(type(value) is int and abs(value) <= 10_000 for value in values)
        if whole and 1 <= len(values) <= 3 and values[2:] != [0]:
            return list(range(*values))
    elif isinstance(node, ast.List | ast.Tuple):
        return [literal(element, context) for element in node.elts]
    elif isinstance(node, ast.Constant):
        return node.value
    elif isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        value = literal(node.operand, context)
        if isinstance(value, int | float):
            return -value
    raise FormulaError(
        f"In {context}, {ast.unparse(node)} must be a number, a list of numbers or quoted text."
    )
