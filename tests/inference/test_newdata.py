"""`id=` and `missing=` mean the same in every prediction, and averages follow the fit's weights."""

import inspect
import io
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayessplines as bs
from bayessplines._cli import main
from bayessplines._cli.prediction import quantities

TIMES = bs.datasets.simulate_marker(250, seed=1)
TIMES = TIMES.assign(
    x=np.sin(np.arange(250)),
    w=1 + np.arange(250) % 4,
    first=TIMES["onset"].fillna(TIMES["time"]),
    marked=TIMES["onset"].notna(),
)
SURVEY = bs.datasets.load("serosurvey").assign(x=lambda d: np.sin(np.arange(len(d))))
ROWS = pd.DataFrame({"who": list("abcd"), "x": [np.nan, -0.5, np.nan, 0.5]}, index=[7, 5, 3, 1])
GRIDS = {"times": [0.5, 0.7], "horizons": [0.5, 0.7], "ages": [10, 20], "p": [0.001, 0.4]}
OTHERS = {"cause": "marker", "reference": {"x": 0.0}, "start": 5, "name": "x"}
OTHERS |= {"years": [20, 40], "end": [20, 40]}


@cache
def result(name, weights=None):
    def cox(formula):
        return bs.Cox(formula, TIMES, weights=weights).fit()

    if name == "competing":
        other = cox("Surv(first, event & !marked) ~ 1")
        return bs.competing(marker=cox("Surv(first, marked) ~ x"), other=other)
    if name == "illness_death":
        endpoint = cox("Surv(time, event) ~ x + marker(onset)")
        return bs.illness_death(onset=cox("Surv(first, marked) ~ 1"), endpoint=endpoint)
    if name.startswith("repeated "):
        later = TIMES.assign(start=TIMES["time"], time=2 * TIMES["time"])
        rows = pd.concat([TIMES.assign(start=0.0), later]).reset_index(names="subject")
        model = getattr(bs, name.removeprefix("repeated "))
        return model("Surv(start, time, event) ~ x", rows, id="subject", weights=weights).fit()
    if name == "history":
        return bs.Catalytic(
            "seropositive ~ s(year) + x", SURVEY.assign(year=61), age="age", period="year"
        ).fit()
    if name in ("Seroprevalence", "Catalytic"):
        return getattr(bs, name)("seropositive ~ log(age) + x", SURVEY, age="age").fit()
    return getattr(bs, name)("Surv(time, event) ~ x", TIMES, weights=weights).fit()


def answering(name, quantity, weights=None):
    if quantity in ("force_by_year", "attack_rate"):
        return result("history")
    return result(f"repeated {name}" if quantity == "mean_count" else name, weights)


def predictions(kinds, option=None):
    """Every method that gives a curve for the rows of a table."""
    for name, kind in kinds.items():
        for quantity in quantities(object.__new__(kind)):
            parameters = inspect.signature(getattr(kind, quantity)).parameters
            if quantity == "effect":  # its rows are subgroups, and not people
                continue
            if parameters.keys() & ({option} if option else {"newdata", "at"}):
                yield name, quantity


OF_TIMES = {
    "Cox": bs.CoxFit,
    "PiecewiseExponential": bs.PiecewiseFit,
    "ThresholdRegression": bs.ThresholdFit,
    "competing": bs.CompetingRisks,
    "illness_death": bs.IllnessDeath,
}
EVERY = OF_TIMES | {"Seroprevalence": bs.SurveyFit, "Catalytic": bs.SurveyFit}


def call(fit, quantity, rows, **options):
    parameters = inspect.signature(getattr(fit, quantity)).parameters
    if isinstance(fit, bs.SurveyFit) and quantity == "predict":
        rows = rows.assign(age=10.0)
    given = GRIDS | OTHERS | {"newdata": rows, "at": rows}
    return getattr(fit, quantity)(**{k: v for k, v in given.items() if k in parameters}, **options)


@pytest.mark.filterwarnings("ignore:The survey has no one under")  # which adds a column of notes
@pytest.mark.parametrize(("name", "quantity"), list(predictions(EVERY)))
def test_incomplete_rows_are_blank_and_an_id_labels_the_rest(name, quantity):
    fit = answering(name, quantity)
    with pytest.raises(bs.DataError, match="'x' is empty"):
        call(fit, quantity, ROWS, id="who")
    expected = call(fit, quantity, ROWS.dropna()).table(index=True)
    blank = call(fit, quantity, ROWS, missing="blank").table(index=True)
    assert blank.index.tolist() == ROWS.index.repeat(len(expected) // 2).tolist()
    pd.testing.assert_frame_equal(blank.loc[[5, 1]], expected, check_dtype=False)
    assert blank.loc[[7, 3], ["x", "estimate", "se", "lower", "upper"]].isna().all(axis=None)

    named = call(fit, quantity, ROWS, id="who", missing="blank").table(index=True)
    assert named.columns[0] == "who" and ("x" in named) == (quantity == "term")
    assert named["who"].tolist() == ROWS["who"][named.index].tolist()
    pd.testing.assert_frame_equal(named.iloc[:, 1:], blank[named.columns[1:]])
    if quantity not in ("predict", "term"):
        with pytest.raises(bs.DataError, match="'who' repeats"):
            call(fit, quantity, ROWS.dropna().assign(who="a"), id="who")


@pytest.mark.parametrize(("name", "quantity"), list(predictions(OF_TIMES, "average")))
def test_an_average_is_weighted_by_the_fits_own_column(name, quantity):
    rows = pd.DataFrame({"x": [-1, 0.9, 0.2], "w": [1, 3, 0]})
    fit = answering(name, quantity, "w")
    weighted = call(fit, quantity, rows, average=True)
    repeated = call(fit, quantity, rows[["x"]].iloc[[0, 1, 1, 1]], average=True)
    pd.testing.assert_frame_equal(weighted.table(), repeated.table())


def test_a_curve_with_blanks_has_a_derivative_and_pickles():
    curve = result("Seroprevalence").prevalence([10, 20], ROWS, missing="blank")
    slopes = pickle.loads(pickle.dumps(curve)).derivative().estimate.reshape(4, 2)
    whole = result("Seroprevalence").prevalence([10, 20], ROWS.dropna()).derivative()
    assert_allclose(slopes[[1, 3]].ravel(), whole.estimate)
    assert np.isnan(slopes[[0, 2]]).all()


def test_a_term_takes_bare_values_and_a_ratio_a_reference_for_each_row():
    fit = result("Cox")
    slope = fit.coefficients().loc["x", "estimate"]
    effects = fit.term("x", [1, np.nan, 2], missing="blank").estimate
    assert np.isnan(effects[1]) and effects[2] - effects[0] == pytest.approx(slope)
    ratios = fit.hazard_ratio(ROWS, {"x": [0.1, 0.2, 0.3, 0.4]}, missing="blank").estimate
    assert_allclose(ratios, np.exp(slope * np.array([np.nan, -0.7, np.nan, 0.1])))


def test_a_quantity_that_cannot_start_with_each_person_says_so():
    data = TIMES.assign(entry=TIMES["time"] / 4, who=range(250))
    fit = bs.Cox("Surv(entry, time, event) ~ x", data).fit()
    with pytest.raises(bs.DataError, match="Say which with given="):
        fit.quantile(0.5, data, id="who")
    named = fit.quantile(0.5, data, id="who", given=0.4)
    assert_allclose(named.estimate, fit.quantile(0.5, data, given=0.4).estimate)


def test_the_command_leaves_blanks_where_each_row_has_its_own_age(tmp_path, capsys):
    bs.save(result("Catalytic"), tmp_path / "a.fit")
    ROWS.assign(age=[5, 10, 10, np.nan]).to_csv(tmp_path / "rows.csv", index=False)
    with pytest.raises(SystemExit, match="0"):
        main(["predict", str(tmp_path / "a.fit"), str(tmp_path / "rows.csv"), "--missing", "blank"])
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    own = result("Catalytic").prevalence(10, {"x": -0.5}).estimate[0]
    assert_allclose(table["estimate"], [np.nan, own, np.nan, np.nan], rtol=1e-5)
    assert_allclose(table[["x", "age"]], ROWS[["x"]].assign(age=[5, 10, 10, np.nan]))
