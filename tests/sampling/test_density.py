"""Our whitened density and its gradient, against finite differences and against PyMC's model."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import density_of

import bayessplines as bs
from bayessplines._likelihoods.binomial import Binomial
from bayessplines._pymc.coordinates import VariableNames
from bayessplines._sampling.priors import Prior
from bayessplines._sampling.proposal import NormalScores
from bayessplines.priors import Exponential, HalfNormal, HalfStudentT, LogNormal, Normal

pytestmark = pytest.mark.filterwarnings("ignore::bayessplines.FitWarning")

PEOPLE = bs.datasets.simulate_serosurvey(300, seed=1).round({"age": 0}).query("age > 0")
PEOPLE = PEOPLE.assign(
    g=PEOPLE.index % 52,
    year=2000 + PEOPLE.index % 2 * 5,
    titre=np.exp(np.random.default_rng(0).normal(4 * PEOPLE["seropositive"], 0.8)).clip(0.5, 150),
)
COUNTS = PEOPLE.groupby("age")["seropositive"].agg(pos="sum", total="size").reset_index()
VETERAN = bs.datasets.load("veteran")
TIMES = VETERAN.assign(
    entry=VETERAN["time"] * (VETERAN.index % 3 == 0) / 4,
    right=np.where(VETERAN["status"], VETERAN["time"] * (1 + VETERAN.index % 2), np.inf),
    onset=(VETERAN["time"] / 2).where(VETERAN.index % 4 == 0),
    g=VETERAN.index % 52,
)
Y, COUNTED, INTERVAL = (
    "seropositive ~ ",
    "Counts(pos, total) ~ ",
    "Interval(time, right, entry=entry) ~ ",
)
RATES = {"seroreversion": LogNormal(0.02, 1), "maternal_decay": LogNormal(1, 1)}
ASSAY = {"sensitivity": (45, 50), "specificity": (97, 100)}
MODELS = {
    "logit": lambda: bs.Seroprevalence(Y + "s(age, bs='tp', k=5) + re(sex, sp=3)", PEOPLE),
    "probit, pooled curves": lambda: bs.Seroprevalence(
        Y + "s(age, bs='tp', k=4) + s(age, sex, bs='fs', k=3)", PEOPLE, "probit"
    ),
    "cloglog, adaptive": lambda: bs.Seroprevalence(
        COUNTED + "s(age, bs='ad', k=8)", COUNTS, "cloglog"
    ),
    "beta-binomial, test error": lambda: bs.Seroprevalence(
        COUNTED + "s(age, k=6)", COUNTS, overdispersion=True, **ASSAY
    ),
    "titres": lambda: bs.Seroprevalence("Titre(titre, floor=0.5, ceiling=150) ~ age", PEOPLE),
    "catalytic": lambda: bs.Catalytic(Y + "s(age, k=7) + sex", PEOPLE, cuts=12),
    "catalytic, many groups": lambda: bs.Catalytic(Y + "age + re(g)", PEOPLE, cuts=80),
    "catalytic, by year": lambda: bs.Catalytic(
        Y + "s(age, k=6) + s(year, k=4)", PEOPLE, age="age", period="year", cuts=8
    ),
    "waning": lambda: bs.Catalytic(COUNTED + "s(age, k=7)", COUNTS, cuts=8, **RATES),
    "threshold": lambda: bs.ThresholdRegression(
        INTERVAL + "s(karno, k=5)", TIMES, initial="C(trt)"
    ),
    "hazard, intervals": lambda: bs.PiecewiseExponential(
        INTERVAL + "tv(karno, k=4) + strata(trt)", TIMES, cuts=6
    ),
    "hazard, frailty, counts": lambda: bs.PiecewiseExponential(
        "Surv(time, status) ~ marker(onset, k=4) + re(g)", TIMES, cuts=5, counts="trt"
    ),
    "hazard, surface": lambda: bs.PiecewiseExponential(
        "Surv(time, status) ~ te(karno, age, k=3)", TIMES, cuts=4
    ),
}


@cache
def case(name):
    """A model, priors of every kind, its density, and three positions."""
    model = MODELS[name]()
    layout = model._for_bayes().design.layout
    kinds = [HalfNormal(2), Exponential(2), HalfStudentT(4, 2)]
    priors = {layout.penalty_names[j]: kinds[(j + len(name)) % 3] for j in layout.estimated}
    first = layout.fixed[0]
    priors[first.name] = Normal(first.origin + first.unit / 2, first.unit)
    density = density_of(model, priors)
    return model, priors, density, np.random.default_rng(0).normal(0, 0.8, (3, density.size))


def log_volume(function, point, free):
    """Of the map from a point to θ and the log of each free σ."""
    moves = 1e-5 * np.eye(len(point))
    up, down = (function(point + sign * moves) for sign in (1, -1))
    changes = np.hstack([up[0] - down[0], (up[1] - down[1])[:, free] / 2])
    return np.linalg.slogdet(changes / 2e-5)[1]


@pytest.mark.parametrize("name", MODELS)
def test_the_gradient_is_that_of_the_density(name):
    *_, density, positions = case(name)
    moves = 1e-5 * np.eye(density.size)
    for position, expected in zip(positions, density(positions)[3], strict=True):
        value, gradient = density.value_and_gradient(position)
        differences = density(position + moves)[3] - density(position - moves)[3]
        assert value == pytest.approx(expected, abs=1e-8)
        assert_allclose(gradient, differences / 2e-5, atol=1e-5, rtol=1e-6)


@pytest.mark.bayes
@pytest.mark.parametrize("name", MODELS)
def test_the_density_and_the_gradient_are_those_of_pymc(name):
    """PyMC's log density, in the units users see, times the Jacobian by finite differences."""
    model, priors, density, positions = case(name)
    plain = model.to_pymc(priors=priors)
    import pytensor
    from pymc.model.transform.conditioning import remove_value_transforms

    plain, layout, names = (
        remove_value_transforms(plain),
        density.mode.problem.layout,
        VariableNames(),
    )
    places = {names(p.name): (p.position, p.origin, p.unit) for p in layout.fixed}
    places |= {names.random(b): (b.span, 0, b.unit) for b in layout.blocks}
    slopes = pytensor.grad(plain.observedlogp, [plain.rvs_to_values[plain[n]] for n in places])
    outputs, mode = [plain.logp(), plain.observedlogp, *slopes], pytensor.compile.Mode("py", None)
    function = pytensor.function(plain.value_vars, outputs, mode=mode)

    constants = []
    for position, theta, log_sp, _, ours in zip(positions, *density(positions), strict=True):
        sd = layout.sd(log_sp)
        point = {n: origin + unit * theta[at] for n, (at, origin, unit) in places.items()}
        point |= {names.sd(layout.penalty_names[j]): sd[j] for j in layout.estimated}
        with np.errstate(all="ignore"):
            theirs, their_loglik, *their_slopes = function(**point)
        loglik, gradient = density.mode.problem.likelihood.value_and_gradient(theta)
        assert loglik == pytest.approx(their_loglik, rel=1e-8)
        for (at, _, unit), slope in zip(places.values(), their_slopes, strict=True):
            assert_allclose(gradient[at], slope * unit, atol=1e-6, rtol=1e-6)
        volume = log_volume(density, position, layout.free) + np.log(sd[layout.free]).sum()
        constants.append(ours - theirs - volume)
    assert_allclose(constants, constants[0], rtol=0, atol=1e-5)


@pytest.mark.parametrize("name", ["probit, pooled curves", "catalytic", "hazard, intervals"])
def test_normal_scores_are_only_a_change_of_variables(name):
    _, priors, density, points = case(name)
    scores, layout = NormalScores(density), density.mode.problem.layout
    prior, constants = Prior.of(layout, priors), []
    precision, mean = prior.gaussian()
    for point, theta, log_sp, loglik, ours in zip(points, *scores(points), strict=True):
        sd = (precision + np.exp(log_sp) @ layout.penalties) ** -0.5
        expected = loglik + stats.norm.logpdf(theta, mean, sd).sum() + prior.log_density(log_sp)
        constants.append(ours - expected - log_volume(scores, point, layout.free))
    assert_allclose(constants, constants[0], rtol=0, atol=1e-4)


def test_shifts_straighten_a_large_survey(monkeypatch):
    """No one is under 6, so the data fix the childhood force's integral and not its shape."""
    age = np.arange(6.0, 19)
    data = {"age": age, "total": 100_000, "pos": np.round(300 + 25 * (age - 6) ** 2)}

    def spread():
        scores = NormalScores(density_of(bs.Catalytic(COUNTED + "s(age)", data)))
        points = np.random.default_rng(0).normal(size=(500, scores.size))
        return stats.iqr(scores(points)[3] + (points**2).sum(axis=1) / 2)

    straightened = spread()
    monkeypatch.setattr(Binomial, "identified_integral", lambda self, theta: None)
    assert straightened < spread() / 5
