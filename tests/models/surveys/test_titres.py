import re
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from support import check_derivatives, full, shared

import bayessplines as bs
from bayessplines._state import state_of

LIMITED = "Titre(level, floor=4, ceiling=400)"


@cache
def simulated(n=800, gap=2.6):
    rng = np.random.default_rng(1)
    age = rng.integers(1, 41, n).astype(float)
    status = rng.random(n) < -np.expm1(-0.05 * age)
    level = rng.lognormal(2 + gap * status, 0.7 + 0.2 * status).round(2)
    return pd.DataFrame({"age": age, "level": level, "status": status, "g": np.arange(n) % 50})


@cache
def fitted(model=bs.Seroprevalence, terms="age"):
    return model(f"{LIMITED} ~ {terms}", simulated(), age_band=0).fit()


def parts(p, own):
    """The two terms of each row's likelihood, written plainly."""
    y, terms = np.log(simulated()["level"].to_numpy()), []
    for share, mean, log_sd in ((1 - p, *own[:2]), (p, *own[2:])):
        normal = stats.norm(mean, np.exp(log_sd))
        tails = [normal.cdf(np.log(4)), normal.sf(np.log(400))]
        terms.append(share * np.select([y <= np.log(4), y >= np.log(400)], tails, normal.pdf(y)))
    return terms


@pytest.mark.parametrize(
    ("model", "terms", "prevalence", "start"),
    [
        (bs.Seroprevalence, "age", lambda b, age: special.expit(b[0] + b[1] * age), [0, 0]),
        (bs.Catalytic, "1", lambda b, age: -np.expm1(-np.exp(b[0]) * age), [-3]),
    ],
)
def test_agrees_with_a_direct_maximization(model, terms, prevalence, start):
    age, fit = simulated()["age"].to_numpy(), fitted(model, terms)
    found = optimize.minimize(
        lambda x: -np.log(sum(parts(prevalence(x, age), x[-4:]))).sum(),
        [*start, 2, 0, 4, 0],
        jac="3-point",
    )
    assert fit.loglik == pytest.approx(-found.fun, abs=1e-6)
    expected = [*found.x[:-4], *np.exp(found.x[-4:])]
    assert_allclose(fit.coefficients()["estimate"], expected, rtol=1e-4)
    low, high = parts(prevalence(found.x, age), found.x[-4:])
    assert_allclose(fit.probability_positive().estimate, high / (low + high), atol=1e-4)
    negative, positive = (
        stats.lognorm(*np.exp([s, -np.inf, m])) for m, s in found.x[-4:].reshape(2, 2)
    )
    assert_allclose(fit.sensitivity([20, 50]).estimate, positive.sf([20, 50]), atol=1e-4)
    assert_allclose(fit.specificity([20, 50]).estimate, negative.cdf([20, 50]), atol=1e-4)


@pytest.mark.filterwarnings("ignore::bayessplines.FitWarning")
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (bs.Seroprevalence, {"link": "probit"}),
        (bs.Seroprevalence, {"age_band": 1, "weights": "age"}),
        (bs.Catalytic, {"cuts": 8, "seroreversion": 0.01}),
    ],
)
def test_derivatives(model, options):
    fit = model(f"{LIMITED} ~ age + re(g, sp=9)", simulated()[:300], **options).fit()
    likelihood, theta = state_of(fit).likelihood, state_of(fit).estimate.theta + 0.05
    check_derivatives(likelihood, theta, 1e-5)
    total = likelihood.scores(theta).transpose_product(np.ones(300))
    assert_allclose(total, likelihood.derivatives(theta).gradient, atol=1e-8)


def test_expected_information_is_the_mean_of_the_observed():
    state, rng = state_of(fitted()), np.random.default_rng(0)
    theta, likelihood = state.estimate.theta, state.likelihood
    observed = []
    for level in likelihood.simulate(np.tile(theta, (300, 1)), rng):
        logs = np.log(level).clip(np.log(4) + 1e-12, np.log(400) - 1e-12)
        logs = np.select([level < 4 + 1e-9, level > 400 - 1e-9], np.log([4, 400]), logs)
        other = replace(likelihood, titres=replace(likelihood.titres, values=logs))
        observed.append(full(other.derivatives(theta).information))
    expected = full(likelihood.expected_information(theta))
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    assert_allclose(np.mean(observed, axis=0) / scale, expected / scale, atol=0.015)


@pytest.mark.bayes
def test_the_pymc_model_has_the_same_likelihood():
    state = state_of(fitted())
    plain = bs.Seroprevalence(f"{LIMITED} ~ age", simulated()).to_pymc()
    at_start = plain.compile_logp(plain["outcome"], mode="FAST_COMPILE")(plain.initial_point())
    assert at_start == pytest.approx(state.likelihood.value(0 * state.estimate.theta))


def test_three_methods_agree_and_check_their_fit():
    model = bs.Seroprevalence(f"{LIMITED} ~ s(age, bs='age', k=6)", simulated())
    known = bs.Seroprevalence("status ~ s(age, bs='age', k=6)", simulated()).fit()
    brief = {"sampler": "importance", "seed": 1, "draws": 500}
    fits = [model.fit("pl"), model.fit(), model.fit("bayes", **brief)]
    for fit in fits:
        table = fit.prevalence([10, 30]).table()
        gap = table["estimate"] - known.prevalence([10, 30]).estimate
        assert (abs(gap) < 1.5 * table["se"]).all()
        assert fit.check_prevalence(6).eval("lower <= observed <= upper").all()
        assert_allclose(fit.sensitivity(30).estimate, fits[1].sensitivity(30).estimate, atol=0.01)
    assert len(bs.compare(*fits).table()) == 3


@pytest.mark.filterwarnings("ignore::bayessplines.IdentificationWarning")
@pytest.mark.parametrize("floor", [4, 70])  # under 70 lie most rows
@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ",")])
def test_limits_in_cells_and_zeros_are_censored(separator, mark, floor, tmp_path):
    level = simulated()["level"]
    cells = level.astype(str).mask(level <= floor, f"< {floor}.0").mask(level >= 400, ">400")
    cells = cells.mask(level <= 2, "0").str.replace(".", mark)
    simulated().assign(level=cells).to_csv(tmp_path / "a.csv", sep=separator, index=False)
    typed = bs.Seroprevalence("Titre(level) ~ age", bs.read_table(tmp_path / "a.csv"))
    stated = bs.Seroprevalence(f"Titre(level, floor={floor}, ceiling=400) ~ age", simulated())
    ours, expected = (state_of(model).data.titres for model in (typed, stated))
    assert_allclose([ours.values, ours.side], [expected.values, expected.side])


def test_the_unit_of_the_assay_changes_nothing_else():
    data = simulated().eval("level = level / 1000")
    fit = bs.Seroprevalence("Titre(level, floor=0.004, ceiling=0.4) ~ age", data).fit()
    pd.testing.assert_frame_equal(fit.prevalence(20).table(), fitted().prevalence(20).table())


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda d: simulated(2000, gap=1.4), "do not show two separate components"),
        (lambda d: d.assign(level=d["level"].mask(d["level"] < 2, 0)), "is 0 in .* below 2"),
        (lambda d: d.assign(level=d["level"] / (1 + d["level"] / 60)), "do not fit"),
    ],
)
def test_doubts_are_said(change, words):
    with pytest.warns(bs.FitWarning) as caught:
        model = bs.Seroprevalence("Titre(level) ~ age", change(simulated(2000)))
        if not len(caught):
            model.fit()
    assert any(re.search(words, str(warning.message)) for warning in caught)


def in_dilutions(level, top=np.inf):
    """As a laboratory writes them: the last twofold dilution from 10 that reacts."""
    rungs = 10 * 2 ** np.floor(np.log2(level / 10))
    cells = rungs.astype(int).astype(str).mask(level < 10, "<10")
    return cells.mask(rungs > top, f">{top}")


@pytest.mark.parametrize("top", [np.inf, 320])
def test_a_dilution_is_the_interval_up_to_the_next(top):
    data = simulated(2000)
    fit = bs.Seroprevalence(
        "Titre(cell) ~ 1", data.assign(cell=in_dilutions(data.level, top))
    ).fit()
    highest = 2 * top if top < np.inf else 10 * 2 ** np.floor(np.log2(data.level.max() / 10))
    ends = np.log([1e-99, *(10 * 2.0 ** np.arange(np.log2(highest / 10) + 1)), 1e99])
    counts = np.histogram(np.log(data.level), ends)[0]

    def loss(x):
        low, high = (np.diff(stats.norm.cdf(ends, m, np.exp(s))) for m, s in (x[1:3], x[3:]))
        return -counts @ np.log(low + special.expit(x[0]) * (high - low))

    found = optimize.minimize(loss, [0, 2, 0, 4, 0], jac="3-point")
    assert fit.loglik == pytest.approx(-found.fun, abs=1e-5)
    prevalence = fit.prevalence().table().iloc[0]
    assert prevalence["estimate"] == pytest.approx(special.expit(found.x[0]), abs=1e-3)
    assert abs(prevalence["estimate"] - data["status"].mean()) < 2 * prevalence["se"]
    state = state_of(fit)
    check_derivatives(state.likelihood, state.estimate.theta + 0.05, 1e-5)
    # No reading lies between 40 and 80, so a cut-off of 40 or 60 calls the same people positive.
    expected = stats.norm.sf(np.log(80), found.x[3], np.exp(found.x[4]))
    assert_allclose(fit.sensitivity([40, 60]).estimate, expected, atol=1e-3)
    assert sum(bar.get_data().values.sum() for bar in fit.plot_titres().patches) == len(data)


@pytest.mark.bayes
def test_the_pymc_model_reads_dilutions_alike():
    data = simulated().assign(cell=in_dilutions(simulated()["level"], 320))
    model = bs.Seroprevalence("Titre(cell) ~ age", data)
    state, plain = state_of(model.fit()), model.to_pymc()
    at_start = plain.compile_logp(plain["outcome"], mode="FAST_COMPILE")(plain.initial_point())
    assert at_start == pytest.approx(state.likelihood.value(0 * state.estimate.theta))


@pytest.mark.parametrize("written", [8, 4])
def test_a_heap_at_an_unstated_limit_is_censored_there(written):
    data = simulated(2000)
    heaped = data.assign(level=data["level"].mask(data["level"] <= 8, written))
    with pytest.warns(bs.DataWarning, match=f"exactly {written} in .* floor="):
        found = bs.Seroprevalence("Titre(level) ~ 1", heaped).fit()
    stated = bs.Seroprevalence("Titre(level, floor=8) ~ 1", data).fit()
    assert_allclose(found.prevalence().estimate, stated.prevalence().estimate, atol=1e-3)


def test_titres_from_one_lognormal_are_refused():
    for seed in range(8):
        level = np.random.default_rng(seed).lognormal(5, 1, 500)
        with pytest.raises(bs.DataError, match="as well as two"):
            bs.Seroprevalence("Titre(level) ~ 1", {"level": level}).fit()


@pytest.mark.parametrize(
    ("outcome", "options", "words"),
    [
        ("level", {}, r"Titre\(level\) or level > cutoff"),
        ("Titre(level > 20)", {}, "too few"),
        ("Titre(log(level) - 2)", {}, "not their logarithms"),
        ("Titre(level, floor=50, ceiling=5)", {}, "not below the ceiling"),
        ("Titre(level, lod=5)", {}, "floor="),
        ("Titre(level)", {"sensitivity": 0.9}, "no cut-off"),
    ],
)
def test_mistakes_are_named(outcome, options, words):
    with pytest.raises((bs.DataError, bs.FormulaError), match=words):
        bs.Seroprevalence(f"{outcome} ~ age", simulated(), **options)


def test_a_limit_that_reads_two_ways_is_refused():
    level = simulated()["level"].astype(object).mask(simulated()["level"] > 900, ">2,000")
    with pytest.raises(bs.DataError, match="two ways"):
        bs.Seroprevalence("Titre(level) ~ age", simulated().assign(level=level))


def test_the_histogram_counts_everyone():
    bars = [patch.get_data().values.sum() for patch in fitted().plot_titres().patches]
    level = simulated()["level"]
    assert bars[1:] == [(level <= 4).sum(), (level >= 400).sum()] and sum(bars) == len(level)


@pytest.mark.filterwarnings("ignore::bayessplines.FitWarning")
def test_varicella_has_the_components_that_serosv_finds():
    data = shared("vzv_be_2001_2003").query("age < 40.5")
    table = bs.Seroprevalence("Titre(VZVmIUml + 1) ~ 1", data).fit().coefficients()["estimate"]
    assert_allclose(np.log(table.iloc[[1, 3]]), [2.35, 6.44], atol=0.01)
    assert_allclose(table.iloc[[2, 4]], [0.68, 0.94], atol=0.02)  # serosv bins the titres
    assert special.expit(table["Intercept"]) == pytest.approx(0.89, abs=0.005)


def test_newton_cannot_step_to_a_component_of_no_width():
    state = state_of(fitted())
    theta = state.estimate.theta - 25 * (np.arange(6) == 5)
    with np.errstate(all="ignore"):
        assert state.likelihood.derivatives(theta).value == -np.inf


@pytest.mark.parametrize("median", [1.5, 5])
def test_negatives_that_lie_below_the_first_dilution_still_give_prevalence(median):
    rng = np.random.default_rng(0)
    status = rng.random(1500) < 0.3
    level = pd.Series(rng.lognormal(np.log(np.where(status, 120, median)), 0.5 + 0.4 * status))
    fit = bs.Seroprevalence("Titre(cell) ~ 1", {"cell": in_dilutions(level)}).fit()
    found = fit.prevalence().table().iloc[0]
    assert found["lower"] < 0.3 < found["upper"] < found["lower"] + 0.07


@pytest.mark.filterwarnings("ignore::bayessplines.FitWarning")
@pytest.mark.parametrize("stated", [", floor=20", ", floor=20, ceiling=2000"])
def test_hidden_negatives_do_not_take_in_the_highest_titres(stated):
    data = shared("vzv_be_2001_2003")
    whole, cut = (
        bs.Seroprevalence(f"Titre(VZVmIUml{limits}) ~ s(age)", data).fit().prevalence([1, 3, 10])
        for limits in ("", stated)
    )
    assert_allclose(cut.estimate, whole.estimate, atol=0.02)
