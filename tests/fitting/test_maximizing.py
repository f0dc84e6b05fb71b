"""The `pl` and `glmm` engines against plain, slow versions of themselves."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from support import jacobian, shared

import bayessplines as bs
from bayessplines._fitting import newton, small_groups
from bayessplines._fitting.descent import descend
from bayessplines._fitting.laplace import Laplace
from bayessplines._fitting.newton import Problem
from bayessplines._terms import predictor

COUNTS = "Counts(pos, total) ~ "


def plain_fit(x, z, counts, sp):
    """Penalized IRLS: the coefficients, log-likelihood, edf and negative restricted likelihood."""
    design, penalty = np.hstack([x, z]), np.diag([0] * x.shape[1] + [sp] * z.shape[1])
    y, n, beta = counts.pos.to_numpy(), counts.total.to_numpy(), np.zeros(len(penalty))
    for _ in range(25):
        p = special.expit(design @ beta)
        information = design.T * (n * p * (1 - p)) @ design
        beta = np.linalg.solve(information + penalty, information @ beta + design.T @ (y - n * p))
    loglik = stats.binom.logpmf(y, n, p).sum()
    log_ratio = np.linalg.slogdet(information + penalty)[1] - z.shape[1] * np.log(sp)
    edf = np.trace(np.linalg.solve(information + penalty, information))
    return beta, loglik, edf, (beta @ penalty @ beta + log_ratio) / 2 - loglik


@pytest.fixture
def model(counts):
    return bs.Seroprevalence(COUNTS + "s(age, bs='tp')", counts, age_band=0)


@pytest.fixture
def xz(model):
    form = model.mixed_form()
    return form.X.to_numpy(), form.Z["s(age)"]


@pytest.mark.parametrize("link", ["Logit", "Probit", "CLogLog"])
@pytest.mark.parametrize("method", ["pl", "glmm"])
def test_without_penalties_it_is_a_glm(people, link, method):
    formula = "seropositive ~ log(age) * sex + offset(age / 50)"
    fit = bs.Seroprevalence(formula, people, link.lower()).fit(method)
    family = sm.families.Binomial(getattr(sm.families.links, link)())
    glm = sm.GLM.from_formula(
        "seropositive ~ np.log(age) * sex", people, family=family, offset=people.age / 50
    ).fit(tol=1e-13)
    table = fit.coefficients().loc[[name.replace("np.", "") for name in glm.params.index]]
    expected = np.column_stack([glm.params, glm.bse, glm.conf_int(), glm.pvalues])
    assert_allclose(table, expected, rtol=1e-5)
    assert (fit.loglik, fit.edf) == pytest.approx((glm.llf, 4))


def test_reml_minimum_and_profile_interval(model, xz, counts):
    def criterion(log_sp):
        return plain_fit(*xz, counts, np.exp(log_sp))[3]

    best = optimize.minimize_scalar(criterion, (-2, 4), tol=1e-10)
    fit = model.fit()
    row = fit.smooths().loc["s(age)"]
    assert row["sp"] == pytest.approx(np.exp(best.x), rel=1e-3)
    assert row["sd"] == pytest.approx(row["sp"] ** -0.5)
    assert fit.score == pytest.approx(best.fun, abs=1e-6)
    for limit in row[["sd_lower", "sd_upper"]]:
        assert 2 * (criterion(-2 * np.log(limit)) - best.fun) == pytest.approx(3.8415, abs=0.01)


@pytest.mark.parametrize("criterion", ["ubre", "gcv", "aic"])
def test_criteria(model, xz, counts, criterion):
    n, saturated = (
        len(counts),
        stats.binom.logpmf(counts.pos, counts.total, counts.pos / counts.total),
    )

    def score(log_sp):
        _, loglik, edf, _ = plain_fit(*xz, counts, np.exp(log_sp))
        deviance = 2 * (saturated.sum() - loglik)
        scores = {"ubre": (deviance + 2 * edf) / n - 1, "gcv": n * deviance / (n - edf) ** 2}
        return scores.get(criterion, 2 * edf - 2 * loglik)

    fit = model.fit("pl", criterion=criterion)
    chosen = np.log(fit.smooths()["sp"].iloc[0])
    assert fit.score == pytest.approx(score(chosen), abs=1e-7)
    assert fit.score < min(score(chosen - 0.05), score(chosen + 0.05))
    assert fit.selection.query("chosen")["score"].item() == pytest.approx(fit.score)


def test_leave_one_out_cross_validation(xz, counts):
    model = bs.Seroprevalence(COUNTS + "s(age, bs='tp', sp=2)", counts, age_band=0)
    expected = 0
    for i, row in counts.iterrows():
        beta = plain_fit(*(np.delete(part, i, 0) for part in xz), counts.drop(i), 2)[0]
        expected -= 2 * stats.binom.logpmf(
            row.pos, row.total, special.expit(np.hstack(xz)[i] @ beta)
        )
    assert model.fit("pl", criterion="cv", folds=len(counts)).score == pytest.approx(expected)


def test_cross_validation_finds_a_minimum(model):
    fit = model.fit("pl", criterion="cv", folds=5, search="global")
    assert fit.score == pytest.approx(fit.selection["score"].min())
    assert 3 < fit.edf < 8


def test_reported_sp_can_be_fixed(model, counts):
    fit = model.fit("pl")
    sp = fit.smooths()["sp"].iloc[0]
    fixed = bs.Seroprevalence(COUNTS + f"s(age, bs='tp', sp={sp})", counts, age_band=0)
    for method in ("pl", "glmm"):
        assert fixed.fit(method).edf == pytest.approx(fit.edf)


@pytest.mark.filterwarnings("ignore::bayessplines.BasisWarning")
def test_the_second_minimum_of_the_parvovirus_data():
    model = bs.Seroprevalence("seropositive ~ s(age, bs='tp')", shared("parvob19_be_2001_2003"))
    assert "lower minimum, about 0.1195" in model.fit("pl").summary()
    lowest = model.fit("pl", search="global")
    assert lowest.edf == pytest.approx(9.75, abs=0.01)
    assert lowest.score == pytest.approx(0.11953, abs=1e-5)
    assert "lower minimum" not in lowest.summary()
    intercept = model.fit(approximation="pql").coefficients().loc["Intercept", "estimate"]
    assert intercept == pytest.approx(0.7122306, abs=1e-6)


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ("s(age, bs='ad', k=12)", {"link": "cloglog"}),
        ("s(age) + re(age)", {"age_band": 0}),
        ("s(age)", {"overdispersion": True, "link": "probit"}),
    ],
)
def test_reml_gradient(counts, terms, options):
    built = bs.Seroprevalence(COUNTS + terms, counts, **options)._built[0]
    laplace = Laplace(Problem.flat(built.likelihood, built.design.layout))
    log_sp = np.linspace(-1, 2, len(built.design.layout.free))
    expected = jacobian(lambda x: laplace(x).value, log_sp, 1e-3)
    assert_allclose(laplace.gradient(laplace(log_sp)), expected, atol=2e-5)


def clustered(n_groups, sd, seed=0):
    rng = np.random.default_rng(seed)
    group, age = np.repeat(np.arange(n_groups), 8), rng.uniform(1, 60, 8 * n_groups)
    logit = np.log(age / 20) + rng.normal(0, sd, n_groups)[group]
    return pd.DataFrame(
        {"group": group, "age": age, "y": rng.random(len(age)) < special.expit(logit)}
    )


@pytest.mark.parametrize("options", [{}, {"approximation": "pql"}, {"method": "pl"}])
def test_sparse_random_intercepts_equal_dense_ones(monkeypatch, options):
    def results():
        model = bs.Seroprevalence("y ~ s(age, bs='tp') + re(group)", clustered(60, 1))
        fit = model.fit(**options, bands="conditional")
        curves = fit.predict({"age": [9, 30], "group": [4, 59]}), fit.term("re(group)")
        tables = [curve.table().iloc[:, -4:] for curve in curves] + [fit.smooths().iloc[:, :-1]]
        return fit._state.design.n_dense, tables

    monkeypatch.setattr(small_groups, "_HARMLESS", 1e6)  # only the tail allows for its bias
    sparse_size, sparse = results()
    monkeypatch.setattr(predictor, "_LARGE_RANDOM", 1000)
    dense_size, dense = results()
    assert (sparse_size, dense_size) == (10, 70)
    for a, b in zip(sparse, dense, strict=True):
        assert_allclose(a, b, rtol=2e-3, atol=1e-4)


def test_thousands_of_random_intercepts():
    row = bs.Seroprevalence("y ~ s(age) + re(group)", clustered(3000, 0.7)).fit().smooths().iloc[1]
    assert row["sd"] == pytest.approx(0.7, abs=0.07)
    assert row["p_value"] < 1e-10


def test_corrected_bands_average_over_sigma(model, xz, counts):
    design, y, n = np.hstack(xz), counts.pos.to_numpy(), counts.total.to_numpy()
    plain = model.fit(bands="conditional").predict(counts).table()
    total, mass = 0, 0
    for sd in np.exp(np.linspace(-4, 3, 60)):
        beta, _, _, value = plain_fit(*xz, counts, sd**-2)
        p = special.expit(design @ beta)
        precision = design.T * (n * p * (1 - p)) @ design + np.diag([0, 0] + [sd**-2] * 8)
        variance = np.diag(design @ np.linalg.solve(precision, design.T))
        weight = np.exp(-value) * stats.t.pdf(sd / 2.5, 3) * sd
        total, mass = (
            total + weight * (variance + (design @ beta - plain.estimate) ** 2),
            mass + weight,
        )
    corrected = model.fit(bands="corrected").predict(counts).table()
    assert len(y) == len(corrected)
    assert (plain.attrs["bands"], corrected.attrs["bands"]) == ("conditional", "corrected")
    assert_allclose(corrected["estimate"], plain["estimate"])
    assert_allclose(corrected["se"], np.sqrt(total / mass), rtol=0.01)
    usual = model.fit().predict(counts).table()
    assert_allclose(usual["se"], plain["se"])
    assert_allclose(usual["upper"] - usual["estimate"], 1.96 * np.sqrt(total / mass), rtol=0.05)


@pytest.mark.parametrize("method", ["pl", "glmm"])
def test_a_list_of_k_is_searched(counts, method):
    def fit(k):
        return bs.Seroprevalence(COUNTS + f"s(age, bs='ns', k={k}, fx=True)", counts).fit(method)

    best = min((3, 4, 5, 6, 7), key=lambda k: 2 * k - 2 * fit(k).loglik)
    searched = fit("range(3, 8)")
    assert searched.edf == pytest.approx(best)
    assert searched.selection["k"].tolist() == [3, 4, 5, 6, 7]
    assert searched.selection.query("chosen")["k"].item() == best


def test_a_fit_that_does_not_converge_says_so(model, monkeypatch):
    monkeypatch.setattr(newton, "_MOST_STEPS", 1)
    monkeypatch.setattr(newton, "_FEW_STEPS", 1)
    with pytest.warns(bs.ConvergenceWarning):
        fit = model.fit()
    monkeypatch.undo()
    assert not fit.diagnostics.converged
    assert "did not converge" in fit.summary()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "reml"}, "Unknown method"),
        ({"criterion": "gcv"}, "belongs to 'pl'"),
        ({"method": "pl", "criterium": "gcv"}, "Did you mean 'criterion'"),
        ({"method": "pl", "criterion": "bic"}, "Unknown criterion"),
        ({"method": "pl", "folds": 5}, "criterion='cv'"),
        ({"method": "pl", "criterion": "cv", "folds": 500}, "more than the 60 rows"),
        ({"approximation": "agq"}, "Unknown approximation"),
        ({"method": "bayes", "draws": 0}, "draws must be"),
        ({"method": "bayes", "priors": {"s(agee)": bs.priors.HalfNormal(1)}}, r"mean 's\(age\)'"),
        ({"method": "bayes", "priors": {"s(age)": bs.priors.Normal(0, 1)}}, "HalfNormal"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_bad_options(model, options, message):
    with pytest.raises(bs.DataError, match=message):
        model.fit(**options)


@pytest.mark.parametrize("curvature", [0.0, np.nan])
def test_a_descent_whose_curvature_is_lost_stops_unconverged(curvature):
    found = descend(
        lambda x: SimpleNamespace(x=x, value=x @ x),
        lambda point: 2 * point.x,
        np.ones(2),
        np.ones(2, dtype=bool),
        3.0,
        hessian=lambda point: np.full((2, 2), curvature),
    )
    assert not found.converged and found.point.value == 2
