"""`effect`, `tests`, `covariance` and `pool`, which every regression has."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose
from scipy import stats

import bayessplines as bs
from bayessplines._inference.term_tests import least_of_nested

pytestmark = pytest.mark.filterwarnings("ignore::bayessplines.BasisWarning")
NUMBERS = ["estimate", "se", "lower", "upper"]


@pytest.fixture(scope="module")
def women():
    data = bs.datasets.load("rotterdam").iloc[::5]
    return data.assign(meno=np.where(data["meno"], "post", "pre"))


@pytest.fixture(scope="module")
def cox(women):
    return bs.Cox("Surv(rtime, recur) ~ s(nodes, by=meno, k=5) + size + age", women).fit()


def test_an_effect_is_the_hazard_ratio_whatever_cancels(cox):
    effect = cox.effect("nodes", [0, 5], reference=2, by="meno").table()
    rows = effect[["meno", "nodes"]].assign(size=">50", age=33)
    assert_allclose(effect[NUMBERS], cox.hazard_ratio(rows, rows.assign(nodes=2)).table()[NUMBERS])


def test_a_smooth_effect_has_nearly_the_limits_of_corrected_bands(women, tmp_path):
    model, at = bs.GAM("log(rtime) ~ s(age)", women), {"age": [35, 50, 80]}
    plain, corrected = model.fit(), model.fit(bands="corrected")
    bs.save(plain, tmp_path / "plain.fit", rows=False)
    expected = corrected.effect("age", at["age"], reference=60).table()
    for fit in (plain, bs.load(tmp_path / "plain.fit")):
        found = fit.effect("age", at["age"], reference=60).table()
        assert found.attrs["bands"] == "corrected"
        assert_allclose(found["se"], expected["se"], rtol=0.1)
    mean = pickle.loads(pickle.dumps(plain.mean(at)))
    usual = pickle.loads(pickle.dumps(plain.predict(at))).table()
    conditional = model.fit(bands="conditional").predict(at).table()
    assert_allclose(mean.table()[["lower", "upper"]], usual[["lower", "upper"]])
    assert_allclose(usual["se"], conditional["se"])
    assert (usual["upper"] > conditional["upper"]).all()


def test_the_band_of_a_curve_that_is_estimated_as_a_line_allows_for_a_bend():
    x = np.linspace(-1, 1, 200)
    model = bs.GAM("y ~ s(x)", {"x": x, "y": x + np.resize([1.0, -1.0], 200)})
    usual, conditional = (
        model.fit(bands=b).term("s(x)", [0]).table() for b in (None, "conditional")
    )
    assert conditional["upper"][0] < 0.005 < 0.05 < usual["upper"][0]


def test_a_factors_effect_is_its_coefficients(cox):
    effect = cox.effect("size").table().set_index("size")
    expected = cox.coefficients(exponentiate=True).loc["size[T.>50]", NUMBERS]
    assert_allclose(effect.loc[">50"], expected)
    turned = cox.effect("size", "20-50", reference=">50").estimate
    assert turned * expected["estimate"] == pytest.approx(1)


def test_an_effect_in_time(women):
    fit = bs.Cox("Surv(rtime, recur) ~ tv(hormon, k=4) + tv(age, k=4)", women).fit()
    curve = fit.effect("hormon").table()
    term = fit.term("tv(hormon)", curve["time"]).table()
    assert_allclose(np.log(curve[["estimate", "lower"]]), term[["estimate", "lower"]], atol=1e-9)
    assert fit.effect("age").table()["time"].nunique() == 3
    assert list(fit.tests()["test"]) == ["overall", "time-varying"] * 2


def test_each_model_reports_on_its_own_scale(women):
    survey = bs.datasets.load("serosurvey").iloc[:400]
    threshold = bs.ThresholdRegression("Surv(rtime, recur) ~ nodes", women, initial="age").fit()
    for effect, words in [
        (bs.Seroprevalence("seropositive ~ age + sex", survey).fit().effect("sex"), "Odds ratio"),
        (
            bs.Catalytic("seropositive ~ sex", survey, age="age").fit().effect("sex"),
            "Ratio of forces",
        ),
        (threshold.effect("nodes"), "Difference in drift"),
        (threshold.effect("age"), "Ratio of initial levels"),
        (bs.GAM("age ~ meno", women).fit().effect("meno"), "Difference in mean"),
    ]:
        assert repr(effect).startswith(words)


def test_what_has_no_effect_is_refused(cox, women):
    stratified = bs.Cox("Surv(rtime, recur) ~ age * meno + strata(meno)", women).fit()
    for ask, words in [
        (lambda: cox.effect("nodes"), "depends on 'meno'"),
        (lambda: cox.effect("node"), "Did you mean"),
        (lambda: cox.effect("size", reference="huge"), "a level of"),
        (lambda: cox.effect("age", reference=[1, 2]), "one value"),
        (lambda: cox.effect("age", by="sex"), "not another variable"),
        (lambda: cox.effect("age", [np.nan]), "empty"),
        (lambda: stratified.effect("meno", by="age"), "no effect of its own"),
    ]:
        with pytest.raises(bs.DataError, match=words):
            ask()


def test_the_figure(cox, women):
    effect = pickle.loads(pickle.dumps(cox.effect("nodes", reference=1, by="meno")))
    assert effect.table()["nodes"].max() < women["nodes"].quantile(0.995)
    first, second = effect.plot().figure.axes
    assert first.get_yscale() == "log" and first.get_ylim() == second.get_ylim()
    assert [ax.get_title("left") for ax in (first, second)] == [
        f"meno = {level}, against nodes = 1" for level in ("post", "pre")
    ]
    p = cox.tests().set_index(["term", "test"]).loc[("s(nodes):meno", "interaction"), "p_value"]
    assert f"P for interaction = {p:.2f}"[:-1] in first.texts[0].get_text() and first.patches
    assert len(effect.plot(plt.subplots()[1]).get_legend().texts) == 2
    straight = bs.Cox("Surv(rtime, recur) ~ nodes", women).fit()
    panels = bs.compare(cox, straight).plot_effect("nodes").figure.axes
    assert [sum(line.get_gid() == "estimate" for line in ax.lines) for ax in panels] == [2, 2]


def test_tests_do_not_depend_on_the_reference_level_or_the_origin(women):
    formulas = ["age * size", "I(age - 50) * C(size, reference='>50')"]
    a, b = (bs.Cox(f"Surv(rtime, recur) ~ {terms}", women).fit().tests() for terms in formulas)
    assert list(a["df"]) == [3, 4, 2] and list(a["test"]) == ["overall", "overall", "interaction"]
    assert_allclose(a["statistic"], b["statistic"], rtol=1e-5)
    nested = bs.Cox("Surv(rtime, recur) ~ size + age:size", women).fit().tests()
    assert_allclose(nested["statistic"].iloc[1:], a["statistic"].iloc[[0, 2]], rtol=1e-5)


def test_a_wald_test_follows_from_the_covariance(cox):
    covariance, own = cox.covariance(), ["size[T.<=20]", "size[T.>50]"]
    table = cox.coefficients()
    assert_allclose(np.sqrt(np.diag(covariance.loc[table.index, table.index])), table["se"])
    beta = pd.Series(covariance.attrs["estimate"])[own]
    assert_allclose(beta, table.loc[own, "estimate"])
    statistic = beta @ np.linalg.solve(covariance.loc[own, own], beta)
    assert cox.tests().set_index("term").loc["size", "statistic"] == pytest.approx(statistic)


def test_tests_find_what_is_there_and_nothing_else():
    rng = np.random.default_rng(3)
    x, z, w = rng.uniform(size=(3, 600))
    group = rng.choice(["a", "b"], 600, p=[0.9, 0.1])
    y = np.sin(7 * x) + z + w + rng.normal(0, 0.5, 600)
    data = pd.DataFrame({"x": x, "z": z, "w": w, "group": group, "y": y})

    def p_values(data):
        tests = bs.GAM("y ~ s(x, by=group) + te(z, w)", data).fit().tests()
        return tests.set_index(["term", "test"])["p_value"]

    interactions = [("s(x):group", "interaction"), ("te(z,w)", "interaction")]
    p = p_values(data)
    assert p["s(x):group", "nonlinear"] < 1e-9 and (p[interactions] > 0.05).all()
    changed = data.assign(y=y + 3 * z * w + (group == "b") * np.cos(7 * x))
    assert (p_values(changed)[interactions] < 1e-3).all()


def test_the_least_of_nested_p_values_against_simulation():
    ranks = [1, 2, 4, 8]
    sums = np.random.default_rng(0).chisquare(1, (200_000, 8)).cumsum(axis=1)
    least = stats.chi2.sf(sums[:, np.subtract(ranks, 1)], ranks).min(axis=1)
    for p in (0.3, 0.02):
        assert least_of_nested(p, ranks) == pytest.approx((least < p).mean(), rel=0.03)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("bs='ns', knots=[30], boundary=[40, 70]", "strictly between"),
        ("bs='ns', boundary=[70, 40]", "two outer knots"),
        ("bs='ns', boundary=[200, 300]", "too little"),
        ("bs='cr', boundary=[40, 70]", "These do: ns"),
    ],
)
def test_bad_boundaries(women, options, words):
    with pytest.raises(bs.FormulaError, match=words):
        bs.GAM(f"nodes ~ s(age, {options})", women)


def test_a_spline_is_straight_beyond_its_boundary_on_many_rows():
    x = np.random.default_rng(0).normal(size=12_000)
    data = {"x": x, "y": np.sin(x) + np.random.default_rng(1).normal(size=len(x))}
    fit = bs.GAM("y ~ s(x, bs='ns', knots=[0], boundary=[-1, 1], fx=True)", data).fit()
    cube = np.maximum(x[:, None] - [-1, 0, 1], 0) ** 3 @ [1, -2, 1]
    columns = np.column_stack([np.ones(len(x)), x, cube])
    expected = columns @ np.linalg.lstsq(columns, data["y"], rcond=None)[0]
    assert_allclose(fit.mean(data).estimate, expected, atol=1e-7)


@pytest.fixture(scope="module")
def imputed(women):
    rng = np.random.default_rng(0)
    return [women.assign(age=women["age"] + rng.normal(0, 8, len(women))) for _ in range(4)]


def test_rubins_rules_by_hand(imputed):
    fits = [bs.GAM("log(rtime) ~ age", data.iloc[:30]).fit() for data in imputed]
    beta, se = np.array([fit.coefficients().loc["age", ["estimate", "se"]] for fit in fits]).T
    between = 1.25 * beta.var(ddof=1)
    total = (se**2).mean() + between
    share = between / total
    df = 1 / (share**2 / 3 + 1 / (29 / 31 * 28 * (1 - share)))
    pooled = bs.pool(fit.effect("age", [50, 51], reference=50) for fit in fits).table()
    half = stats.t.ppf(0.975, df) * np.sqrt(total)
    expected = [beta.mean(), np.sqrt(total), beta.mean() - half, beta.mean() + half, share]
    assert_allclose(pooled.iloc[1, 1:], expected, rtol=1e-4)
    assert_allclose(pooled.iloc[0, 1:], 0, atol=1e-12)


def test_ratios_and_survival_are_pooled_on_the_scales_of_their_limits(imputed):
    fits = [bs.Cox("Surv(rtime, recur) ~ age", data).fit() for data in imputed]
    effects = [fit.effect("age", [30, 50, 70], reference=50) for fit in fits]
    pooled = pickle.loads(pickle.dumps(bs.pool(effects)))
    assert_allclose(pooled.estimate, stats.gmean([each.estimate for each in effects]))
    assert (pooled.table(simultaneous=True)["upper"] >= pooled.table()["upper"]).all()
    assert not pooled.plot().texts
    curves = [fit.survival([1000, 3000], {"age": 70}) for fit in fits]
    table = bs.pool(curves).table()
    assert_allclose(table["estimate"], np.mean([c.estimate for c in curves], axis=0), atol=1e-3)
    assert (table["se"] > np.mean([c.table()["se"] for c in curves], axis=0)).all()
    for curves, words in [
        (effects[:1], "two or more"),
        (fits, "two or more"),
        ([*effects, effects[1]], "from one fit"),
        ([fit.effect("age", reference=50) for fit in fits], "same points"),
        ([fit.effect("age", 60, reference=i) for i, fit in enumerate(fits)], "references"),
    ]:
        with pytest.raises(bs.DataError, match=words):
            bs.pool(curves)
