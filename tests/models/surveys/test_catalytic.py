"""The catalytic model, and the options that it shares with Seroprevalence."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special
from support import ROOT, run_python, shared

import bayessplines as bs
from bayessplines.priors import LogNormal

COUNTS, AGES = "Counts(pos, total) ~ ", np.array([2.0, 10, 25, 50])
both = pytest.mark.parametrize("model", [bs.Seroprevalence, bs.Catalytic])
CLOGLOG = sm.families.Binomial(sm.families.links.CLogLog())


def expected_counts(prevalence, total=10**7, **columns):
    """A survey so large, and so exact, that a right model recovers the truth."""
    return pd.DataFrame(columns | {"pos": np.round(total * prevalence), "total": total})


@pytest.mark.bayes  # only because the list of surveys is in a module that imports PyMC
@pytest.mark.filterwarnings("ignore::bayessplines.DataWarning")
def test_converges_on_every_real_survey():
    from models.agreement import SURVEYS

    for name, formula in SURVEYS.items():
        fit = bs.Catalytic(formula, shared(name)).fit()
        assert fit.diagnostics.converged
        table = fit.prevalence().table()
        assert (table[["estimate", "lower", "upper"]].diff().dropna() >= 0).all().all()
        assert (fit.force_of_infection().table()["lower"] >= 0).all()


@pytest.mark.parametrize("method", ["pl", "glmm"])
def test_a_constant_force_is_the_cloglog_glm(people, method):
    fit = bs.Catalytic("seropositive ~ sex", people, age_band=0).fit(method)
    glm = sm.GLM.from_formula(
        "seropositive ~ sex", people, family=CLOGLOG, offset=np.log(people.age)
    ).fit(tol=1e-13)
    assert_allclose(
        fit.coefficients()[["estimate", "se"]], np.column_stack([glm.params, glm.bse]), rtol=1e-6
    )
    assert fit.loglik == pytest.approx(glm.llf)

    rate, male = np.exp(glm.params.sum()), {"sex": "m"}
    assert_allclose(
        fit.quantile([0.25, 0.5], male).estimate, -np.log([0.75, 0.5]) / rate, rtol=1e-6
    )
    assert np.isinf(fit.quantile(0.999, male).estimate)
    assert_allclose(fit.risk(20, [20, 35], male).estimate, [0, -np.expm1(-15 * rate)], atol=1e-7)
    mean = 1 / rate - 40 / np.expm1(40 * rate)
    assert fit.mean_age_at_infection(male, upper_age=40).estimate == pytest.approx(mean, rel=1e-4)


@pytest.mark.parametrize("terms", ["log({})", "s({}, bs='tr', degree=3, knots=[20], fx=True)"])
def test_it_is_the_piecewise_model_of_current_status_data(people, terms):
    cuts, old = np.arange(2.0, 60, 2), people.seropositive == 1
    visits = people.assign(left=people.age.mask(old), right=people.age.where(old))
    piecewise = bs.PiecewiseExponential(
        "Interval(left, right) ~ sex", visits, cuts=cuts, baseline=terms.format("time")
    ).fit()
    catalytic = bs.Catalytic(
        f"seropositive ~ sex + {terms.format('age')}", people, cuts=cuts, age_band=0
    ).fit()
    assert catalytic.loglik == pytest.approx(piecewise.loglik, abs=1e-6)
    survival = piecewise.survival(AGES, {"sex": "m"}).estimate
    assert_allclose(catalytic.prevalence(AGES, {"sex": "m"}).estimate, 1 - survival, atol=1e-6)


def test_groups_and_random_intercepts(people):
    data = people.assign(site=people.index % 60)
    fit = bs.Catalytic(
        "seropositive ~ s(age, bs='tp', by=sex, k=5) + re(site)", data, cuts=15, age_band=0
    ).fit()
    assert fit.diagnostics.converged
    assert_allclose(
        fit.prevalence(AGES, people[:50], average=True).estimate, [0.13, 0.4, 0.7, 0.81], atol=0.06
    )


class TestAssay:
    def test_known_error_is_undone(self):
        age = np.arange(1.0, 60)
        for kind, terms, true in (
            (bs.Seroprevalence, "age", special.expit(age / 10 - 3)),
            (bs.Catalytic, "1", -np.expm1(-0.05 * age)),
        ):
            data = expected_counts(0.8 * true + 0.1 * (1 - true), age=age)
            fit = kind(COUNTS + terms, data, sensitivity=0.8, specificity=0.9, age_band=0).fit()
            assert_allclose(fit.prevalence(age).estimate, true, atol=1e-6)
            assert_allclose(
                fit.prevalence(age, apparent=True).estimate, data.pos / data.total, atol=1e-6
            )
            assert "apparent" in [
                text.get_text() for text in fit.plot().axes[0].get_legend().get_texts()
            ]

    def test_validation_counts_widen_the_band_as_rogan_and_gladen_say(self):
        data, counts = (
            {"pos": [3000], "total": [10_000]},
            {"sensitivity": (900, 1000), "specificity": (950, 1000)},
        )
        fit = bs.Seroprevalence(COUNTS + "1", data, **counts).fit()
        true = (0.3 - 0.05) / 0.85
        variance = (
            0.3 * 0.7 / 10_000 + true**2 * 0.09 / 1000 + (1 - true) ** 2 * 0.0475 / 1000
        ) / 0.85**2
        table = fit.coefficients()
        assert special.expit(table.loc["Intercept", "estimate"]) == pytest.approx(true, abs=0.001)
        assert table.loc["Intercept", "se"] * true * (1 - true) == pytest.approx(
            np.sqrt(variance), rel=0.02
        )
        assert table.loc["sensitivity", "se"] == pytest.approx(np.sqrt(0.09 / 1000), rel=0.02)

    @both
    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"sensitivity": 0.9, "specificity": 0.1}, "must be above 1.*not as an error rate"),
            ({"sensitivity": (3, 10), "specificity": 0.5}, "must be above 1"),
            ({"sensitivity": 95}, r"such as 0\.95"),
            ({"specificity": (100, 95)}, r"\(right, tested\)"),
        ],
    )
    def test_bad_accuracy(self, model, counts, options, message):
        with pytest.raises(bs.DataError, match=message):
            model(COUNTS + "age", counts, **options)


class TestAgeBands:
    @pytest.fixture
    def bands(self):
        low, high = np.array([0.0, 15, 50]), np.array([15.0, 50, 90])
        average = 1 - (np.exp(-0.04 * low) - np.exp(-0.04 * high)) / (0.04 * (high - low))
        return expected_counts(average, low=low, high=high)

    def test_prevalence_is_averaged_over_the_band(self, bands):
        def force(data, **options):
            return bs.Catalytic(COUNTS + "1", data, **options).fit().force_of_infection(9).estimate

        assert force(bands, age_band=("low", "high")) == pytest.approx(0.04, rel=1e-6)
        assert force(bands.assign(age=(bands.low + bands.high) / 2)) < 0.0385
        open_ended = bands.assign(high=[15, 50, None])
        assert force(open_ended, age_band=("low", "high"), upper_age=90) == pytest.approx(
            0.04, rel=1e-6
        )
        options = {"link": "cloglog", "age_band": ("low", "high")}
        fit = bs.Seroprevalence(COUNTS + "offset(log(age))", bands, **options).fit()
        assert fit.force_of_infection(9).estimate == pytest.approx(0.04, rel=1e-6)

    def test_completed_years(self):
        age = np.arange(30.0)
        data = expected_counts(1 + np.exp(-0.2 * age) * np.expm1(-0.2) / 0.2, age=age)
        fit = bs.Catalytic(COUNTS + "1", data, age_band=1).fit()
        assert fit.force_of_infection(9).estimate == pytest.approx(0.2, rel=1e-5)

    @both
    def test_bad_bands(self, model, bands):
        for change, message in [
            ([15, 50, np.inf], "no upper end.*upper_age="),
            ([15, 10, 90], "reversed.*row 1"),
        ]:
            with pytest.raises(bs.DataError, match=message):
                model(COUNTS + "age", bands.assign(high=change), age_band=("low", "high"))
        with pytest.raises(bs.DataError, match="two column names"):
            model(COUNTS + "age", bands, age_band="low")
        with pytest.warns(bs.DataWarning, match="completed years, add 1"):
            model(COUNTS + "age", bands.assign(high=[14, 49, 90]), age_band=("low", "high"))


class TestWaning:
    def test_rates_are_recovered_under_a_constant_force(self):
        age = np.append(np.arange(0.25, 2, 0.25), np.arange(2.0, 60))
        waning = 0.02 / 0.07 * -np.expm1(-0.07 * age) + (1.5 - 0.02) * (
            np.exp(-1.5 * age) - np.exp(-0.07 * age)
        ) / (0.07 - 1.5)
        rates = {"seroreversion": LogNormal(0.01, 1), "maternal_decay": LogNormal(1, 1)}
        fit = bs.Catalytic(
            COUNTS + "1", expected_counts(1 - waning, age=age), **rates, age_band=0
        ).fit()
        assert_allclose(
            fit.coefficients(exponentiate=True)["estimate"], [0.05, 0.02, 1.5], rtol=1e-4
        )

    def test_a_free_curve_cannot_be_told_from_seroreversion(self, counts):
        with pytest.warns(bs.IdentificationWarning, match="seroreversion"):
            fit = bs.Catalytic(COUNTS + "s(age)", counts, seroreversion=LogNormal(0.002, 0.5)).fit()
        assert "rests on that prior" in fit.summary()

    def test_results_at_age_zero(self, counts):
        data = pd.concat(
            [counts, pd.DataFrame({"age": [0, 0], "pos": [1, 0], "total": 1})], ignore_index=True
        )
        with pytest.warns(
            bs.DataWarning,
            match="Dropped 1 .* positive result at exactly age 0.*age_band=1.*maternal_decay",
        ):
            fit = bs.Catalytic(COUNTS + "s(age)", data, age_band=0).fit()
        assert fit.prevalence(0).table()["upper"].item() < 1e-200
        with pytest.warns(bs.DataWarning, match="negative result at exactly age 0.*sensitivity="):
            bs.Catalytic(COUNTS + "1", data, maternal_decay=2, age_band=0)
        for options in ({}, {"specificity": 0.99, "age_band": 0}):
            assert bs.Catalytic(COUNTS + "1", data, **options).fit().diagnostics.converged


class TestRepeatedSurveys:
    def test_the_tensor_product_agrees_with_mgcv(self):
        data = shared("tb_nl_1966_1973")
        fit = bs.Seroprevalence("Counts(pos, tot) ~ te(age, birthyr)", data, age="age").fit()
        assert fit.edf == pytest.approx(18.1205, abs=0.001)
        assert list(fit.smooths().index) == ["te(age,birthyr)[1]", "te(age,birthyr)[2]"]

    @pytest.fixture
    def surveys(self):
        """The force is 0.02·exp(0.03·(year - 2000)) at every age."""
        age, year = (x.ravel() for x in np.meshgrid(np.arange(1.0, 40), [2000.0, 2005, 2010, 2015]))
        hazard = 0.02 / 0.03 * np.exp(0.03 * (year - 2000)) * -np.expm1(-0.03 * age)
        return expected_counts(-np.expm1(-hazard), 10**5, age=age, year=year)

    def test_calendar_time_is_integrated_along_each_life(self, surveys):
        fit = bs.Catalytic(COUNTS + "year", surveys, period="year", age_band=0).fit()
        assert fit.coefficients().loc["year", "estimate"] == pytest.approx(0.03, rel=1e-3)
        assert_allclose(
            fit.force_of_infection([5, 15], {"born": 1995}).estimate,
            0.02 * np.exp([0, 0.3]),
            rtol=1e-3,
        )
        assert fit.risk(5, 15, {"born": 1995}).estimate == pytest.approx(
            -np.expm1(-2 / 3 * np.expm1(0.3)), rel=1e-3
        )
        with pytest.raises(bs.DataError, match="give 'born'"):
            fit.quantile(0.5, {"year": 2010})
        assert len(fit.plot().axes[0].get_legend().get_texts()) == 5

    def test_a_surface_gives_the_force_along_cohorts(self, surveys):
        fit = bs.Seroprevalence(
            COUNTS + "te(log(age), year, k=[8, 4])", surveys, "cloglog", period="year"
        ).fit()
        ages, cohort = np.array([12.0, 16, 20]), {"born": 1990}
        force = fit.force_of_infection(ages, cohort).estimate
        assert_allclose(force, 0.02 * np.exp(0.03 * (ages - 10)), rtol=0.03)
        prevalence = fit.prevalence(ages, cohort)
        assert_allclose(prevalence.derivative().estimate / (1 - prevalence.estimate), force)
        ax = fit.plot_surface()
        assert (ax.get_xlabel(), ax.get_ylabel()) == ("Age (years)", "year")
        assert fit.term("te(log(age), year)").table()["year"].nunique() == 4

    def test_one_survey_cannot_separate_age_from_time(self, surveys):
        with pytest.warns(bs.IdentificationWarning, match="One survey cannot"):
            bs.Catalytic(
                COUNTS + "log(age) + year", surveys.query("year == 2015"), period="year"
            ).fit()


class TestDesign:
    @pytest.fixture
    def sample(self, people):
        return people.assign(site=people.index % 30, w=1000 * (1 + people.index % 4))

    @pytest.mark.filterwarnings("ignore:cov_type not fully supported")
    def test_the_sandwich_is_that_of_statsmodels(self, sample):
        fit = bs.Seroprevalence(
            "seropositive ~ age + sex", sample, weights="w", cluster="site"
        ).fit()
        glm = sm.GLM.from_formula(
            "seropositive ~ age + sex", sample, family=sm.families.Binomial(), var_weights=sample.w
        )
        glm = glm.fit(cov_type="cluster", cov_kwds={"groups": sample.site, "use_correction": False})
        table = fit.coefficients().loc[glm.params.index]
        assert_allclose(
            table[["estimate", "se"]],
            np.column_stack([glm.params, glm.bse * np.sqrt(30 / 29)]),
            rtol=1e-5,
        )
        assert_allclose((table.upper - table.estimate) / table.se, 2.04523, rtol=1e-5)

    @both
    def test_neither_the_unit_of_weights_nor_grouping_matters(self, model, sample):
        grouped = (
            sample.groupby(["age", "w"]).seropositive.agg(pos="sum", total="size").reset_index()
        )
        a = model("seropositive ~ s(age)", sample, weights="w").fit()
        b = model(COUNTS + "s(age)", grouped.assign(w=grouped.w / 7000), weights="w").fit()
        assert_allclose(a.prevalence(AGES).table(), b.prevalence(AGES).table(), rtol=1e-4)
        with pytest.raises(bs.DataError, match="not the probability of the data"):
            model("seropositive ~ s(age)", sample, weights="w").fit("bayes")


@both
def test_reported_quantities(model, people):
    fit = model("seropositive ~ s(age) + sex", people).fit()
    population = pd.DataFrame({"age": [5, 30, 30], "sex": ["f", "f", "m"], "n": [2, 5, 3]})
    each = [
        fit.prevalence(row.age, {"sex": row.sex}).draws[:, 0] for row in population.itertuples()
    ]
    standardized, drawn = (
        fit.standardized_prevalence(population, "n"),
        np.average(each, 0, [2, 5, 3]),
    )
    assert_allclose(standardized.draws[:, 0], drawn, atol=0.01)  # it is linearized
    assert standardized.table()["se"][0] == pytest.approx(drawn.std(), rel=0.04)
    median = fit.quantile(0.5, {"sex": "f"}).table().iloc[0]
    assert fit.prevalence(median.estimate, {"sex": "f"}).estimate == pytest.approx(0.5, abs=1e-4)
    assert median.lower < 13.5 < median.upper
    a, b = fit.prevalence([10, 20], {"sex": "f"}).estimate
    assert fit.risk(10, 20, {"sex": "f"}).estimate == pytest.approx((b - a) / (1 - a))
    assert 10 < fit.mean_age_at_infection(people[:9], average=True).estimate < 17


def test_reported_limits_stay_in_range_where_prevalence_is_flat():
    data = {"age": np.arange(1, 41), "total": 60, "pos": np.minimum(6 * np.arange(1, 41), 48)}
    fit = bs.Catalytic(COUNTS + "s(age, sp=0.2)", data).fit()
    risk, mean = fit.risk(20, [30, 40]).table(), fit.mean_age_at_infection().table()
    assert ((risk.lower >= 0) & (risk.lower < risk.estimate) & (risk.upper <= 1)).all()
    assert 0 < mean.lower.item() < mean.estimate.item() < mean.upper.item() < 40


class TestJumps:
    AGE = np.arange(1.0, 71)

    def test_steps_break_at_a_threshold_of_age(self):
        hazard = 0.1 * np.minimum(self.AGE, 5.3) + 0.02 * np.maximum(self.AGE - 5.3, 0)
        data = expected_counts(-np.expm1(-hazard), age=self.AGE, old=self.AGE > 5.3)
        fit = bs.Catalytic(COUNTS + "I(age > 5.3)", data, age_band=0).fit()
        assert_allclose(fit.force_of_infection([2, 9]).estimate, [0.1, 0.02], rtol=1e-5)
        with pytest.warns(bs.DataWarning, match="'old' is fixed by age"):
            bs.Catalytic(COUNTS + "old", data, age_band=0)
        with pytest.warns(bs.BasisWarning, match="too abruptly"):
            bs.Catalytic(COUNTS + "I(2 * age > 10.6)", data, age_band=0).fit()
        with pytest.raises(bs.FormulaError, match="cannot be a factor"):
            bs.Catalytic(COUNTS + "C(age)", data, age="age", age_band=0)

    def test_an_outbreak_in_one_calendar_year(self):
        age, year = np.tile(self.AGE, 2), np.repeat([2010, 2020], 70)
        hazard = 0.005 * age + 0.7 * (year - age <= 2000)
        data = expected_counts(-np.expm1(-hazard), age=age, year=year)
        fit = bs.Catalytic(COUNTS + "I(2000 < year < 2001)", data, period="year", age_band=0).fit()
        force = fit.force_of_infection(20, {"year": [1999, 2000.5]}).estimate
        assert_allclose(force, [0.005, 0.705], rtol=1e-4)

    def test_a_force_that_is_infinite_at_birth(self):
        data = expected_counts(-np.expm1(-0.3 * self.AGE**0.3), 1000, age=self.AGE)
        slope = (
            bs.Catalytic(COUNTS + "log(age)", data, age_band=0).fit().coefficients().loc["log(age)"]
        )
        assert slope["estimate"] == pytest.approx(-0.7, abs=0.004)

    def test_steps_that_the_user_gives_are_the_force(self, counts):
        fit = bs.Catalytic(COUNTS + "age", counts, cuts=[5, 15]).fit()
        assert_allclose(
            fit.force_of_infection([20, 55]).estimate, -np.log1p(-fit.risk(30, 31).estimate[0])
        )


@both
class TestNoSilentGuess:
    def test_a_covariate_is_not_taken_for_the_age_in_a_band(self, model):
        data = {
            "low": [0, 5, 15, 40] * 2,
            "high": [5, 15, 40, 70] * 2,
            "pos": [9, 30, 60, 85] * 2,
            "total": 99,
        } | {"sex": [0] * 4 + [1] * 4}
        with pytest.raises(bs.DataError, match="age="):
            model(COUNTS + "sex", data, age_band=("low", "high"))
        fit = model(COUNTS + "s(years, bs='tp', k=3, sp=1)", data, age_band=("low", "high")).fit()
        assert fit.prevalence([0, 70]).table().columns[0] == "years"

    def test_results_that_the_assay_cannot_produce(self, model, counts):
        with pytest.warns(bs.DataWarning, match=r"which a sensitivity of 0\.6 cannot produce"):
            model(COUNTS + "age", counts, sensitivity=0.6)

    def test_a_prior_is_not_weighed_against_a_quasi_likelihood(self, model, counts):
        with pytest.raises(bs.DataError, match="prior on sensitivity"):
            model(COUNTS + "age", counts, sensitivity=(95, 100), overdispersion=True).fit()


def test_the_isotonic_overlay_pools_adjacent_violators():
    data = {"age": [1, 2, 3, 4], "pos": [1, 6, 6, 9], "total": [10, 10, 20, 10]}
    ax = bs.Catalytic(COUNTS + "1", data).fit().plot(isotonic=True).axes[0]
    assert_allclose(ax.lines[0].get_ydata(), [0.1, 0.4, 0.4, 0.9])


def test_age_is_never_guessed(people):
    with pytest.raises(bs.DataError, match=r"Say which column is age.*'dose', 'age'"):
        bs.Catalytic("seropositive ~ dose", people.assign(dose=people.index % 3))


@pytest.mark.bayes
@pytest.mark.long
def test_the_posterior_and_its_predictive_check(counts):
    from models.agreement import check_catalytic

    fit, gap = check_catalytic(counts.rename(columns={"total": "tot"}), draws=2000)
    assert fit.diagnostics.converged
    assert gap < 4
    table = fit.check_prevalence(8)
    assert table["tested"].sum() == counts.total.sum()
    assert table["observed"].between(table["lower"], table["upper"]).sum() >= 7
    assert fit.plot_check().get_xlabel() == "Age (years)"


def test_the_example_and_the_command(tmp_path):
    result = run_python(ROOT / "examples/catalytic.py", tmp_path)
    assert "force of infection of\n-0.0" in result.stdout, result.stderr
    options = [
        "--age-band",
        "1",
        "--sensitivity",
        "95/100",
        "--seroreversion",
        "0.002",
        "--out",
        tmp_path,
    ]
    result = run_python(
        "-m", "bayessplines", "catalytic", "example:serosurvey", "seropositive ~ 1", *options
    )
    assert "sensitivity 95 of 100" in result.stdout, result.stderr
    assert (tmp_path / "glmm_force_of_infection.csv").exists()
