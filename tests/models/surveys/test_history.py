"""The force of infection by calendar year."""

import pickle
import runpy
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from report.pages import run
from scipy import integrate, stats
from storage.saved_files import reloaded
from support import ROOT, check_derivatives, shared, shared_path

import bayessplines as bs

DATA = bs.datasets.load("outbreak").rename(columns={"age_min": "age"})


def model(terms="s(year)", data=DATA, **options):
    return bs.Catalytic(f"Counts(pos, tot) ~ {terms}", data, period="year", **options)


@pytest.fixture(scope="module", params=["pl", "glmm", "bayes"])
def fit(request):
    how = {"seed": 1, "draws": 500, "progress": False} if request.param == "bayes" else {}
    return model("s(year, k=14)" if how else "s(year)").fit(request.param, **how)


def test_an_outbreak_is_dated_and_sized(fit):
    peak = fit.force_by_year().peak().iloc[0]
    assert abs(peak.estimate - 2005) <= 1 and peak.lower <= 2005 <= peak.upper < 2010
    risk = fit.attack_rate(2000, 2010).table().iloc[0]
    assert risk.lower < 1 - 0.6 * np.exp(-0.05) < risk.upper < risk.lower + 0.2
    quiet = fit.force_by_year(range(1965, 1990)).table()
    assert (quiet.lower < 0.005).all() and quiet.upper.between(0.005, peak.height / 2).all()


def test_prevalence_is_the_attack_rate_since_birth_and_never_falls(fit):
    ages = np.array([3.3, 15, 42.7])
    assert_allclose(
        fit.attack_rate(2020 - ages, 2020).estimate, fit.prevalence(ages).estimate, 2e-3
    )
    for simultaneous in (False, True):
        table = fit.prevalence().table(simultaneous=simultaneous)
        assert (table[["estimate", "lower", "upper"]].diff()[1:] >= 0).all(axis=None)
    assert (np.diff(fit.prevalence(np.linspace(1, 40, 300), {"born": 1980}).estimate) > 0).all()


def test_the_history_survives_saving_without_rows_and_pickling(fit, tmp_path):
    bare = reloaded(fit, tmp_path, rows=False)
    for ask in (lambda f: f.force_by_year(), lambda f: f.attack_rate(1990, [2000, 2010])):
        found = pickle.loads(pickle.dumps(ask(bare)))
        pd.testing.assert_frame_equal(found.table(), ask(fit).table())
    census = {"age": ["1-14", "15-49", "50+"]}
    assert (
        bare.standardized_prevalence(census).estimate
        == fit.standardized_prevalence(census).estimate
    )


def test_the_figure_shows_the_history_and_marks_its_first_years(fit):
    top, bottom = fit.plot().axes
    assert (top.get_xlabel(), bottom.get_xlabel()) == ("Age (years)", "Year")
    assert bottom.get_ylabel() == "Force of infection (per year)" and bottom.get_ylim()[1] < 0.3
    (hatched,) = bottom.patches
    table = fit.force_by_year().table()
    marked = table.year[table.note != ""]
    assert (marked.min(), marked.max() + 1) == (1950, hatched.get_x() + hatched.get_width())
    alive = [DATA.tot[DATA.age >= 2020 - year].sum() for year in marked.max() + np.array([0, 2])]
    assert alive[0] < 30 <= alive[1]


def test_a_survey_of_adults_tells_only_the_total_since_the_youngest_was_born():
    fit = model(data=DATA[DATA.age >= 20]).fit()
    table = fit.force_by_year([1990, 2005]).table()
    assert table.note.tolist() == ["", "not informed by the data"]
    assert fit.attack_rate([2000, 2010], 2020).table().note.tolist() == table.note.tolist()
    with pytest.warns(bs.ExtrapolationWarning, match="lived from 1950 to 2020"):
        assert fit.force_by_year(2025).table().note[0]


def test_a_step_in_time_worked_on_paper():
    """With exact ages of 10 and 30, the two forces follow from the two shares positive."""
    data = pd.DataFrame({"age": [10, 30], "year": 2020.3, "pos": [100, 500], "tot": 1000})
    fit = model("I(year > 2010.3)", data, age_band=0).fit()
    late, early = -np.log(0.9) / 10, -np.log(0.5 / 0.9) / 20
    assert_allclose(fit.force_by_year([2000, 2015]).estimate, [early, late], rtol=1e-5)
    risk = fit.attack_rate(2010.3, 2020.3).table()
    assert_allclose(risk[["estimate", "se"]], [[0.1, np.sqrt(0.1 * 0.9 / 1000)]], rtol=1e-4)


def several_surveys():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"age": rng.integers(1, 50, 1500), "year": rng.choice([1995, 2020], 1500)})
    data = data.assign(sex=rng.choice(["f", "m"], 1500), g=rng.integers(0, 12, 1500), tot=1)
    since = stats.norm.cdf(data.year, 2005, 2) - stats.norm.cdf(data.year - data.age, 2005, 2)
    hazard = (0.01 * data.age + 0.5 * since) * np.where(data.sex == "m", 1.5, 1)
    return data.assign(pos=(rng.exponential(size=1500) < hazard).astype(int))


@pytest.mark.parametrize(
    ("terms", "reversion"),
    [
        ("s(year, k=8) + sex + re(g)", None),
        ("s(year, by=sex, k=6) + sex", None),
        ("s(year, k=6) + sex", 0.03),
        ("s(year, k=6) + re(g)", bs.priors.LogNormal(0.02, 1)),
    ],
)
def test_integrating_back_from_the_surveys_is_integrating_from_birth(terms, reversion):
    own = model(terms, several_surveys()[:300], seroreversion=reversion, age_band=0)
    built, setup = own._built[0], own._state
    theta = np.random.default_rng(2).normal(0, 0.2, built.design.size)
    forwards = replace(setup, course=replace(setup.course, backwards=False))
    assert setup.course.backwards
    expected = forwards.likelihood(built.design).value(theta)
    assert built.likelihood.value(theta) == pytest.approx(expected, abs=0.01)
    check_derivatives(built.likelihood, theta, tolerance=1e-5 if reversion else 1e-6)


@pytest.mark.bayes
def test_the_pymc_graph_of_waning_antibodies_is_the_same_predictor():
    import pytensor.tensor as pt

    from bayessplines._pymc.graphs import graph

    built = model("s(year, k=5)", seroreversion=bs.priors.LogNormal(0.02, 1))._built[0]
    theta, predictor = np.linspace(-0.3, 0.3, built.design.size), built.likelihood.predictor
    found = graph(predictor, pt.as_tensor(theta)).eval(mode="FAST_COMPILE")
    assert_allclose(found, predictor(theta), rtol=1e-9)


def test_an_attack_rate_follows_someone_as_they_age():
    fit = model("s(year, k=10) + I(age / 10) + sex", several_surveys()).fit()
    years = np.linspace(2000, 2010, 41)
    force = [fit.force_by_year(y, {"age": y - 1995, "sex": "m"}).estimate[0] for y in years]
    found = fit.attack_rate(2000, 2010, {"age": 5, "sex": ["f", "m"], "who": ["a", "b"]}, id="who")
    assert found.table().columns[:3].tolist() == ["who", "start", "end"]
    assert found.estimate[1] == pytest.approx(-np.expm1(-integrate.simpson(force, x=years)), 1e-4)
    assert len(fit.plot().axes) == 3
    with pytest.raises(bs.DataError, match="needs values of 'year'"):
        fit.prevalence(10, {"sex": "f"})


def test_what_is_refused():
    constant = bs.Catalytic("Counts(pos, tot) ~ 1", DATA).fit()
    with pytest.raises(bs.DataError, match="period='year'"):
        constant.force_by_year()
    with pytest.raises(bs.FormulaError, match="give period='year'"):
        bs.Catalytic("Counts(pos, tot) ~ s(year)", DATA, age="age")
    with pytest.raises(bs.DataError, match="end must be after start"):
        model("I(year > 2000)").fit().attack_rate(2005, 2005)


def test_the_summary_of_a_constant_force_gives_its_rate():
    data = pd.DataFrame({"age_months": [10], "pos": [300], "tot": [1000]})
    summary = bs.Catalytic("Counts(pos, tot) ~ 1", data, age_band=0).fit().summary()
    rate = summary.split("Force of infection, per month\n")[1].splitlines()[1].split()[1]
    assert float(rate) == pytest.approx(-np.log(0.7) / 10, rel=1e-3)


def test_the_band_of_the_chikungunya_survey_does_not_run_away():
    """Under half of any age group is positive. The normal limits are over 1 a year before 1990."""
    data = shared("chikungunya_2015").eval("end = age_max + 1")
    force = model(data=data, age_band=("age_min", "end")).fit().force_by_year()
    assert force.table().query("year < 1990").upper.max() < 0.05
    assert force.peak().estimate[0] >= 2013 and force.peak().lower[0] > 1990


def test_the_commands(capsys, tmp_path):
    arguments = ["example:outbreak", "Counts(pos, tot) ~ s(year)", "--age", "age_min"]
    assert run(capsys, "catalytic", *arguments, "--period", "year", "--out", tmp_path)[0] == 0
    fit, page = model().fit(), (tmp_path / "report.html").read_text("utf-8")
    assert "The peak of transmission" in page and "Not shown" not in page
    written = pd.read_csv(tmp_path / "glmm_force_by_year.csv")
    assert_allclose(written.upper, fit.force_by_year().table().upper, rtol=1e-6)
    for options, expected in (
        (["force-by-year", "--at", 2005], fit.force_by_year(2005)),
        (["attack-rate", "--start", 2000, "--end", 2010], fit.attack_rate(2000, 2010)),
    ):
        printed = run(capsys, "predict", tmp_path / "glmm.fit", "--quantity", *options)[1]
        assert float(printed.split(",")[-4]) == pytest.approx(expected.estimate[0])


@pytest.mark.parametrize("name", ["chagas_2012", "chikungunya_2015"])
def test_the_example_on_real_surveys(name, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["", str(tmp_path), str(shared_path(name))])
    runpy.run_path(ROOT / "examples/history_paper.py")
    assert pd.read_csv(tmp_path / "table_1.csv").positive[0] == shared(name).pos.sum()
    # Chagas disease was brought under control, and chikungunya came in the last years.
    first, _, last = pd.read_csv(tmp_path / "table_3_attack_rates.csv").estimate
    assert first > 3 * last if name == "chagas_2012" else last > 10 * first
