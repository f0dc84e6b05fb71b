"""What `bs.report` puts on the page."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot as plt
from report.pages import Page
from storage.saved_cases import case, quietly

import bayessplines as bs
from bayessplines._inference.diagnostics import Diagnostics
from bayessplines._report import cells, writing
from bayessplines._report.checks import plain_checks


@pytest.fixture
def page_of(tmp_path):
    def page(result, **options):
        bs.report(result, tmp_path / "report.html", **options)
        return Page(tmp_path / "report.html")

    return page


def numbers(cell):
    return [float(x.replace("−", "-")) for x in re.findall(r"−?\d+\.?\d*", cell)]


def test_the_numbers_are_those_of_a_glm(page_of, people):
    page = page_of(bs.Seroprevalence("seropositive ~ age + sex", people).fit(), title="A survey")
    x = np.column_stack([np.ones(len(people)), people["age"], people["sex"] == "m"])
    glm = sm.GLM(people["seropositive"].astype(float), x, sm.families.Binomial()).fit()
    rows = {row[0]: row for row in page.tables["Coefficients"]}
    assert rows["Term"][2] == "Odds ratio" and rows["Intercept"][2] == ""
    ratio = np.exp([glm.params.iloc[2], *glm.conf_int().iloc[2]])
    assert numbers(rows["sex (m vs f)"][2]) == pytest.approx(ratio, rel=0.005)
    header, *prevalence = page.tables["Prevalence"]
    assert header == ["age", "sex = f", "sex = m"]
    for age, _, men in prevalence:
        expected = glm.get_prediction([1, float(age), 1]).summary_frame().iloc[0, [0, 2, 3]]
        assert numbers(men) == pytest.approx(100 * expected.to_numpy(), abs=0.051)
    assert page.text.startswith("A survey") and "No rows were left out" in page.text
    assert "log(π / (1 − π)) = β0 + β1 · age + β2(sex)" in page.text


@pytest.mark.parametrize(
    ("name", "words", "figures"),
    [
        ("survey_beta_binomial", ["Normal(mean=0, sd=1)", "Pareto k is", "sensitivity · π"], 1),
        ("catalytic_waning", ["λ (1 − π) − ρ (π − e−δa) − δ e−δa", "Ratio of forces"], 1),
        ("threshold_intervals", ["log c = β2(arm)", "scale of the drift"], 1),
        ("cox_in_time", ["f1(t) · x + f2(t − onset) · [t > onset]", "level of arm has a base"], 2),
        ("piecewise_frailty", ["log h0 = β0", "each of the 75 levels of family"], 2),
        ("turnbull", ["hatched box", "40 bootstrap draws"], 1),
        ("kernel_em_diary", ["biweight", "40 bootstrap draws"], 3),
        ("turnbull_without_bands", ["none (draws=0)"], 1),
        ("harezlak_tu", ["dates infections late"], 1),
        ("logrank_test", ["on 1 df"], 0),
        ("transmission", ["β0 + β1 · condom", "Odds ratio"], 0),
    ],
)
def test_each_kind_after_saving_without_rows(page_of, tmp_path, name, words, figures):
    with quietly():
        bs.save(case(name), tmp_path / "saved.fit", rows=False)
        page = page_of(bs.load(tmp_path / "saved.fit"))
    assert [each for each in words if each not in page.text] == []
    assert len(page.pictures) == figures
    assert f"numpy {np.__version__}" in page.text and not re.search(r"\b(nan|None)\b", page.text)
    links = [a[key] for _, a in page.elements for key in ("src", "href") if key in a]
    assert all(link.startswith(("#", "data:image/")) for link in links)
    assert not {"script", "link"} & {tag for tag, _ in page.elements}


def test_a_loaded_fit_has_the_same_page(page_of, tmp_path):
    fit = case("piecewise_glmm")
    bs.save(fit, tmp_path / "saved.fit")
    first, second = page_of(fit), page_of(bs.load(tmp_path / "saved.fit"))
    assert (first.text, first.elements) == (second.text, second.elements)
    assert "The model against the data" in first.text and "Not shown" not in first.text


def test_the_call_repeats_a_comparison_with_a_random_seed(page_of, counts):
    model = bs.Seroprevalence("Counts(pos, total) ~ log(age)", counts, link="cloglog")
    prior = {"log(age)": bs.priors.Normal(1, 0.123456789)}
    bayes = model.fit("bayes", sampler="importance", draws=300, priors=prior)
    comparison = bs.compare(model.fit("pl"), bayes, labels=["it's plain", "<b>"])
    page, names = page_of(comparison), {"data": counts}
    exec(page.code, names)
    tables = (each.table().drop(columns="seconds") for each in (comparison, names["result"]))
    pd.testing.assert_frame_equal(*tables, check_exact=True)
    assert page.tables["The fits in numbers"][0] == ["", "it's plain", "<b>"]
    assert page.text.count("The model estimates") == 1


def test_fits_of_different_kinds_are_each_described(page_of):
    page = page_of(bs.compare(case("seroprevalence_glmm"), case("piecewise_glmm")))
    assert page.text.count("The model estimates") == 2
    assert "not of the same rows" in page.text


def test_dropped_rows_and_failures_are_not_missed(page_of, people):
    people.loc[[3, 7], "sex"] = None
    with pytest.warns(bs.DataWarning):
        fit = bs.Seroprevalence("seropositive ~ sex", people).fit()
    page = page_of(fit)
    assert "One point needs your attention" in page.text
    assert "Dropped 2 of 1,500 rows with empty cells in 'sex' (2)." in page.text
    assert "Prevalence in the survey" in page.text and "Not shown" not in page.text
    fit._state = replace(fit._state, diagnostics=Diagnostics(False))
    assert "Do not rely on these numbers" in page_of(fit).text[:200]


def test_many_curves_are_split_over_tables_that_fit_the_page(page_of):
    data = bs.datasets.load("myeloid").assign(site=lambda rows: [*"abcdef" * 200][: len(rows)])
    fit = bs.Cox("Surv(futime, death) ~ site", data).fit()
    page = page_of(fit)
    first, second = page.tables["Survival"], page.tables["Survival, continued"]
    assert first[0][1:] + second[0][1:] == [f"site = {site}" for site in "abcdef"]
    expected = fit.survival([float(second[1][0])], {"site": "f"}).estimate[0]
    assert numbers(second[1][-1])[0] == pytest.approx(100 * expected, abs=0.051)
    assert page.tables["Time by which a share has had the event"][-1][1] == "not reached"


def test_with_survey_dates_the_force_follows_a_cohort(page_of, people):
    people["year"] = 2000 + np.arange(len(people)) % 2
    model = bs.Seroprevalence("seropositive ~ age + year", people, age="age", period="year")
    with quietly():
        assert "along a birth cohort, as age and year advance" in page_of(model.fit()).text


def test_hazards_that_are_not_proportional_are_a_caution(page_of):
    """In this trial the effect of the Karnofsky score is known to fade."""
    page = page_of(bs.Cox("Surv(time, status) ~ karno", bs.datasets.load("veteran")).fit())
    assert "Caution The hazards may not be proportional" in page.text


@pytest.mark.parametrize(
    ("fields", "verdicts"),
    [
        (("nuts", 0, 1.002, 900), ["passed"] * 3),
        (("nuts", 3, 1.05, 90), ["caution"] * 3),
        (("importance", None, None, 900, 0.8), ["caution", "passed"]),
    ],
)
def test_the_samplers_checks(fields, verdicts):
    assert [c.verdict for c in plain_checks(Diagnostics(True, (), *fields))[1:]] == verdicts


def test_the_users_figures_are_left_alone_and_a_large_one_is_a_png(page_of, monkeypatch):
    monkeypatch.setattr(writing, "_LARGEST_SVG", 100)
    own = plt.figure()
    page = page_of(case("turnbull_without_bands"))
    assert [a["src"][:15] for tag, a in page.elements if tag == "img"] == ["data:image/png;"]
    assert plt.get_fignums() == [own.number] and not own.axes


def test_bad_arguments(tmp_path, people):
    with pytest.raises(bs.DataError, match="Fit a model first"):
        bs.report(bs.Seroprevalence("seropositive ~ age", people), tmp_path / "a.html")
    with pytest.raises(bs.DataError, match="and then a path"):
        bs.report(case("logrank_test"), case("logrank_test"))
    with pytest.raises(bs.DataError, match="Cannot write"):
        bs.report(case("logrank_test"), tmp_path / "absent" / "a.html")
    (tmp_path / "a.fit").write_text("kept")
    with pytest.raises(bs.DataError, match=r"ends in \.html"):
        bs.report(case("logrank_test"), tmp_path / "a.fit")
    assert (tmp_path / "a.fit").read_text() == "kept"


@given(st.floats(-10, 10), st.integers(-12, 12))
def test_a_number_keeps_three_digits(mantissa, exponent):
    value = mantissa * 10.0**exponent
    shown = float(cells.number(value).replace("−", "-").replace(",", ""))
    assert shown == pytest.approx(value, rel=0.00501, abs=1e-300)
