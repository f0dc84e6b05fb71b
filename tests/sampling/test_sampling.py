import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from support import (
    assert_clean_sampling,
    run_python,
    shared,
)

import bayessplines as bs
from bayessplines._sampling.pareto import smooth_log_weights
from models.agreement import SURVEYS, check_seroprevalence

pytestmark = pytest.mark.bayes
COUNTS = "Counts(pos, total) ~ "
SMOOTH = COUNTS + "s(age, bs='tp')"


def sample(formula, data, **options):
    return bs.Seroprevalence(formula, data).fit(
        "bayes", **{"sampler": "nuts", "seed": 1, "progress": False, "draws": 1000} | options
    )


@pytest.mark.filterwarnings("ignore::bayessplines.BasisWarning")
@pytest.mark.parametrize("name", SURVEYS)
@pytest.mark.long
def test_real_surveys_sample_cleanly(name):
    assert_clean_sampling(sample(SURVEYS[name], shared(name), draws=None))


def test_line_list_and_counts_give_the_same_draws(people, counts):
    a, b = sample("seropositive ~ s(age, bs='tp')", people), sample(SMOOTH, counts)
    assert_allclose(a.prevalence([5, 30]).draws, b.prevalence([5, 30]).draws)
    other_seed = sample(SMOOTH, counts, seed=2)
    assert not np.allclose(other_seed.prevalence([5]).draws, b.prevalence([5]).draws)
    with pytest.warns(bs.BasisWarning):
        larger = sample(SMOOTH, counts.assign(pos=100 * counts.pos, total=100 * counts.total))
    assert (larger.prevalence([5, 30]).table().se < 0.3 * b.prevalence([5, 30]).table().se).all()


@pytest.mark.long
def test_posterior_is_that_of_the_textbook_model(counts):
    data = counts.rename(columns={"total": "tot"})
    assert check_seroprevalence("Counts(pos, tot) ~ s(age)", data)[1] < 4


def test_priors_are_used_and_units_do_not_matter(counts):
    default = sample(SMOOTH, counts)
    in_days = sample(SMOOTH, counts.assign(age=365 * counts.age))
    assert_allclose(
        in_days.prevalence([1825, 10950]).estimate, default.prevalence([5, 30]).estimate, atol=0.005
    )
    priors = {"s(age)": bs.priors.HalfStudentT(3, 1e-4), "Intercept": bs.priors.Normal(2, 0.001)}
    with pytest.warns(bs.BasisWarning):
        tight = sample(SMOOTH, counts, priors=priors)
    assert tight.coefficients().loc["Intercept", "estimate"] == pytest.approx(2, abs=0.005)


@pytest.mark.long
def test_no_one_positive_has_a_finite_posterior(counts):
    table = sample(SMOOTH, counts.assign(pos=0)).prevalence([5, 30]).table()
    assert (table["upper"] < 0.01).all()
    assert (table["lower"] > 0).all()


@pytest.mark.long
def test_beta_binomial_recovers_the_correlation():
    rng = np.random.default_rng(0)
    age = np.tile(np.arange(1.0, 41), 3)
    p = special.expit(np.log(age / 15))
    data = {"age": age, "total": 80, "pos": rng.binomial(80, rng.beta(19 * p, 19 * (1 - p)))}
    model = bs.Seroprevalence(SMOOTH, data, overdispersion=True)
    fit = model.fit("bayes", sampler="nuts", seed=1, progress=False)
    assert_clean_sampling(fit)
    row = fit.coefficients().loc["correlation"]
    assert row["lower"] < 0.05 < row["upper"] < 0.08
    quasi = model.fit(bands="corrected")  # like the posterior, these allow for the doubt in σ
    row = quasi.coefficients().loc["dispersion"]
    assert row["lower"] < 1 + 79 * 0.05 < row["upper"]
    assert_allclose(*(f.prevalence([9, 25]).table()["se"] for f in (fit, quasi)), rtol=0.15)
    spread = fit.posterior_predictive(2000).var(axis=0) / (80 * p * (1 - p))
    assert spread.mean() == pytest.approx(1 + 79 * 0.05, rel=0.25)


def test_arviz_works_on_idata_and_agrees_with_our_loo(people):
    import arviz as az

    model = bs.Seroprevalence("seropositive ~ s(age)", people)
    fit = model.fit("bayes", seed=1, draws=1000, progress=False)
    assert fit.idata.log_likelihood["outcome"].shape == (4, 1000, len(people))
    assert "coefficients[Intercept]" in az.summary(fit.idata).index
    loo = az.loo(fit.idata)
    elpd = loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo
    table = bs.compare(model.fit(), fit).table()
    assert table.loc["bayes", "loo"] == pytest.approx(-2 * float(elpd), abs=0.05)
    assert table.loc["bayes", "loo"] == pytest.approx(table.loc["glmm", "aic"], abs=2)
    assert fit.loglik == pytest.approx(float(fit.idata.log_likelihood["outcome"].sum("row").mean()))
    assert (fit.score, fit.selection) == (None, None)
    assert fit.posterior_predictive(300).mean() == pytest.approx(
        people.seropositive.mean(), abs=0.005
    )


@pytest.mark.parametrize("shape", [0.2, 0.9])
def test_pareto_shape_is_recovered(shape):
    ratios = stats.genpareto.rvs(shape, size=100_000, random_state=0)
    log_weights, k = smooth_log_weights(np.log(ratios))
    assert k == pytest.approx(shape, abs=0.12)
    assert np.exp(log_weights).sum() == pytest.approx(1)


def test_prior_predictive_matches_the_prior_of_the_pymc_model(counts):
    import pymc as pm
    import pytensor

    priors = {"s(age)": bs.priors.Exponential(0.5), "Intercept": bs.priors.Normal(-1, 0.3)}
    priors["s(age).fixed1"] = bs.priors.Normal(1, 0.2)
    model = bs.Seroprevalence(COUNTS + "s(age, bs='tp')", counts, "probit")
    plain = model.to_pymc(priors=priors)
    mode = pytensor.compile.Mode(linker="py", optimizer="fast_compile")
    eta, sd = pm.draw([plain["predictor"], plain["s(age).sd"]], 2000, random_seed=1, mode=mode)
    assert sd.mean() == pytest.approx(0.5, abs=0.04)
    expected = special.ndtr(eta).mean(axis=0)
    drawn = model.prior_predictive(4000, priors=priors, seed=1)
    assert_allclose(drawn.mean(axis=0) / counts.total, expected, atol=0.025)


def test_short_chains_are_reported(counts):
    with pytest.warns(bs.ConvergenceWarning, match="not mixed"):
        fit = sample(SMOOTH, counts, draws=20, chains=1)
    assert "Raise draws" in fit.summary()


SCRIPT = """
import bayessplines as bs
model = bs.Seroprevalence("seropositive ~ s(age)", bs.datasets.load("serosurvey").round())
print(model.fit("bayes", sampler="nuts", draws=300, seed=1).diagnostics.sampler, flush=True)
"""


@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
def test_a_script_needs_no_main_guard_and_stops_on_ctrl_c(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        SCRIPT + 'model.fit("bayes", sampler="nuts", draws=240_000)\nprint("finished")'
    )
    with subprocess.Popen(
        [sys.executable, script],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            assert process.stdout.readline() == "nuts\n"
            time.sleep(4)
            process.send_signal(signal.SIGINT)
            output, errors = process.communicate(timeout=30)
        finally:
            process.kill()
    assert "finished" not in output
    assert "KeyboardInterrupt" in errors


def test_in_a_notebook(tmp_path):
    import nbformat
    from nbclient import NotebookClient

    cells = [SCRIPT, "model.fit().summary()"]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    NotebookClient(notebook, timeout=400, resources={"metadata": {"path": tmp_path}}).execute()
    assert any("nuts" in output.get("text", "") for output in notebook.cells[0].outputs)
    assert notebook.cells[1].outputs[0]["data"]["text/html"].startswith("<pre>Seroprevalence")


def test_maximizing_loads_no_heavy_library():
    code = SCRIPT.replace(
        '"bayes", sampler="nuts", draws=300, seed=1).diagnostics.sampler', '"pl").summary()'
    )
    heavy = "{'pymc', 'arviz', 'matplotlib', 'numba', 'statsmodels'}"
    result = run_python("-c", f"{code}\nimport sys; sys.exit(len({heavy} & set(sys.modules)))")
    assert result.returncode == 0, result.stderr
