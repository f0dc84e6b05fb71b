"""A formula's terms inside a PyMC model of the user's own, and their curves afterwards."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any
from uuid import UUID

import numpy as np
from numpy.typing import ArrayLike

from bayessplines._data.table import as_frame, refuse_rows, select
from bayessplines._data.types import TableLike
from bayessplines._errors import DataError, FormulaError, warn
from bayessplines._fitting.estimate import Posterior
from bayessplines._fitting.options import BayesOptions
from bayessplines._fitting.sd_priors import AnyPrior
from bayessplines._inference.curve import Curve
from bayessplines._inference.effects import predictor_curve, predictor_on, term_curve
from bayessplines._inference.parameters import Parameters
from bayessplines._pymc.coordinates import Approximation, VariableNames
from bayessplines._pymc.draws import Draws
from bayessplines._pymc.terms import PymcTerms
from bayessplines._sampling.posterior import from_draws_alone
from bayessplines._state import Stateful
from bayessplines._terms.design import Design, build_design, check_identified
from bayessplines._terms.formula import read_predictor
from bayessplines._terms.predictor import Scale

if TYPE_CHECKING:
    from bayessplines._pymc.types import DataTree, InferenceData, TensorVariable


@dataclass(frozen=True)
class _Drawn:
    design: Design
    parameters: Parameters
    shape_bands: str = "posterior"

    @property
    def shape_parameters(self) -> Parameters:
        return self.parameters


class Predictor(Stateful[PymcTerms]):
    """Penalized splines and other terms, for a PyMC model of your own with any likelihood.

    The default priors suit a log or logit scale. For an outcome in its own units, standardize it
    or replace them.

    Parameters
    ----------
    formula
        The right side of a formula: linear terms, ``s()``, ``te()``, ``re()`` and ``offset()``.
    data
        A DataFrame or a dict of columns. Every row is used, so none may have an empty cell.

    Examples
    --------
    >>> import bayessplines as bs
    >>> data = bs.datasets.load("serosurvey")  # simulated
    >>> bs.Predictor("s(age) + sex", data)
    <Predictor of Intercept, sex[T.m], s(age) on 2,000 rows>
    """

    def __init__(self, formula: str, data: TableLike) -> None:
        if not isinstance(formula, str) or "~" in formula.strip()[1:]:
            raise FormulaError("A Predictor takes the right side of a formula, such as 's(x) + z'.")
        spec = read_predictor(formula.strip().removeprefix("~"))
        if any(len(smooth.k) > 1 for smooth in spec.smooths):
            raise FormulaError("A Predictor has no likelihood to choose k by. Give one k.")
        rows = select(as_frame(data), spec.variables)
        if not len(rows):
            raise DataError("The data have no rows.")
        remedy = "Drop those rows first, so that the predictor lines up with your outcome."
        for name in rows:
            refuse_rows(rows.index, rows[name].isna().to_numpy(), f"{name!r} is empty", remedy)
        ones = np.ones(len(rows))
        design, cautions = build_design([(spec, Scale("Predictor"))], rows, ones)
        if not design.size:
            raise FormulaError("The formula has no term to estimate.")
        columns, zeros = design.columns(rows), np.zeros(design.size)
        # With no likelihood to ask, each row is taken to bring one unit of information.
        information = columns.gram(ones)
        check_identified(design, information.dense, columns.span, len(rows))
        for caution in cautions:
            warn(caution)
        super().__init__(PymcTerms(design, (columns,), Approximation(information, zeros, zeros)))

    def to_pymc(
        self,
        name: str | None = None,
        *,
        priors: Mapping[str, AnyPrior | TensorVariable] | None = None,
        at: TableLike | None = None,
    ) -> TensorVariable:
        """Add the terms' variables to the current PyMC model, and return the predictor.

        For a model's own `predictor`, its other parameters are added too, such as `volatility`.

        Parameters
        ----------
        name
            Put before each variable's name, with a dot, so that a model can hold several.
        priors
            By the name of a coefficient or, for its σ, of a term. Each is a prior from
            `bayessplines.priors`, or a variable of your model, which then is that parameter.
        at
            Other rows at which to return the predictor, such as a grid to integrate over.

        Returns
        -------
        TensorVariable
            A value for each row: the Deterministic `predictor`, unless `at` is given.
        """
        design = self._state.design
        if at is None and design.predictors[0].is_timed:
            raise DataError(
                "This predictor changes during follow-up. Give at=, with a row for each episode of "
                "follow-up and a column `time`."
            )
        columns = None if at is None else predictor_on(design, at, 0)[1]
        variables = self._state.add(_names(name), priors)
        if columns is None:
            return variables.predictors[0]
        from bayessplines._pymc.graphs import graph

        return graph(columns, variables.theta)

    def curve(
        self, idata: InferenceData | DataTree, at: TableLike, *, name: str | None = None
    ) -> Curve:
        """The predictor at the rows of `at`, with bands from your draws.

        Parameters
        ----------
        idata
            What ``pm.sample()`` returned.
        at
            A DataFrame or a dict of columns. A ``re()`` whose column is left out is set to zero.
        name
            That given to `to_pymc`.

        Returns
        -------
        Curve
            A point for each row, on the scale of the predictor.
        """
        return predictor_curve(self._drawn(idata, name), at)

    def term(
        self,
        idata: InferenceData | DataTree,
        term: str,
        at: TableLike | ArrayLike | None = None,
        intercept: bool = False,
        *,
        name: str | None = None,
    ) -> Curve:
        """One term's effect, by default over the range of the data, with bands from your draws.

        Parameters
        ----------
        idata
            What ``pm.sample()`` returned.
        term
            Such as ``"s(age)"``.
        at
            A table of the term's variables or, if it has only one, that variable's values.
        intercept
            Whether to add the intercept.
        name
            That given to `to_pymc`.

        Returns
        -------
        Curve
            The effect, on the scale of the predictor.
        """
        return term_curve(self._drawn(idata, name), term, at, intercept)

    def _drawn(self, idata: Any, name: str | None) -> _Drawn:
        design, draws = self._state.design, Draws(idata)
        posterior = Posterior("nuts", *self._state.read(draws, _names(name)), {})
        estimate = from_draws_alone(design.layout, posterior, BayesOptions(), 0)
        # Curves of the same draws combine draw by draw.
        token = UUID(bytes=hashlib.sha256(posterior.theta.tobytes()).digest()[:16])
        return _Drawn(design, Parameters(replace(estimate, token=token)))

    def __reduce__(self) -> tuple[Any, ...]:
        return predictor_of, (self._state,)

    def __repr__(self) -> str:
        design = self._state.design
        names = [*design.linear_coefficients()[0], *(placed.name for placed in design.terms)]
        rows = len(self._state.columns[0])
        return f"<Predictor of {', '.join(dict.fromkeys(names))} on {rows:,} rows>"


def predictor_of(terms: PymcTerms) -> Predictor:
    predictor = Predictor.__new__(Predictor)
    Stateful.__init__(predictor, terms)
    return predictor


def _names(name: str | None) -> VariableNames:
    if name is not None and not (isinstance(name, str) and name and "/" not in name):
        raise DataError("name must be text without a slash, such as 'mean'.")
    return VariableNames("" if name is None else f"{name}.")
