"""The saved form of fitted serosurvey models."""

from __future__ import annotations

from typing import Any

from bayessplines._likelihoods.links import LINKS, Link
from bayessplines._regression.assay import Assay, Setting
from bayessplines._regression.catalytic_fit import CatalyticFit
from bayessplines._regression.life_course import LifeCourse
from bayessplines._regression.seroprevalence_fit import SeroprevalenceFit
from bayessplines._regression.survey import Recording, Survey
from bayessplines._regression.survey_fit import SurveyCurves, Timeline
from bayessplines._storage.codecs import (
    FINITE,
    FLAG,
    TEXT,
    VECTOR,
    At,
    Codec,
    Kind,
    Many,
    Maybe,
    Store,
    choice,
    need,
    rising,
    shaped,
)
from bayessplines._storage.design_kinds import LINK, SPAN
from bayessplines._storage.fit_kinds import fit_kind, rows_at
from bayessplines._storage.tables import TABLE, has_numbers


class LinkName(Codec):
    def write(self, value: Link, store: Store) -> str:
        return next(name for name, link in LINKS.items() if type(link) is type(value))

    def read(self, node: Any, store: Store) -> Link:
        return LINKS[choice(*LINKS).read(node, store)]


RECORDING = Kind(
    "recording",
    Recording,
    {
        "variables": Many(TEXT),
        "width_column": At("width", TEXT),
        "banded_column": At("banded", Maybe(TEXT)),
        "steep_at_birth": FLAG,
        "overdispersion": FLAG,
        "design_based": FLAG,
    },
)


def _check_survey(survey: Survey) -> None:
    own, positives, totals = survey.recording, survey.positives, survey.totals
    shaped((len(survey.rows),), positives=positives, totals=totals, weights=survey.weights)
    need(((positives >= 0) & (positives <= totals) & (totals > 0)).all(), "counts of people")
    need((survey.weights > 0).all(), "positive weights")
    need(set(own.variables) <= set(survey.rows.columns), "a column for each variable")
    need(len({*own.variables, own.width}) == len(own.variables) + 1, "different variables")
    need(own.banded in (None, *own.variables), "a variable that is banded")
    has_numbers(survey.rows, own.width)


SURVEY = Kind(
    "survey",
    Survey,
    {
        "table": At("rows", TABLE),
        "positives": VECTOR,
        "totals": VECTOR,
        "weights": VECTOR,
        "recording": RECORDING,
    },
    _check_survey,
)
SETTING = Kind(
    "setting",
    Setting,
    {"name": TEXT, "link": LINK, "centre": FINITE, "sd": FINITE, "words": TEXT},
)
ASSAY = Kind("assay", Assay, {"sensitivity": SETTING, "specificity": SETTING})
TIMELINE = Kind(
    "timeline",
    Timeline,
    {"ages": At("candidates", Many(TEXT)), "period": Maybe(TEXT), "span": SPAN},
)
COURSE = Kind(
    "life_course",
    LifeCourse,
    {
        "age": TEXT,
        "period": Maybe(TEXT),
        "edges": VECTOR,
        "seroreversion": At("reversion", Maybe(SETTING)),
        "maternal_decay": At("decay", Maybe(SETTING)),
        "stepped": FLAG,
    },
)
_EVERY_SURVEY: dict[str, Codec | At] = {
    "timeline": At("_timeline", TIMELINE),
    "dates": At("_dates", VECTOR),
    "assay": At("_assay", ASSAY),
    "rows": rows_at("_survey", SURVEY),
}


def _check_fit(fit: SurveyCurves, *rates: Setting | None) -> None:
    design, timeline = fit._fitted.design, fit._timeline
    need(len(design.predictors) == 1 and design.clock is None, "one predictor, and no clock")
    need(0 <= timeline.span[0] <= timeline.span[1], "a span of ages")
    names = [covariate.name for covariate in design.covariates]
    need(timeline.period in (None, *names), "a period among the covariates")
    need((timeline.period is None) == (not len(fit._dates)), "the dates of the period")
    estimated = [extra.name for extra in design.auxiliaries]
    for setting in (fit._assay.sensitivity, fit._assay.specificity, *filter(None, rates)):
        need(bool(setting.sd) == (setting.name in estimated), "an auxiliary for each unknown")
    if fit._has_rows:
        read = {*names, *filter(None, [timeline.age])}
        need(read <= set(fit._survey.recording.variables), "every covariate among the variables")


def _check_seroprevalence(fit: SeroprevalenceFit) -> None:
    _check_fit(fit)
    numeric = {covariate.name for covariate in fit._fitted.design.covariates if covariate.span}
    need(set(fit._timeline.candidates) <= numeric, "ages among the numeric covariates")


def _check_catalytic(fit: CatalyticFit) -> None:
    course, timeline = fit._course, fit._timeline
    _check_fit(fit, course.reversion, course.decay)
    need((course.age, course.period) == (timeline.age, timeline.period), "one age and period")
    need(len(course.edges) > 1 and course.edges[0] == 0, "edges that start at birth")
    need(rising(course.edges, strictly=True), "edges in order")


SEROPREVALENCE = fit_kind(
    "seroprevalence",
    SeroprevalenceFit,
    {"link": At("_link", LinkName()), **_EVERY_SURVEY},
    _check_seroprevalence,
)
CATALYTIC = fit_kind(
    "catalytic",
    CatalyticFit,
    {"life_course": At("_course", COURSE), **_EVERY_SURVEY},
    _check_catalytic,
)
