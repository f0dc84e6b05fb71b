"""The built-in studies by name."""

from bayessplines._studies.plans import (
    calibration,
    diary,
    interval_limits,
    interval_regression,
    marker,
    serology,
    seroprevalence,
    states,
    survey_flaws,
    threshold,
    turnbull,
)

PLANS = {
    "seroprevalence": seroprevalence.SEROPREVALENCE,
    "catalytic": seroprevalence.CATALYTIC,
    "survey-flaws": survey_flaws.SURVEY_FLAWS,
    "pooled": serology.POOLED,
    "titres": serology.TITRES,
    "threshold": threshold.THRESHOLD,
    "threshold-knots": threshold.KNOTS,
    "cox": marker.COX,
    "piecewise": marker.PIECEWISE,
    "interval-regression": interval_regression.INTERVAL_REGRESSION,
    "competing": states.COMPETING,
    "illness-death": states.ILLNESS_DEATH,
    "turnbull": turnbull.TURNBULL,
    "turnbull-rivals": turnbull.RIVALS,
    "kernel": interval_limits.KERNEL,
    "diary": diary.DIARY,
    "diary-limits": interval_limits.DIARY_LIMITS,
    "transmission": interval_limits.TRANSMISSION,
    "logrank": interval_limits.LOGRANK,
    "calibration": calibration.CALIBRATION,
}
