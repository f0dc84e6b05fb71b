import numpy as np
import pandas as pd
import pytest

import bayessplines as bs
from bayessplines._cli import main

WOMEN = bs.datasets.load("bcdeter")


@pytest.mark.parametrize(
    ("function", "options"), [(bs.turnbull, {}), (bs.kernel_em, {"bandwidth": 6})]
)
def test_each_group_has_the_estimate_of_its_own_rows(function, options):
    arms = function("lower", "upper", WOMEN, by="treat", draws=40, **options)
    alone = [
        function("lower", "upper", rows, draws=40, **options).survival([12, 24]).table()
        for _, rows in WOMEN.groupby("treat")
    ]
    table = arms.survival([12, 24]).table()
    assert table.pop("treat").tolist() == ["1", "1", "2", "2"]
    pd.testing.assert_frame_equal(table, pd.concat(alone, ignore_index=True))
    gap = arms.difference([12, 24], reference=2).table()
    assert gap["treat"].tolist() == ["1 − 2"] * 2
    np.testing.assert_allclose(gap["estimate"], alone[0]["estimate"] - alone[1]["estimate"])


def test_a_diary_is_divided_with_its_subjects():
    subjects, diary = bs.datasets.simulate_diary_study(60, seed=3)
    subjects["arm"], options = ["a", "b"] * 30, {"bandwidth": 90, "draws": 0}
    arms = bs.kernel_em("left", "right", subjects, by="arm", diary=diary, **options)
    rows = subjects.query("arm == 'b'")
    own = diary[diary["subject"].isin(rows["subject"])]
    alone = bs.kernel_em("left", "right", rows, diary=own, **options)
    assert arms.density([50]).estimate[1] == alone.density([50]).estimate[0]


def test_equal_groups_with_one_seed_have_the_standard_error_of_two_proportions():
    times = np.tile(np.arange(1.0, 101), 2)
    arms = bs.turnbull(times, times, by=np.repeat(["a", "b"], 100), draws=300, seed=1)
    (row,) = arms.difference(50).table().itertuples()
    assert row.estimate == 0 and row.se == pytest.approx(np.sqrt(2 * 0.25 / 100), rel=0.15)


def test_the_limits_hold_every_difference_that_the_data_allow():
    data = {"left": [0, 1, 0, 2], "right": [1, 3, 1, None], "n": [500] * 4, "arm": list("aabb")}
    arms = bs.turnbull("left", "right", data, by="arm", counts="n", draws=40)
    (row,) = arms.difference(2.5).table().itertuples()
    assert row.lower <= -0.5 and row.upper >= 0.5 and not row.unique
    never = bs.turnbull([1, 2, 1, 2], [1, None, 1, None], by=list("aabb"), draws=40)
    (row,) = never.difference(0.9, quantity="quantile").table().itertuples()
    assert np.isnan(row.estimate) and (row.lower, row.upper) == (-np.inf, np.inf)


def test_rows_without_a_group_are_dropped_once_and_mistakes_are_named():
    data = WOMEN.assign(treat=WOMEN["treat"].mask(WOMEN.index < 3))
    with pytest.warns(bs.DataWarning) as caught:
        arms = bs.turnbull("lower", "upper", data, by="treat", draws=0)
    assert len(caught) == len(arms.diagnostics.warnings) == 1
    with pytest.raises(bs.DataError, match="Unknown reference"):
        arms.difference(reference=3)
    with pytest.raises(bs.DataError, match="Use kernel_em"):
        arms.density()
    with pytest.raises(bs.DataError, match="two groups"):
        bs.turnbull([1, 2], [2, 3], by=["a", "a"])
    with pytest.raises(bs.DataError, match=r"group = b: Every right end"):
        bs.kernel_em([1, 2], [2, None], by=["a", "b"], bandwidth=1)


def test_the_command_writes_the_differences(tmp_path):
    options = ["--left", "lower", "--right", "upper", "--by", "treat", "--draws", "40"]
    with pytest.raises(SystemExit) as stop:
        main(["interval", "example:bcdeter", *options, "--out", str(tmp_path)])
    assert stop.value.code == 0 and (tmp_path / "turnbull_treat_1.fit").exists()
    expected = bs.load(tmp_path / "turnbull.fit").difference().table()
    found = pd.read_csv(tmp_path / "turnbull_difference.csv")
    np.testing.assert_allclose(found[["estimate", "lower"]], expected[["estimate", "lower"]])
