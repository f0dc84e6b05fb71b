"""Codes that have value labels, as in Stata and SPSS."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._data.spelling import NO_NUMBER, is_numeral, plain_number, tidy
from bayessplines._data.values import label

_NO_ANSWER = re.compile(
    r"refus|know|missing|answer|respon|asked|applic|avail|stated|record|data|\b(n/?a|dk)\b",
    re.IGNORECASE,
)
_Cell = str | float | None


def with_labels(
    column: pd.Series, labels: Mapping[Any, str], recode: Mapping[str, str]
) -> pd.Series:
    """A factor in the order of its codes, if every code that is left has a label.

    Among plain numbers, a labelled code keeps its number or is asked about. `recode` may name
    either a code or its label.
    """
    position, codes = pd.factorize(column, sort=True)
    names = {code: tidy(labels.get(code, "")) for code in codes}
    shown = _distinct(names)
    by_code = {_as_cell(old): _as_cell(new) for old, new in recode.items()}
    changed: dict[Any, _Cell] = {}
    for code in codes:
        keys = [name for name in (shown[code], names[code]) if name and _as_cell(name) not in names]
        if code in by_code:
            changed[code] = by_code[code]
        elif found := [recode[key] for key in keys if key in recode]:
            changed[code] = _as_cell(found[0])
    kept = {code: shown[code] for code in codes if shown[code] and code not in changed}
    # A code that is recoded to another joins it, under its label.
    cells: dict[Any, _Cell] = {code: kept.get(code, code) for code in codes} | changed
    cells |= {code: kept.get(new, new) for code, new in changed.items() if code in by_code}
    cells = {code: None if cell == "" else cell for code, cell in cells.items()}
    if all(isinstance(cell, str | None) for cell in cells.values()) and any(cells.values()):
        levels = list(dict.fromkeys(cell for cell in cells.values() if cell is not None))
        return _spread(cells, position).astype(pd.CategoricalDtype(levels))
    among = {name: _among_numbers(code, names[code]) for code, name in kept.items()}
    numbers = {
        code: among.get(cell, cell) if isinstance(cell, str) else cell
        for code, cell in cells.items()
    }
    if not any(isinstance(cell, str) for cell in numbers.values()):
        return pd.to_numeric(_spread(numbers, position))
    return _spread(cells, position).map(label, na_action="ignore")


def _distinct(names: Mapping[Any, str]) -> dict[Any, str]:
    """Codes that share a label stay apart, as 'other (8)' and 'other (9)'."""
    uses = Counter(names.values())
    return {
        c: f"{name} ({label(c)})" if name and uses[name] > 1 else name for c, name in names.items()
    }


def _among_numbers(code: Any, name: str) -> _Cell:
    """0 for 'none' is an amount. Other labels stay, so that 99 for 'refused' is never an age."""
    if name.lower() in NO_NUMBER:
        return None
    is_amount = is_numeral(name) or (code == 0 and not _NO_ANSWER.search(name))
    return code if is_amount else name


def _as_cell(text: str) -> _Cell:
    return float(text) if plain_number(text, ".") == text else text


def _spread(cells: Mapping[Any, _Cell], position: Any) -> pd.Series:
    found = [np.nan if cell is None else cell for cell in (*cells.values(), None)]
    return pd.Series(np.array(found, dtype=object)[position])
