"""A fit in words and tables."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._errors import MISFIT
from bayessplines._fitting.estimate import Estimate
from bayessplines._fitting.options import BayesOptions, PenalizedOptions
from bayessplines._inference.conditions import readings
from bayessplines._inference.diagnostics import Diagnostics
from bayessplines._inference.record import FitRecord
from bayessplines._terms.design import Design

CRITERION_LABELS = {
    "ubre": "UBRE",
    "gcv": "GCV",
    "aic": "AIC",
    "cv": "Cross-validated deviance",
    "working_cv": "Leave-one-out CV score",
    "marker_gcv": "GCV score",
    "reml": "REML criterion",
    "pql": "REML criterion",
}
_BANDS = {
    "conditional": "95%, taking the smoothing parameters as known",
    "corrected": "95%, allowing for uncertainty in the smoothing parameters",
    "posterior": "95% equal-tailed posterior intervals, around medians",
}
_KEY = (
    "edf says how flexible a term has turned out: for a plain s(), 1 is a straight line. k is the "
    "size of its basis. sd is the typical size of its bends, or of its groups' effects, and sp is "
    "the penalty that goes with that."
)


class Summary(str):
    """Text that shows as itself, not as a quoted string, at a prompt and in a notebook."""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self)}</pre>"


def plain_method(state: FitRecord[Any]) -> str | None:
    """What `pl` and `glmm` both come to where nothing is penalized."""
    design, estimate = state.design, state.estimate
    if design.layout.blocks or estimate.posterior is not None:
        return None
    if estimate.dispersion is not None:
        return "quasi-likelihood"
    has_no_baseline = design.predictors[0].scale.shifts_freely and len(design.predictors) == 1
    return "maximum partial likelihood" if has_no_baseline else "maximum likelihood"


def heading(state: FitRecord[Any]) -> str:
    return plain_method(state) or method_words(state.estimate)


def method_words(estimate: Estimate) -> str:
    if estimate.posterior is not None:
        chains, draws = estimate.posterior.theta.shape[:2]
        how = f"NUTS, {chains} × {draws:,}"
        if estimate.posterior.sampler == "importance":
            how = f"importance sampling, {chains * draws:,}"
        source = "made in PyMC" if estimate.external else f"seed {estimate.seed}"
        if isinstance(estimate.options, BayesOptions) and estimate.options.sampler == "pymc":
            source += f" with seed {estimate.seed}"
        return f"full Bayes by {how} draws, {source}"
    if isinstance(estimate.options, PenalizedOptions):
        return f"penalized likelihood, criterion {estimate.criterion!r}"
    return "mixed model by " + ("PQL" if estimate.criterion == "pql" else "REML (Laplace)")


def format_number(value: float) -> str:
    if np.isnan(value):
        return ""
    return f"{value:,.1f}" if 1e3 <= abs(value) < 1e7 else f"{value:.4g}"


def format_table(table: pd.DataFrame) -> str:
    shown = table.rename_axis(None).map(lambda v: format_number(v) if isinstance(v, float) else v)
    if "p_value" in table:
        shown["p_value"] = ["<0.0001" if p < 1e-4 else f"{p:.4f}" for p in table["p_value"]]
        shown["p_value"] = shown["p_value"].replace("nan", "")
    return "\n".join(line.rstrip() for line in shown.to_string(col_space=9).splitlines())


def bullets(items: Sequence[str]) -> str:
    return "\n".join(
        textwrap.fill(item, 96, initial_indent="- ", subsequent_indent="  ") for item in items
    )


def knots(design: Design) -> list[tuple[str, str]]:
    """Those of each regression spline, which are part of the model that a paper must state."""
    found = {}
    for placed in design.curves:
        curve, *others = placed.term.along
        breaks = curve.basis.spline.breaks
        # A thin plate has a break at every value, and no knots to state.
        if not (others or placed.term.components) and len(breaks) <= curve.k + 1:
            inner, ends = (
                ", ".join(f"{x:.5g}" for x in own) for own in (breaks[1:-1], breaks[[0, -1]])
            )
            found[f"{curve.KEYWORD}({curve.argument.name})"] = (
                f"{inner or 'none'} (boundary {ends})"
            )
    return [("Knots", f"{name}: {words}") for name, words in found.items()]


def further_tests(state: FitRecord[Any]) -> pd.DataFrame:
    """Those of `tests` that are not simply the test of one coefficient."""
    tests, names = state.tests, state.design.linear_coefficients()[0]
    single = tests["term"].map(lambda term: any(n.partition("[")[0] == term for n in names))
    return tests[~(single.astype(bool) & (tests["df"] == 1) & (tests["test"] == "overall"))]


def summarize(state: FitRecord[Any], tables: dict[str, pd.DataFrame]) -> Summary:
    estimate, diagnostics = state.estimate, state.diagnostics
    remarks = [f"{r} See plot_check()." if r.kind == MISFIT else r for r in state.remarks]
    remarks += readings(state.design)
    remarks += [_KEY] if state.design.layout.blocks else []
    facts = [("Formula", state.formula), *state.facts]
    facts += knots(state.design)
    limits = "95%" if plain_method(state) else _BANDS[state.bands]
    if state.shape_bands != state.bands:
        limits = "95%; those of effects allow for uncertainty in the smoothing parameters"
    facts += [("Limits", limits), ("Total edf", f"{state.total_edf:.2f}")]
    if estimate.dispersion is None and not np.isnan(estimate.loglik):
        mean = " (posterior mean)" if estimate.posterior else ""
        facts.append(("Log-likelihood", f"{estimate.loglik:.2f}{mean}"))
    if estimate.score is not None and (estimate.method == "pl" or state.design.layout.blocks):
        facts.append(
            ("Score", f"{estimate.score:.7g} ({CRITERION_LABELS[str(estimate.criterion)]})")
        )
    if estimate.posterior is not None:
        if diagnostics.pareto_k is None:
            checks = (
                f"{diagnostics.divergences} divergences, R-hat at most {diagnostics.max_rhat:.3f}"
            )
        else:
            checks = f"Pareto k {diagnostics.pareto_k:.2f}"
            remarks = [*filter(None, [estimate.posterior.note]), *remarks]
        size = f"effective sample size at least {np.floor(diagnostics.min_ess or 0):,.0f}"
        facts.append(("Sampling", f"{checks}, {size}"))
    return write_summary(f"{state.title}: {heading(state)}", facts, tables, diagnostics, remarks)


def write_summary(
    title: str,
    facts: Sequence[tuple[str, str]],
    tables: Mapping[str, pd.DataFrame],
    diagnostics: Diagnostics,
    remarks: Sequence[str],
) -> Summary:
    facts = [*facts, ("Converged", "yes" if diagnostics.converged else "NO")]
    width = max(len(name) for name, _ in facts) + 2
    grave = [text for text in diagnostics.warnings if text.is_grave]
    sections = [textwrap.fill(f"WARNING: {text}", 96) for text in grave]
    sections += [title, "\n".join(name.ljust(width) + text for name, text in facts)]
    sections += [f"{name}\n{format_table(table)}" for name, table in tables.items() if len(table)]
    others = [text for text in diagnostics.warnings if text not in grave]
    for name, items in (("Warnings", others), ("Remarks", remarks)):
        if items:
            sections.append(f"{name}\n{bullets(items)}")
    return Summary("\n\n".join(sections))
