import numpy as np
import pytest
import statsmodels.api as sm

import bayessplines as bs


def fit(terms, data, method="glmm", **options):
    return bs.Seroprevalence(f"seropositive ~ {terms}", data).fit(method, **options)


def test_methods_side_by_side(people):
    fits = (
        fit("s(age)", people, "pl"),
        fit("s(age)", people),
        fit("s(age)", people, approximation="pql"),
    )
    table = bs.compare(*fits).table(at=[5, 30])
    assert list(table.index) == ["pl", "glmm, reml", "glmm, pql"]
    assert table["edf"].tolist() == [f.edf for f in fits]
    assert table["sd s(age)"].tolist() == pytest.approx(table["sp s(age)"] ** -0.5)
    assert table["aic"].isna().tolist() == [False, False, True]
    a, b, c = (f.prevalence([5, 30]).table() for f in fits)
    assert table["band_width"].iloc[0] == pytest.approx((a.upper - a.lower).mean())
    assert table["max_gap"].iloc[0] == max(abs(a.estimate - x.estimate).max() for x in (b, c))
    assert (table["seconds"] > 0).all()


def test_formulas_side_by_side(people):
    comparison = bs.compare(
        fit("age + sex", people), fit("s(age)", people.sample(frac=1, random_state=0))
    )
    table = comparison.table()
    glm = sm.GLM.from_formula(
        "seropositive ~ age + sex", people, family=sm.families.Binomial()
    ).fit()
    assert table.loc["glmm, age + sex", "aic"] == pytest.approx(glm.aic)
    assert table.loc["glmm, s(age)", "aic"] < glm.aic
    assert np.isnan(table.loc["glmm, s(age)", "sex[T.m]"])
    assert comparison.plot().get_title(loc="left").startswith("95% bands, at sex = ")


def test_other_rows_have_no_aic(people):
    comparison = bs.compare(
        fit("s(age)", people), fit("s(age)", people[1:]), labels=["all", "most"]
    )
    assert comparison.table()["aic"].isna().all()
    assert "not of the same rows" in comparison.summary()


def test_bad_requests(people):
    one = fit("s(age)", people)
    with pytest.raises(bs.DataError, match="two or more"):
        bs.compare(one)
    with pytest.raises(bs.DataError, match="different name"):
        bs.compare(one, one, labels=["a", "a"])
    with pytest.raises(bs.DataError, match="Did you mean 'prevalence'"):
        bs.compare(one, one).plot("prevalance")


def test_different_people_with_the_same_outcomes_are_not_compared():
    data = bs.datasets.simulate_serosurvey(300, seed=1)
    positive = data.index[data["seropositive"] == 1]
    fits = []
    for missing in (positive[:5], positive[5:10]):
        with pytest.warns(bs.DataWarning):
            own = data.assign(age=data["age"].drop(missing))
            fits.append(bs.Seroprevalence("seropositive ~ age", own).fit())
    assert bs.compare(*fits).table()["aic"].isna().all()
    shuffled = bs.Seroprevalence("seropositive ~ age", own.dropna().sample(frac=1, random_state=0))
    assert bs.compare(fits[1], shuffled.fit()).table()["aic"].notna().all()
