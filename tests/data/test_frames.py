"""Every kind of frame, and every spelling of its headers, gives the same fit."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import bayessplines as bs

pytestmark = pytest.mark.filterwarnings("ignore::bayessplines.DataWarning")


@pytest.fixture(scope="module")
def cohort():
    """Simulated, with an empty cell in each column."""
    rng = np.random.default_rng(4)
    data = pd.DataFrame(
        {
            "age": rng.integers(1, 60, 150).astype(float),
            "time": rng.exponential(5, 150),
            "event": pd.Series(rng.random(150) < 0.6, dtype=object),
            "arm": rng.choice(["a", "b"], 150),
            "site": rng.integers(1, 4, 150).astype(float),
        }
    )
    for row, name in enumerate(data):
        data.loc[row, name] = None
    return data


def polars(data):
    return pl.from_pandas(data.convert_dtypes())


KINDS = {
    "nullable": lambda d: d.convert_dtypes(),
    "arrow-backed": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda d: d.astype(object),
    "categorical": lambda d: d.astype(dict.fromkeys(d.columns[2:], "category")),
    "polars": polars,
    "lazy polars": lambda d: polars(d).cast({d.columns[3]: pl.Categorical}).lazy(),
    "polars columns": lambda d: polars(d).to_dict(),
    "arrow": lambda d: pa.Table.from_pandas(d),
    "capitals": lambda d: d.rename(columns=lambda name: f" {name.upper()} "),
}
NEW = pd.DataFrame(
    {"age": [9.0, 30], "time": [1.5, 2.5], "event": True, "arm": ["a", "b"], "site": [1.0, 3]}
)
RESULTS = {
    "seroprevalence": lambda d, new: (
        bs.Seroprevalence("event ~ age + arm + C(site)", d).fit().prevalence([5, 20], new)
    ),
    "catalytic": lambda d, new: bs.Catalytic("event ~ arm", d).fit().prevalence([5, 20], new),
    "cox": lambda d, new: bs.Cox("Surv(time, event) ~ age + arm + C(site)", d).fit().predict(new),
    "threshold": lambda d, new: (
        bs.ThresholdRegression("Surv(time, event) ~ I(arm == 'a')", d).fit().predict(new)
    ),
    "turnbull": lambda d, new: bs.turnbull(
        "time", "time", data=d, weights="site", draws=0
    ).survival(),
}


@pytest.mark.parametrize("model", RESULTS)
def test_every_kind_of_frame_gives_the_same_result(cohort, model):
    expected = RESULTS[model](cohort, NEW).table()
    for kind, convert in KINDS.items():
        found = RESULTS[model](convert(cohort), convert(NEW)).table()
        assert list(found.columns) == list(expected.columns), kind
        np.testing.assert_allclose(found["estimate"], expected["estimate"], 1e-9, err_msg=kind)


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: d.astype({"arm": pd.CategoricalDtype(["b", "a"])}),
        lambda d: polars(d).cast({"arm": pl.Enum(["b", "a"])}),
        lambda d: pa.Table.from_pandas(
            d.astype({"arm": pd.CategoricalDtype(["b", "a"])})
        ).to_pandas(types_mapper=pd.ArrowDtype),
    ],
)
def test_a_categorical_sets_the_reference_level(cohort, convert):
    fit = bs.Cox("Surv(time, event) ~ arm", convert(cohort)).fit()
    assert list(fit.coefficients().index) == ["arm[T.a]"]


def test_a_diarys_headers_may_differ_in_case():
    subjects, diary = bs.datasets.simulate_diary_study(80, condom_use=0.4, seed=1)
    fits = [
        bs.transmission("left", "right", change(diary), data=change(subjects), formula="condom")
        for change in (lambda d: d, lambda d: KINDS["capitals"](d)[::-1], polars)
    ]
    for fit in fits[1:]:
        np.testing.assert_allclose(fit.coefficients(), fits[0].coefficients(), 1e-6)


def test_names_that_differ_only_in_case_stay_apart(cohort):
    data = cohort.assign(Age=cohort["site"])
    fit = bs.Cox("Surv(time, event) ~ age + Age", data).fit()
    with pytest.raises(bs.DataError, match="needs values of 'Age'"):
        fit.predict({"age": 3})
    with pytest.raises(bs.DataError, match="any of the columns 'age', 'Age'"):
        bs.Cox("Surv(time, event) ~ AGE", data)


DAYS = pd.Series(pd.date_range("2024-01-20", periods=4, freq="20D"))


@pytest.mark.parametrize(
    ("times", "advice"),
    [
        (DAYS, "dates.*to_datetime"),
        (DAYS.dt.date, "dates.*to_datetime"),
        (DAYS.dt.strftime("%d/%m/%Y"), "dates.*dayfirst"),
        (DAYS.dt.strftime("%d%b%Y"), "dates.*spreadsheet"),
        (pl.Series([datetime.date(2024, 1, 2)] * 4), "dates.*to_datetime"),
        (DAYS - DAYS[0], "durations.*Timedelta"),
    ],
)
def test_dates_get_advice(times, advice):
    data = {"t": times, "event": [1, 0, 1, 1], "x": [1, 2, 3, 4]}
    for formula in ("Surv(t, event) ~ x", "Surv(x, event) ~ t"):
        with pytest.raises(bs.DataError, match=f"Column 't' holds {advice}"):
            bs.Cox(formula, data)
    with pytest.raises(bs.DataError, match=advice):
        bs.turnbull("t", "t", data=data)


def test_dates_can_be_levels(cohort):
    data = cohort.dropna().assign(day=lambda d: DAYS[d["site"].astype(int)].to_numpy())
    by_day = bs.Cox("Surv(time, event) ~ C(day)", data).fit()
    by_site = bs.Cox("Surv(time, event) ~ C(site)", data).fit()
    np.testing.assert_allclose(
        by_day.predict({"day": "2024-02-29"}).estimate, by_site.predict({"site": 2}).estimate
    )


def test_a_column_of_lists_is_refused_only_when_used(cohort):
    data = polars(cohort).with_columns(visits=pl.concat_list("age", "time"))
    assert bs.Cox("Surv(time, event) ~ age", data).fit().diagnostics.converged
    with pytest.raises(bs.DataError, match="'visits' must hold one"):
        bs.Cox("Surv(time, event) ~ visits", data)
