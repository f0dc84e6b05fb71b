import tracemalloc
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate
from support import check_derivatives

import bayessplines as bs
from bayessplines._state import state_of
from bayessplines.priors import LogNormal

RATES = {"seroreversion": LogNormal(0.02, 1), "maternal_decay": LogNormal(1, 1)}
ASSAY = {"sensitivity": (45, 50), "specificity": 0.97}
CASES = {
    "lifelong": (bs.Catalytic, "s(age, bs='tp', k=4) + x", {"cuts": 12}),
    "large re": (bs.Catalytic, "age + re(g)", {"cuts": 5, "weights": "x"}),
    "pooled curves": (bs.Catalytic, "age + x + s(age, g, bs='fs', k=3)", {"cuts": 4}),
    "waning": (bs.Catalytic, "s(age, bs='tp', k=4) + re(g)", {"cuts": 6, **RATES}),
    "reversion": (bs.Catalytic, "x", {"seroreversion": 0.03, "period": "x", "cuts": 6}),
    "everything": (
        bs.Catalytic,
        "age",
        {"age_band": 5, "overdispersion": True, "cuts": 6, **RATES, **ASSAY},
    ),
    "unconstrained": (
        bs.Seroprevalence,
        "s(age, bs='tp', k=4) + re(x)",
        {"age_band": 1, "link": "probit", **ASSAY},
    ),
}


@pytest.fixture(params=CASES)
def case(request, counts):
    kind, terms, options = CASES[request.param]
    model = kind(
        f"Counts(pos, total) ~ {terms}",
        counts.assign(x=1 + counts.index % 3, g=counts.index % 55),
        age="age",
        **options,
    )
    built = model._built[0] if "weights" in options else model._for_bayes()
    return built.likelihood, np.random.default_rng(0).normal(0, 0.3, built.design.size)


def test_derivatives(case):
    check_derivatives(*case, tolerance=1e-5)


@pytest.mark.filterwarnings("ignore::bayessplines.FitWarning")
@pytest.mark.parametrize(
    "terms",
    [
        "s(age, k=5) + s(x, k=4) + offset(z)",
        "s(age, k=5, by=sex) + sex:x + re(g)",
        "age * x + z + re(few)",
        "te(age, x, k=3) + re(g, by=z)",
        "s(age, k=4) + s(age, g, bs='fs', k=3) + x",
        "re(g, by=age) + x + age",
        "s(z, k=4, by=age) + x",
        "s(year, k=4) + x + re(g)",
    ],
)
def test_a_shared_integral_is_each_persons_own(terms):
    people, rng = bs.datasets.simulate_serosurvey(240, seed=1), np.random.default_rng(0)
    people["x"], people["z"] = rng.normal(size=(2, 240))
    people = people.assign(g=people.index % 60, few=people.index % 4, year=2000 + people.index % 2)
    period, edges = "year" if "year" in terms else None, np.array([0, 3, 10, 30, 200])
    model = bs.Catalytic(
        f"seropositive ~ {terms}", people, age="age", period=period, cuts=edges[1:-1]
    )
    design, course = model._built[0].design, state_of(model).course
    theta, ages, total = rng.normal(0, 0.3, design.size), people["age"].to_numpy(), 0
    for start, end in pairwise(course.edges):
        middle = (start + end) / 2
        then = people.assign(age=middle, year=people["year"] - ages + middle)
        total += np.exp(design.columns(then)(theta)) * np.clip(ages - start, 0, end - start)
    assert_allclose(course.prevalence(design, people)[0](theta), np.log(total), atol=1e-8)


def test_a_continuous_covariate_needs_no_steps_for_each_person():
    people = bs.datasets.simulate_serosurvey(5000, seed=1)
    people["bmi"] = np.random.default_rng(0).normal(25, 4, len(people))
    tracemalloc.start()
    fit = bs.Catalytic("seropositive ~ s(age) + bmi", people).fit(bands="conditional")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert fit.diagnostics.converged
    assert peak < 40e6  # the columns of every step of every life would take 50 MB by themselves


@pytest.mark.filterwarnings("ignore::bayessplines.FitWarning")
@pytest.mark.parametrize(("reversion", "decay"), [(0, None), (0.02, None), (0, 1.5), (0.02, 0.06)])
def test_prevalence_solves_the_differential_equations(counts, reversion, decay):
    fit = bs.Catalytic(
        "Counts(pos, total) ~ s(age, bs='tp', k=5, sp=1)",
        counts,
        seroreversion=reversion,
        maternal_decay=decay,
    ).fit()
    grid, ages = np.linspace(0, 60, 601), [0.3, 2, 11.1, 40, 60]
    force = fit.force_of_infection(grid).estimate

    def flows(age, state):
        maternal, susceptible, immune, never = state
        rate, freed = np.interp(age, grid, force), (decay or 0) * maternal
        infected = rate * susceptible - reversion * immune
        return [-freed, freed - infected, infected, freed - rate * never]

    start = [0, 1, 0, 1] if decay is None else [1, 0, 0, 0]
    maternal, susceptible, _, never = integrate.solve_ivp(
        flows, (0, 60), start, t_eval=ages, rtol=1e-8, atol=1e-10
    ).y
    assert_allclose(fit.prevalence(ages).estimate, 1 - susceptible, atol=5e-4)
    assert_allclose(fit.risk(0, ages).estimate, 1 - maternal - never, atol=5e-4)
