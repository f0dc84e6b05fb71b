"""The saved form of a threshold regression."""

from __future__ import annotations

from bayessplines._inference.record import FitRecord
from bayessplines._models.events.saved import EVERY_EVENT, check_event
from bayessplines._models.threshold.threshold_fit import ThresholdFit
from bayessplines._models.threshold.threshold_setup import VOLATILITY, ThresholdSetup
from bayessplines._storage.codecs import FINITE, Added, need
from bayessplines._storage.fit_kinds import fit_kind


def _check(state: FitRecord[ThresholdSetup]) -> None:
    check_event(state, ["", "initial."], [VOLATILITY])
    design = state.design
    need(design.clock is None, "no clock")
    names = {covariate.name for covariate in design.covariates}
    need(set(design.predictors[1].needed) <= names, "the covariates of initial")


_FIELDS = {**EVERY_EVENT, "group_df": Added("group_df", FINITE, absent=0.0)}
KINDS = [fit_kind("threshold", ThresholdFit, ThresholdSetup, _FIELDS, _check)]
