"""The state of a comparison: which curves and which criteria its fits have in common."""

from __future__ import annotations

import statistics
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._errors import DataError, FitWarning, counted, listing, suggestion
from bayessplines._fitting.criteria import aic
from bayessplines._inference.curve import Curve
from bayessplines._inference.effects import term_names
from bayessplines._inference.fit import Fit
from bayessplines._inference.fitted import FittedModel
from bayessplines._inference.profiles import describe_held, typical_rows
from bayessplines._inference.record import FitRecord
from bayessplines._inference.variable_effect import EffectState, effect_variables, usual_subgroups
from bayessplines._sampling.pareto import RELIABLE_K
from bayessplines._state import WithoutCaches, state_of


@dataclass(frozen=True, eq=False)
class SideBySide(WithoutCaches):
    fits: dict[str, Fit]

    @property
    def states(self) -> dict[str, FitRecord[Any]]:
        return {name: state_of(fit) for name, fit in self.fits.items()}

    @property
    def first(self) -> FitRecord[Any]:
        return next(iter(self.states.values()))

    def curves(
        self, quantity: str | None, at: Any, newdata: Any
    ) -> tuple[str, dict[str, Curve], str]:
        """The quantity, each fit's curve of it, and the covariates at which it is held."""
        states = list(self.states.values())
        own = [state.setup.QUANTITIES for state in states]
        quantities = [q for q in own[0] if all(q in each for each in own)]
        terms = [term_names(state.design) for state in states]
        shared = quantities + [term for term in terms[0] if all(term in own for own in terms)]
        if quantity not in shared and all(quantity in effect_variables(s) for s in states):
            return str(quantity), self.effects(str(quantity), at, newdata), ""
        if not shared:
            raise DataError("These fits are of different kinds, and have no curve in common.")
        quantity = shared[0] if quantity is None else quantity
        if quantity not in shared:
            raise DataError(
                f"These fits share no curve {quantity!r}. {suggestion(quantity, shared)}"
            )
        if quantity not in quantities:
            at = (
                state_of(next(iter(self.fits.values())).term(quantity)).inputs if at is None else at
            )
            return quantity, {name: fit.term(quantity, at) for name, fit in self.fits.items()}, ""
        if quantity == "mean" and len(axes := {s.setup.axis(s.design) for s in states}) > 1:
            raise DataError(
                f"These fits' means are drawn along different variables: {listing(sorted(axes))}. "
                "Name a variable that all of them have, to compare its effect."
            )
        if at is None:
            grids = [state.setup.default_grid() for state in states]
            at = np.linspace(max(g[0] for g in grids), min(g[-1] for g in grids), len(grids[0]))
        if newdata is None:
            typical = pd.concat([typical_rows(s.design, (), False) for s in states], axis=1)
            newdata = typical.loc[:, ~typical.columns.duplicated()]
        curves = {name: fit._along(quantity, at, newdata) for name, fit in self.fits.items()}  # noqa: SLF001
        inputs = max((state_of(c).covariates for c in curves.values()), key=np.size)
        return quantity, curves, describe_held(inputs)

    def effects(
        self, variable: str, at: Any, newdata: Any, reference: Any = None, by: Any = None
    ) -> dict[str, Curve]:
        """Each fit's effect, on one grid and against one reference.

        The grid and the subgroups are those of the fit in which the most interacts.
        """
        usual = {name: usual_subgroups(state, variable) for name, state in self.states.items()}
        widest = max(usual, key=lambda name: len(usual[name][0]) + len(usual[name][1] or ()))
        if by is None and newdata is None:
            by, newdata = usual[widest]
        lead = state_of(self.fits[widest].effect(variable, at, newdata, reference=reference, by=by))
        assert isinstance(lead, EffectState)
        rows = lead.inputs.drop(columns=variable).drop_duplicates()
        at, newdata = lead.inputs[variable].unique(), rows if rows.shape[1] else None
        curves = {
            name: fit.effect(variable, at, newdata, reference=lead.reference)
            for name, fit in self.fits.items()
        }
        kinds = {state_of(curve).caption.quantity for curve in curves.values()}
        if len(kinds) > 1:
            raise DataError(f"These effects are on different scales: {listing(sorted(kinds))}.")
        return curves

    def bands(
        self, quantity: str | None, at: Any, newdata: Any
    ) -> tuple[Array | float, Array | float]:
        try:
            with warnings.catch_warnings(action="ignore", category=FitWarning):
                tables = [curve.table() for curve in self.curves(quantity, at, newdata)[1].values()]
        except DataError:
            if quantity is None and at is None and newdata is None:  # there is no usual curve
                return np.nan, np.nan
            raise
        estimates = np.array([table["estimate"] for table in tables])
        gap = np.abs(estimates[:, None] - estimates).max(axis=(1, 2))
        return np.array([(table["upper"] - table["lower"]).mean() for table in tables]), gap

    @cached_property
    def comparable(self) -> dict[str, FitRecord[Any]]:
        """The largest set of fits whose likelihoods are of the same observations."""
        marks = {name: state.fingerprint for name, state in self.states.items()}
        commonest = statistics.mode(marks.values())
        return {name: state for name, state in self.states.items() if marks[name] == commonest}

    @cached_property
    def criteria(self) -> tuple[pd.DataFrame, list[str]]:
        table = pd.DataFrame(np.nan, index=list(self.fits), columns=["aic", "loo"])
        comparable = self.comparable
        if len(comparable) < 2:
            return table, ["aic and loo are blank: the likelihoods are not of the same rows."]
        notes = ["aic and loo estimate the same prediction error; lower is better."]
        if others := [name for name in self.fits if name not in comparable]:
            notes.append(
                f"They are blank for {'; '.join(others)}: that likelihood is of another kind, or "
                "of other rows."
            )
        for name, state in comparable.items():
            estimate = state.estimate
            if estimate.posterior is not None:
                try:
                    table.loc[name, "loo"], doubtful = state.loo
                except DataError as error:  # too large, or saved without rows
                    notes.append(f"loo of {name} is blank. {error}")
                    continue
                if doubtful:
                    notes.append(
                        f"loo of {name} is approximate: Pareto k is above {RELIABLE_K} in "
                        f"{counted(doubtful, 'row')}."
                    )
            elif not state.true_likelihood:
                notes.append(f"{name} maximizes no true likelihood, so it has no aic.")
            else:
                table.loc[name, "aic"] = aic(estimate.loglik, estimate.edf.sum())
        if table["loo"].count() > 1:
            differences, more = self._loo_differences(table["loo"].dropna())
            return table.join(differences), notes + more
        return table, notes

    def _loo_differences(self, loo: pd.Series) -> tuple[pd.DataFrame, list[str]]:
        best, states = loo.idxmin(), self.states
        table = pd.DataFrame({"loo_diff": loo - loo[best], "loo_diff_se": 0.0})
        notes = [f"loo_diff is the excess over {best}; one within twice its se may be chance."]
        for name in loo.index.drop(best):
            try:
                table.loc[name, "loo_diff_se"] = difference_se(states[name], states[best])
            except DataError as error:
                table.loc[name, "loo_diff_se"] = np.nan
                notes.append(f"loo_diff_se of {name} is blank. {error}")
        return table, notes


def difference_se(first: FittedModel[Any], second: FittedModel[Any]) -> float:
    """On the scale of AIC: twice √n times the SD of the n differences in log predictive density."""
    a, b = _unit_keys(first), _unit_keys(second)
    mine, theirs = np.argsort(a, kind="stable"), np.argsort(b, kind="stable")
    distinct = len(np.unique(a)) == len(a)
    if not (np.array_equal(a, b) or (distinct and np.array_equal(a[mine], b[theirs]))):
        raise DataError("The rows cannot be paired: give both fits the same row labels and id=.")
    differences = first.loo_by_unit[0][mine] - second.loo_by_unit[0][theirs]
    return float(2 * np.sqrt(len(differences) * differences.var()))


def _unit_keys(fitted: FittedModel[Any]) -> Array:
    """A digest of each unit's row labels and outcomes: two fits may order them differently."""
    outcomes = pd.DataFrame(fitted.setup.outcomes().astype(float), fitted.rows.index)
    units = fitted.setup.units()
    keys = np.zeros(units.max() + 1, np.uint64)
    np.add.at(keys, units, pd.util.hash_pandas_object(outcomes).to_numpy())
    return keys
