import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special
from support import shared

import bayessplines as bs

LINE_LIST, COUNTS = "seropositive ~ s(age)", "Counts(pos, total) ~ s(age, bs='tp')"
AGES = [2, 10, 25, 50]
negative_force = pytest.mark.filterwarnings("ignore::bayessplines.NegativeForceWarning")


def prevalence(formula, data, ages=AGES, newdata=None, **options):
    table = bs.Seroprevalence(formula, data, **options).fit().prevalence(ages, newdata).table()
    return table[["estimate", "se", "lower", "upper"]].to_numpy()


class TestCounts:
    @pytest.mark.parametrize("basis", ["tp", "cr", "ps", "ns", "tr", "step"])
    @pytest.mark.filterwarnings("ignore::bayessplines.BasisWarning")
    def test_a_line_list_and_its_counts_give_one_fit(self, people, counts, basis):
        smooth = f"s(age, bs='{basis}')"
        assert_allclose(
            prevalence(f"seropositive ~ {smooth}", people),
            prevalence(f"Counts(pos, total) ~ {smooth}", counts),
            rtol=1e-6,
        )

    @pytest.mark.filterwarnings("ignore::bayessplines.BasisWarning")
    def test_larger_totals_narrow_the_band(self, counts):
        larger = counts.assign(pos=100 * counts.pos, total=100 * counts.total)
        assert (prevalence(COUNTS, larger)[:, 1] < 0.2 * prevalence(COUNTS, counts)[:, 1]).all()

    def test_groups_with_no_one_tested_are_counted(self, counts):
        padded = pd.concat([counts, pd.DataFrame({"age": [99], "pos": 0, "total": 0})])
        with pytest.warns(bs.DataWarning, match="Dropped 1 of 61 rows with no one tested"):
            assert_allclose(prevalence(COUNTS, padded), prevalence(COUNTS, counts))

    def test_overdispersion_keeps_rows_apart(self, counts):
        """Two rows at each age that disagree: their sums alone would look binomial."""
        halves = [
            counts.assign(pos=counts.pos + s * np.minimum(counts.pos, counts.total - counts.pos))
            for s in (1, -1)
        ]
        fit = bs.Seroprevalence(COUNTS, pd.concat(halves), overdispersion=True).fit()
        assert fit.coefficients().loc["dispersion", "lower"] > 5


class TestSmooth:
    def test_a_linear_truth_is_a_valid_result(self):
        fit = bs.Seroprevalence("Counts(pos, tot) ~ s(age, bs='tp')", shared("hav_bg_1964")).fit()
        assert fit.diagnostics.converged
        assert fit.edf == pytest.approx(2, abs=0.01)
        assert fit.smooths()["sd_lower"].item() == 0

    def test_an_exactly_linear_truth(self):
        age = np.arange(1, 41)
        data = {"age": age, "total": 1000, "pos": np.round(1000 * special.expit(age / 10 - 2))}
        assert bs.Seroprevalence(COUNTS, data).fit().edf == pytest.approx(2, abs=0.01)

    def test_an_outlier_is_named_and_the_advice_works(self):
        rng = np.random.default_rng(0)
        x = np.append(rng.uniform(size=1500), 1e6)
        data = {"x": x, "y": rng.random(1501) < special.expit(2 * np.sin(6 * x))}
        with pytest.warns(bs.BasisWarning, match=r"1e\+06.*bs='cr'"):
            bs.Seroprevalence("y ~ s(x)", data)
        grid = np.linspace(0.05, 0.95, 10)
        fit = bs.Seroprevalence("y ~ s(x, bs='cr')", data).fit()
        assert_allclose(fit.predict({"x": grid}).estimate, 2 * np.sin(6 * grid), atol=0.45)

    @pytest.mark.filterwarnings("ignore::bayessplines.BasisWarning")
    def test_few_distinct_values(self, people):
        grouped = people.assign(age=people.age // 8)
        assert (
            bs.Seroprevalence("seropositive ~ s(age, bs='tp')", grouped).fit().smooths()["k"].item()
            == 8
        )
        with pytest.raises(bs.FormulaError, match=r"8 distinct values, so k must be from 3 to 8"):
            bs.Seroprevalence("seropositive ~ s(age, bs='tp', k=10)", grouped)

    @negative_force
    @pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
    @pytest.mark.parametrize("method", ["pl", "glmm"])
    @pytest.mark.parametrize("case", ["none", "all", "old", "split"])
    def test_separation_is_named_or_harmless(self, people, link, method, case, recwarn):
        old = people.age > 25
        status = {"none": 0, "all": 1, "old": old | people.seropositive, "split": old}[case]
        fit = bs.Seroprevalence(LINE_LIST, people.assign(seropositive=status), link).fit(method)
        for curve in (fit.prevalence(AGES), fit.force_of_infection(AGES)):
            assert not curve.table().isna().any().any()
        assert np.isfinite(fit.prevalence(AGES).table()).all().all()
        if case != "old":
            assert recwarn.pop(bs.SeparationWarning)
            assert "separation" in fit.summary()

    @pytest.mark.parametrize(("k", "frequency"), [(5, 1.0), (6, 0.22)])
    def test_too_small_a_basis_is_reported(self, k, frequency):
        rng, age = np.random.default_rng(0), np.arange(60.0)
        data = {
            "age": age,
            "total": 200,
            "pos": rng.binomial(200, special.expit(np.sin(frequency * age / 1.3))),
        }
        with pytest.warns(bs.BasisWarning, match=f"k={k} may be too small"):
            bs.Seroprevalence(f"Counts(pos, total) ~ s(age, k={k})", data).fit()
        assert (
            bs.Seroprevalence("Counts(pos, total) ~ s(age, k=50)", data).fit().diagnostics.converged
        )

    def test_a_group_coded_as_a_number(self, people):
        with pytest.warns(bs.DataWarning, match=r"by=C\(male\)"):
            bs.Seroprevalence(
                "seropositive ~ s(age, by=male)", people.assign(male=1 * (people.sex == "m"))
            )


class TestPredict:
    @pytest.fixture
    def fit(self, people):
        return bs.Seroprevalence("seropositive ~ s(age, by=sex)", people).fit()

    def test_one_row_equals_its_row_in_a_batch(self, fit):
        batch = fit.prevalence(AGES, {"sex": ["f", "m"]}).table()
        assert batch[["sex", "age"]].to_numpy().tolist()[3:5] == [["f", 50], ["m", 2]]
        assert_allclose(
            fit.prevalence(10, {"sex": "m"}).table().iloc[0, 2:].astype(float),
            batch.iloc[5, 2:].astype(float),
        )

    def test_past_the_oldest_age(self, fit):
        with pytest.warns(bs.ExtrapolationWarning, match="from 1 to 61. At 62"):
            curve = fit.predict({"age": [61, 62, 63], "sex": "f"})
        assert_allclose(np.diff(curve.estimate), curve.derivative().estimate[0])

    @pytest.mark.parametrize(
        ("arguments", "message"),
        [
            ((AGES, {"sex": "x"}), "level 'x'"),
            ((AGES,), "needs values of 'sex'"),
            ((AGES, {"sex": [None]}), "empty"),
            (([-1], {"sex": "f"}), "negative"),
            (({"sex": "f"},), "list of numbers"),
        ],
    )
    def test_bad_rows(self, fit, arguments, message):
        with pytest.raises(bs.DataError, match=message):
            fit.prevalence(*arguments)

    def test_age_must_be_named_among_several_numbers(self, people):
        data = people.assign(dose=np.arange(len(people)) % 7)
        fit = bs.Seroprevalence("seropositive ~ s(age, bs='tp') + dose", data).fit()
        assert "dose" in fit.summary()
        with pytest.raises(bs.DataError, match=r"several numeric variables.*age="):
            fit.prevalence(AGES, {"dose": 1})
        assert prevalence(
            "seropositive ~ s(age, bs='tp') + dose", data, AGES, {"dose": 1}, age="age"
        ).shape == (4, 4)

    def test_random_intercepts_are_zero_unless_given(self, people):
        rng = np.random.default_rng(0)
        site = rng.integers(0, 12, len(people))
        status = rng.random(len(people)) < special.expit(
            people.age / 30 - 1 + rng.normal(size=12)[site]
        )
        fit = bs.Seroprevalence("y ~ s(age) + re(site)", people.assign(site=site, y=status)).fit()
        shift = fit.predict({"age": 20, "site": 3}).estimate - fit.predict({"age": 20}).estimate
        assert shift == pytest.approx(fit.term("re(site)").estimate[3])
        assert abs(shift) > 0.05


@negative_force
class TestForceOfInfection:
    @pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
    @pytest.mark.parametrize("average", [False, True])
    def test_is_the_slope_of_minus_log_susceptible_draw_by_draw(self, people, link, average):
        fit = bs.Seroprevalence(
            "seropositive ~ s(age, bs='tp') + sex * log(age)", people, link
        ).fit()
        rows, ages = {"sex": ["f", "m", "m"]}, np.array(AGES, float)
        up, down = (fit.prevalence(ages + h, rows, average=average) for h in (1e-5, -1e-5))
        force = fit.force_of_infection(ages, rows, average=average)
        assert_allclose(
            force.estimate, np.log((1 - down.estimate) / (1 - up.estimate)) / 2e-5, atol=1e-7
        )
        draws = np.log((1 - down.draws) / (1 - up.draws)) / 2e-5
        if average:  # each is linearized on its own scale
            assert_allclose(force.table()["se"], draws.std(axis=0), rtol=0.1)
        else:
            assert_allclose(force.draws, draws, atol=1e-7)
        slope = fit.prevalence(ages, rows, average=average).derivative()
        assert_allclose(slope.estimate, (up.estimate - down.estimate) / 2e-5, atol=1e-7)

    def test_a_constant_force(self):
        data = bs.datasets.simulate_serosurvey(20_000, scenario="constant", seed=0)
        fit = bs.Seroprevalence("seropositive ~ offset(log(age))", data, "cloglog").fit()
        rate = fit.coefficients(exponentiate=True).loc["Intercept"]
        assert rate["lower"] < 0.04 < rate["upper"]
        assert_allclose(fit.force_of_infection(AGES).estimate, rate["estimate"])

    def test_period_follows_the_cohort(self, people):
        data = people.assign(year=2000 + np.arange(len(people)) % 9)
        data["born"] = data.year - data.age
        by_year = bs.Seroprevalence(
            "seropositive ~ log(age) + age + year", data, period="year"
        ).fit()
        by_birth = bs.Seroprevalence("seropositive ~ log(age) + age + born", data, age="age").fit()
        assert_allclose(
            by_year.force_of_infection(20, {"year": 2004}).estimate,
            by_birth.force_of_infection(20, {"born": 1984}).estimate,
            rtol=1e-6,
        )

    def test_negative_values_are_kept_with_a_warning(self, counts):
        falling = counts.assign(age=61 - counts.age)
        fit = bs.Seroprevalence("Counts(pos, total) ~ age", falling).fit()
        with pytest.warns(bs.NegativeForceWarning, match="at age 2 to 50"):
            assert (fit.force_of_infection(AGES).estimate < 0).all()
        assert "force of infection is negative" in fit.summary()

    @pytest.mark.parametrize("terms", ["s(age, bs='step')", "age + C(age > 20)"])
    @pytest.mark.filterwarnings("ignore::bayessplines.BasisWarning")
    def test_steps_have_none(self, people, terms):
        fit = bs.Seroprevalence(f"seropositive ~ {terms}", people).fit()
        with pytest.raises(bs.FormulaError, match="step function"):
            fit.force_of_infection(AGES)
        assert len(fit.plot().axes) == 1


class TestInvariance:
    def test_order_of_terms_and_rows(self, people):
        data = people.assign(z=np.cos(np.arange(len(people))))
        at = {"sex": "m", "z": 0.3}
        assert_allclose(
            prevalence("seropositive ~ s(age, bs='tp') + sex + s(z)", data, AGES, at, age="age"),
            prevalence(
                "seropositive ~ s(z) + sex + s(age, bs='tp')",
                data.sample(frac=1, random_state=0),
                AGES,
                at,
                age="age",
            ),
            rtol=1e-5,
        )

    @negative_force
    @pytest.mark.parametrize("basis", ["tp", "cr", "ps", "bs", "ns", "tr", "ad"])
    def test_days_for_years(self, people, basis):
        formula = f"seropositive ~ s(age, bs='{basis}')"
        years = bs.Seroprevalence(formula, people).fit()
        days = bs.Seroprevalence(formula, people.assign(age=365.25 * people.age)).fit()
        a = years.force_of_infection(AGES).table().iloc[:, 1:]
        b = days.force_of_infection(365.25 * np.array(AGES)).table().iloc[:, 1:]
        assert_allclose(a, 365.25 * b, atol=1e-4)
        assert days.edf == pytest.approx(years.edf, abs=0.01)


class TestInput:
    def test_empty_cells(self, people):
        data = people.assign(unused=np.nan)
        data.loc[[3, 4], "age"], data.loc[5, "sex"] = np.nan, " "
        with pytest.warns(
            bs.DataWarning, match=r"Dropped 3 of 1,500 rows.*'sex' \(1\), 'age' \(2\)"
        ):
            fit = bs.Seroprevalence("seropositive ~ s(age) + sex", data).fit()
        assert "Dropped 3" in fit.summary()
        complete = bs.Seroprevalence("seropositive ~ s(age) + sex", people.drop([3, 4, 5])).fit()
        assert fit.loglik == complete.loglik

    @pytest.mark.parametrize(
        ("outcome", "codes"),
        [
            ("y", {0: False, 1: True}),
            ("y", {0: "No", 1: "yes "}),
            ("y", {0: "negative", 1: "POSITIVE"}),
            ("I(y == 2)", {0: 1, 1: 2}),
            ("y == 'reactive'", {0: "clear", 1: "reactive"}),
        ],
    )
    def test_spellings_of_the_outcome(self, people, outcome, codes):
        data = people.assign(y=people.seropositive.map(codes))
        assert_allclose(prevalence(f"{outcome} ~ s(age)", data), prevalence(LINE_LIST, people))

    def test_nullable_and_categorical_columns(self, people):
        data = people.convert_dtypes().astype({"sex": pd.CategoricalDtype(["x", "m", "f"])})
        formula, at = "seropositive ~ s(age) + sex", {"sex": "m"}
        assert_allclose(
            prevalence(formula, data, AGES, at), prevalence(formula, people, AGES, at), rtol=1e-6
        )

    @pytest.mark.parametrize(
        ("formula", "change", "message"),
        [
            ("Counts(pos, total) ~ s(ages)", {}, "no column 'ages'. Did you mean 'age'"),
            (COUNTS, {"age": "n/a"}, r"'age' should hold numbers.*'n/a'.*row 7"),
            ("Counts(pos, total) ~ age", {"age": "65+"}, r"should hold numbers.*C\(age\)"),
            (COUNTS, {"pos": 999}, "more positives.*row 7"),
            (COUNTS, {"pos": 0.5}, "not a whole number in row 7"),
            (COUNTS, {"total": -1}, "negative counts in row 7"),
            (COUNTS, {"age": -9}, "negative ages in row 7"),
            (COUNTS, {"age": np.inf}, "not a finite number in row 7"),
            ("Counts(pos, total) ~ log(age)", {"age": 0}, r"'log\(age\)' is not a finite"),
            ("pos ~ s(age)", {}, r"should be 0/1.*I\(pos == .*Counts"),
        ],
    )
    def test_bad_cells(self, counts, formula, change, message):
        for name, value in change.items():
            counts[name] = [value if i == 7 else old for i, old in enumerate(counts[name])]
        with pytest.raises(bs.DataError, match=message):
            bs.Seroprevalence(formula, counts)

    def test_bad_arguments(self, people):
        for data, options, message in [
            (people[:0], {}, "no rows"),
            (people.assign(age=np.nan), {}, "No rows are left"),
            ("survey.csv", {}, "read_table"),
            (people, {"link": "logistic"}, "Did you mean 'logit'"),
            (people, {"age": "years"}, "not a numeric variable"),
            (people, {"overdispersion": True}, "one person to a row"),
        ]:
            with pytest.raises(bs.DataError, match=message):
                bs.Seroprevalence(LINE_LIST, data, **options)

    def test_the_users_table_is_left_alone(self, people):
        before = people.copy()
        model = bs.Seroprevalence(LINE_LIST, people)
        pd.testing.assert_frame_equal(people, before)
        people.loc[:, "age"] = 1.0
        assert model.fit().summary() == bs.Seroprevalence(LINE_LIST, before).fit().summary()
