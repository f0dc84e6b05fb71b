"""The probability that one encounter transmits infection."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from bayessplines._data.types import ColumnLike, DiaryLike, TableLike
from bayessplines._errors import DataError, FormulaError, SeparationWarning, listing
from bayessplines._fitting.estimate import Estimate
from bayessplines._fitting.methods import fit_mixed
from bayessplines._fitting.newton import Problem
from bayessplines._fitting.options import MixedOptions
from bayessplines._inference.bands import EXPIT
from bayessplines._inference.coefficients import coefficient_table
from bayessplines._inference.curve import Caption, Curve, make_curve
from bayessplines._inference.diagnostics import Diagnostics
from bayessplines._inference.parameters import Parameters
from bayessplines._inference.profiles import covariate_rows, grid_column, typical_rows
from bayessplines._inference.provenance import Provenance
from bayessplines._inference.summary import Summary, write_summary
from bayessplines._models.intervals.diary import read_diary
from bayessplines._models.intervals.encounter_likelihood import EncounterLikelihood
from bayessplines._models.intervals.estimate import conclude
from bayessplines._state import Stateful
from bayessplines._terms.design import Design, build_design, check_identified
from bayessplines._terms.formula import read_predictor
from bayessplines._terms.predictor import Scale

_RUNAWAY_VARIANCE = 100.0**2
"""Of a standardized coefficient."""


@dataclass(frozen=True, eq=False)
class TransmissionState:
    design: Design
    estimate: Estimate
    typical_rows: pd.DataFrame
    facts: tuple[tuple[str, str], ...]
    diagnostics: Diagnostics
    provenance: Provenance


class Transmission(Stateful[TransmissionState]):
    """The estimated risk of infection per encounter: the result of `transmission`.

    `probability` gives the risk at chosen covariates, `coefficients` the log odds ratios, and
    `summary` both.

    Examples
    --------
    >>> import bayessplines as bs
    >>> subjects, diary = bs.datasets.load("diary_study"), bs.datasets.load("diary")  # simulated
    >>> bs.transmission("left", "right", diary, data=subjects).probability().table().shape
    (1, 4)
    """

    @property
    def diagnostics(self) -> Diagnostics:
        """Whether the computation converged, and the text of its warnings."""
        return self._state.diagnostics

    @property
    def loglik(self) -> float:
        """The maximized log-likelihood, with any sampling weights scaled to the effective size."""
        return float(self._state.estimate.loglik)

    def coefficients(self, exponentiate: bool = False, *, level: float = 0.95) -> pd.DataFrame:
        """Log odds ratios per encounter, or odds ratios, with Wald limits and p-values.

        Parameters
        ----------
        exponentiate
            Give odds ratios instead of their logarithms.
        level
            The probability of the limits.

        Returns
        -------
        DataFrame
            `estimate`, `se`, `lower`, `upper` and `p_value`, indexed by name.
        """
        return coefficient_table(
            self._state.design, Parameters(self._state.estimate), exponentiate, level
        )

    def probability(self, newdata: TableLike | None = None) -> Curve:
        """The probability of infection in one encounter, for each row of `newdata`.

        Parameters
        ----------
        newdata
            The formula's covariates, if it has any, as a DataFrame or a dict of columns.

        Returns
        -------
        Curve
            A probability for each row, with Wald limits.
        """
        design = self._state.design
        rows = covariate_rows(newdata, [covariate.name for covariate in design.covariates])
        values = Parameters(self._state.estimate).of_linear(design.columns(rows), EXPIT)
        caption = Caption("Probability per encounter", grid_column(rows, design), "conditional")
        return make_curve(rows, values, caption)

    def summary(self) -> Summary:
        """The probability for typical encounters and the odds ratios, with any warnings.

        Returns
        -------
        Summary
            Text that prints as it reads.
        """
        rows = self._state.typical_rows
        probabilities = self.probability(rows).table()
        tables = {"Probability per encounter": probabilities.set_axis([""] * len(rows))}
        ratios = self.coefficients(exponentiate=True).drop(index="Intercept", errors="ignore")
        if len(ratios):
            tables["Odds ratios"] = ratios
        facts = [
            *self._state.facts,
            ("Log-likelihood", f"{self.loglik:.3f}"),
            ("Limits", "95%, Wald"),
        ]
        remark = (
            "This takes every diary as complete, and every encounter with the same covariates as "
            "equally risky. It is the risk per reported encounter, whether or not the partner "
            "was infectious."
        )
        return write_summary("Transmission", facts, tables, self.diagnostics, [remark])

    def __repr__(self) -> str:
        return f"<Transmission {self._state.facts[0][1]!r}>"


def _typical_rows(design: Design, encounters: pd.DataFrame) -> pd.DataFrame:
    rows = typical_rows(design, [], by_level=True)
    for name in rows.columns:  # the median of a 0/1 column would hide half the answer
        found = np.sort(encounters[name].unique())
        if len(found) == 2 and rows[name].nunique() == 1 and len(rows) <= 4:
            rows = pd.concat([rows.assign(**{name: value}) for value in found])
    return rows


def transmission(
    left: ColumnLike,
    right: ColumnLike,
    diary: DiaryLike,
    data: TableLike | None = None,
    *,
    formula: str = "1",
    id: ColumnLike | None = None,
    time: str = "time",
    weights: ColumnLike | None = None,
    counts: ColumnLike | None = None,
) -> Transmission:
    """Estimate the probability of infection per encounter, by maximum likelihood.

    Parameters
    ----------
    left, right, data, weights, counts
        As in `turnbull`.
    diary, id, time
        As in `kernel_em`.
    formula
        Linear terms for the logit of the probability, such as ``"condom + sex"``. A column is
        looked for in a long diary first, and then in `data`.

    Returns
    -------
    Transmission
        With `probability`, `coefficients`, `loglik` and `summary`.

    Examples
    --------
    >>> import bayessplines as bs
    >>> subjects, diary = bs.datasets.load("diary_study"), bs.datasets.load("diary")
    >>> fit = bs.transmission("left", "right", diary, data=subjects, formula="condom")
    >>> list(fit.probability({"condom": [0, 1]}).table().columns)
    ['condom', 'estimate', 'se', 'lower', 'upper']
    """
    provenance = Provenance.of(transmission, locals())
    if not isinstance(formula, str) or "~" in formula.strip().removeprefix("~"):
        raise FormulaError("formula must be text with terms only, such as 'condom + sex'.")
    formula = formula.strip().removeprefix("~").strip()
    spec = read_predictor(formula, terms=("offset",))
    if not spec.intercept and not spec.products:
        raise FormulaError(f"The formula {formula!r} has nothing to estimate.")
    read = read_diary(
        left, right, diary, data, id, time, spec.variables, weights=weights, counts=counts
    )
    intervals, encounters, unexplained = read.rows.intervals, read.encounters, read.unexplained
    if not encounters.suspect.any():
        raise DataError(
            "No infected subject has an encounter in the interval of infection, so the "
            "probability cannot be estimated. Check the diary's unit and origin of time."
        )
    consequence = "They count as uninfected up to their last negative test, and no further."
    cautions = [*read.rows.cautions, *read.note(unexplained, consequence)]

    frequencies, suspect = intervals.weights[encounters.subject], encounters.suspect
    infected, owner = np.unique(encounters.subject[suspect], return_inverse=True)
    crude = intervals.weights[infected].sum() / frequencies.sum()
    scale = Scale("Logit of the probability per encounter", origin=float(np.log(crude)))
    design, own_cautions = build_design([(spec, scale)], read.covariates, frequencies)
    columns = design.columns(read.covariates)
    check_identified(design, columns.gram(frequencies).dense, columns.span, frequencies.sum())
    suspects = sparse.csr_array(
        (np.ones(len(owner)), (owner, np.flatnonzero(suspect))), (len(infected), len(frequencies))
    )
    likelihood = EncounterLikelihood(
        columns,
        frequencies * ~suspect,
        suspects,
        intervals.weights[infected],
        encounters.subject,
        robust=weights is not None,
    )
    problem = Problem.flat(likelihood, design.layout)
    estimate = fit_mixed(problem, MixedOptions()).with_own_seed()

    names = design.linear_coefficients()[0]
    runaway = estimate.covariance.diagonal() > _RUNAWAY_VARIANCE
    if runaway.any():
        message = (
            f"The estimate of {listing(np.array(names)[runaway])} may be infinite: the data fit "
            "best if some kind of encounter never infects, or always does. Do not rely on its "
            "size or its limits; merge levels or remove the term."
        )
        own_cautions.append(SeparationWarning(message))
    failure = None if estimate.converged else "The fit did not converge. Simplify the formula."
    facts = (("Formula", formula), ("Data", intervals.describe()), ("Diary", encounters.describe()))
    typical, diagnostics = (
        _typical_rows(design, read.covariates),
        conclude([*cautions, *own_cautions], failure),
    )
    return Transmission(
        TransmissionState(design, estimate, typical, facts, diagnostics, provenance)
    )
