"""The account of a fitted regression: its data, its model, its method and its checks."""

from __future__ import annotations

from bayessplines._engines.options import BayesOptions
from bayessplines._engines.prior import Prior
from bayessplines._inference.fit import Fit
from bayessplines._inference.summary import CRITERION_LABELS, method_words
from bayessplines._regression.catalytic_fit import CatalyticFit
from bayessplines._regression.cox_fit import CoxFit
from bayessplines._regression.hazard_fit import HazardFit
from bayessplines._regression.seroprevalence_fit import SeroprevalenceFit
from bayessplines._regression.survey_fit import SurveyCurves
from bayessplines._report import curves, effects, terms
from bayessplines._report.blocks import Account, Block, Facts, Table, cautions
from bayessplines._report.checks import plain_checks, rows_left_out
from bayessplines._report.prose import prose

METHOD_NAMES = {"pl": "Penalized likelihood", "glmm": "Mixed model", "bayes": "Full Bayes"}
_OF_THE_DATA = ("Data", "Marker", "Weights", "Age bands")


def account(fit: Fit, label: str, stem: str | None) -> Account:
    """`stem` begins the names of the fit's files. With None it has no tables or figures."""
    with cautions() as arisen:
        results, against_data, remarks = [], [], fit._all_remarks
        if stem is not None:
            results = [*curves.usual(fit, stem), *effects.of_fit(fit, stem, _ratio(fit))]
            against_data = curves.against_data(fit, stem)
    facts = fit._result.description.facts
    return Account(
        label,
        data=[
            Facts(tuple(fact for fact in facts if fact[0] in _OF_THE_DATA)),
            *[prose("censoring", intervals="interval" in dict(facts)["Data"])]
            * (not isinstance(fit, SurveyCurves)),
            *rows_left_out(fit.diagnostics.warnings),
            *terms.columns_used(fit._fitted.design),
        ],
        model=_model(fit),
        method=_method(fit),
        results=results,
        checks=[*plain_checks(fit.diagnostics, remarks), *arisen, *against_data],
    )


def _link(fit: Fit) -> str | None:
    return dict(fit._result.description.facts).get("Link")


def _ratio(fit: Fit) -> str | None:
    """What the exponential of a coefficient is, if it has a meaning."""
    if isinstance(fit, HazardFit):
        return "Hazard ratio"
    if not isinstance(fit, SurveyCurves) or not fit._fitted.design.predictors[0].linear.intercept:
        return None
    if isinstance(fit, CatalyticFit):
        return "Ratio of forces of infection"
    return {"logit": "Odds ratio", "cloglog": "Ratio of cumulative forces"}.get(str(_link(fit)))


def _model(fit: Fit) -> list[Block]:
    description, (sums, table) = fit._result.description, terms.explain(fit._fitted.design)
    if isinstance(fit, SeroprevalenceFit):
        words = [prose("seroprevalence", eta=sums[0], link=_link(fit), period=fit._timeline.period)]
    elif isinstance(fit, CatalyticFit):
        rates = {"reversion": fit._course.reversion, "decay": fit._course.decay}
        words = [prose("catalytic", eta=sums[0], period=fit._timeline.period, **rates)]
    elif isinstance(fit, HazardFit):
        baseline = None if isinstance(fit, CoxFit) else sums[1]
        words = [prose("hazards", eta=sums[0], baseline=baseline, strata=fit._strata.name)]
    else:
        words = [prose("threshold", drift=sums[0], level=sums[1])]
    if isinstance(fit, SurveyCurves) and not fit._assay.is_perfect:
        words.append(prose("assay"))
    # The likelihood and the variance can differ between methods, so they go with the method.
    apart = (*_OF_THE_DATA, "Likelihood", "Variance")
    facts = [fact for fact in description.facts if fact[0] not in apart]
    return [*words, *[table] * bool(table.rows), Facts((("Formula", description.formula), *facts))]


def _method(fit: Fit) -> list[Block]:
    fitted, estimate = fit._fitted, fit._fitted.estimate
    words = prose(
        fit.method,
        smoothed=bool(fitted.design.layout.free.any()),
        criterion=CRITERION_LABELS.get(str(estimate.criterion)),
        pql=estimate.criterion == "pql",
        corrected=fitted.bands == "corrected",
    )
    facts = [("In short", method_words(estimate))]
    facts += [f for f in fit._result.description.facts if f[0] in ("Likelihood", "Variance")]
    if (
        estimate.posterior
        and estimate.posterior.sampler == "importance"
        and estimate.posterior.note
    ):
        facts.append(("Sampler", estimate.posterior.note))
    blocks: list[Block] = [words, Facts(tuple(facts))]
    if isinstance(estimate.options, BayesOptions):
        priors = Prior.of(fitted.design.layout, estimate.options.priors).by_name
        note = (
            "The prior of a smooth or random term is that of its spread σ; a name that ends in "
            "fixed and a number is the straight part of a smooth."
        )
        rows = tuple((name, repr(prior)) for name, prior in priors.items())
        note *= bool(fitted.design.terms)
        blocks.append(Table("The priors", ("Parameter", "Prior"), rows, note, numeric=False))
    return blocks
