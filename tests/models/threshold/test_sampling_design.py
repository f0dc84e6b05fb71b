"""Weights, counts, clusters and subjects in threshold regression."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import check_derivatives

import bayessplines as bs
from bayessplines._cli import main
from bayessplines._state import state_of

DATA = bs.datasets.simulate_threshold(300, seed=3)
DATA = DATA.assign(n=1 + np.arange(300) % 3, family=np.arange(300) % 60, person=np.arange(300))
DATA = DATA.assign(w=1000 * DATA["n"] + 500 * (DATA["x2"] > 0), cause=1 + (DATA["person"] % 7 < 3))
REPEATED = DATA.loc[DATA.index.repeat(DATA["n"])].reset_index(drop=True)
FORMULA, TIMES, ROWS = "Surv(time, event) ~ x1 + x2", [0.4, 0.8], {"x1": 0.5, "x2": [0, 1]}
BOTH = ["estimate", "se"]


def fitted(data=DATA, formula=FORMULA, **options):
    return bs.ThresholdRegression(formula, data, **options).fit(seed=1)


def readings(fit, rows=ROWS):
    curves = [
        fit.survival(TIMES, rows),
        fit.survival(TIMES, rows, average=True),
        fit.restricted_mean(TIMES, rows),
        fit.hazard(TIMES, rows),
        fit.density(TIMES, rows, average=True),
        fit.hazard_ratio(rows, pd.DataFrame(rows)[:1].assign(x1=0), TIMES),
    ]
    return pd.concat([fit.coefficients()[BOTH], *(curve.table()[BOTH] for curve in curves)])


def jackknife(estimates):
    """The standard errors, from the estimates without each cluster."""
    return np.std(estimates, axis=0) * np.sqrt(len(estimates) - 1)


@pytest.mark.parametrize("terms", ["", "+ s(z, bs='ps', k=8)", "+ re(family)"])
def test_counts_are_repeated_rows(terms):
    counted, repeated = (
        fitted(data, FORMULA + terms, initial="x2", counts=counts)
        for data, counts in [(DATA, "n"), (REPEATED, None)]
    )
    rows = ROWS | {"z": 0.5}
    assert_allclose(readings(counted, rows), readings(repeated, rows), rtol=2e-3)
    assert_allclose([counted.loglik, counted.edf], [repeated.loglik, repeated.edf], rtol=1e-3)
    assert_allclose(
        counted.quantile(0.3, rows).estimate, repeated.quantile(0.3, rows).estimate, 1e-3
    )
    assert_allclose(counted.check_survival(TIMES), repeated.check_survival(TIMES), atol=5e-3)
    assert_allclose(counted.residuals().repeat(DATA["n"]), repeated.residuals(), atol=2e-3)


def test_counts_have_the_posterior_of_repeated_rows():
    counted, repeated = (
        bs.ThresholdRegression(FORMULA, data, counts=counts).fit("bayes", seed=1, draws=500)
        for data, counts in [(DATA, "n"), (REPEATED, None)]
    )
    assert_allclose(counted.coefficients()[BOTH], repeated.coefficients()[BOTH], rtol=1e-4)
    with pytest.raises(bs.DataError, match="a row for each person"):
        counted.posterior_predictive(5)


def test_the_weighted_likelihood_of_every_kind_of_row_has_its_derivatives_and_scores():
    data = DATA.assign(entry=DATA["time"] / 3 * (DATA["n"] == 1), left=DATA["time"] * 0.8)
    data["left"] = data["left"].where(data["n"] == 2, data["time"] * (data["family"] > 5))
    data["right"] = data["time"].where(data["event"] == 1)
    data = data[(data["left"] > 0) | data["right"].notna()]
    formula = "Interval(left, right, entry=entry) ~ x1"
    state = state_of(fitted(data, formula, initial="x2", weights="w", cluster="family"))
    likelihood, theta = state.likelihood, state.estimate.theta + 0.05
    check_derivatives(likelihood, theta)
    alone = likelihood.restricted(np.arange(likelihood.n_units) == 7)
    assert_allclose(likelihood.scores(theta).dense[7], alone.derivatives(theta).gradient)
    assert_allclose(likelihood.pointwise(theta[None])[0, 7], alone.value(theta))


def test_the_robust_variance_is_the_infinitesimal_jackknife_over_clusters():
    """Each person is there three times, so the model's own errors would be far too small."""
    once = DATA.assign(family=DATA["family"] % 20)
    data = pd.concat([once] * 3, ignore_index=True)
    options = {"weights": "w", "cluster": "family"}
    fit = fitted(data, **options)

    def some(fit):
        curves = fit.survival(TIMES, ROWS), fit.restricted_mean(TIMES, ROWS, average=True)
        return pd.concat([fit.coefficients()[BOTH], *(curve.table()[BOTH] for curve in curves)])

    moved = [data.assign(w=data["w"] * (1 + 1e-3 * (data["family"] == f))) for f in range(20)]
    influences = [(some(fitted(each, **options)) - some(fit))["estimate"] / 1e-3 for each in moved]
    assert_allclose(some(fit)["se"], np.linalg.norm(influences, axis=0), rtol=5e-3)
    assert_allclose(readings(fit), readings(fitted(once, **options)), rtol=1e-4)
    table = fit.coefficients().loc["x2"]
    assert (table["upper"] - table["estimate"]) / table["se"] == pytest.approx(
        stats.t.isf(0.025, 19)
    )
    assert "robust, over 20 independent units" in str(fit.summary())


def test_sampling_weights_have_no_unit_and_each_row_is_one_person():
    formula, rows = FORMULA + " + s(z, k=6)", ROWS | {"z": 0.5}
    whole, small = (fitted(DATA.assign(w=DATA["w"] * u), formula, weights="w") for u in (1, 1e-5))
    assert_allclose(readings(whole, rows), readings(small, rows), rtol=1e-3)
    weighted, clustered = fitted(weights="n"), fitted(REPEATED, cluster="person")
    assert_allclose(readings(weighted), readings(clustered), rtol=1e-4)
    assert weighted.loglik == pytest.approx(clustered.loglik)


def split(data):
    first = data.assign(start=0.0, time=data["time"] / 2, event=0)
    return pd.concat([first, data.assign(start=data["time"] / 2)], ignore_index=True)


def test_a_subjects_periods_are_one_person():
    formula = "Surv(start, time, event) ~ x1 + x2"
    periods = fitted(split(DATA), formula, id="person", weights="w")
    assert_allclose(readings(periods), readings(fitted(weights="w")), rtol=1e-4)
    sampled = bs.ThresholdRegression(formula, split(DATA), id="person").fit("bayes", seed=1)
    assert state_of(sampled).loo_by_unit[0].shape == (300,)
    twice = split(DATA).assign(event=1)
    with pytest.raises(bs.DataError, match="repeated events"):
        bs.ThresholdRegression(formula, twice, id="person")


@pytest.mark.parametrize(
    ("options", "method", "message"),
    [
        ({"weights": "w", "counts": "n"}, {}, "not both"),
        ({"counts": "z"}, {}, "not a whole number"),
        ({"cluster": ["family"]}, {}, "name of a column"),
        ({"id": "family"}, {}, "cover the same time"),
        ({"weights": "w"}, {"method": "bayes"}, "no robust variance"),
        ({"cluster": "family"}, {"method": "bayes"}, "no robust variance"),
        ({"counts": "n"}, {"method": "pl", "criterion": "working_cv"}, "counts="),
    ],
)
def test_refusals(options, method, message):
    with pytest.raises(bs.DataError, match=message):
        bs.ThresholdRegression(FORMULA, DATA.assign(z=DATA["z"].abs()), **options).fit(**method)


def test_validation_keeps_clusters_whole_and_refuses_weights():
    pairs = pd.concat([DATA, DATA], ignore_index=True)
    fit = bs.ThresholdRegression(FORMULA + " + s(z, k=12)", pairs, cluster="person")
    twice, once = (
        each.fit("pl", criterion="cv", folds=3).validate(times=0.6, folds=3, seed=1).table()
        for each in (fit, bs.ThresholdRegression(FORMULA + " + s(z, k=12)", DATA))
    )
    assert_allclose(twice["estimate"][:3], once["estimate"][:3], atol=0.01)
    assert_allclose(twice["se"][:3], once["se"][:3], rtol=0.05)
    with pytest.raises(bs.DataError, match="a row for each person"):
        fitted(counts="n").validate(folds=3)


def causes(data, first=bs.ThresholdRegression, **options):
    return bs.competing(
        a=first("Surv(time, event & (cause == 1)) ~ x2", data, **options).fit(),
        b=bs.ThresholdRegression(
            "Surv(time, event & (cause == 2)) ~ x2", data, **options | {"cluster": None}
        ).fit(),
    )


def test_competing_counts_are_repeated_rows():
    counted, repeated = causes(DATA, counts="n"), causes(REPEATED)
    assert_allclose(
        *(each.incidence("b", TIMES, ROWS).table() for each in (counted, repeated)), 1e-4
    )
    tables = (each.check_incidence(TIMES).drop(columns="cause") for each in (counted, repeated))
    assert_allclose(*tables, rtol=1e-4)


@pytest.mark.parametrize("first", [bs.Cox, bs.ThresholdRegression])
def test_one_clustered_cause_gives_joint_limits_that_are_a_jackknife(first, tmp_path):
    data = pd.concat([DATA] * 3, ignore_index=True).assign(family=lambda d: d["family"] % 30)

    def risks(both):
        curves = both.incidence("b", TIMES, {"x2": 1}), both.survival(TIMES, {"x2": 1})
        return pd.concat([curve.table() for curve in curves])

    both = causes(data, first, cluster="family")
    left_out = [risks(causes(data[data["family"] != f], first))["estimate"] for f in range(30)]
    assert_allclose(risks(both)["se"], jackknife(left_out), rtol=0.1)
    bs.save(both, tmp_path / "both.fit", rows=False)
    saved, whole = risks(bs.load(tmp_path / "both.fit"))["se"], risks(both)["se"]
    if first is bs.Cox:  # its baseline is pooled, which moves event-free survival
        assert_allclose(saved[:2], whole[:2], rtol=0.02)
    else:
        assert_allclose(saved, whole, rtol=1e-6)


@pytest.mark.parametrize("rows", [True, False])
@pytest.mark.parametrize("options", [{"counts": "n"}, {"weights": "w", "cluster": "family"}])
def test_it_is_saved_and_reported(options, rows, tmp_path):
    fit = fitted(**options)
    bs.save(fit, tmp_path / "a.fit", rows=rows)
    loaded = bs.load(tmp_path / "a.fit")
    assert_allclose(readings(loaded), readings(fit), rtol=1e-12)
    assert loaded.quantile(0.3, ROWS).table().equals(fit.quantile(0.3, ROWS).table())
    if rows:
        assert loaded.check_survival(TIMES).equals(fit.check_survival(TIMES))
        return
    bs.report(loaded, tmp_path / "a.html")
    words = "as numbers of people" if "counts" in options else "robust, over 60"
    assert words in (tmp_path / "a.html").read_text("utf-8")


def test_the_command_takes_them(tmp_path, capsys):
    DATA.to_csv(tmp_path / "a.csv", index=False)
    flags = ["--counts", "n", "--cluster", "family", "--id", "person"]
    with pytest.raises(SystemExit, match="0"):
        main(["threshold", str(tmp_path / "a.csv"), FORMULA, *flags])
    assert "robust, over 60 independent units" in capsys.readouterr().out


def test_an_onset_by_threshold_regression_shares_the_endpoints_clusters():
    """Doubling every person within their own cluster adds no information."""
    data = bs.datasets.simulate_marker(200, seed=1).assign(person=range(200))
    data["first"], data["marked"] = data["onset"].fillna(data["time"]), data["onset"].notna()

    def survival(rows):
        endpoint = bs.PiecewiseExponential(
            "Surv(time, event) ~ marker(onset)", rows, cuts=[0.5], cluster="person"
        )
        onset = bs.ThresholdRegression("Surv(first, marked) ~ 1", rows)
        return bs.illness_death(onset=onset.fit(), endpoint=endpoint.fit()).states([0.5]).table()

    twice = pd.concat([data, data], ignore_index=True)
    assert_allclose(survival(twice)[BOTH], survival(data)[BOTH], rtol=0.05)
