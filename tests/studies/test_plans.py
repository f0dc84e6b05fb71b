import numpy as np
import pandas as pd
import pytest

import bayessplines as bs
from bayessplines._cli import main
from bayessplines._studies.plans import calibration
from bayessplines._studies.plans.catalogue import PLANS


def run(name, replicates, designs=None, fits=None):
    plan = PLANS[name]
    designs = {key: plan.designs[key] for key in designs or list(plan.designs)[-1:]}
    fits = {key: plan.fits[key] for key in fits or list(plan.fits)[:1]}
    with bs.workers(1):
        return bs.run_study(designs, fits, replicates=replicates, progress=False)


@pytest.mark.parametrize(
    "name", ["cox", "survey-flaws", "threshold-knots", "marker-knots", "turnbull-rivals", "diary"]
)
def test_a_study_runs(name):
    study = run(name, 1)
    assert np.isfinite(study.table()["mean"]).all()
    assert PLANS[name].further is None or len(PLANS[name].further(study))


def test_a_short_diary_study_shows_that_the_bandwidth_matters():
    study = run("diary", 6, ["p=0.1"], ["no-diary-2", "no-diary-cv"])
    narrow, chosen = PLANS["diary"].further(study)["density × 10⁴", "p=0.1"]
    assert chosen < 4 < 10 < narrow


@pytest.mark.parametrize(("sd", "uniform"), [(1, True), (0.75, False), (1.35, False)])
def test_the_test_of_ranks_sees_a_posterior_of_the_wrong_width(sd, uniform):
    def rank(truth, seed):
        return {"rank of x": np.mean(np.random.default_rng(seed).normal(0, sd, 1000) < truth)}

    designs = {"normal": lambda seed: (np.random.default_rng(seed).normal(), {})}
    with bs.workers(1):
        study = bs.run_study(designs, {"fit": rank}, replicates=200, progress=False)
    assert (calibration.uniformity(study)["adjusted_p"].iloc[0] > 0.05) == uniform


def test_the_command_writes_its_tables_and_lists_the_studies(tmp_path, capsys):
    options = ["--fit", "glmm", "--design", "steady", "--replicates", "6", "--workers", "1"]
    for arguments, status in [
        (["seroprevalence", *options, "--out", str(tmp_path)], 0),
        ([], 0),
        (["sero"], 2),
    ]:
        with pytest.raises(SystemExit) as stop:
            main(["study", *arguments])
        assert stop.value.code == status
    printed = capsys.readouterr()
    assert "Monte Carlo" in printed.out and "threshold-knots" in printed.out
    assert "Unknown study 'sero'" in printed.err
    assert (pd.read_csv(tmp_path / "table.csv")["coverage"] > 0.8).all()
    assert (tmp_path / "coverage.png").stat().st_size
