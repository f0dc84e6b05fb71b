"""The built-in studies by name: the parts of the table of truths, and comparisons of methods."""

from functools import partial

from bayessplines._studies.plans import calibration, diary, papers, rivals, survey_flaws
from bayessplines._studies.plans.plan import Plan
from bayessplines._studies.truths.row import answers, simulated
from bayessplines._studies.truths.table import ROWS


def _of_rows(study: str) -> Plan:
    rows = [row for row in ROWS.values() if row.study == study]
    methods = dict.fromkeys(method for row in rows for method in row.replicates)
    return Plan(
        f"The rows {study}/* of the table of truths",
        {row.design: partial(simulated, row, 1) for row in rows},
        {method: partial(answers, method) for method in methods},
        100,
    )


PLANS = {study: _of_rows(study) for study in dict.fromkeys(row.study for row in ROWS.values())} | {
    "survey-flaws": survey_flaws.SURVEY_FLAWS,
    "threshold-knots": papers.THRESHOLD_KNOTS,
    "marker-knots": papers.MARKER_KNOTS,
    "turnbull-rivals": rivals.RIVALS,
    "diary": diary.DIARY,
    "calibration": calibration.CALIBRATION,
}
