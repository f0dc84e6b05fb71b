"""The rows of the table: the data, the contenders, the targets, and how well answers must agree."""

from dataclasses import dataclass

from benchmarks import data

PARVOVIRUS, VARICELLA = "parvob19_be_2001_2003.csv", "vzv_be_2001_2003.csv"
BULGARIA, BELGIUM, MUMPS = "hav_bg_1964.csv", "hav_be_1993_1994.csv", "mumps_uk_1986_1987.csv"
_COHORTS = (data.veteran, 137), (data.gbsg, 686), (data.rotterdam, 2982)


@dataclass(frozen=True)
class Peer:
    label: str
    contender: str
    """'R.name' in peers.R, or 'module.name' in this package."""
    needs: str | None = None
    """The R or Python package."""
    target: float | None = None
    """How many times faster we should be; None if the peer only checks our answer."""
    tolerance: float | None = None
    """The largest gap allowed between the answers; None if it only stands in for a time."""
    data: tuple | None = None
    """A stand-in's own data."""
    factor: float = 1.0
    """A stand-in's time is multiplied by this."""


@dataclass(frozen=True)
class Case:
    label: str
    data: tuple | str
    """A simulator and its number of rows, or the name of a file of real data."""
    ours: str
    peers: tuple[Peer, ...]
    rounds: int = 5
    per_ess: bool = False
    """Whether speed is effective draws per second, and not fits per second."""
    least_ess: float = 0.0
    most_memory: float = float("inf")
    """In MB."""
    most_seconds: float = float("inf")


def _textbook(file, contender):
    return Peer(f"`models/{file}.py`", f"textbook.{contender}", None, 10, 0.05)


def _name(source):
    return source.removesuffix(".csv") if isinstance(source, str) else source[0].__name__


def _first(contender, model, most, *sources):
    """Against the time of importing PyMC, each in a new process."""
    peer = Peer("`import pymc`", "startup.import_pymc", None, 1 / most)
    return {
        f"first-{contender}-{_name(source)}": Case(
            f"A new process's default posterior: {model}, `{_name(source)}`",
            source,
            f"startup.{contender}",
            (peer,),
            rounds=1,
        )
        for source in sources
    }


def _everyone(*cohorts):
    """R holds every curve at every time, so it is given 3,000 patients at most."""
    return {
        f"everyone-{cohort.__name__}": Case(
            f"`Cox` survival with limits for every patient, `{cohort.__name__}`",
            (cohort, 3000),
            "ours.everyone",
            (Peer("`survfit`", "R.everyone", "survival", 10, 1e-5),),
            rounds=3,
        )
        for cohort in cohorts
    }


def _average(contender, quantity, *cohorts):
    return {
        f"average-{contender}-{cohort.__name__}": Case(
            f"Standardized {quantity}, 5,000 of `{cohort.__name__.removesuffix('_causes')}`",
            (cohort, 5000),
            f"ours.mean_{contender}",
            (Peer("our fit", f"ours.fit_{contender}", None, 1 / 10),),
            rounds=3,
        )
        for cohort in cohorts
    }


def _covariate(ages, simulate):
    return Case(
        f"`Catalytic` with a continuous covariate, 30,000 people, {ages}",
        (simulate, 30_000),
        "ours.catalytic_covariate",
        (Peer("our fit without it", "ours.catalytic", None, 1 / 5),),
        rounds=3,
        most_memory=1000,
    )


def _in_time(model, term, simulate, contender):
    """Against the same model with s(x), on a cohort of the same size."""
    plain = Peer("our `s(x)`", f"ours.smooth_{contender}", None, 1 / 4, None, (data.cohort, 10**5))
    label = f"`{model}` with `{term}()`, 10⁵ subjects"
    return Case(label, (simulate, 10**5), f"ours.{term}_{contender}", (plain,), rounds=3)


def _shape_in_time(model, contender, peer, rounds):
    """The log hazard ratios have standard errors of 0.06 or more, so 0.02 is a third of one."""
    split = Peer(f"`survSplit` and `{peer}` with `ti()`", f"R.tensor_{peer}", "mgcv", 5, 0.02)
    label = f"`{model}` with `tv(s(x))`, 10⁴ subjects, against `{peer}`"
    return Case(label, (data.fading, 10**4), f"ours.shape_{contender}", (split,), rounds)


def _additive(family, simulate):
    """`GAM` with two smooths. The peers in Python have bases and criteria of their own."""
    name, cases = family.lower(), {}
    for power, label in ((3, "10³"), (5, "10⁵")):
        close = 0.15 if power == 3 else 0.03
        peers = (
            Peer("mgcv `gam`", f"R.gam_{name}", "mgcv", 5, 2e-3),
            Peer("mgcv `bam(discrete=TRUE)`", f"R.bam_{name}", "mgcv", 5, 0.02),
            Peer("pyGAM `gridsearch`", f"peers.pygam_{name}", "pygam", 5, close),
            Peer("statsmodels `GLMGam`", f"peers.glmgam_{name}", "statsmodels", 5, close),
        )
        cases[f"gam-{name}-1e{power}"] = Case(
            f"`GAM`, {family}, two smooths, {label} rows",
            (simulate, 10**power),
            f"additive.{name}",
            peers,
            rounds=5 if power == 3 else 1,
        )
    cases[f"gam-{name}-posterior"] = Case(
        f"`GAM`, {family}, two smooths, 10³ rows, the default posterior",
        (simulate, 1000),
        f"additive.{name}_posterior",
        (Peer("rstanarm `stan_gamm4`", f"R.stan_{name}", "rstanarm", 20, 0.05),),
        rounds=1,
        per_ess=True,
    )
    return cases


CASES = {
    **_additive("Gaussian", data.measurements),
    **_additive("Poisson", data.counts),
    "reml": Case(
        "Parvovirus, REML",
        PARVOVIRUS,
        "ours.reml",
        (
            Peer("mgcv `gam`", "R.gam", "mgcv", 3, 1e-3),
            Peer("hea `gam`", "peers.hea_gam", "hea", 3, 1e-3),
        ),
        rounds=21,
    ),
    "pql": Case(
        "Parvovirus, PQL",
        PARVOVIRUS,
        "ours.pql",
        (Peer("mgcv `gamm`", "R.gamm", "mgcv", 10, 1e-3),),
        rounds=11,
    ),
    "million": Case(
        "10⁶ people, continuous ages, `ps` k = 20, REML",
        (data.survey, 10**6),
        "ours.p_spline",
        (Peer("mgcv `bam(discrete=TRUE)`", "R.bam", "mgcv", 5, 5e-3),),
        most_memory=1000,
    ),
    "groups": Case(
        "Five groups pooled by `bs='fs'`, 13,000 people",
        (data.five_groups, 13_000),
        "ours.pooled",
        (Peer("mgcv `gam`", "R.gam_pooled", "mgcv", 5, 0.03),),
        rounds=3,
    ),
    "many-groups": Case(
        "200 groups pooled by `bs='fs'`, 10⁵ people",
        (data.many_groups, 10**5),
        "ours.pooled",
        (Peer("ours, with conditional bands", "ours.pooled_conditional", None, None, 1e-6),),
        rounds=1,
        most_memory=2000,
        most_seconds=60,
    ),
    "nuts": Case(
        "Parvovirus, `ps` k = 20, NUTS",
        PARVOVIRUS,
        "ours.nuts_survey",
        (
            _textbook("seroprevalence", "survey"),
            # Its priors are its own, so the posteriors are only alike.
            Peer("rstanarm `stan_gamm4`", "R.stan_gamm4", "rstanarm", 50, 0.1),
        ),
        rounds=3,
        per_ess=True,
    ),
    "importance": Case(
        "The same posterior by importance sampling",
        PARVOVIRUS,
        "ours.importance",
        (Peer("mgcv `gam`, the REML estimate", "R.gam_p_spline", "mgcv", 1, 0.05),),
        rounds=21,
        least_ess=2000,
    ),
    "importance-continuous": Case(
        "Importance sampling, 3,000 people of continuous ages",
        (data.survey, 3000),
        "ours.importance",
        (Peer("mgcv `gam`, the REML estimate", "R.gam_p_spline", "mgcv", 1, 0.05),),
        rounds=11,
    ),
    "importance-varicella": Case(
        "Importance sampling, varicella",
        VARICELLA,
        "ours.importance_young",
        (Peer("mgcv `gam`, the REML estimate", "R.gam_young", "mgcv", 1 / 5, 0.1),),
        rounds=3,
    ),
    **_first("survey", "survey", 2, PARVOVIRUS, VARICELLA, BULGARIA),
    **_first("threshold", "threshold", 2, *_COHORTS),
    **_first("piecewise", "piecewise", 2, *_COHORTS),
    **_first("catalytic", "`Catalytic`", 4, BULGARIA, BELGIUM, MUMPS),
    **_first("by_year", "`Catalytic` with `s(year)`", 4, "chagas_2012.csv", BELGIUM),
    **_first("waning", "`Catalytic` with waning", 4, BELGIUM, MUMPS),
    **_first("assay", "`Catalytic` with test error", 4, MUMPS, BELGIUM),
    **_everyone(data.mgus2, data.gbsg, data.rotterdam),
    **_average("cox", "restricted mean, `Cox`", data.nafld1, data.flchain),
    **_average("piecewise", "restricted mean, piecewise", data.nafld1, data.flchain),
    **_average("threshold", "restricted mean, threshold", data.nafld1, data.flchain),
    **_average("causes", "incidence, two `Cox` fits", data.flchain_causes, data.mgus2_causes),
    "slopes": Case(
        "Random intercept and slope, 1,000 groups of ten",
        (data.slopes, 10_000),
        "ours.slopes",
        (Peer("ours, 100 groups", "ours.slopes", None, 1 / 13, None, (data.slopes, 1000)),),
        rounds=3,
    ),
    "covariate": _covariate("exact ages", data.survey_with_covariate),
    "covariate-whole": _covariate("completed years", data.whole_ages_with_covariate),
    "nuts-threshold": Case(
        "Threshold model, 600 subjects, NUTS",
        (data.hitting_times, 600),
        "ours.nuts_threshold",
        (_textbook("threshold", "hitting_times"),),
        rounds=3,
        per_ess=True,
    ),
    "nuts-marker": Case(
        "Marker model, 500 subjects, NUTS",
        (data.markers, 500),
        "ours.nuts_marker",
        (_textbook("marker_cox", "marker"),),
        rounds=3,
        per_ess=True,
    ),
    "marker-cox": Case(
        "Marker Cox, 10⁵ subjects, 10 fixed spline columns",
        (data.markers, 10**5),
        "ours.marker_cox",
        (Peer("`coxph` on split rows", "R.coxph", "survival", 2, 1e-5),),
    ),
    "smooth-cox": Case(
        "Cox with `s(x)`, 10⁵ subjects, REML",
        (data.cohort, 10**5),
        "ours.smooth_cox",
        (Peer("mgcv `cox.ph`", "R.cox_ph", "mgcv", 3, 1e-3),),
    ),
    "patients": Case(
        "Five-year survival with limits for 686 patients, from a `Cox` fit",
        (data.breast_cancer, 686),
        "ours.patients",
        (Peer("`survfit`", "R.survfit", "survival", 1, 1e-6),),
        rounds=11,
    ),
    "cox-band": Case(
        "A survival band of a `Cox` fit to 10⁵ subjects",
        (data.cohort, 10**5),
        "ours.cox_band",
        (Peer("our fit", "ours.smooth_cox", None, 1 / 3),),
    ),
    "cox-report": Case(
        "A report of a `Cox` fit to 10⁵ subjects",
        (data.cohort, 10**5),
        "ours.cox_report",
        (Peer("our fit", "ours.smooth_cox", None, 1 / 10),),
        rounds=3,
    ),
    "piecewise": Case(
        "Piecewise-exponential marker model, 10⁵ subjects, 50 intervals, REML",
        (data.markers, 10**5),
        "ours.piecewise",
        (Peer("`survSplit` and `bam`", "R.split_bam", "mgcv", 10, 5e-3),),
        rounds=3,
        most_memory=1000,
    ),
    "tv-cox": _in_time("Cox", "tv", data.cohort, "cox"),
    "since-cox": _in_time("Cox", "since", data.markers, "cox"),
    "tv-piecewise": _in_time("PiecewiseExponential", "tv", data.cohort, "piecewise"),
    "since-piecewise": _in_time("PiecewiseExponential", "since", data.markers, "piecewise"),
    "shape-cox": _shape_in_time("Cox", "cox", "bam", 5),
    "shape-piecewise": _shape_in_time("PiecewiseExponential", "piecewise", "bam", 5),
    "shape-reml": _shape_in_time("PiecewiseExponential", "piecewise", "gam", 1),
    "threshold": Case(
        "Threshold regression, 10⁵ subjects, linear terms",
        (data.hitting_times, 10**5),
        "ours.threshold",
        (
            Peer(
                "for threg: 1.5 × `cox.ph`", "R.cox_ph", "mgcv", 10, None, (data.cohort, 10**5), 1.5
            ),
            Peer("R's `nlminb` on the plain likelihood", "R.nlminb", "stats", None, 1e-3),
        ),
        rounds=3,
    ),
    "turnbull": Case(
        "Turnbull, 10⁵ rows, continuous visit times",
        (data.visits, 10**5),
        "ours.turnbull",
        (
            Peer("for icenReg: `bam`, 10⁵ people", "R.bam", "mgcv", 1, None, (data.survey, 10**5)),
            Peer("SurPyval", "peers.surpyval_turnbull", "surpyval", 1, 1e-4),
        ),
    ),
    "kernel-em": Case(
        "Kernel EM, the same rows, bandwidth 0.05",
        (data.visits, 10**5),
        "ours.kernel_em",
        (Peer("our Turnbull", "ours.turnbull", None, 1, 0.02),),
        rounds=11,
    ),
}
