"""The saved form of fitted serosurvey models."""

from __future__ import annotations

import numpy as np

from bayessplines._inference.record import FitRecord
from bayessplines._likelihoods.links import LINKS
from bayessplines._likelihoods.titres import Titres
from bayessplines._models.surveys.assay import Assay, Setting
from bayessplines._models.surveys.catalytic_setup import CatalyticSetup
from bayessplines._models.surveys.fit import SurveyFit
from bayessplines._models.surveys.life_course import LifeCourse
from bayessplines._models.surveys.mixture import NAMES, TitreScale
from bayessplines._models.surveys.seroprevalence_setup import SeroprevalenceSetup
from bayessplines._models.surveys.setup import SampleColumns, SurveySetup, Timeline
from bayessplines._models.surveys.survey import Recording, Survey
from bayessplines._storage.codecs import (
    FINITE,
    FLAG,
    INDICES,
    POSITIVE,
    TEXT,
    UNBOUNDED,
    VECTOR,
    Added,
    At,
    Choice,
    Codec,
    Kind,
    Many,
    Maybe,
    need,
    rising,
    shaped,
)
from bayessplines._storage.design_kinds import LINK, SPAN
from bayessplines._storage.fit_kinds import fit_kind
from bayessplines._storage.tables import TABLE, has_numbers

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


def _check_titres(titres: Titres) -> None:
    shaped(titres.values.shape, floors=titres.floors, ceilings=titres.ceilings)
    within = (titres.floors <= titres.values) & (titres.values <= titres.ceilings)
    need((within & (titres.floors < titres.ceilings)).all(), "titres within their limits")
    _check_dilutions(titres)


def _check_dilutions(holder: Titres | TitreScale) -> None:
    ladder = holder.dilutions
    need(
        ladder is None or (len(ladder) > 1 and rising(ladder, strictly=True)), "dilutions in order"
    )


TITRES = Kind(
    "titres",
    Titres,
    {
        "logs": At("values", VECTOR),
        "floors": UNBOUNDED,
        "ceilings": UNBOUNDED,
        "dilutions": Added("dilutions", VECTOR),
    },
    _check_titres,
)


def _check_survey(survey: Survey) -> None:
    own, positives, totals = survey.recording, survey.positives, survey.totals
    shaped((len(survey.rows),), positives=positives, totals=totals, weights=survey.weights)
    need(((positives >= 0) & (positives <= totals) & (totals > 0)).all(), "counts of people")
    if (clusters := survey.clusters) is not None:
        shaped(totals.shape, clusters=clusters)
        need(((clusters >= 0) & (clusters < len(clusters))).all(), "numbered clusters")
    if (strata := survey.strata) is not None:
        shaped(totals.shape, strata=strata)
        need(
            np.array_equal(np.unique(strata), np.arange(len(np.unique(strata)))), "numbered strata"
        )
    if survey.titres is not None:
        shaped(totals.shape, titres=survey.titres.values)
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
        "clusters": Added("clusters", INDICES),
        "titres": Added("titres", TITRES),
        "strata": Added("strata", INDICES),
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
    {
        "ages": At("candidates", Many(TEXT)),
        "period": Maybe(TEXT),
        "span": SPAN,
        "completed_years": Added("completed", FLAG, absent=False),
        "whole_years": Added("whole", FLAG, absent=False),
    },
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
        "backwards": Added("backwards", FLAG, absent=False),
    },
)
TITRE = Kind(
    "titre",
    TitreScale,
    {"name": TEXT, "cutoff": POSITIVE, "dilutions": Added("dilutions", VECTOR)},
    _check_dilutions,
)
SAMPLE_COLUMNS = Kind(
    "sample_columns",
    SampleColumns,
    {"weights": Maybe(TEXT), "totals": Maybe(TEXT), "cluster": Maybe(TEXT)},
)
_EVERY_SURVEY: dict[str, Codec | At] = {
    "timeline": TIMELINE,
    "dates": VECTOR,
    "assay": ASSAY,
    "titre": Added("titre", TITRE),
    "tested": Added("tested", FINITE, absent=0.0),
    "columns": Added("columns", SAMPLE_COLUMNS, absent=SampleColumns()),
    "levels_df": Added("levels_df", TABLE),
    "prevalence_table": Added("kept_table", TABLE),
    "rows": At("observed", Maybe(SURVEY)),
}


def _check_fit(state: FitRecord[SurveySetup], *rates: Setting | None) -> None:
    design, setup, timeline = state.design, state.setup, state.setup.timeline
    need(len(design.predictors) == 1 and design.clock is None, "one predictor, and no clock")
    need(0 <= timeline.span[0] <= timeline.span[1], "a span of ages")
    names = [covariate.name for covariate in design.covariates]
    need(timeline.period in (None, *names), "a period among the covariates")
    need((timeline.period is None) == (not len(setup.dates)), "the dates of the period")
    estimated = [extra.name for extra in design.auxiliaries]
    for setting in (setup.assay.sensitivity, setup.assay.specificity, *filter(None, rates)):
        need(bool(setting.sd) == (setting.name in estimated), "an auxiliary for each unknown")
    need((setup.titre is not None) == (set(NAMES) <= set(estimated)), "a titre's components")
    for table, numbers in (
        (setup.levels_df, ["df"]),
        (setup.kept_table, ["tested", "positive", "estimate", "se", "lower", "upper"]),
    ):
        if table is not None:
            need("variable" in table and "level" in table, "a variable and a level on each row")
            has_numbers(table, *numbers)
    if setup.has_rows:
        need((setup.titre is None) == (setup.data.titres is None), "titres for a titre's fit")
        read = {*names, *filter(None, [timeline.age])}
        need(read <= set(setup.data.recording.variables), "every covariate among the variables")


def _check_seroprevalence(state: FitRecord[SeroprevalenceSetup]) -> None:
    _check_fit(state)
    numeric = {covariate.name for covariate in state.design.covariates if covariate.span}
    need(set(state.setup.timeline.candidates) <= numeric, "ages among the numeric covariates")


def _check_catalytic(state: FitRecord[CatalyticSetup]) -> None:
    course, timeline = state.setup.course, state.setup.timeline
    _check_fit(state, course.reversion, course.decay)
    need((course.age, course.period) == (timeline.age, timeline.period), "one age and period")
    need(len(course.edges) > 1 and course.edges[0] == 0, "edges that start at birth")
    need(rising(course.edges, strictly=True), "edges in order")
    possible = course.period is not None and course.decay is None
    need(possible or not course.backwards, "a period to go back from, and no maternal antibodies")
    times = state.setup.uninformed
    need(times is None or len(times) % 2 == 0, "a start and an end of each uninformed time")


_SEROPREVALENCE: dict[str, Codec | At] = {"link": Choice(*LINKS), **_EVERY_SURVEY}
_CATALYTIC: dict[str, Codec | At] = {
    "life_course": At("course", COURSE),
    "lived": Added("lived", SPAN),
    "uninformed": Added("uninformed", VECTOR),
    **_EVERY_SURVEY,
}
KINDS = [
    fit_kind(
        "seroprevalence", SurveyFit, SeroprevalenceSetup, _SEROPREVALENCE, _check_seroprevalence
    ),
    fit_kind("catalytic", SurveyFit, CatalyticSetup, _CATALYTIC, _check_catalytic),
]
