"""What a paper about a real cohort shows: its tables, its figures and its shared fit."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayessplines as bs
from bayessplines._cli import main

VETERAN = bs.datasets.load("veteran")


def test_each_level_of_a_changing_effect_has_its_own_p_values():
    fit = bs.Cox("Surv(time, status) ~ tv(celltype, k=4)", VETERAN).fit()
    tests = fit.tests().query("test == 'overall'").set_index("term")["p_value"]
    for panel in fit.effect("celltype").plot().figure.axes:
        level = panel.get_title("left").split()[2].rstrip(",")
        shown = float(panel.texts[0].get_text().split()[3])
        assert shown == pytest.approx(tests[f"tv(celltype)[T.{level}]"], abs=0.005)
    # The tests are against the first level, so they do not hold for another reference.
    assert not fit.effect("celltype", reference="large").plot().texts


def test_a_shared_curve_ends_before_the_large_steps_of_the_last_few_people(tmp_path):
    data = {"time": [*range(1, 31), 60, 100, 200, 900], "event": 1}
    fit = bs.Cox("Surv(time, event) ~ 1", data).fit()
    bs.save(fit, tmp_path / "a.fit", rows=False)
    with pytest.warns(bs.ExtrapolationWarning, match="Follow-up ends"):
        shared = bs.load(tmp_path / "a.fit").survival([10, 20, 28, 150]).estimate
    assert_allclose(shared[:2], fit.survival([10, 20]).estimate, atol=0.04)
    assert np.isnan(shared[2:]).all()


def test_the_band_of_kaplan_meier_is_on_the_log_log_scale():
    data = {"time": [1, 2, 3, 4, 5], "event": [1, 1, 1, 1, 0]}
    band = bs.Cox("Surv(time, event) ~ 1", data).plot_kaplan_meier().collections[0]
    x, y = band.get_paths()[0].vertices.T
    # R's survfit(conf.type = "log-log")
    assert_allclose([y[x == 5].min(), y[x == 5].max()], [0.00837, 0.5819], atol=1e-4)


def test_rates_count_the_rows_whose_group_is_missing():
    data = VETERAN.assign(arm=VETERAN["trt"].mask(VETERAN["age"] > 65))
    fit = bs.Cox("Surv(time, status) ~ karno", data).fit()
    rates = fit.rates("arm")
    assert rates.loc["(missing)", "subjects"] == (VETERAN["age"] > 65).sum()
    assert rates["person_time"].sum() == VETERAN["time"].sum()
    with pytest.raises(bs.DataError, match="one column"):
        fit.rates(["arm", "celltype"])


def test_a_cause_that_is_blank_for_the_living_is_asked_about():
    data = pd.DataFrame({"time": range(1, 61), "cause": ["heart", "other", None] * 20})
    with pytest.raises(bs.DataError, match="'cause' is empty in 20 of the 60 rows"):
        bs.Cox("Surv(time, cause == 'heart') ~ 1", data)
    assert bs.Cox("Surv(time, cause == 'heart') ~ 1", data.fillna("alive")).fit().method == "glmm"


def test_a_cause_on_the_command_line_asks_for_its_incidence(tmp_path, capsys):
    data = {"time": range(1, 61), "cause": [1, 2, 0] * 20}
    a, b = (bs.Cox(f"Surv(time, cause == {k}) ~ 1", data).fit() for k in (1, 2))
    bs.save(bs.competing(a=a, b=b), tmp_path / "a.fit")
    with pytest.raises(SystemExit, match="0"):
        main(["predict", str(tmp_path / "a.fit"), "--at", "2", "--cause", "a"])
    assert_allclose(pd.read_csv(io.StringIO(capsys.readouterr().out))["estimate"], 1 / 60, 1e-4)
