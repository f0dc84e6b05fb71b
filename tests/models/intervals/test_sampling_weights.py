"""`weights=` are sampling weights, and `counts=` numbers of people."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayessplines as bs
from bayessplines._cli import main

WOMEN = bs.datasets.load("bcdeter").assign(w=lambda d: 2000 + 1000 * (d.index % 8))


def sample(rng, n=300):
    """Simulated. Those with early events are sampled less often, and weighted more."""
    t = np.ceil(rng.exponential(10, n))
    weight = rng.choice([1000, 6000], n) * np.where(t < 5, 2, 1)
    return pd.DataFrame({"t": t, "w": weight, "arm": rng.random(n) < 0.3})


@pytest.mark.parametrize(
    ("function", "options", "excess"),
    [(bs.turnbull, {}, 1), (bs.kernel_em, {"bandwidth": 0.3}, 1.05)],
)
def test_limits_are_those_of_a_weighted_share(function, options, excess):
    data = sample(np.random.default_rng(1))
    row = function("t", "t", data, weights="w", **options).survival(6.5).table().iloc[0]
    share = np.average(data.t > 6.5, weights=data.w)
    se = np.linalg.norm(data.w * ((data.t > 6.5) - share)) / data.w.sum()
    assert row["estimate"] == pytest.approx(share, abs=0.002)
    assert row["se"] == pytest.approx(excess * se, rel=0.1)


@pytest.mark.parametrize("function", [bs.turnbull, bs.kernel_em])
def test_the_unit_changes_nothing_and_each_group_stands_alone(function):
    def table(data, **options):
        estimate = function("lower", "upper", data, weights="w", draws=40, seed=1, **options)
        estimate = estimate.groups["2"] if options else estimate
        assert "sampling weights" in estimate.summary()
        return estimate.survival([12, 24]).table().astype(float)

    alone = WOMEN[WOMEN.treat == 2]
    assert_allclose(table(WOMEN, by="treat"), table(alone.assign(w=alone.w * 1.7e-4)), rtol=1e-4)


def test_equal_weights_are_no_weights():
    plain, weighted = (
        bs.turnbull("lower", "upper", WOMEN.assign(w=5000), draws=40, **options)
        for options in ({}, {"weights": "w"})
    )
    assert weighted.loglik == pytest.approx(5000 * plain.loglik)
    assert_allclose(*(each.survival([12, 24]).table().se for each in (plain, weighted)))


def test_the_weighted_log_rank_test_keeps_its_size():
    rng = np.random.default_rng(2)
    tests = [bs.logrank_test("t", "t", "arm", sample(rng), weights="w") for _ in range(150)]
    assert 0.7 < np.mean([test.statistic for test in tests]) < 1.2
    assert tests[0].table()["people"].sum() == 300


def test_weighted_transmission_has_the_jackknifes_standard_errors():
    subjects, diary = bs.datasets.simulate_diary_study(40, condom_use=0.4, seed=4)
    weights = 2000 + 1000 * (subjects.subject % 8)

    def coefficients(w):
        fit = bs.transmission("left", "right", diary, subjects, formula="condom", weights=w)
        return fit.coefficients()

    ours = coefficients(weights)
    nudged = (coefficients(weights * (1 + 0.01 * (subjects.index == i))) for i in range(40))
    moves = [each.estimate - ours.estimate for each in nudged]
    assert_allclose(ours.se, np.linalg.norm(moves, axis=0) / 0.01, rtol=0.02)


def test_counts_are_whole_and_exclude_weights():
    with pytest.raises(bs.DataError, match="not a whole number"):
        bs.turnbull([1, 2], [3, 4], counts=[1, 1.5])
    with pytest.raises(bs.DataError, match="not both"):
        bs.turnbull([1, 2], [3, 4], counts=[1, 2], weights=[1, 2])


@pytest.mark.parametrize(("flag", "words"), [("counts", "519,000 people"), ("weights", "size of")])
def test_the_command_takes_both(flag, words, tmp_path, capsys):
    WOMEN.to_csv(tmp_path / "a.csv", index=False)
    ends = ["--left", "lower", "--right", "upper", "--draws", "0"]
    with pytest.raises(SystemExit):
        main(["interval", str(tmp_path / "a.csv"), *ends, f"--{flag}", "w"])
    assert words in capsys.readouterr().out
