"""``python -m bayessplines._studies NAME`` reruns a study from the manual."""

from __future__ import annotations

import argparse

from bayessplines._studies import (
    diary,
    interval_limits,
    interval_regression,
    marker,
    seroprevalence,
    survey_flaws,
    threshold,
    turnbull,
)
from bayessplines._studies.runner import run_study, summarize_study

_STUDIES = {
    "seroprevalence": seroprevalence,
    "threshold": threshold,
    "marker": marker,
    "survey_flaws": survey_flaws,
    "interval_regression": interval_regression,
    "diary": diary,
    "turnbull": turnbull,
    "interval_limits": interval_limits,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=_STUDIES)
    parser.add_argument("--replicates", type=int, help="by default as many as the manual reports")
    arguments = parser.parse_args()
    study = _STUDIES[arguments.name]
    results = run_study(study.ARMS, arguments.replicates or study.REPLICATES)
    print(f"{study.__doc__}\nMeans, with Monte Carlo standard errors.\n")
    report = getattr(study, "report", None)
    print(report(results) if report else summarize_study(results).to_string())
