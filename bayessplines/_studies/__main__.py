"""``python -m bayessplines._studies NAME`` reruns a study from the manual."""

from __future__ import annotations

import argparse

from bayessplines._studies import (
    interval_regression,
    marker,
    seroprevalence,
    survey_flaws,
    threshold,
)
from bayessplines._studies.runner import run_study, summarize_study

_STUDIES = {
    "seroprevalence": seroprevalence,
    "threshold": threshold,
    "marker": marker,
    "survey_flaws": survey_flaws,
    "interval_regression": interval_regression,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=_STUDIES)
    parser.add_argument("--replicates", type=int, help="by default as many as the manual reports")
    arguments = parser.parse_args()
    study = _STUDIES[arguments.name]
    results = run_study(study.ARMS, arguments.replicates or study.REPLICATES)
    print(f"{study.__doc__}\nMeans, with Monte Carlo standard errors.\n")
    print(summarize_study(results, getattr(study, "MEDIANS", ())).to_string())
