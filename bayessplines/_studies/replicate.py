"""One fit to one simulated data set, recorded as plain JSON values."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayessplines._errors import DataError, suggestion
from bayessplines._inference.curve import Curve
from bayessplines._state import state_of

Truth: TypeAlias = Mapping[str, Any]
Simulator: TypeAlias = Callable[[int], tuple[Any, Truth]]
Analysis: TypeAlias = Callable[[Any, int], Mapping[str, Any]]
Key: TypeAlias = tuple[str, str, int]
"""The design, the fit and the replicate's number."""
Record: TypeAlias = dict[str, Any]
"""`error`, `warnings`, and for each of the `quantities` a list for each of `COLUMNS`."""

COLUMNS = ("at", "truth", "estimate", "lower", "upper")
MOST_REPLICATES = 1_000_000


class _Misuse(DataError):
    """A fault in the study itself, which every replicate would repeat."""


def seeds(seed: int, replicate: int) -> tuple[int, int]:
    """For the simulator and for the fit, which must not draw the same random numbers."""
    own = MOST_REPLICATES * seed + replicate
    return own, int(np.random.SeedSequence([own, 1]).generate_state(1)[0] >> 1)


def run_replicate(
    simulate: Simulator, analyse: Analysis, seed: int, replicate: int, level: float
) -> Record:
    """Simulate, fit and compare. An exception is recorded, unless the machine is to blame."""
    record: Record = {"error": "", "quantities": {}}
    for_data, for_fit = seeds(seed, replicate)
    with warnings.catch_warnings(record=True, action="ignore") as caught:
        for category in (UserWarning, RuntimeWarning):
            warnings.simplefilter("always", category)
        try:
            data, truth = _pair(simulate(for_data))
            record["quantities"] = _compared(analyse(data, for_fit), truth, level)
        except _Misuse as misuse:
            raise DataError(str(misuse)) from None
        except (MemoryError, ImportError):
            raise
        except Exception as error:
            record["error"] = f"{type(error).__name__}: {error}"
    texts = (f"{each.category.__name__}: {each.message}" for each in caught or ())
    return record | {"warnings": list(dict.fromkeys(texts))}


def _pair(simulated: Any) -> tuple[Any, Truth]:
    if isinstance(simulated, tuple) and len(simulated) == 2 and isinstance(simulated[1], Mapping):
        return simulated
    raise _Misuse(
        "A simulator must return the data and a dict of true values, such as "
        "(data, {'prevalence': values})."
    )


def _compared(results: Any, truth: Truth, level: float) -> dict[str, Any]:
    if not (isinstance(results, Mapping) and results and all(isinstance(n, str) for n in results)):
        raise _Misuse(
            "A fit must return a dict from the names of quantities to their estimates, such as "
            "{'prevalence': fit.prevalence(ages)}."
        )
    return {name: _quantity(name, result, truth, level) for name, result in results.items()}


def _quantity(name: str, result: Any, truth: Truth, level: float) -> dict[str, Any]:
    table, axis = _table(name, result, level), None
    if "lower" in table and name not in truth:
        raise _Misuse(f"The simulator gives no truth for {name!r}. {suggestion(name, truth)}")
    true = _numbers(f"The truth for {name!r}", _in_order(truth.get(name, np.nan), result))
    if len(true) not in (1, len(table)):
        raise _Misuse(f"{name!r} has {len(table)} estimates, but {len(true)} true values.")
    if name in truth and np.isnan(true).any():
        raise _Misuse(f"The truth for {name!r} holds NaN.")
    true = np.broadcast_to(true, len(table))
    table, everywhere = table.assign(truth=true, at=np.arange(len(table)) + 1), None
    if isinstance(result, Curve):
        if "lower" in table:
            band = result.table(level, simultaneous=True)
            everywhere = bool(((band["lower"] <= true) & (true <= band["upper"])).all())
        grid, inputs = state_of(result).caption.axis, state_of(result).inputs
        if grid is not None and inputs[grid].is_unique:
            axis, table["at"] = grid, inputs[grid].to_numpy(float)
    columns = {c: table[c].to_numpy(float).tolist() for c in COLUMNS if c in table}
    return columns | {"axis": axis, "everywhere": everywhere}


def _in_order(true: Any, result: Any) -> Any:
    """Where both have the same labels, those pair them. Otherwise their positions do."""
    labelled = isinstance(true, pd.Series) and isinstance(result, pd.Series | pd.DataFrame)
    if labelled and true.index.is_unique and set(true.index) == set(result.index):
        return true[result.index]
    return true


def _table(name: str, result: Any, level: float) -> pd.DataFrame:
    """`estimate` and, if there are any, `lower` and `upper`."""
    if isinstance(result, Curve):
        table = result.table(level)
        # A bootstrap that was turned off has no limits, which differs from limits that miss.
        return (
            table[["estimate"]] if table["lower"].isna().all() and result.draws is None else table
        )
    if isinstance(result, pd.Series) and "estimate" in result.index:
        attrs, result = result.attrs, result.to_frame().T
        result.attrs = attrs
    if not isinstance(result, pd.DataFrame):
        return pd.DataFrame({"estimate": _numbers(f"The estimate of {name!r}", result)})
    if not {"estimate", "lower", "upper"} <= set(result.columns):
        raise _Misuse(f"The table for {name!r} needs the columns estimate, lower and upper.")
    if result.attrs.get("level", level) != level:
        raise _Misuse(f"The table for {name!r} has level {result.attrs['level']}, not {level}.")
    return result


def _numbers(what: str, values: Any) -> np.ndarray:
    numbers = np.atleast_1d(values)
    if numbers.dtype.kind not in "biuf" or numbers.ndim > 1 or not numbers.size:
        raise _Misuse(f"{what} must be a number or a list of numbers, not {values!r:.60}.")
    return numbers.astype(float)
