"""The saved form of a validation."""

from __future__ import annotations

from bayessplines._models.events.validation.result import Validation, ValidationState
from bayessplines._models.events.validation.tables import MEASURES
from bayessplines._storage.codecs import FLAG, TEXT, WHOLE, Added, Maybe, ResultKind, need
from bayessplines._storage.estimate_kinds import DIAGNOSTICS, FACTS, PROVENANCE
from bayessplines._storage.tables import TABLE, has_numbers


def _check(state: ValidationState) -> None:
    measures, calibration = state.measures, state.calibration
    has_numbers(measures, "time", "estimate", "se")
    has_numbers(calibration, "time", "group", "n", "events", "predicted", "observed", "se")
    expected = set(MEASURES if state.cause is None else MEASURES[1:])
    need("measure" in measures and set(measures["measure"]) == expected, "every measure")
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
            "cause": Added("cause", TEXT),
            "delayed": Added("delayed", FLAG, absent=False),
        },
        _check,
        public=Validation,
    )
]
