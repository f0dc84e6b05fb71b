import contextlib

import formulaic
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bayessplines as bs
from bayessplines._terms.design import build_design
from bayessplines._terms.expression import Expression
from bayessplines._terms.formula import read_formula, read_predictor
from bayessplines._terms.predictor import Scale

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "x": RNG.uniform(1, 5, 60),
        "z": RNG.uniform(1, 2, 60),
        "g": RNG.choice(["a", "b", "c"], 60),
        "n": RNG.integers(1, 4, 60),
    }
)


def design_of(terms, data=DATA):
    return build_design([(read_predictor(terms), Scale(""))], data, np.ones(len(data)))[0]


@pytest.mark.parametrize(
    "terms",
    ["x + g", "x * g", "g:x", "g - 1", "C(n) * g", "log(x) + I(x > 3)", "(x + z + g)**2", "g / x"],
)
def test_linear_terms_are_those_of_formulaic(terms):
    expected, design = formulaic.model_matrix(terms, DATA), design_of(terms)
    names, coefficients = design.linear_coefficients()
    theta = RNG.normal(size=design.size)
    assert names == list(expected.columns)
    assert_allclose(design.columns(DATA)(theta), expected.to_numpy(float) @ coefficients(theta))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("I(x^2 + 1)", DATA.x**2 + 1),
        ("I(x > 2 & z < 1.5)", (DATA.x > 2) & (DATA.z < 1.5)),
        ("I(g == 'a' | !(n != 2))", (DATA.g == "a") | (DATA.n == 2)),
        ("I(2 < x <= 4)", DATA.x.between(2, 4)),
        ("I(g in ['a', 'c'])", DATA.g != "b"),
        ("np.log(1e1 * x)", np.log(10 * DATA.x)),
    ],
)
def test_expressions(text, expected):
    assert_allclose(Expression(text).numbers(DATA), expected.astype(float))


@pytest.mark.parametrize(
    "terms",
    [
        "x + I(x**3) + log(x):g + x:z",
        "sqrt(x) + exp(-x / z) + abs(x - 9) + I(2**x) + log1p(x) + log10(x * x) + log2(z / x)",
        "s(log(x)) + offset(log(x))",
        "s(z, by=x) + s(x, by=g) + re(n)",
        "s(x, by=log(x))",
    ],
)
def test_derivatives_pass_through_every_term(terms):
    design = design_of(terms)
    theta = RNG.normal(size=design.size)
    up, down = (design.columns(DATA.assign(x=DATA.x + h))(theta) for h in (1e-6, -1e-6))
    assert_allclose(design.slopes(DATA, "x")(theta), (up - down) / 2e-6, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    "name", ["wait.time", "Age (years)", "lambda", "µg/mL", "a~b", "s", "TRUE"]
)
def test_awkward_column_names(people, name):
    expected = (
        bs.Seroprevalence("seropositive ~ s(age, bs='tp')", people).fit().prevalence([10]).estimate
    )
    data = people.rename(columns={"age": name})
    spelled = name if name in ("wait.time", "lambda", "s") else f"`{name}`"
    fit = bs.Seroprevalence(f"seropositive ~ s({spelled})", data).fit()
    assert list(fit.smooths().index) == [f"s({name})"]
    assert_allclose(fit.prevalence([10]).estimate, expected)
    linear = bs.Seroprevalence(f"seropositive ~ {spelled} * sex", data).fit()
    assert f"{name}:sex[T.m]" in linear.coefficients().index


def test_reference_level(people):
    fits = [
        bs.Seroprevalence(f"seropositive ~ {term}", people).fit().coefficients()["estimate"]
        for term in ("sex", "C(sex, reference='m')")
    ]
    assert fits[1].iloc[1] == pytest.approx(-fits[0]["sex[T.m]"])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("seropositive", "outcome ~ terms"),
        ("seropositive ~ ", "Cannot read"),
        ("seropositive ~ s(age", "not closed"),
        ("seropositive ~ ss(age)", "Did you mean 's'"),
        ("seropositive ~ s(age, kk=5)", "Unknown option 'kk'.*Did you mean 'k'"),
        ("seropositive ~ s(age, bs='pspline')", "Unknown basis"),
        ("seropositive ~ s(age, bs=ps)", "quoted text"),
        ("seropositive ~ s(age, k=2.5)", "whole number"),
        ("seropositive ~ s(age, bs='tp', k=2)", "from 3 to 60"),
        ("seropositive ~ s(age, sp=-1)", "sp must be positive"),
        ("seropositive ~ s(age, knots=[10])", "takes no knots"),
        ("seropositive ~ s(age, bs='ns', knots=[10, 60])", "strictly between"),
        ("seropositive ~ s(age, bs='ns', knots=[10], k=9)", "make k=3"),
        ("seropositive ~ s(age, sex)", "one variable"),
        ("seropositive ~ s('age')", "no quotes"),
        ("seropositive ~ s(age):sex", "by="),
        ("seropositive ~ s(age) + s(age, k=5)", "twice"),
        ("seropositive ~ age + s(age, bs='tp')", r"apart.*age, s\(age\)"),
        ("seropositive ~ age + (1 | sex)", r"re\(group\)"),
        ("seropositive ~ age^2", r"I\(\.\.\.\)"),
        ("seropositive ~ age > 14", r"I\(\.\.\.\)"),
        ("seropositive ~ tv(age)", "no term or function tv"),
        ("Count(seropositive, age) ~ age", "Did you mean 'Counts'"),
        ("Counts(seropositive) ~ age", "two columns"),
    ],
)
def test_mistakes_are_named(people, formula, message):
    with pytest.raises(bs.FormulaError, match=message):
        bs.Seroprevalence(formula, people)


@pytest.mark.parametrize(
    "template",
    ["y ~ {}", "y ~ I({})", "y ~ s(x, k={})", "y ~ s(x, by={})", "{} ~ x", "y ~ {{{}}}"],
)
def test_formula_text_never_runs(tmp_path, template):
    witness = tmp_path / "witness"
    with pytest.raises(bs.FormulaError):
        read_formula(template.format(f"__import__('os').mkdir('{witness}')"), [])
    assert not witness.exists()


WORDS = "x z g n s( re( I( C( log( offset( ) ) ( + - * : / , k= by= 1 0 4 'a' == > ` [ ] ~ ."


@settings(max_examples=400)
@given(st.lists(st.sampled_from(WORDS.split()), max_size=8))
@pytest.mark.filterwarnings("ignore::bayessplines.FitWarning")
def test_any_text_gives_a_model_or_our_own_error(words):
    with contextlib.suppress(bs.FormulaError, bs.DataError):
        model = bs.Seroprevalence("I(n > 1) ~ " + " ".join(words), DATA)
        assert np.isfinite(model.fit().loglik)
