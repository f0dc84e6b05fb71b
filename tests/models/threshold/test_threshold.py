import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from support import ROOT, assert_clean_sampling, run_python

import bayessplines as bs

SMOOTH = "Surv(time, event) ~ s(z, k=12) + x1 + x2"
ONE = {"z": 0.4, "x1": 0.5, "x2": 1}


@pytest.fixture(scope="module")
def data():
    return bs.datasets.simulate_threshold(seed=0)


@pytest.fixture(scope="module")
def fit(data):
    return bs.ThresholdRegression(SMOOTH, data).fit()


def hitting_times(rng, drift, level=1.0, volatility=1.0):
    """Infinite for the cured."""
    time = rng.wald(level / np.abs(drift), level**2 / volatility)
    return np.where(rng.random(len(drift)) < np.exp(2 * level * drift / volatility), time, np.inf)


def holds(fit, truth):
    table = fit.coefficients().loc[list(truth)]
    return (np.abs(table["estimate"] - list(truth.values())) < 3 * table["se"]).all()


def test_without_censoring_the_estimates_have_a_closed_form(data):
    table = bs.ThresholdRegression("Surv(time, 1) ~ 1", data).fit().coefficients()
    mean, n = data.time.mean(), len(data)
    volatility = (1 / data.time - 1 / mean).mean()
    assert_allclose(table["estimate"], [1 / mean, volatility], rtol=1e-7)
    assert_allclose(
        table["se"], [np.sqrt(volatility / n / mean), volatility * np.sqrt(2 / n)], rtol=1e-6
    )


def test_quantities_are_those_of_the_inverse_gaussian(fit):
    drift, v = fit.predict(ONE).estimate[0], fit.coefficients().loc["volatility", "estimate"]
    law, t = stats.invgauss(v / drift, scale=1 / v), np.array([0, 0.1, 0.5, 3])
    assert_allclose(fit.survival(t, ONE).estimate, law.sf(t))
    assert_allclose(fit.density(t, ONE).estimate, law.pdf(t))
    assert_allclose(fit.hazard(t, ONE).estimate, law.pdf(t) / law.sf(t))
    assert_allclose(fit.quantile([0.1, 0.9], ONE).estimate, law.ppf([0.1, 0.9]))
    assert_allclose(
        fit.survival(t, ONE, given=0.2).estimate, np.minimum(law.sf(t) / law.sf(0.2), 1)
    )
    assert_allclose(fit.quantile(0.5, ONE, given=0.2).estimate, law.isf(law.sf(0.2) / 2))
    assert fit.cure_probability(ONE).estimate == 0
    other = ONE | {"z": 0.9}
    ratio = fit.hazard(t[1:], ONE) / fit.hazard(t[1:], other)
    direct = fit.hazard_ratio(ONE, other, t[1:])
    assert_allclose(direct.estimate, ratio.estimate)
    assert_allclose(np.log(direct.draws).std(axis=0), np.log(ratio.draws).std(axis=0), rtol=0.05)
    for quantity in ("survival", "hazard", "density"):
        with pytest.warns(bs.ExtrapolationWarning):
            assert np.isfinite(getattr(fit, quantity)([0, 1e-9, 1, 1e4], ONE).table()).all().all()


def test_averages_describe_one_population(fit, data):
    rows, t = data[:7], np.linspace(0, 1, 2001)
    survival = fit.survival(t, rows, average=True).estimate
    assert_allclose(survival, fit.survival(t, rows).estimate.reshape(7, -1).mean(axis=0))
    hazard = fit.hazard(t, rows, average=True).estimate
    assert_allclose(integrate.trapezoid(hazard, t), -np.log(survival[-1]), rtol=1e-5)
    assert_allclose(fit.density(t, rows, average=True).estimate, hazard * survival, atol=1e-12)
    median = fit.quantile(0.5, rows, average=True).estimate
    assert fit.survival(median, rows, average=True).estimate == pytest.approx(0.5)


def test_negative_drift_is_a_cure_fraction():
    rng = np.random.default_rng(0)
    x = rng.integers(0, 2, 3000)
    time = hitting_times(rng, 0.5 - x, np.exp(0.3 * x))
    data = {"time": np.minimum(time, 15), "event": time < 15, "x": x}
    fit = bs.ThresholdRegression("Surv(time, event) ~ x", data, initial="x").fit("pl")
    assert holds(fit, {"Intercept": 0.5, "x": -1, "initial.x": 0.3, "volatility": 1})
    cure = fit.cure_probability({"x": [0, 1]}).table()
    assert cure["upper"][0] == 0
    assert cure["lower"][1] < 1 - np.exp(-np.exp(0.3)) < cure["upper"][1]
    with pytest.warns(bs.ExtrapolationWarning, match="extrapolated"):
        assert fit.survival(1e9, {"x": 1}).estimate == pytest.approx(cure["estimate"][1])
    quantiles = fit.quantile([0.1, 0.9], {"x": 1}).table()
    assert np.isfinite(quantiles.iloc[0]).all()
    assert np.isinf(quantiles.loc[1, ["estimate", "lower", "upper"]]).all()
    assert fit.predict({"x": 1}, predictor="initial").estimate == pytest.approx(
        fit.coefficients().loc["initial.x", "estimate"]
    )


def test_interval_censoring_and_delayed_entry():
    rng = np.random.default_rng(1)
    x, entry = rng.normal(size=4000), rng.uniform(0, 1, 4000)
    time = hitting_times(rng, 0.8 + 0.3 * x)
    data = pd.DataFrame({"x": x, "entry": entry, "time": np.minimum(time, 4), "event": time < 4})
    truth = {"Intercept": 0.8, "x": 0.3, "volatility": 1}
    late = data[data.time > data.entry]
    fit = bs.ThresholdRegression("Surv(entry, time, event) ~ x", late).fit()
    assert holds(fit, truth)
    assert not holds(bs.ThresholdRegression("Surv(time, event) ~ x", late).fit(), truth)
    check = fit.check_survival([1, 2, 3])
    assert_allclose(check["fitted"], check["observed"], atol=0.03)

    left = np.floor(2 * data.time) / 2
    visits = data.assign(left=left.where(left > 0), right=(left + 0.5).where(data.event))
    fit = bs.ThresholdRegression("Interval(left, right) ~ x", visits).fit("pl")
    assert holds(fit, truth)
    assert abs(fit.residuals().mean()) < 0.02
    assert "fits badly" not in fit.summary()


@pytest.mark.parametrize("method", ["pl", "glmm"])
def test_the_unit_of_time_does_not_matter(data, method):
    years = bs.ThresholdRegression(SMOOTH, data).fit(method)
    days = bs.ThresholdRegression(SMOOTH, data.assign(time=365 * data.time)).fit(method)
    assert_allclose(
        years.coefficients().iloc[:, :4], 365 * days.coefficients().iloc[:, :4], rtol=1e-4
    )
    assert_allclose(
        years.survival(0.5, ONE).table().iloc[:, -4:],
        days.survival(182.5, ONE).table().iloc[:, -4:],
        rtol=1e-4,
    )


@pytest.mark.parametrize("options", ["fx=True", "sp=0.5"])
def test_the_cv_score_is_leave_one_out_least_squares(data, options):
    data = data[:150]
    model = bs.ThresholdRegression(f"Surv(time, event) ~ s(z, bs='bs', k=6, {options}) + x2", data)
    fit, form = model.fit("pl"), model.mixed_form()
    drift, v = fit.predict(data).estimate, fit.coefficients().loc["volatility", "estimate"]
    completed = data.time.to_numpy().copy()
    for i in np.flatnonzero(data.event == 0):
        law = stats.invgauss(v / drift[i], scale=1 / v)
        completed[i] = law.expect(lb=completed[i], conditional=True)
    x = np.hstack([form.X, *form.Z.values()])
    penalty, total = np.diag(0.5 * v * (np.arange(7) >= form.X.shape[1])), 0
    for i in range(150):
        weights = np.where(np.arange(150) == i, 0, completed)
        beta = np.linalg.solve(x.T * weights @ x + penalty, x.T @ (weights / completed))
        total += completed[i] * (1 / completed[i] - x[i] @ beta) ** 2
    assert fit.score == pytest.approx(total, rel=1e-6)


@pytest.mark.filterwarnings("ignore::bayessplines.BasisWarning")
def test_knots_and_smoothing_are_chosen_together(data):
    formula = "Surv(time, event) ~ s(z, bs='bs', knots='quantile', k=[5, 8, 11]) + x1 + x2"
    fit = bs.ThresholdRegression(formula, data).fit("pl")
    surface = fit.selection
    assert set(surface["k"]) == {5, 8, 11}
    assert surface.query("chosen")["score"].item() == pytest.approx(surface["score"].min())
    assert surface.query("chosen")["k"].item() == fit.smooths()["k"].item()
    assert len(fit.plot_smoothing().lines) == 4


def test_methods_that_do_not_apply(data):
    model = bs.ThresholdRegression("Surv(time, event) ~ x1", data, initial="x2")
    assert model.fit("pl").score == pytest.approx(8 - 2 * model.fit().loglik)
    assert model.fit("pl", criterion="cv").score > -2 * model.fit().loglik
    with pytest.raises(bs.DataError, match="right censoring alone"):
        model.fit("pl", criterion="working_cv")
    with pytest.raises(bs.DataError, match="PQL, which needs working weights"):
        model.fit(approximation="pql")
    with pytest.raises(bs.FormulaError, match=r"initial\.one"):
        bs.ThresholdRegression("Surv(time, event) ~ x1", data.assign(one=2), initial="one + x2")


def test_checks_tell_a_good_fit_from_a_bad_one(fit):
    assert "fits badly" not in fit.summary()
    table = fit.check_survival([0.1, 0.3, 1], by="z")
    assert table["group"].nunique() == 3
    assert (np.abs(table["fitted"] - table["observed"]) < 3.5 * table["se"] + 0.01).all()
    assert len(fit.plot().axes) == 3

    std = bs.datasets.load("std")
    poor = bs.ThresholdRegression("Surv(time, rinfct) ~ yschool + os12m", std).fit()
    row = poor.check_survival(180).iloc[0]
    assert (row["fitted"], row["observed"]) == pytest.approx((0.52, 0.78), abs=0.005)
    assert "fits badly" in poor.summary()
    censored = stats.CensoredData.right_censored(std.time, std.rinfct == 0)
    assert row["observed"] == pytest.approx(stats.ecdf(censored).sf.evaluate(180))


class TestOutcome:
    @pytest.mark.parametrize("codes", [{0: "no", 1: "yes"}, {0: False, 1: True}])
    def test_other_spellings_of_the_event(self, data, fit, codes):
        other = bs.ThresholdRegression(SMOOTH, data.assign(event=data.event.map(codes))).fit()
        assert other.loglik == fit.loglik

    def test_other_codes_need_a_comparison(self, data, fit):
        for event in (data.event + 1, data.event.mask(data.index == 3, 2)):
            with pytest.raises(bs.DataError, match=r"Surv\(time, event == 2\)"):
                bs.ThresholdRegression(SMOOTH, data.assign(event=event))
        formula = SMOOTH.replace("event", "event == 2")
        assert (
            bs.ThresholdRegression(formula, data.assign(event=data.event + 1)).fit().loglik
            == fit.loglik
        )

    def test_an_empty_right_end_is_censoring(self, data, fit):
        formula = SMOOTH.replace("Surv(time, event)", "Interval(time, right)")
        for blank in (np.nan, np.inf):
            rows = data.assign(right=data.time.where(data.event == 1, blank))
            assert bs.ThresholdRegression(formula, rows).fit().loglik == fit.loglik

    def test_rows_that_say_nothing_are_counted(self, data):
        rows = (
            data.assign(right=data.time).mask(data.index.to_series() < 2, axis=0).fillna({"x2": 0})
        )
        with pytest.warns(bs.DataWarning, match="Dropped 2 of 600 rows with no time under"):
            bs.ThresholdRegression("Interval(time, right) ~ x2", rows)

    @pytest.mark.parametrize(
        ("outcome", "error", "message"),
        [
            ("Surv(time - 1, event)", bs.DataError, "negative times"),
            ("Surv(z, time, event)", bs.DataError, "before entry"),
            ("Surv(time, event == 5)", bs.DataError, "no events"),
            ("Interval(time, z)", bs.DataError, "'time' is above 'z'"),
            ("Interval(time, time, entry=z)", bs.DataError, "ends before entry"),
            ("time", bs.FormulaError, r"Surv\(time, event\)"),
            ("Surv(time)", bs.FormulaError, r"Surv\(time, event\)"),
        ],
    )
    def test_bad_outcomes(self, data, outcome, error, message):
        with pytest.raises(error, match=message):
            bs.ThresholdRegression(f"{outcome} ~ x1", data)


@pytest.mark.bayes
@pytest.mark.long
def test_the_posterior_is_that_of_the_textbook_model():
    from models.agreement import check_threshold

    formula, data = "Surv(time, event) ~ s(z) + x2", bs.datasets.simulate_threshold(200, seed=2)
    fit, gap = check_threshold(formula, data, draws=1000)
    assert fit.diagnostics.converged and gap < 4
    by_nuts = bs.ThresholdRegression(formula, data).fit("bayes", sampler="nuts", seed=1, draws=1000)
    assert_clean_sampling(by_nuts, least_ess=400)
    assert fit.idata.log_likelihood["outcome"].shape[-1] == 200
    assert fit.quantile(0.5, ONE).estimate == pytest.approx(np.median(fit.quantile(0.5, ONE).draws))


def test_the_example_and_the_command(tmp_path):
    result = run_python(ROOT / "examples/threshold.py", tmp_path)
    assert result.stdout.count("fits badly") == 1, result.stderr
    formula = "Surv(time, rinfct) ~ s(age) + race"
    result = run_python(
        "-m",
        "bayessplines",
        "threshold",
        "example:std",
        formula,
        "--initial",
        "os12m",
        "--out",
        tmp_path,
    )
    assert "initial.os12m" in result.stdout, result.stderr
    assert set(pd.read_csv(tmp_path / "glmm_hazard.csv")["race"]) == {"B", "W"}


def test_a_starting_level_far_from_the_data_is_refused_unless_it_cannot_matter():
    def slope(drift, initial, method="glmm"):
        formula, data = f"Surv(time, status) ~ {drift}", bs.datasets.load("veteran")
        fit = bs.ThresholdRegression(formula, data, initial=initial).fit(method)
        return fit.coefficients().loc[f"initial.{initial}", "estimate"]

    assert slope("karno", "age") == pytest.approx(slope("karno", "I(age - 60)"), rel=1e-4)
    for drift, method in (("s(karno, k=4)", "glmm"), ("karno", "bayes")):
        with pytest.raises(bs.DataError, match=r"values of age.* I\(age - 58.31\)"):
            slope(drift, "age", method)
    assert np.isfinite(slope("s(karno, k=4)", "I(age - 58.31)"))
