"""An estimate in each of several groups, and the differences between them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._errors import Caution, DataError, check_choice
from bayessplines._inference.bands import DrawnBand
from bayessplines._inference.curve import Curve, CurveState, make_curve
from bayessplines._inference.diagnostics import Diagnostics
from bayessplines._inference.parameters import Values
from bayessplines._inference.profiles import unused_name
from bayessplines._inference.provenance import Provenance
from bayessplines._inference.summary import Summary
from bayessplines._models.intervals.estimate import IntervalEstimate, conclude
from bayessplines._models.intervals.intervals import Rows
from bayessplines._models.intervals.resampling import NoBand, RangeBand
from bayessplines._state import Stateful, state_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Estimate = TypeVar("_Estimate", bound=IntervalEstimate[Any])
QUANTITIES = ("survival", "quantile", "density", "hazard")


@dataclass(frozen=True, eq=False)
class GroupedState:
    by: str
    groups: dict[str, Any]
    provenance: Provenance

    @property
    def titled(self) -> dict[str, Any]:
        return {f"{self.by} = {name}": each for name, each in self.groups.items()}

    @property
    def failures(self) -> list[str]:
        return [f"{g}: {text}" for g, e in self.titled.items() for text in state_of(e).failures]

    def curves(self, quantity: str, grid: ArrayLike | None) -> dict[str, CurveState]:
        """Each group's, by default over the times that all of them cover."""
        check_choice("quantity", quantity, QUANTITIES)
        if not all(hasattr(each, quantity) for each in self.groups.values()):
            raise DataError(f"Turnbull's estimate has no {quantity}. Use kernel_em.")
        if grid is None and quantity == "quantile":
            raise DataError("Give the shares, such as 0.5 for the median.")
        methods = {name: getattr(each, quantity) for name, each in self.groups.items()}
        if grid is None:
            own = [state_of(method()) for method in methods.values()]
            grids = [curve.inputs["time"].to_numpy() for curve in own]
            shortest, every = min(grids, key=np.max), np.unique(np.concatenate(grids))
            grid = every[every <= shortest.max()] if own[0].caption.steps else shortest
        curves = {name: state_of(method(grid)) for name, method in methods.items()}
        return {name: _staggered(curve, i) for i, (name, curve) in enumerate(curves.items())}

    def differences(
        self, quantity: str, grid: ArrayLike | None, reference: object = None
    ) -> dict[str, CurveState]:
        name = next(iter(self.groups)) if reference is None else values.label(reference)
        check_choice("reference", name, self.groups)
        curves = self.curves(quantity, grid)
        base = curves.pop(name)
        words = f"Difference in {quantity} from {self.by} = {name}"
        caption = replace(base.caption, quantity=words, reference=0.0)
        return {
            f"{group} − {name}": replace(_less(curve, base), caption=caption)
            for group, curve in curves.items()
        }

    def stacked(self, curves: dict[str, CurveState]) -> Curve:
        parts = list(curves.values())
        inputs = pd.concat([part.inputs for part in parts])
        column = unused_name(self.by, [*inputs, *parts[0].flags])
        inputs.insert(0, column, np.repeat(list(curves), len(parts[0].inputs)))
        estimate = np.concatenate([part.values.estimate for part in parts])
        flags = {name: np.concatenate([p.flags[name] for p in parts]) for name in parts[0].flags}
        bands = [part.values.band for part in parts if isinstance(part.values.band, RangeBand)]
        band = RangeBand.joined(bands) if bands else NoBand(len(estimate))
        source = tuple(state_of(each).token for each in self.groups.values())
        return make_curve(inputs, Values(estimate, band, source), parts[0].caption, None, **flags)


def _staggered(curve: CurveState, places: int) -> CurveState:
    """With its draws moved along, since groups that share a seed have correlated ones."""
    band = curve.values.band
    if not isinstance(band, RangeBand):
        return curve

    def moved(own: DrawnBand) -> DrawnBand:
        return DrawnBand(lambda: np.roll(own.draws, places, axis=0))

    band = replace(band, of_least=moved(band.of_least), of_most=moved(band.of_most))
    return replace(curve, values=replace(curve.values, band=band))


def _less(a: CurveState, b: CurveState) -> CurveState:
    band, other = a.values.band, b.values.band
    if isinstance(band, RangeBand) and isinstance(other, RangeBand):
        band = band.less(other)
    with np.errstate(invalid="ignore"):  # of two quantiles that are never reached
        own = replace(a.values, estimate=a.values.estimate - b.values.estimate, band=band)
    return replace(a, values=own, flags={name: a.flags[name] & b.flags[name] for name in a.flags})


class GroupedEstimate(Stateful[GroupedState], Generic[_Estimate]):
    """An estimate in each group: the result of `turnbull` or `kernel_em` with ``by=``.

    `survival`, `quantile`, `density` and `hazard` are curves with a line for each group, and
    `difference` compares the groups. `groups` has each one's own estimate.

    Examples
    --------
    >>> import bayessplines as bs
    >>> arms = bs.turnbull("lower", "upper", bs.datasets.load("bcdeter"), by="treat", draws=100)
    >>> arms.difference([24]).table().columns.tolist()
    ['treat', 'time', 'estimate', 'se', 'lower', 'upper', 'unique']
    """

    @property
    def groups(self) -> dict[str, _Estimate]:
        """Each group's estimate, under its level as text."""
        return dict(self._state.groups)

    @property
    def diagnostics(self) -> Diagnostics:
        """Whether every group's estimate converged, and the text of the warnings."""
        own = {group: each.diagnostics for group, each in self._state.titled.items()}
        texts = [
            text
            if all(text in other.warnings for other in own.values())
            else Caution(f"{group}: {text}", text.kind, text.subject)
            for group, each in own.items()
            for text in each.warnings
        ]
        return Diagnostics(all(d.converged for d in own.values()), tuple(dict.fromkeys(texts)))

    def survival(self, times: ArrayLike | None = None) -> Curve:
        """The probability of being event-free, in each group.

        Parameters
        ----------
        times
            By default a grid over the follow-up that all groups have.

        Returns
        -------
        Curve
            A probability for each group and time, with bootstrap limits.
        """
        return self._each("survival", times)

    def quantile(self, p: ArrayLike) -> Curve:
        """The time by which a share `p` has had the event, in each group.

        Parameters
        ----------
        p
            Shares between 0 and 1, such as 0.5 for the median.

        Returns
        -------
        Curve
            A time for each group and share, with bootstrap limits.
        """
        return self._each("quantile", p)

    def density(self, times: ArrayLike | None = None) -> Curve:
        """For `kernel_em`: the density of the event time, in each group.

        Parameters
        ----------
        times
            By default a grid over the follow-up that all groups have.

        Returns
        -------
        Curve
            A probability per unit of time for each group and time, with bootstrap limits.
        """
        return self._each("density", times)

    def hazard(self, times: ArrayLike | None = None) -> Curve:
        """For `kernel_em`: the event rate among those still event-free, in each group.

        Parameters
        ----------
        times
            By default a grid that stops short of the times at which few are left in a group.

        Returns
        -------
        Curve
            A rate for each group and time, with bootstrap limits.
        """
        return self._each("hazard", times)

    def difference(
        self,
        times: ArrayLike | None = None,
        *,
        quantity: str = "survival",
        reference: str | float | None = None,
    ) -> Curve:
        """Each other group's curve, less that of a reference group.

        Where either of Turnbull's curves is not unique, the limits hold every possible difference.
        That of two quantiles which are never reached is NaN.

        Parameters
        ----------
        times
            By default a grid over the follow-up that all groups have. For a quantile, the shares.
        quantity
            ``"survival"`` or ``"quantile"``; for `kernel_em`, also ``"density"`` or ``"hazard"``.
        reference
            A level of ``by``; by default the first.

        Returns
        -------
        Curve
            A difference for each other group and time, with bootstrap limits.
        """
        return self._state.stacked(self._state.differences(quantity, times, reference))

    def summary(self) -> Summary:
        """Each group's data, method and quartiles, with any warnings.

        Returns
        -------
        Summary
            Text that prints as it reads.
        """
        parts = [f"{group}: {each.summary()}" for group, each in self._state.titled.items()]
        return Summary("\n\n".join(parts))

    def plot(self, ax: Axes | None = None, *, level: float = 0.95) -> Axes:
        """Draw each group's survival curve and its pointwise band.

        Parameters
        ----------
        ax
            Where to draw; by default a new figure.
        level
            The probability of the limits.

        Returns
        -------
        Axes
            The axes drawn on.
        """
        from bayessplines._plots import style

        ax = style.axes(ax)
        for group, each in self._state.titled.items():
            each.plot(ax, level=level, label=group)
        return ax

    def __repr__(self) -> str:
        title = state_of(next(iter(self._state.groups.values()))).describe()[0]
        return f"<{title} in {len(self._state.groups)} groups of {self._state.by}>"

    def _each(self, quantity: str, grid: ArrayLike | None) -> Curve:
        return self._state.stacked(self._state.curves(quantity, grid))


def in_groups(
    rows: Rows,
    by: Any,
    provenance: Provenance,
    estimate: Callable[[Array, Provenance], _Estimate],
) -> GroupedEstimate[_Estimate]:
    """`estimate` takes a mask of the usable rows. The warnings about all rows are issued here."""
    name = by if isinstance(by, str) else str(getattr(by, "name", None) or "group")
    levels = values.levels(rows.column("by"))
    if len(levels) < 2:
        raise DataError(f"by= needs two groups or more, but every row is in {levels[0]!r}.")
    codes, shared = values.level_codes(rows.column("by"), levels), conclude(rows.cautions).warnings
    groups = {}
    for code, level in enumerate(levels):
        call = replace(provenance, call=f"{provenance.call}.groups[{level!r}]")
        try:
            own = estimate(codes == code, call)
        except DataError as error:
            raise DataError(f"In the group {name} = {level}: {error}") from None
        diagnostics = replace(own.diagnostics, warnings=(*shared, *own.diagnostics.warnings))
        groups[level] = type(own)(replace(state_of(own), diagnostics=diagnostics))
    return GroupedEstimate(GroupedState(name, groups, provenance))
