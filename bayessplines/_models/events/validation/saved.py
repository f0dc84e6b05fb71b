"""The saved form of a validation."""

from __future__ import annotations

from bayessplines._models.events.validation.result import Validation, ValidationState
from bayessplines._models.events.validation.tables import MEASURES
from bayessplines._storage.codecs import TEXT, WHOLE, Maybe, ResultKind, need
from bayessplines._storage.estimate_kinds import DIAGNOSTICS, FACTS, PROVENANCE
from bayessplines._storage.tables import TABLE, has_numbers


def _check(state: ValidationState) -> None:
    measures, calibration = state.measures, state.calibration
    has_numbers(measures, "time", "estimate", "se")
    has_numbers(calibration, "time", "group", "n", "events", "predicted", "observed", "se")
    need("measure" in measures and set(measures["measure"]) == set(MEASURES), "every measure")
    need(not measures.duplicated(["measure", "time"]).any(), "each measure once at a time")
    need(len(calibration) and calibration["time"].notna().all(), "groups at some times")


KINDS = [
    ResultKind(
        "validation",
        ValidationState,
        {
            "title": TEXT,
            "formula": TEXT,
            "facts": FACTS,
            "folds": Maybe(WHOLE),
            "measures": TABLE,
            "calibration": TABLE,
            "diagnostics": DIAGNOSTICS,
            "provenance": PROVENANCE,
        },
        _check,
        public=Validation,
    )
]
