import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from support import check_derivatives, jacobian

import bayessplines as bs

INF = np.inf


@pytest.fixture(scope="module")
def study():
    return bs.datasets.simulate_diary_study(120, condom_use=0.4, condom_p=0.04, seed=2)


@pytest.mark.parametrize(("p", "censored"), [(0.19, 0.15), (0.1, 0.29), (0.07, 0.39)])
def test_the_simulator_censors_independently(p, censored):
    subjects, diary = bs.datasets.simulate_diary_study(10_000, p=p, seed=1)
    assert np.isinf(subjects["right"]).mean() == pytest.approx(censored, abs=0.02)
    assert subjects.eval("left < true_time <= right").all()
    times = np.array([30, 90, 150])
    survival = bs.turnbull("left", "right", subjects).survival(times).estimate
    assert_allclose(survival, np.exp(-0.1 * p * times), atol=0.02)
    last_seen = subjects["right"].where(np.isfinite(subjects["right"]), subjects["left"])
    assert (diary["time"].to_numpy() <= last_seen.to_numpy()[diary["subject"] - 1]).all()


def test_the_probability_of_a_case_worked_on_paper():
    # Three escapes and one infection in two tries: q³(1 - q²) is greatest at q² = 3/5.
    fit = bs.transmission([5, 4], [9, INF], [[1, 5, 6, 9, 12], [2, 7]])
    assert fit.probability().estimate[0] == pytest.approx(1 - 0.6**0.5)
    assert fit.loglik == pytest.approx(np.log(0.6**1.5 * 0.4))


def test_covariates_agree_with_a_plain_likelihood(study, monkeypatch):
    subjects, diary = study
    subjects = subjects.assign(age=subjects["subject"] % 7)
    joined = diary.merge(subjects)
    x = np.column_stack([np.ones(len(joined)), joined["condom"], joined["age"]])
    inside = (joined["time"] > joined["left"]).to_numpy()
    groups = [rows.index for _, rows in joined[inside].groupby("subject")]

    def loglik(beta):
        q = special.expit(-x @ beta)
        return np.log(q[~inside]).sum() + sum(np.log(1 - q[rows].prod()) for rows in groups)

    best = optimize.minimize(lambda beta: -loglik(beta), [-2, 0, 0]).x
    hessian = jacobian(lambda beta: jacobian(loglik, beta, 1e-4), best, 1e-4)
    module, problems = sys.modules[bs.transmission.__module__], []
    fit_mixed = module.fit_mixed
    monkeypatch.setattr(module, "fit_mixed", lambda p, o: problems.append(p) or fit_mixed(p, o))
    fit = bs.transmission("left", "right", diary, subjects, formula="condom + age")
    assert_allclose(fit.coefficients()["estimate"], best, atol=1e-4)
    assert_allclose(fit.coefficients()["se"], np.diag(np.linalg.inv(-hessian)) ** 0.5, rtol=1e-3)
    risk = fit.probability({"condom": 1, "age": 2}).estimate
    assert risk == pytest.approx(special.expit(best @ [1, 1, 2]), rel=1e-3)
    check_derivatives(problems[0].likelihood, np.array([0.3, -0.5, 0.2]))


def test_recovers_the_risk_with_and_without_condoms():
    subjects, diary = bs.datasets.simulate_diary_study(5000, condom_use=0.5, seed=1)
    fit = bs.transmission("left", "right", diary, subjects, formula="condom")
    table = fit.probability({"condom": [0, 1]}).table()
    assert (np.abs(table["estimate"] - [0.1, 0.02]) < 3 * table["se"]).all()
    assert (table["se"] < 0.003).all()


def test_perfect_protection_warns():
    subjects, diary = bs.datasets.simulate_diary_study(60, seed=1)
    diary["safe"] = diary.merge(subjects).eval("time < left / 2")
    with pytest.warns(bs.SeparationWarning, match="safe"):
        bs.transmission("left", "right", diary, subjects, formula="safe")


def test_geometric_weights_worked_on_paper():
    estimate = bs.kernel_em(
        [5, 9], [9, INF], diary=[[1, 5, 6, 8], [2]], bandwidth=0.5, boundary="none", end=20
    )
    q, at = 0.6**0.5, np.array([5.5, 6.5, 7.5])
    expected = (stats.norm.pdf(at, 6, 0.5) + q * stats.norm.pdf(at, 8, 0.5)) / (1 + q) / 2
    assert_allclose(estimate.density(at).estimate, expected, atol=2e-3)


def test_count_weights_agree_with_a_plain_iteration():
    left, right, diary = [0, 2, 3, 6], [10, 6, 10, INF], [[1, 4, 5, 9], [2.5, 4], [7], [3]]
    x = np.arange(0.01, 10, 0.02)
    gap = np.searchsorted([0, 2, 3, 6, 10], x) - 1
    per_day = np.array([[1, 0, 2, 1], [0, 1, 1, 0], [0, 0, 0, 1], [0, 0, 0, 1]]) / [2, 1, 3, 4]
    matrix = np.column_stack([per_day[:, gap], [0, 0, 0, 1 / 4]])
    spread = 0.02 * sum(stats.norm.pdf(x[:, None] - y) for y in (x, -x, 20 - x))
    mass = np.ones(len(x) + 1)
    for _ in range(300):
        mass *= (matrix / (matrix @ mass)[:, None]).mean(axis=0)
        mass[:-1] = spread @ mass[:-1]
    estimate = bs.kernel_em(left, right, diary=diary, diary_weights="counts", bandwidth=1)
    assert_allclose(estimate.density(x).estimate, mass[:-1] / 0.02, rtol=0.005)


def test_geometric_weights_are_consistent_and_uniform_imputation_is_late():
    subjects, diary = bs.datasets.simulate_diary_study(20_000, p=0.19, seed=1)
    times = np.array([20, 50, 90])
    truth = np.exp(-0.019 * times)
    geometric = bs.kernel_em("left", "right", subjects, diary=diary, bandwidth=2)
    assert_allclose(geometric.survival(times).estimate, truth, atol=0.01)
    uniform = bs.harezlak_tu("left", "right", diary, subjects, imputations=5)
    assert uniform.survival(20).estimate[0] > truth[0] + 0.03


def test_harezlak_tu_averages_kaplan_meier_over_the_encounters_in_each_interval():
    # The first subject is infected at 3 or at 7; the last is censored at 3, and at risk then.
    diary = [[1, 3, 7, 11], [5], [2]]
    estimate = bs.harezlak_tu([2, 4, 3], [8, 6, INF], diary, imputations=2000, draws=100)
    assert_allclose(estimate.survival([2.9, 3, 5, 7]).estimate, [1, 5 / 6, 1 / 4, 0], atol=0.02)
    assert estimate.quantile(0.5).estimate[0] == 5


def test_harezlak_tu_has_binomial_errors_when_the_diary_leaves_no_doubt():
    times = np.arange(1.0, 201)
    table = bs.harezlak_tu(times - 1, times + 1, times[:, None]).survival(100).table()
    assert_allclose(table[["estimate", "se"]], [[0.5, np.sqrt(0.25 / 200)]], rtol=0.1)


def test_long_and_wide_diaries_are_the_same(study):
    subjects, diary = study
    lists = [diary.loc[diary["subject"] == s, "time"].tolist() for s in subjects["subject"]]
    wide = pd.DataFrame([dict(enumerate(row)) for row in lists])

    def density(diary, data=subjects, **options):
        estimate = bs.kernel_em("left", "right", data, diary=diary, bandwidth=10, **options)
        return estimate.density([20, 60, 150]).estimate

    expected = density(diary)
    for other in (lists, wide, wide.to_numpy(), wide.assign(subject=subjects["subject"])[::-1]):
        assert_allclose(density(other), expected)
    names = {"subject": "who", "time": "day"}
    shuffled = [table.rename(columns=names).sample(frac=1, random_state=1) for table in study]
    assert_allclose(density(*shuffled[::-1], id="who", time="day"), expected)
    assert_allclose(density(diary, subjects.set_index("subject")), expected)


def test_counts_are_numbers_of_people(study):
    subjects, diary = study
    twice = [pd.concat([t, t[t["subject"] <= 40].eval("subject = -subject")]) for t in study]
    counts = 1 + (subjects["subject"] <= 40)
    fits = (
        bs.transmission("left", "right", twice[1], twice[0]),
        bs.transmission("left", "right", diary, subjects, counts=counts),
    )
    assert_allclose(*(fit.coefficients() for fit in fits))


def test_an_infection_with_no_encounter_is_counted_and_kept():
    left, right, diary = [0, 4, 6], [4, 8, INF], [[3], [1], [2]]
    message = r"1 subject of 2 infected \(row 1\)"
    with pytest.warns(bs.DataWarning, match=message):
        estimate = bs.kernel_em(left, right, diary=diary, bandwidth=0.1)
    assert estimate.survival(4).estimate[0] == pytest.approx(2 / 3, abs=0.01)
    with pytest.warns(bs.DataWarning, match=message):
        estimate = bs.harezlak_tu(left, right, diary, imputations=1000)
    assert estimate.survival(6).estimate[0] == pytest.approx(0.5, abs=0.02)
    with pytest.warns(bs.DataWarning, match=message):
        assert bs.transmission(left, right, diary).probability().estimate == pytest.approx(1 / 3)


@pytest.mark.parametrize(
    ("diary", "message"),
    [
        ({"subject": ["a", "z"], "time": [1, 2]}, r"not in the data \(z\) in row 1"),
        ({"subject": ["a", "b"], "time": [1, -2]}, "negative times in row 1"),
        ({"subject": ["a", "b"], "time": [1, None]}, "'time' is empty in row 1"),
        ({"subject": ["a", "b"], "time": [90, 99]}, "same unit"),
        ({"person": ["a", "b"], "time": [1, 2]}, "id="),
        ({"subject": ["a", "a"], "day": [1, 2]}, "subjects repeat"),
        ([[1], [2], [3]], "3 rows and the data 2"),
        ([1, 2], "Cannot read"),
        ({"subject": ["a", "b"], "time": [1, 3], "x": [1, None]}, "'x' is empty in the diary"),
        ({"subject": ["a", "b"], "time": [1, 3]}, "Neither the diary nor the data"),
    ],
)
def test_bad_diaries_are_named(diary, message):
    data = {"subject": ["a", "b"], "l": [0, 2], "r": [4, 6]}
    with pytest.raises(bs.DataError, match=message):
        bs.transmission("l", "r", diary, data, formula="x")


def test_diaries_that_could_be_matched_wrongly_are_refused():
    with pytest.raises(bs.DataError, match="'subject' repeats in rows 0, 1"):
        bs.harezlak_tu([0, 1], [2, 3], {"subject": [7], "time": [1]}, id=[7, 7])
    reordered = pd.DataFrame({"l": [0, 1], "r": [2, 3]}, index=[1, 0])
    with pytest.raises(bs.DataError, match="row labels are not the data's"):
        bs.harezlak_tu("l", "r", pd.DataFrame([[2], [1]]), reordered)
    with pytest.raises(bs.DataError, match="numbers the rows"):
        bs.harezlak_tu([0] * 10, [20] * 10, {"X": range(1, 11), "first": 5})


@pytest.mark.parametrize(
    ("diary", "message"),
    [([[3, 0], [2, 4]], "not zeros"), ({"a": [1, 3], "b": [2, 4]}, "dict of columns needs")],
)
def test_diaries_that_could_be_misread(diary, message):
    with pytest.raises(bs.DataError, match=message):
        bs.transmission([2, 3], [5, 6], diary)
