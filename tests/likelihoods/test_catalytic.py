import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate
from support import check_derivatives

import bayessplines as bs
from bayessplines.priors import LogNormal

RATES = {"seroreversion": LogNormal(0.02, 1), "maternal_decay": LogNormal(1, 1)}
ASSAY = {"sensitivity": (45, 50), "specificity": 0.97}
CASES = {
    "lifelong": (bs.Catalytic, "s(age, bs='tp', k=4) + x", {"cuts": 12}),
    "large re": (bs.Catalytic, "age + re(g)", {"cuts": 5, "weights": "x"}),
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
