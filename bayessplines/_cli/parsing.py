"""Reading the values of options that are more than one number or one word."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from bayessplines import priors
from bayessplines._errors import DataError, check_choice


def numbers(text: str, separator: str, option: str) -> Any:
    """One number, or a pair of them."""
    try:
        parts = tuple(float(part) for part in text.split(separator, 1))
    except ValueError:
        raise DataError(
            f"--{option} must be a number, or two joined by {separator!r}, not {text!r}."
        ) from None
    return parts if len(parts) == 2 else parts[0]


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
