"""bs="age", and the order of the penalty."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import bayessplines as bs
from bayessplines._errors import ExtrapolationWarning, FormulaError
from bayessplines._terms.age import ForceByAge, PrevalenceByAge
from bayessplines._terms.sample import Sample

pytestmark = pytest.mark.filterwarnings(
    "ignore::bayessplines.ExtrapolationWarning", "ignore::bayessplines.NegativeForceWarning"
)

AGE = "s(age, bs='age')"
MODELS = [bs.Seroprevalence, bs.Catalytic]
WHOLE = np.arange(1.0, 61.0)


def exact(prevalence, ages=WHOLE):
    """Counts with next to no noise."""
    return pd.DataFrame({"age": ages, "pos": np.round(1e5 * prevalence), "total": 10**5})


def test_the_splines_are_the_stated_functions():
    sample, x = Sample.of(WHOLE, np.ones(60)), np.geomspace(1, 60, 500)
    t = (np.sqrt(x) - 1) / (np.sqrt(60) - 1)
    expected = np.column_stack([t**0, t, np.log(x), np.sin(np.pi * np.outer(t, range(1, 14)))])
    assert_allclose(PrevalenceByAge((1, 60), 1).basis(sample, 16).spline(x), expected, atol=1e-3)
    x = np.linspace(0, 1, 500) ** 2
    expected = np.cos(np.pi * np.outer(np.sqrt(x), range(25)))
    assert_allclose(ForceByAge(60).basis(sample, 25).spline(60 * x), expected, atol=1e-3)


@pytest.mark.parametrize(
    "make",
    [bs.Catalytic, partial(bs.Seroprevalence, link="cloglog")],
)
def test_a_constant_force_is_unpenalized_and_holds_from_birth(make):
    fit = make(f"Counts(pos, total) ~ {AGE}", exact(-np.expm1(-0.04 * WHOLE)), age_band=0).fit()
    assert fit.edf < 3.01
    assert_allclose(fit.force_of_infection([0, 0.3, 1, 20, 60]).estimate, 0.04, rtol=2e-3)
    assert_allclose(fit.risk(0, [0.5, 5]).estimate, -np.expm1([-0.02, -0.2]), rtol=2e-3)


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
@pytest.mark.parametrize("method", ["pl", "glmm", "bayes"])
def test_no_draw_turns_upwards_below_the_youngest_age(people, link, method):
    model = bs.Seroprevalence(f"seropositive ~ {AGE}", people[people.age >= 4], link, age_band=0)
    options = {"sampler": "importance", "seed": 1} if method == "bayes" else {}
    fit, ages = model.fit(method, **options), np.linspace(0, 4, 30)
    draws = fit.prevalence(ages).draws
    assert (np.diff(draws) > 0).all() and draws[:, 0].max() < 1e-3
    assert (fit.force_of_infection(ages[:-1]).draws > 0).all()
    assert (np.diff(fit.term("s(age)", ages).draws) > 0).all()


@pytest.mark.parametrize("kind", MODELS)
def test_derivatives_match_finite_differences_inside_and_outside(people, kind):
    fit = kind("seropositive ~ s(age, bs='age', by=sex)", people).fit()
    ages, h, men = np.array([0.2, 0.9, 1.5, 17, 59, 75]), 1e-5, {"sex": ["m"]}
    for curve in (
        lambda a: fit.term("s(age):sex[m]", a),
        lambda a: fit.predict({"age": a, "sex": ["m"] * len(a)}),
    ):
        slope = (curve(ages + h).estimate - curve(ages - h).estimate) / (2 * h)
        assert_allclose(curve(ages).derivative().estimate, slope, rtol=1e-5, atol=1e-8)
    before, after = (np.log1p(-fit.prevalence(ages + s, men).estimate) for s in (-h, h))
    rtol = 1e-5 if kind is bs.Seroprevalence else 0.05  # the integral is taken in steps
    assert_allclose(fit.force_of_infection(ages, men).estimate, (before - after) / 2 / h, rtol=rtol)


def test_each_group_falls_to_birth_once_and_a_contrast_not_at_all(people):
    data = people.assign(male=(people.sex == "m") * 1.0)
    for terms in ("s(age, bs='age', by=sex)", f"{AGE} + s(age, bs='age', by=male)"):
        fit = bs.Seroprevalence(f"seropositive ~ {terms}", data).fit()
        logit = special.logit(fit.prevalence([0.5, 1], {"sex": ["m"], "male": [1]}).estimate)
        assert logit[1] - logit[0] == pytest.approx(np.log(2), abs=1e-3)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (bs.Seroprevalence, {}),
        (bs.Seroprevalence, {"age_band": 1, "sensitivity": (95, 100), "specificity": 0.99}),
        (bs.Catalytic, {"age_band": 1}),
        (bs.Catalytic, {"maternal_decay": 2.0, "sensitivity": 0.95}),
    ],
)
def test_positives_at_age_zero(people, kind, options):
    newborns = pd.DataFrame({"age": 0.0, "seropositive": [1, 1, 0, 0, 0, 0, 0]})
    data = pd.concat([people[["age", "seropositive"]], newborns], ignore_index=True)
    fit, ages = kind(f"seropositive ~ {AGE}", data, **options).fit(), [0, 0.01, 30, 100]
    assert fit.diagnostics.converged
    term = fit.term("s(age)", ages)
    curves = [fit.prevalence(ages), fit.force_of_infection(ages), fit.risk(0, [5]), term]
    for curve in (*curves, term.derivative()):
        assert np.isfinite(curve.table()[["estimate", "lower", "upper"]]).all(axis=None)


@pytest.mark.parametrize("kind", MODELS)
def test_wide_bands_and_test_error_are_undone(kind):
    low, high = np.array([0, 2, 5, 10, 20, 35]), np.array([2, 5, 10, 20, 35, 60])
    true = 1 - (np.exp(-0.04 * low) - np.exp(-0.04 * high)) / (0.04 * (high - low))
    data = exact(0.9 * true + 0.02 * (1 - true), low).assign(low=low, high=high).drop(columns="age")
    options = {"age_band": ("low", "high"), "sensitivity": 0.9, "specificity": 0.98}
    fit = kind(f"Counts(pos, total) ~ {AGE}", data, **options).fit()
    ages = np.array([1, 7, 30])
    assert_allclose(fit.prevalence(ages).estimate, -np.expm1(-0.04 * ages), atol=0.005)


@pytest.mark.parametrize("kind", MODELS)
def test_with_a_period(kind):
    one = exact(-np.expm1(-0.04 * WHOLE))
    data = pd.concat([one.assign(year=2000), one.assign(year=2010)], ignore_index=True)
    fit = kind(f"Counts(pos, total) ~ {AGE} + year", data, period="year", age_band=0).fit()
    assert_allclose(fit.force_of_infection([2, 30], {"year": [2005]}).estimate, 0.04, rtol=0.02)


@pytest.mark.parametrize("kind", MODELS)
def test_the_unit_of_age_changes_nothing(people, kind):
    years, months = (
        kind(f"seropositive ~ {AGE}", people.assign(age=people.age * unit), age_band=0)
        .fit()
        .prevalence(np.array([0.5, 3, 40]) * unit)
        .table()[["estimate", "lower", "upper"]]
        for unit in (1, 12)
    )
    assert_allclose(years, months, rtol=1e-4)


@pytest.mark.parametrize("kind", MODELS)
def test_it_is_saved_with_its_extensions(people, kind, tmp_path):
    fit, ages = kind(f"seropositive ~ {AGE}", people).fit(), [0, 0.4, 9, 90]
    bs.save(fit, tmp_path / "fit.bsfit")
    loaded = bs.load(tmp_path / "fit.bsfit")
    for name in ("prevalence", "force_of_infection"):
        pd.testing.assert_frame_equal(*(getattr(f, name)(ages).table() for f in (fit, loaded)))


def test_many_values_are_extended_as_few_are(people):
    for kind, term in [*((kind, AGE) for kind in MODELS), (bs.Seroprevalence, "s(age, m=1)")]:
        model = kind(f"seropositive ~ {term}", people)
        spline = model._built[0].design.predictors[0].smooths[0].basis.spline
        x = np.linspace(-1, 80, 20_000)
        assert_allclose(spline(x)[::50], spline(x[::50]), atol=1e-9)


def test_the_warning_says_how_the_curve_continues(people):
    with pytest.warns(ExtrapolationWarning, match="towards birth.*as a straight line"):
        bs.Seroprevalence(f"seropositive ~ {AGE}", people).fit().prevalence([0, 70])
    with pytest.warns(ExtrapolationWarning, match="continues level"):
        force = bs.Catalytic(f"seropositive ~ {AGE}", people).fit().force_of_infection([61, 90])
    assert force.estimate[0] == pytest.approx(force.estimate[1])


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("s(log(age), bs='age')", "column of ages itself"),
        ("s(age, bs='age', m=1)", "takes no m"),
        ("s(age, bs='age', knots=[5])", "takes no knots"),
        ("s(age, bs='age', k=3)", "k=4 or more"),
        ("s(age) + s(x, bs='age')", "since age is 'age'"),
        ("s(age, bs='cr', m=1)", "These do: tp, ps"),
        ("s(age, m=4)", "from 1 to 3"),
        ("s(age, m=3, k=3)", "from 4"),
        ("s(age, bs='ps', m=[2, 1])", "one whole number"),
    ],
)
def test_refusals(people, term, message):
    with pytest.raises(FormulaError, match=message):
        bs.Seroprevalence(f"seropositive ~ {term}", people.assign(x=people.age**2), age="age")


def test_other_models_refuse_it(people):
    with pytest.raises(FormulaError, match="is for Seroprevalence and Catalytic"):
        bs.Cox(f"Surv(time, seropositive) ~ {AGE}", people.assign(time=people.index + 1.0))


POSITIVES = [2, 5, 4, 9, 13, 12, 19, 24, 22, 27, 25, 23, 26, 22, 27]
POSITIVES += [29, 28, 33, 31, 30, 35, 33, 36, 34, 38, 35, 37, 39, 36, 38]
# gam(cbind(pos, 40 - pos) ~ s(age, bs=, m=), family=binomial, method="REML"): edf, link and SE
MGCV = [
    ("tp", 1, 7.6641, [-2.1492, -0.8374, 1.0275, 2.5919], [0.2911, 0.1703, 0.1829, 0.2816]),
    ("tp", 3, 5.3602, [-2.6333, -0.7462, 0.9625, 2.6404], [0.3385, 0.1361, 0.1375, 0.2742]),
    ("ps", 1, 7.1857, [-2.239, -0.847, 0.9657, 2.615], [0.3169, 0.1553, 0.1586, 0.306]),
    ("ps", 3, 5.1865, [-2.6465, -0.743, 0.9574, 2.6462], [0.3384, 0.1345, 0.1321, 0.2727]),
]


@pytest.mark.parametrize(("basis", "m", "edf", "link", "se"), MGCV)
def test_the_order_of_the_penalty_is_mgcvs(basis, m, edf, link, se):
    data = {"age": np.arange(1, 31) ** 1.2, "pos": POSITIVES, "total": [40] * 30}
    fit = bs.Seroprevalence(f"Counts(pos, total) ~ s(age, bs='{basis}', m={m})", data).fit()
    table = fit.predict({"age": [1, 7.5, 30, 55]}).table()
    assert fit.edf == pytest.approx(edf, abs=2e-3)
    assert_allclose(table[["estimate", "se"]].T, [link, se], atol=5e-4)
