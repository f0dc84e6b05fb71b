"""Reading the values of options that are more than one number or one word."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import fields
from decimal import Decimal
from typing import Any

from bayessplines import priors
from bayessplines._errors import DataError, check_choice, counted


def numbers(text: str, separator: str, option: str) -> Any:
    """One number, or a pair of them."""
    try:
        parts = tuple(float(part) for part in text.split(separator, 1))
    except ValueError:
        raise DataError(
            f"--{option} must be a number, or two joined by {separator!r}, not {text!r}."
        ) from None
    return parts if len(parts) == 2 else parts[0]


def grid(text: str, option: str, most: int = 100_000) -> list[float]:
    """Numbers and ranges, as in '0.5,1:10,15:70:5'. A range holds its last value, as in R."""
    points: list[float] = []
    for part in text.split(","):
        try:
            ends = [Decimal(end) for end in part.split(":")]  # so that 0:1:0.1 holds 0.3 and 1
            first, last, step = [*ends * (2 if len(ends) == 1 else 1), Decimal(1)][:3]
            valid = len(ends) <= 3 and all(map(math.isfinite, ends)) and step > 0 and first <= last
            count = int((last - first) / step) + 1 if valid else 0
        except (ArithmeticError, ValueError):
            valid = False
        if not valid:
            form = "one number" if most == 1 else "numbers such as 1,5,10, or FIRST:LAST:STEP"
            raise DataError(f"--{option} must be {form}, not {text!r}.")
        if len(points) + count > most:
            raise DataError(f"--{option} takes at most {counted(most, 'number')}.")
        points += [float(first + i * step) for i in range(count)]
    return points


def age_band(text: str) -> Any:
    """Two columns, or a width."""
    return tuple(map(str.strip, text.split(","))) if "," in text else numbers(text, ",", "age-band")


def rate(text: str | None, option: str) -> Any:
    """A known rate, or a prior under which to estimate it."""
    value = None if text is None else numbers(text, ",", option)
    return priors.LogNormal(*value) if isinstance(value, tuple) else value


def named_priors(texts: Sequence[str]) -> dict[str, Any]:
    """Priors by name, from texts such as 's(age)=HalfNormal(1)'."""
    found = {}
    for text in texts:
        match = re.fullmatch(r"(.+)=\s*(\w+)\s*\(([^()]*)\)\s*", text)
        if match is None:
            raise DataError(f"--prior must look like 's(age)=HalfNormal(1)', not {text!r}.")
        name, kind, values = match.groups()
        check_choice("prior", kind, priors.__all__)
        family = getattr(priors, kind)
        try:
            found[name.strip()] = family(*(float(value) for value in values.split(",")))
        except DataError:
            raise
        except (TypeError, ValueError):
            form = f"{kind}({', '.join(field.name.upper() for field in fields(family))})"
            raise DataError(f"--prior {text!r} needs numbers, as in {form}.") from None
    return found


def span(text: str | None, option: str) -> tuple[float, float] | None:
    if text is None:
        return None
    try:
        low, high = map(float, text.replace(":", ",").split(","))
    except ValueError:
        low = high = 0.0
    if not 0 <= low < high < float("inf"):
        raise DataError(f"--{option} is LOW,HIGH with 0 ≤ LOW < HIGH, such as 0,40; not {text!r}.")
    return low, high
