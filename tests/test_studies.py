import pandas as pd

from bayessplines._studies import seroprevalence
from bayessplines._studies.runner import Arm, run_study, summarize_study


def test_a_short_study_covers_and_counts_failures():
    arm = seroprevalence.ARMS["childhood", "glmm"]
    broken = Arm(lambda seed: pd.DataFrame(), arm.fit, arm.measure)
    results = run_study({("a", "fine"): arm, ("a", "broken"): broken}, replicates=12, jobs=1)
    assert summarize_study(results)["failed"].tolist() == [0, 12]
    assert (results.xs("fine", level="fit")[["prevalence", "force"]].mean() > 0.85).all()
