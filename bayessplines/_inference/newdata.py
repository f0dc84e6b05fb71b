"""The rows that a prediction is for: which are complete, and how the result is labelled.

Every quantity is worked out for the complete rows alone. Its curve is then spread over all rows.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._data.table import as_frame, refuse_rows
from bayessplines._errors import DataError, check_choice
from bayessplines._inference.bands import BlankBand, spread
from bayessplines._inference.curve import Curve, make_curve
from bayessplines._inference.parameters import Values
from bayessplines._inference.profiles import covariate_rows, term_columns, unused_name
from bayessplines._state import state_of
from bayessplines._terms.design import Design
from bayessplines._terms.timed import TIME

Missing: TypeAlias = Literal["raise", "blank"]


class NoCompleteRow(DataError):
    """Every row of a table has an empty cell."""


@dataclass(frozen=True)
class NewData:
    """A user's table, under the options `id` and `missing`."""

    rows: Any
    """What to evaluate: the complete rows, or the table as it came if no option applies."""
    table: pd.DataFrame | None = None
    """All the rows, in the columns that are read."""
    complete: Array | None = None
    ids: pd.Series | None = None
    beside: Collection[str] = ()
    """Columns that stay in the result where `id` takes the place of the covariates."""

    @classmethod
    def read(
        cls,
        given: Any,
        columns: Sequence[str],
        id: str | None,
        missing: str,
        average: bool = False,
        may_be_empty: Collection[str] = (),
        role: str = "newdata",
    ) -> NewData:
        """`columns` are those that the quantity reads, if the table has them."""
        check_choice("missing", missing, ("raise", "blank"))
        if not isinstance(id, str | None):
            raise DataError(f"id= takes the name of a column of {role}.")
        if id is None and (missing == "raise" or given is None):
            return cls(given)
        if average and id is not None:
            raise DataError("average=True gives one curve for all the rows, so it takes no id=.")
        if average:
            raise DataError(
                "An average has no row to leave blank. Drop or fill in incomplete rows."
            )
        allowed = set(columns if missing == "blank" else may_be_empty) - {id}
        rows = covariate_rows(given, [] if id is None else [id], columns, role, allowed)
        table = rows[[name for name in dict.fromkeys(columns) if name in rows]]
        empty = table.drop(columns=list(may_be_empty), errors="ignore").isna().any(axis=1)
        return cls(None, table, ids=None if id is None else rows[id]).keeping(~empty.to_numpy())

    def keeping(self, complete: Array) -> NewData:
        assert self.table is not None
        if not complete.any():
            raise NoCompleteRow("Every row would be left blank, for its empty cells.")
        return replace(self, rows=self.table[complete], complete=complete)

    def one_row_each(self, remedy: str = "Give one row for each person.") -> NewData:
        """Refuse an `id` that repeats, since the result could not tell those rows apart."""
        if self.ids is not None:
            repeats = self.ids.duplicated().to_numpy()
            refuse_rows(self.ids.index, repeats, f"{self.ids.name!r} repeats", remedy)
        return self

    def whole_people(self) -> NewData:
        """One incomplete row makes all the rows of its `id` so."""
        assert self.ids is not None and self.complete is not None
        return self.keeping(~self.ids.isin(self.ids[~self.complete]).to_numpy())

    def first_of_each(self) -> NewData:
        """To label a result that has a curve for each `id`, and not for each row."""
        assert self.table is not None and self.ids is not None and self.complete is not None
        first = ~self.ids.duplicated().to_numpy()
        return replace(self, table=self.table[first], ids=self.ids[first]).keeping(
            self.complete[first]
        )

    def paired(self, other: Any, role: str) -> Any:
        """Another table. If it has a row for each of this one's, those of the complete rows."""
        if self.complete is None:
            return other
        frame = as_frame(other, role)
        if len(frame) not in (1, len(self.complete)):
            raise DataError(f"{role} must have one row, or one for each row of newdata.")
        return frame[self.complete] if len(frame) > 1 else frame

    def labelled(self, curve: Curve) -> Curve:
        """From the curve of `rows`, which has equally many points for each, to that of all rows."""
        if self.table is None or self.complete is None:
            return curve
        own = state_of(curve)
        points = len(own.inputs) // self.complete.sum()
        row, point = np.divmod(np.arange(len(self.table) * points), points)
        inputs = own.inputs.iloc[point].set_axis(self.table.index[row])
        covariates = inputs.columns.intersection(self.table.columns)
        for name in covariates:
            inputs[name] = self.table[name].array[row]
        if self.ids is not None:
            inputs = inputs.drop(columns=covariates.difference(list(self.beside)))
            inputs.insert(0, unused_name(str(self.ids.name), inputs.columns), self.ids.array[row])
        known, caption = self.complete[row], own.caption
        if caption.axis not in inputs or inputs[caption.axis].isna().any():
            caption = replace(caption, axis=None)
        flags = {
            name: np.where(known, flag[known.cumsum() - 1], "") for name, flag in own.flags.items()
        }
        slope = own.slope and partial(_blank_slope, own.slope, known)
        return make_curve(inputs, _with_blanks(own.values, known), caption, slope, **flags)


def columns_of(*designs: Design) -> list[str]:
    """The covariates of some models, and the columns that name their groups."""
    covariates = [covariate.name for design in designs for covariate in design.covariates]
    terms = [placed.term for design in designs for placed in design.terms]
    return covariates + [name for term in terms for name in term.optional_columns]


def onset_columns(design: Design) -> list[str]:
    """An empty onset is no missing value: it means that the marker never comes."""
    return [name for onset in design.predictors[0].onsets for name in onset.expression.variables]


def read_for_predictor(
    design: Design, which: int, at: Any, id: str | None, missing: str
) -> NewData:
    predictor = design.predictors[which]
    groups = [name for placed in design.terms for name in placed.term.optional_columns]
    clock = [unused_name(TIME, predictor.needed)] if predictor.is_timed else []
    columns = [*predictor.needed, *groups, *clock]
    rows = NewData.read(at, columns, id, missing, False, onset_columns(design), "at")
    return replace(rows, beside=clock)


def read_for_term(design: Design, name: str, at: Any, id: str | None, missing: str) -> NewData:
    """`at` may also be the values of a term's one variable, or a lone column of its times."""
    if at is None or (id is None and missing == "raise"):
        return NewData.read(at, [], id, missing, role="at")
    columns = term_columns(design, name)
    if not (isinstance(at, dict) or hasattr(at, "columns")):
        at = {columns[0]: np.atleast_1d(at)}
    elif columns == [TIME] and (frame := as_frame(at, "at")).shape[1] == 1:
        at = frame.set_axis(columns, axis=1)
    return replace(NewData.read(at, columns, id, missing, role="at"), beside=columns)


def _with_blanks(values: Values, known: Array) -> Values:
    if known.all():
        return values
    return Values(spread(values.estimate, known), BlankBand(values.band, known), values.source)


def _blank_slope(slope: Callable[[str], Values], known: Array, variable: str) -> Values:
    return _with_blanks(slope(variable), known)
