"""The plain PyMC forms against our own likelihoods, and the way back from a user's draws."""

import pickle
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import bayessplines as bs
from bayessplines._sampling.libraries import import_arviz

pytestmark = [pytest.mark.bayes, pytest.mark.filterwarnings("ignore::bayessplines.FitWarning")]

PEOPLE = bs.datasets.simulate_serosurvey(400, seed=3)
PEOPLE["age"] = PEOPLE["age"].round().clip(1)
COUNTS = PEOPLE.groupby("age")["seropositive"].agg(pos="sum", total="size").reset_index()
VETERAN = bs.datasets.load("veteran")
MIXED = VETERAN.assign(
    entry=VETERAN["time"] * (VETERAN.index % 3 == 0) / 4,
    right=np.where(VETERAN["status"], VETERAN["time"] * (1 + VETERAN.index % 2), np.inf),
)
COUNTED, TIMES = "Counts(pos, total) ~ s(age, k=6)", "Interval(time, right, entry=entry)"
MODELS = {
    "people": lambda: bs.Seroprevalence("seropositive ~ s(age, k=6) + sex", PEOPLE, "cloglog"),
    "counts": lambda: bs.Seroprevalence(COUNTED, COUNTS),
    "catalytic": lambda: bs.Catalytic(COUNTED, COUNTS, sensitivity=(95, 100), overdispersion=True),
    "threshold": lambda: bs.ThresholdRegression(
        f"{TIMES} ~ s(karno, k=5)", MIXED, initial="I(trt - 1)"
    ),
    "hazard": lambda: bs.PiecewiseExponential(
        f"{TIMES} ~ tv(karno, k=4) + re(celltype) + strata(trt)", MIXED, cuts=6
    ),
}


def pymc():
    import_arviz()
    return pytest.importorskip("pymc")


def at_random_points(plain, pointwise=False):
    """What a sampler would record, had it visited random points. Nothing is compiled."""
    import pytensor

    kept = [*plain.free_RVs, *plain.deterministics]
    by_row = plain.logp(plain.observed_RVs, sum=False)[0]
    outputs = [plain.logp(), by_row, *plain.replace_rvs_by_values(kept)]
    mode = pytensor.compile.Mode("py", "fast_compile")
    function = pytensor.function(plain.value_vars, outputs, mode=mode)
    rng = np.random.default_rng(1)
    shapes = [
        [len(plain.coords[d]) for d in plain.named_vars_to_dims.get(v.name, ())] for v in kept
    ]
    points = [[rng.normal(-1, 0.5, s) for s in shapes[: len(plain.free_RVs)]] for _ in range(40)]
    lp, rows, *values = (np.array(x) for x in zip(*(function(*p) for p in points), strict=True))

    def group(arrays):
        dims = {n: ["chain", "draw", f"{n} index"][: x.ndim + 1] for n, x in arrays.items()}
        return xr.Dataset({name: (dims[name], x[None]) for name, x in arrays.items()})

    return SimpleNamespace(
        posterior=group({v.name: x for v, x in zip(kept, values, strict=True)}),
        sample_stats=group({"lp": lp, "diverging": np.zeros(40, bool)}),
        log_likelihood=group({"outcome": rows} if pointwise else {}),
        constant_data=xr.Dataset({v.name: ("n", v.get_value()) for v in plain.data_vars}),
    )


@pytest.mark.parametrize("name", MODELS)
def test_the_plain_form_has_the_posterior_of_a_bayesian_fit(name):
    """'unchanged' says that PyMC's log density is ours, up to a constant, at every point."""
    model = MODELS[name]()
    idata = at_random_points(model.to_pymc(), pointwise=True)
    state = model.from_draws(idata)._state
    assert state.estimate.external == "unchanged"
    ours = state.likelihood.pointwise(state.parameters.draws)[:, state.likelihood.distinct_unit]
    np.testing.assert_allclose(idata.log_likelihood["outcome"][0], ours, rtol=1e-6, atol=1e-8)


def test_draws_of_another_model_are_refused():
    model = MODELS["counts"]()
    priors = {"s(age)": bs.priors.Exponential(0.3)}
    idata = at_random_points(model.to_pymc(priors=priors), pointwise=True)
    assert model.from_draws(idata, priors=priors)._state.estimate.external == "unchanged"
    assert "with other priors" in model.from_draws(idata).summary()
    with pytest.raises(bs.DataError, match="needs the priors"):
        model.from_draws(idata).prior_sensitivity()
    for other, message in [
        (bs.Seroprevalence(COUNTED, COUNTS, "probit"), "its options or its outcomes"),
        (bs.Seroprevalence(COUNTED, COUNTS.assign(age=COUNTS["age"] ** 2)), "on these rows"),
        (bs.Seroprevalence(COUNTED.replace("6", "7"), COUNTS), "has the shape"),
        (MODELS["people"](), "no variable 'sex"),
    ]:
        with pytest.raises(bs.DataError, match=message):
            other.from_draws(idata)


@pytest.mark.parametrize("pointwise", [False, True])
def test_another_likelihood_is_never_judged_by_ours(pointwise, tmp_path):
    pm, model = pymc(), MODELS["counts"]()
    with pm.Model() as own:
        rate = pm.math.sigmoid(model.predictor.to_pymc()) * COUNTS["total"].to_numpy()
        pm.Poisson("cases", rate, observed=COUNTS["pos"].to_numpy())
    idata = at_random_points(own, pointwise)
    fit = model.from_draws(idata)
    bs.save(fit, tmp_path / "a.fit")
    bs.save(fit, tmp_path / "b.fit", rows=False)
    loaded = [bs.load(tmp_path / name) for name in ("a.fit", "b.fit")]
    for each in (fit, pickle.loads(pickle.dumps(fit)), *loaded):
        assert "not known to be this model's" in each.summary()
        for check in (each.posterior_predictive, each.plot_check, each.prior_sensitivity):
            with pytest.raises(bs.DataError):
                check()
        if pointwise:
            theirs = idata.log_likelihood["outcome"].sum("outcome index").mean()
            assert each.loglik == pytest.approx(float(theirs))
            assert each._state.loo == fit._state.loo
        else:
            assert np.isnan(each.loglik)
            assert bs.compare(each, model.fit()).table()["loo"].isna().all()
    assert "log_likelihood" not in dir(loaded[0].idata)
    if pointwise:
        bs.report(loaded[0], tmp_path / "report.html")
        assert "own PyMC model" in (tmp_path / "report.html").read_text("utf-8")


def test_the_parameters_that_a_user_adds_are_reported(tmp_path):
    pm, model = pymc(), MODELS["counts"]()
    with pm.Model(coords={"pair": ["a", "b"]}) as own:
        ceiling = pm.Beta("ceiling", 2, 2)
        pm.Normal("spare", dims="pair")
        share = ceiling * pm.math.sigmoid(model.predictor.to_pymc())
        share = pm.Deterministic("share", share, dims="row")
        pm.Binomial("pos", COUNTS["total"].to_numpy(), share, observed=COUNTS["pos"].to_numpy())
    idata = at_random_points(own)
    bs.save(model.from_draws(idata), tmp_path / "a.fit", rows=False)
    fit = bs.load(tmp_path / "a.fit")
    table = fit.coefficients()
    assert list(table.index) == ["Intercept", "ceiling", "spare[0]", "spare[1]"]
    expected = np.quantile(idata.posterior["ceiling"], [0.5, 0.025, 0.975])
    np.testing.assert_allclose(table.loc["ceiling", ["estimate", "lower", "upper"]], expected)
    bs.report(fit, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert ">ceiling<" in page
    assert "<caption>Prevalence" not in page and "<caption>Coefficients" in page


def test_a_predictor_has_curves_from_a_model_with_a_prior_of_ones_own():
    pm, terms = pymc(), bs.Predictor("s(age, k=5) + te(diagtime, karno, k=3) + I(trt / 2)", VETERAN)
    with pm.Model() as own:
        eta = terms.to_pymc("mean", priors={"s(age)": pm.HalfNormal("spread")})
        pm.Poisson("y", pm.math.exp(eta), observed=VETERAN["status"].to_numpy())
    idata = at_random_points(own)
    drawn = idata.posterior["mean.predictor"][0].to_numpy()
    table = terms.curve(idata, VETERAN, name="mean").table()
    np.testing.assert_allclose(table["estimate"], np.median(drawn, axis=0), atol=1e-8)
    assert (idata.posterior["mean.s(age).sd"] == idata.posterior["spread"]).all()
    with pytest.raises(bs.DataError, match="another name="):
        terms.term(idata, "s(age)")


@pytest.mark.parametrize("name", ["threshold", "hazard"])
def test_simulated_times_follow_the_model_s_own_survival(name):
    model, rng = MODELS[name](), np.random.default_rng(1)
    outcome, state = model.to_pymc()["outcome"], model.fit()._state
    theta, design = state.estimate.theta, state.design
    parameters = [columns(theta) for columns in model.predictor._state.columns]
    if name == "threshold":
        parameters.append(np.exp(design.auxiliary("volatility", 1)(theta)))
    else:
        in_time = design.terms[0].span
        parameters.append(np.zeros(design.size))
        parameters[-1][in_time] = theta[in_time]
    ends = np.array([outcome.owner.op.rng_fn(rng, *parameters, None, None) for _ in range(40)])
    times = np.column_stack([MIXED["entry"], *ends[..., 0], *ends[..., 1]])
    never, times = np.isinf(times), np.minimum(times, state.setup.end)
    hazard = state.setup.cumulative_hazard(state, np.arange(len(MIXED)), times)
    # Given entry, survival at the event time is uniform; if censored, so between its ends.
    left, right = np.hsplit((np.exp(hazard[:, :1] - hazard) * ~never)[:, 1:], 2)
    uniform = right + (left - right) * np.random.default_rng(2).uniform(size=left.shape)
    assert np.isfinite(ends[..., 1]).mean() > 0.2
    assert stats.kstest(uniform.ravel(), "uniform").pvalue > 0.001


def test_what_the_plain_form_cannot_express_is_refused():
    with pytest.raises(bs.DataError, match="changes during follow-up"):
        MODELS["hazard"]().predictor.to_pymc()
    with pytest.raises(bs.DataError, match="lines up with your outcome"):
        bs.Predictor("s(age)", VETERAN.assign(age=VETERAN["age"].where(VETERAN.index > 0)))


def test_a_predictor_samples_in_a_poisson_model():
    pm, x = pymc(), np.linspace(0, 1, 100)
    y = np.random.default_rng(1).poisson(np.exp(2 + np.sin(5 * x)))
    terms = bs.Predictor("s(x)", {"x": x})
    with pm.Model():
        pm.Poisson("y", pm.math.exp(terms.to_pymc()), observed=y)
        idata = pm.sample(
            200, tune=200, chains=1, random_seed=1, nuts_sampler="pymc", progressbar=False
        )
    table = terms.curve(idata, {"x": x[::10]}).table()
    assert (abs(table["estimate"] - 2 - np.sin(5 * x[::10])) < 3.5 * table["se"]).all()


@pytest.mark.long
def test_pymc_samples_the_same_posterior_and_gives_a_fit(tmp_path):
    model, priors = MODELS["counts"](), {"s(age)": bs.priors.HalfNormal(1)}
    options = {"priors": priors, "seed": 2**64, "progress": False}
    fit = model.fit("bayes", sampler="pymc", draws=400, chains=2, **options)
    ours, theirs = (
        own.prevalence([3, 15, 40]).table() for own in (model.fit("bayes", **options), fit)
    )
    assert (abs(theirs["estimate"] - ours["estimate"]) < 0.2 * ours["se"]).all()
    np.testing.assert_allclose(theirs["se"], ours["se"], rtol=0.15)
    bs.save(fit, tmp_path / "a.fit")
    loaded = bs.load(tmp_path / "a.fit")
    assert f"NUTS, 2 × 400 draws, made in PyMC with seed {2**64}" in loaded.summary()
    assert len(loaded.prior_sensitivity()) == 2
    bs.report(loaded, tmp_path / "a.html")
