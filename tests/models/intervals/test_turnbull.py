import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import isotonic_regression
from statsmodels.duration.survfunc import SurvfuncRight, survdiff

import bayessplines as bs
from bayessplines._models.intervals import npmle
from bayessplines._studies.truths.interval_rows import seen

INF = np.inf
ROWS = st.lists(
    st.tuples(st.integers(0, 12), st.sampled_from([0, 1, 2, 3, 7, INF]), st.floats(0.1, 20)).filter(
        lambda row: row[:2] != (0, INF)
    ),
    min_size=1,
    max_size=30,
)


def holds(left, right, times):
    """Rows by times: whether the time is possible for the row."""
    left, right = np.asarray(left)[:, None], np.asarray(right)[:, None]
    return (((left < times) | (left == right)) & (left <= times) & (times <= right)).astype(float)


def slopes(estimate, left, right, weights, times):
    """The likelihood's slope towards a point mass at each time; at most 1 at the maximum."""
    support = estimate.support()
    chance = holds(left, right, support["right"].to_numpy()) @ support["mass"].to_numpy()
    return (weights / chance) @ holds(left, right, times) / weights.sum()


def right_censored(n, seed):
    data = seen("right-censored", n, np.random.default_rng(seed)).round(2).query("left > 0")
    return data.assign(event=np.isfinite(data["right"]).astype(int))


def test_the_eight_row_example_of_schmidt():
    estimate = bs.turnbull([1, 4, 2, 3, 6, 3, 2, 1], [10, 6, 8, INF, INF, 10, 5, 7])
    assert_allclose(estimate.support(), [[4, 5, 2 / 3, 1 / 3], [6, 7, 1 / 3, 0]], atol=1e-8)
    assert estimate.loglik == pytest.approx(-1.909543, abs=1e-6)
    table = estimate.survival([4, 4.5, 5, 6, 6.5, 7]).table()
    assert list(table) == ["time", "estimate", "se", "lower", "upper", "unique"]
    assert_allclose(table["estimate"], [1, 1, 1 / 3, 1 / 3, 1 / 3, 0], atol=1e-8)
    assert table["unique"].tolist() == [True, False, True, True, False, True]
    assert table.loc[1, "lower"] < 1 / 3
    assert estimate.quantile([0.5, 2 / 3, 0.7]).estimate.tolist() == [5, 5, 7]


@settings(max_examples=60)
@given(ROWS)
def test_is_optimal_and_never_below_plain_em(rows):
    left, length, weights = np.array(rows, dtype=float).T
    right, times = left + length, np.arange(0, 21, 0.5)
    estimate = bs.turnbull(left, right, weights=weights)
    matrix, mass = holds(left, right, times), np.full(len(times), 1 / len(times))
    for _ in range(500):
        mass *= (weights / (matrix @ mass)) @ matrix / weights.sum()
    assert estimate.loglik >= weights @ np.log(matrix @ mass) - 1e-9
    support = estimate.support()
    assert support["mass"].sum() == pytest.approx(1)
    assert slopes(estimate, left, right, weights, times).max() < 1 + 1e-6
    on_support = slopes(estimate, left, right, weights, support["right"].to_numpy())
    assert_allclose(on_support, 1, atol=1e-6)


def test_is_optimal_with_many_exact_times_among_the_intervals():
    rng = np.random.default_rng(1)
    time, gaps = rng.gamma(3, size=1500), rng.random((2, 1500)) * (rng.random(1500) < 0.6)
    left, right = (time - gaps[0]).clip(0), time + gaps[1]
    estimate = bs.turnbull(left, right)
    assert len(estimate.support()) > npmle._MOST_DENSE
    assert slopes(estimate, left, right, np.ones(1500), right).max() < 1 + 1e-6


def test_current_status_data_give_the_isotonic_regression():
    data = seen("current-status", 20_000, np.random.default_rng(2))
    positive = np.isfinite(data["right"]).to_numpy()
    visit = np.where(positive, data["right"], data["left"])
    order = np.argsort(visit)
    survival = bs.turnbull("left", "right", data).survival(visit[order]).estimate
    assert_allclose(1 - survival, isotonic_regression(positive[order]).x, atol=1e-7)


def test_overlapping_intervals_put_all_mass_on_the_common_part():
    estimate = bs.turnbull([0, 2, 3, 1], [9, 5, 6, INF])
    assert estimate.support().to_numpy().tolist() == [[3, 5, 1, 0]]
    assert estimate.loglik == 0


def test_right_censored_data_give_kaplan_meier_and_nearly_greenwood():
    data = right_censored(300, seed=1)
    peer = SurvfuncRight(data["left"], data["event"])
    estimate = bs.turnbull("left", "right", data)
    table = estimate.survival(peer.surv_times).table()
    assert_allclose(table["estimate"], peer.surv_prob, atol=1e-7)
    assert table["unique"].all()
    body = (peer.surv_prob > 0.2) & (peer.surv_prob < 0.9)
    assert_allclose(table["se"][body], peer.surv_prob_se[body], rtol=0.12)
    for name, z in (("lower", -1.96), ("upper", 1.96)):
        greenwood = peer.surv_prob + z * peer.surv_prob_se
        assert_allclose(table[name][body], greenwood[body], atol=0.015)
    assert estimate.quantile(0.5).estimate[0] == peer.quantile(0.5)


def test_radiotherapy_alone():
    data = bs.datasets.load("bcdeter").query("treat == 1")
    assert bs.turnbull("lower", "upper", data).survival(34).estimate.round(3) == 0.586


def test_the_band_has_width_before_the_first_event_and_holds_an_unseen_tail():
    estimate = bs.turnbull([5, 6, 7, 8] * 5, [6, 7, INF, INF] * 5, draws=200)
    early, late = estimate.survival([4, 50]).table().to_dict("records")
    assert early["lower"] < 0.95 < early["upper"] == 1
    assert (late["estimate"], late["lower"], late["unique"]) == (pytest.approx(0.5), 0, False)
    assert estimate.quantile(0.9).estimate[0] == INF


def test_counts_order_and_units_do_not_change_the_bands():
    data = seen("scheduled", 150, np.random.default_rng(1)).query("left > 0")
    grouped = data.value_counts().reset_index()
    times = np.array([0.4, 0.9, 1.2])

    def table(data, unit=1, **options):
        estimate = bs.turnbull("left", "right", data, draws=50, **options)
        return estimate.survival(unit * times).table().drop(columns="time").astype(float)

    assert_array_equal(table(grouped, counts="count"), table(data))
    assert_allclose(table(365.25 * data[::-1], 365.25), table(data))
    assert not table(data, seed=1).equals(table(data))


def test_only_freely_varying_visits_are_shifted_in_the_bootstrap():
    def steps_stay_among_the_cells(data):
        estimate = bs.turnbull("left", "right", data, draws=40)
        cells = npmle.innermost(estimate._state.bootstrap.args[0])[1]
        return all(np.isin(draw.right[1:-1], cells).all() for draw in estimate._state.draws)

    assert steps_stay_among_the_cells(
        seen("scheduled", 200, np.random.default_rng(1)).query("left > 0")
    )
    assert not steps_stay_among_the_cells(seen("current-status", 200, np.random.default_rng(1)))


def test_times_equal_but_for_rounding_are_tied():
    estimate = bs.turnbull([0.1 + 0.2, 0.3, 0.3], [0.3, 0.1 + 0.2, 1])
    assert_allclose(estimate.support()["mass"], [2 / 3, 1 / 3])


def test_no_draws_give_no_limits():
    curve = bs.turnbull([1, 2], [2, 3], draws=0).survival(2)
    assert curve.draws is None
    assert curve.table()[["se", "lower", "upper"]].isna().all(axis=None)


def test_failure_to_converge_warns(monkeypatch):
    monkeypatch.setattr(npmle, "_MOST_STEPS", 0)
    with pytest.warns(bs.ConvergenceWarning, match="optimality"):
        estimate = bs.turnbull("lower", "upper", bs.datasets.load("bcdeter"), draws=40)
    with pytest.warns(bs.ConvergenceWarning, match="40 of 40 bootstrap"):
        assert "NO" in estimate.summary()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"l": [1, 9, 2]}, "'l' is above 'r' in row b"),
        ({"l": [1, -1, 2]}, "'l' has negative times in row b"),
        ({"r": [-INF, 4, 5]}, "'r' has negative times in row a"),
        ({"l": [1, 2, INF]}, "'l' is infinite in row c"),
        ({"r": [3, "never", 5]}, "'r' should hold numbers"),
        ({"n": [1, -2, 1]}, "'n' has negative weights in row b"),
        ({"n": 0}, "weight of 0"),
        ({"l": 0, "r": INF}, "No rows are left"),
    ],
)
def test_bad_columns_are_named(change, message):
    data = pd.DataFrame({"l": [1, 2, 2], "r": [3, 4, 5], "n": 1} | change, index=list("abc"))
    with pytest.raises(bs.DataError, match=message):
        bs.turnbull("l", "r", data, weights="n")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("l", "r"), "data="),
        (([1, 2], [3]), "right has 1 value for 2 rows"),
        (([], []), "no rows"),
        ((pd.Series([1, 2]), pd.Series([3, 4], index=[1, 0])), "row labels"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(bs.DataError, match=message):
        bs.turnbull(*arguments)


def test_empty_ends_are_censored_and_rows_that_say_nothing_are_counted():
    with pytest.warns(bs.DataWarning, match="Dropped 2 of 4 rows .* says nothing: rows 2, 3"):
        estimate = bs.turnbull([None, 3, 0, None], [2, None, INF, None], draws=0)
    assert estimate.support()[["left", "right"]].to_numpy().tolist() == [[0, 2], [3, INF]]
    assert "Dropped 2" in estimate.summary()


def test_the_plot_boxes_the_intervals_of_support():
    ax = bs.turnbull([1, 4, 6, 8], [2, 4, 7, INF], draws=40).plot()
    boxes = [path.get_extents().bounds for path in ax.collections[-1].get_paths()]
    assert_allclose(boxes, [[1, 0.75, 1, 0.25], [6, 0.25, 1, 0.25]])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["not unique"]


def test_the_log_rank_test_of_right_censored_data_is_the_usual_one():
    data = pd.concat([right_censored(200, seed).assign(group=seed) for seed in range(3)])
    data.loc[data["group"] == 2, ["left", "right"]] *= 1.25
    data = data.round(6)
    test = bs.logrank_test("left", "right", "group", data)
    excess = np.zeros(3)
    for time, events in data.query("event == 1").groupby("left")["group"]:
        at_risk = np.bincount(data.loc[data["left"] >= time, "group"], minlength=3)
        excess += np.bincount(events, minlength=3) - len(events) * at_risk / at_risk.sum()
    assert_allclose(test.table()["excess"], excess, atol=1e-5)
    usual = survdiff(data["left"], data["event"], data["group"])[0]
    assert (test.statistic, test.df) == (pytest.approx(usual, rel=0.1), 2)


def test_the_log_rank_variance_is_at_least_that_of_all_permutations():
    left, right = [0, 1, 2, 2, 4, 5], [2, 3, 2, 6, INF, 7]
    with pytest.warns(bs.DataWarning, match="rough"):
        tests = [
            bs.logrank_test(left, right, np.isin(range(6), [i, j])).table().loc["True"]
            for i in range(6)
            for j in range(i)
        ]
    assert np.std([test["excess"] for test in tests]) == pytest.approx(min(t["se"] for t in tests))


def test_the_log_rank_test_takes_counts_and_needs_something_to_compare():
    data = bs.datasets.load("bcdeter")
    grouped = data.value_counts(dropna=False).reset_index()
    test = bs.logrank_test("lower", "upper", "treat", grouped, counts="count")
    assert test.p_value == pytest.approx(bs.logrank_test("lower", "upper", "treat", data).p_value)
    with pytest.raises(bs.DataError, match="two groups"):
        bs.logrank_test([1, 2], [2, 3], ["a", "a"])
    with pytest.raises(bs.DataError, match="no test"):
        bs.logrank_test([1, 2], [4, 3], ["a", "b"])
