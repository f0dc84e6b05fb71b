"""Our fits. ``worker.py`` says what form a contender takes."""

import tempfile
from pathlib import Path

import numpy as np

import bayessplines as bs
from benchmarks.settings import (
    AGES,
    MARKER,
    ONSETS,
    P_SPLINE,
    THIN_PLATE,
    THRESHOLD,
    TIMES,
    XS,
    YOUNG,
    hazards_formula,
)


def _curve(fit, at):
    return lambda: {"answer": fit.predict(at).estimate}


def _posterior(fit, curve):
    return lambda: {"answer": curve().draws.mean(axis=0), "ess": fit.diagnostics.min_ess}


def _sampled(model, run):
    brief = {} if run else {"draws": 50, "tune": 50}
    return model.fit("bayes", sampler="nuts", seed=run, progress=False, **brief)


def _survey(terms, data):
    """With ages as plain numbers, as the peers take them."""
    return bs.Seroprevalence(f"seropositive ~ {terms}", data, age_band=0)


def reml(data, run):
    return _curve(_survey(THIN_PLATE, data).fit(), AGES)


def pql(data, run):
    return _curve(_survey(THIN_PLATE, data).fit(approximation="pql"), AGES)


def p_spline(data, run):
    return _curve(_survey(P_SPLINE, data).fit(), AGES)


def importance(data, run, at=AGES):
    model = _survey(P_SPLINE, data)
    fit = model.fit("bayes", sampler="importance", seed=run)
    return _posterior(fit, lambda: fit.predict(at))


def importance_young(data, run):
    return importance(data, run, YOUNG)


def pooled(data, run, bands=None):
    model = _survey(f"{THIN_PLATE} + s(age, group, bs='fs')", data)
    return _curve(model.fit(bands=bands), AGES | {"group": range(5)})


def pooled_conditional(data, run):
    return pooled(data, run, "conditional")


def slopes(data, run):
    bs.Seroprevalence("seropositive ~ z + re(group) + re(group, by=z)", data).fit()
    return dict


def catalytic(data, run, terms="s(age)"):
    bs.Catalytic(f"seropositive ~ {terms}", data).fit()
    return dict


def catalytic_covariate(data, run):
    return catalytic(data, run, "s(age) + x")


def nuts_survey(data, run):
    fit = _sampled(_survey(P_SPLINE, data), run)
    return _posterior(fit, lambda: fit.predict(AGES))


def nuts_threshold(data, run):
    fit = _sampled(bs.ThresholdRegression(THRESHOLD, data), run)
    return _posterior(fit, lambda: fit.predict(data[:5]))


def nuts_marker(data, run):
    fit = _sampled(bs.PiecewiseExponential(MARKER, data), run)
    return _posterior(fit, lambda: fit.term("marker(onset)", ONSETS))


def marker_cox(data, run):
    term = "marker(onset, bs='bs', knots=[0.2, 0.3, 0.4, 0.5, 0.6, 0.8], fx=True)"
    fit = bs.Cox(f"Surv(time, event) ~ {term}", data).fit()
    return lambda: {"answer": fit.term("marker(onset)", ONSETS).estimate}


def smooth_cox(data, run):
    fit = _smooth_cox(data)
    return lambda: {"answer": fit.term("s(x)", XS).estimate}


def _after(prepare):
    def mark(contender):
        contender.prepare = prepare
        return contender

    return mark


def _prognostic(data):
    formula = "Surv(rtime, recur) ~ age + meno + size + grade + log(nodes + 1) + hormon"
    return bs.Cox(formula, data[data["new"] == 0]).fit(), data[data["new"] == 1]


def _smooth_cox(data):
    return bs.Cox("Surv(time, event) ~ s(x)", data).fit()


@_after(_prognostic)
def patients(prepared, run):
    fit, new = prepared
    table = fit.survival([1826], new).table()
    return lambda: {"answer": table[["estimate", "lower", "upper"]].to_numpy().ravel("F")}


def _fitted(model, data):
    return model(hazards_formula(data), data).fit()


def _competing(model, data):
    causes = {f"cause{k}": data.assign(event=data["event"] == k) for k in (1, 2)}
    return bs.competing(**{name: _fitted(model, own) for name, own in causes.items()})


@_after(lambda data: (_fitted(bs.Cox, data), data))
def everyone(prepared, run):
    fit, data = prepared
    table = fit.survival([data["time"].median()], data).table()
    return lambda: {"answer": table[["estimate", "lower", "upper"]].to_numpy().ravel("F")}


def _standardized(build, model, quantity):
    """Contenders for a fit, and for a quantity that is averaged over the fit's own cohort."""

    def fit(data, run):
        build(model, data)
        return dict

    @_after(lambda data: (build(model, data), data))
    def average(prepared, run):
        result, data = prepared
        quantity(result, data["time"].quantile(0.75), data).table()
        return dict

    return fit, average


def _mean(fit, time, data):
    return fit.restricted_mean(time, data, average=True)


def _incidence(risks, time, data):
    return risks.incidence("cause1", [time], data, average=True)


fit_cox, mean_cox = _standardized(_fitted, bs.Cox, _mean)
fit_piecewise, mean_piecewise = _standardized(_fitted, bs.PiecewiseExponential, _mean)
fit_threshold, mean_threshold = _standardized(_fitted, bs.ThresholdRegression, _mean)
fit_causes, mean_causes = _standardized(_competing, bs.Cox, _incidence)


@_after(_smooth_cox)
def cox_band(fit, run):
    fit.survival(None, {"x": 0.5}).table()
    return dict


@_after(_smooth_cox)
def cox_report(fit, run):
    with tempfile.TemporaryDirectory() as folder:
        bs.report(fit, Path(folder, "report.html"))
    return dict


def piecewise(data, run):
    formula = "Surv(time, event) ~ marker(onset, bs='ps')"
    fit = bs.PiecewiseExponential(formula, data, cuts=np.arange(1, 50) / 50).fit()
    return lambda: {"answer": fit.term("marker(onset)", ONSETS).estimate}


def _hazards(model, term):
    def contender(data, run):
        model(f"Surv(time, event) ~ {term}", data).fit()
        return dict

    return contender


tv_cox, since_cox = (_hazards(bs.Cox, term) for term in ("tv(x)", "since(onset)"))
smooth_piecewise, tv_piecewise, since_piecewise = (
    _hazards(bs.PiecewiseExponential, term) for term in ("s(x)", "tv(x)", "since(onset)")
)


def shape_cox(data, run, model=bs.Cox, **options):
    fit = model("Surv(time, event) ~ tv(s(x))", data, **options).fit()
    at = [0.1, 0.3, 0.7, 0.9], {"time": [0.15, 0.5, 0.85]}
    return lambda: {"answer": np.log(fit.effect("x", *at, reference=0.5).estimate)}


def shape_piecewise(data, run):
    return shape_cox(data, run, bs.PiecewiseExponential, cuts=np.arange(1, 50) / 50)


def threshold(data, run):
    formula = "Surv(time, event) ~ z + x1 + x2"
    fit = bs.ThresholdRegression(formula, data, initial="z + x1 + x2").fit()
    return lambda: {"answer": [fit.loglik]}


def turnbull(data, run):
    estimate = bs.turnbull("left", "right", data)
    return lambda: {"answer": estimate.survival(TIMES).estimate}


def kernel_em(data, run):
    estimate = bs.kernel_em("left", "right", data, bandwidth=0.05)
    return lambda: {"answer": estimate.survival(TIMES).estimate}
