"""What a simulation study found."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayessplines._errors import DataError, check_choice
from bayessplines._studies.replicate import COLUMNS, Key, Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ARM = ["design", "fit", "quantity"]
_MEASURES = ["mean", "bias", "mise", "coverage", "simultaneous", "width"]
_COUNTS = ["failed", "warned"]


class Study:
    """What a simulation study found: the result of `run_study`.

    `table` has the bias, error and coverage of each design, fit and quantity, and printing shows
    its main columns. `pointwise` and `plot` follow them along each curve. `replicates` has each
    data set's own results, with any error.

    Examples
    --------
    >>> import bayessplines as bs
    >>> designs = {"fixed": lambda seed: ([1.0, 3.0], {"centre": 2.0})}
    >>> fits = {"first": lambda data, seed: {"centre": data[0]}}
    >>> bs.run_study(designs, fits, replicates=2, progress=False).table()["bias"].tolist()
    [-1.0]
    """

    def __init__(self, records: Mapping[Key, Record], level: float) -> None:
        self._records, self._level = records, level

    def table(self) -> pd.DataFrame:
        """A row for each design, fit and quantity.

        Each measure is averaged over the quantity's points and then over replicates, and is
        followed by its Monte Carlo standard error, as in `bias_se`.

        ==============  ====================================================================
        `mean`, `bias`  The estimate, and the estimate less the truth
        `mise`          The squared error: on an even grid, its integral over a range of 1
        `coverage`      Whether the pointwise limits hold the truth
        `simultaneous`  Whether a Curve's simultaneous band holds it at every point
        `width`         Of the pointwise limits
        `failed`        The number of `replicates` that raised an exception. They count as not
                        covering, and have no estimate for the other measures.
        `warned`        The number that gave a warning, such as not converging. They count in
                        every measure.
        ==============  ====================================================================

        Returns
        -------
        DataFrame
            `design`, `fit` and `quantity`, then the measures and the counts.
        """
        rows = self._replicates.assign(warned=lambda rows: rows["warnings"] != "")
        groups = rows.groupby(_ARM, sort=False)
        counts = groups[_COUNTS].sum().assign(replicates=groups.size())
        return _averaged(rows, _ARM, _MEASURES).join(counts[["replicates", *_COUNTS]]).reset_index()

    def pointwise(self) -> pd.DataFrame:
        """`mean`, `bias`, `mse`, `coverage` and `width` at each point, with Monte Carlo errors.

        `at` is the point on a Curve's grid, or else its position from 1.

        Returns
        -------
        DataFrame
            A row for each design, fit, quantity and point.
        """
        points = self._points.rename(columns={"mise": "mse"})
        keys, measures = [*_ARM, "point"], ["mean", "bias", "mse", "coverage", "width"]
        at = points.groupby(keys, sort=False)[["at"]].mean()
        return at.join(_averaged(points, keys, measures)).reset_index().drop(columns="point")

    def replicates(self) -> pd.DataFrame:
        """The measures of each replicate, with the text of its `error` and its `warnings`.

        Returns
        -------
        DataFrame
            A row for each design, fit, quantity and replicate.
        """
        return self._replicates.copy()

    def plot(self, quantity: str | None = None, *, ax: Sequence[Axes] | None = None) -> Figure:
        """Pointwise coverage, in a panel for each design and quantity with a line for each fit.

        The grey band is where 95% of the points would lie if coverage were exactly right.

        Parameters
        ----------
        quantity
            The one quantity to draw; by default all that have limits.
        ax
            Axes for the panels; by default a new figure.

        Returns
        -------
        Figure
            The figure that holds the panels.
        """
        from bayessplines._plots.coverage import draw_coverage

        points = self.pointwise().dropna(subset="coverage")
        if points.empty:
            raise DataError("No fit gave limits, so there is no coverage to plot.")
        if quantity is not None:
            check_choice("quantity", quantity, points["quantity"].unique())
            points = points[points["quantity"] == quantity]
        axes = {(d, name): each["axis"] for (d, _, name), each in self._shapes.items()}
        replicates = self._replicates["replicate"].nunique()
        return draw_coverage(points, axes, self._level, replicates, ax)

    def __repr__(self) -> str:
        table = self.table().set_index(_ARM)
        shown = pd.DataFrame(index=table.index)
        for name in _MEASURES:
            # The mean says nothing new where there is a bias.
            own = table[name].where(table["bias"].isna()) if name == "mean" else table[name]
            form = "{:.3f} ({:.3f})" if name in ("coverage", "simultaneous") else "{:.3g} ({:.2g})"
            if own.notna().any():
                pairs = zip(own, table[f"{name}_se"], strict=True)
                shown[name] = ["" if np.isnan(x) else form.format(x, se) for x, se in pairs]
        return (
            f"{table['replicates'].max():,} replicates, {100 * self._level:g}% limits. Monte Carlo "
            f"standard errors are in brackets.\n{shown.join(table[_COUNTS]).to_string()}"
        )

    @cached_property
    def _shapes(self) -> dict[tuple[str, str, str], Mapping[str, Any]]:
        """The first result for each design, fit and quantity."""
        shapes: dict[tuple[str, str, str], Mapping[str, Any]] = {}
        for (design, fit, _), record in self._records.items():
            for name, result in record["quantities"].items():
                shapes.setdefault((design, fit, name), result)
        return shapes

    @cached_property
    def _measured(self) -> list[tuple[dict[str, Any], dict[str, Any]]]:
        """For each replicate and quantity: what it is, and its measures at each point."""
        expected: dict[tuple[str, str], dict[str, Mapping[str, Any]]] = {}
        for (design, fit, name), shape in self._shapes.items():
            expected.setdefault((design, fit), {})[name] = shape
        found = []
        for (design, fit, replicate), record in self._records.items():
            for name, shape in expected.get((design, fit), {"": _NOTHING}).items():
                result, error = record["quantities"].get(name), record["error"]
                if result is None:
                    result, error = _missed(shape), error or f"The fit gave no {name!r}."
                elif np.isnan(result["estimate"]).any():
                    result, error = _missed(shape), f"The estimate of {name!r} holds NaN."
                elif any(np.isnan(result.get(end, 0.0)).any() for end in ("lower", "upper")):
                    result, error = _missed(shape), f"The limits of {name!r} hold NaN."
                labels = {"design": design, "fit": fit, "quantity": name, "replicate": replicate}
                notes = {"failed": bool(error), "error": error}
                notes["warnings"] = "\n".join(record["warnings"])
                found.append((labels | notes, _measures(result)))
        return found

    @cached_property
    def _replicates(self) -> pd.DataFrame:
        with np.errstate(invalid="ignore"):
            rows = [
                labels | {name: np.mean(measures[name]) for name in _MEASURES}
                for labels, measures in self._measured
            ]
        return pd.DataFrame(rows)[[*_ARM, "replicate", *_MEASURES, "failed", "error", "warnings"]]

    @cached_property
    def _points(self) -> pd.DataFrame:
        labels, measures = zip(*self._measured, strict=True)
        points = pd.DataFrame(labels)[_ARM]
        points = points.loc[points.index.repeat([len(each["at"]) for each in measures])]
        return points.reset_index(drop=True).assign(
            **{name: np.concatenate([each[name] for each in measures]) for name in measures[0]}
        )


_NOTHING = {"at": [np.nan], "everywhere": None}
"""The shape of a quantity that no replicate could estimate."""


def _missed(shape: Mapping[str, Any]) -> dict[str, Any]:
    """A result with no numbers, whose limits hold nothing."""
    blank = {name: [np.nan] * len(shape["at"]) for name in COLUMNS if name in shape}
    return blank | {"at": shape["at"], "everywhere": None if shape["everywhere"] is None else False}


def _measures(result: Mapping[str, Any]) -> dict[str, Any]:
    blank = np.full(len(result["at"]), np.nan)
    at, truth, estimate, lower, upper = (np.array(result.get(name, blank)) for name in COLUMNS)
    with np.errstate(invalid="ignore", over="ignore"):
        error = np.where(estimate == truth, 0.0, estimate - truth)  # both may be infinite
        return {
            "point": np.arange(len(at)),
            "at": at,
            "mean": estimate,
            "bias": error,
            "mise": error**2,
            "coverage": 1.0 * ((lower <= truth) & (truth <= upper)) if "lower" in result else blank,
            "simultaneous": np.full(len(at), result["everywhere"], dtype=float),
            "width": np.where(upper == lower, 0.0, upper - lower),
        }


def _averaged(rows: pd.DataFrame, keys: list[str], measures: list[str]) -> pd.DataFrame:
    groups = rows.groupby(keys, sort=False)[measures]
    both = groups.mean().join(groups.sem().add_suffix("_se"))
    return both[[name + suffix for name in measures for suffix in ("", "_se")]]
