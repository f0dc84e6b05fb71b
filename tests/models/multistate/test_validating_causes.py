"""Validation under competing risks and delayed entry, against pair-by-pair sums."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from report.pages import run
from storage.saved_files import reloaded
from support import jacobian

import bayessplines as bs
from bayessplines._models.events.validation.run import deal
from bayessplines._models.multistate.validation import CauseRisk

pytestmark = [
    pytest.mark.filterwarnings("ignore:The limits may be too narrow at"),
    pytest.mark.filterwarnings("ignore::bayessplines.ExtrapolationWarning"),
]
MODELS = [bs.Cox, bs.PiecewiseExponential, bs.ThresholdRegression]


def cohort(n, seed, late=True):
    """Simulated, with ties among entries, exits and risks."""
    rng = np.random.default_rng(seed)
    x, entry = rng.integers(0, 4, n), late * rng.integers(0, 6, n)
    times = [rng.uniform(0, 20, n), rng.exponential(20 * np.exp(-x / 2)), rng.exponential(15, n)]
    exit = entry + np.ceil(np.min(times, axis=0))
    return pd.DataFrame({"entry": entry, "exit": exit, "cause": np.argmin(times, axis=0), "x": x})


def causes(data, models=(bs.Cox, bs.Cox), **options):
    formula = "Surv(entry, exit, cause == {}) ~ x"
    fits = [model(formula.format(i), data, **options).fit() for i, model in enumerate(models, 1)]
    return bs.competing(a=fits[0], b=fits[1])


def own_risks(incidence, data, span):
    """From each row's own entry, by the public quantity."""
    risk = np.zeros(len(data))
    for entry, rows in data.reset_index(drop=True).groupby("entry"):
        risk[rows.index] = incidence(entry + span, rows[["x"]], given=entry or None).estimate
    return risk


def plainly(w, data, risk, t, fold=0):
    """The measures at a time from their definitions, for rows with these weights."""
    time, cause = (data["exit"] - data["entry"]).to_numpy(), data["cause"].to_numpy()
    uncensored = np.ones(len(w))
    for u in np.unique(time[(cause == 0) & (time <= t)]):
        lost = w[(cause == 0) & (time == u)].sum()
        uncensored[time > u] *= 1 - lost / (lost + w[time > u].sum())
    case, v = (cause == 1) & (time <= t), w * ((cause > 0) | (time > t)) / uncensored
    right = (np.sign(np.subtract.outer(risk, risk)) + 1) / 2
    auc = np.average(right, weights=np.outer(v * case, v * ~case) * np.equal.outer(fold, fold))
    observed = v @ case / w.sum()
    brier, null = (v @ (case - p) ** 2 / w.sum() for p in (risk, observed))
    return np.array([auc, brier, null, 1 - brier / null, observed * w.sum() / (w @ risk)])


def harrell(w, data, rank):
    entry, exit, event = (data[name].to_numpy() for name in ("entry", "exit", "cause"))
    later = np.less.outer(exit, exit) | (np.equal.outer(exit, exit) & (event == 0))
    pairs = np.outer(w * event, w) * later * np.greater.outer(exit, entry)
    return np.average((np.sign(np.subtract.outer(rank, rank)) + 1) / 2, weights=pairs)


@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize(
    "models", [(bs.Cox, bs.Cox), (bs.PiecewiseExponential, bs.Cox), MODELS[:0:-1]]
)
def test_the_measures_of_a_cause_follow_their_definitions(models, late):
    risks, new = causes(cohort(200, 1, late), models), cohort(60, 2, late)
    risk = own_risks(lambda *a, **k: risks.incidence("a", *a, **k), new, 4.5)
    table = risks.validate(new, 4.5, cause="a").table()
    tolerance = 2e-3 if bs.ThresholdRegression in models else 1e-6  # whose steps differ
    assert_allclose(table["estimate"], plainly(np.ones(60), new, risk, 4.5), tolerance, tolerance)
    influence = jacobian(lambda w: plainly(w, new, risk, 4.5), np.ones(60))
    assert_allclose(table["se"], np.linalg.norm(influence, axis=1), 5 * tolerance)


@pytest.mark.parametrize("model", MODELS)
def test_one_event_under_delayed_entry(model):
    old, new = (cohort(n, n).assign(cause=lambda d: 1 * (d["cause"] == 1)) for n in (200, 60))
    fit = model("Surv(entry, exit, cause) ~ x", old).fit()
    risk = 1 - own_risks(fit.survival, new, 4)

    def measures(w):
        return np.append(harrell(w, new, new["x"].to_numpy()), plainly(w, new, risk, 4))

    table = fit.validate(new, 4).table()
    assert_allclose(table["estimate"], measures(np.ones(60)), 1e-8)
    assert_allclose(table["se"], np.linalg.norm(jacobian(measures, np.ones(60)), axis=1), 1e-6)


def test_cross_validation_fits_every_cause_again():
    data, risk, fold = cohort(150, 3), np.zeros(150), np.zeros(150)
    risks = causes(data)
    own = CauseRisk(risks._state.states["a"], risks._state, "a").own_outcomes()
    for i, part in enumerate(deal(own.follow_up, 3, np.random.default_rng(7), own.cause)):
        rows = own.follow_up.rows.index[part]
        others = causes(data.drop(rows))
        fold[rows] = i
        risk[rows] = own_risks(
            lambda *a, m=others, **k: m.incidence("a", *a, **k), data.loc[rows], 4
        )
    found = risks.validate(times=4, cause="a", folds=3, seed=7).table()["estimate"]
    assert_allclose(found, plainly(np.ones(150), data, risk, 4, fold), 1e-5)


def test_counts_of_people_are_repeated_rows():
    old, new = (cohort(n, n).assign(n=lambda d: 1 + d.index % 3) for n in (150, 80))
    risks, repeated = causes(old, counts="n"), new.loc[new.index.repeat(new["n"])].drop(columns="n")
    ours, theirs = (risks.validate(each, [3, 6], cause="b", groups=3) for each in (new, repeated))
    pd.testing.assert_frame_equal(ours.table(), theirs.table())
    pd.testing.assert_frame_equal(ours.calibration(), theirs.calibration())


def test_what_cannot_be_validated_is_refused():
    data = cohort(100, 1)
    risks = causes(data)
    with pytest.raises(bs.DataError, match="No one in the data has the event 'a'"):
        risks.validate(data.query("cause != 1"), 4, cause="a")
    with pytest.raises(bs.DataError, match="cause"):
        risks.validate(data, 4, cause="c")
    with pytest.raises(bs.DataError, match="has no fit"):
        bs.competing(**risks.fits, c=None).validate(data, 4, cause="c")
    middle = data["entry"] + 0.5
    halves = pd.concat([data.assign(exit=middle, cause=0), data.assign(entry=middle)])
    halves = halves.rename_axis("id").reset_index()
    named = bs.Cox("Surv(entry, exit, cause == 1) ~ x", halves, id="id").fit()
    for attempt in (
        lambda: named.validate(times=4, folds=3),
        lambda: named.validate(halves, 4),
        lambda: risks.validate(halves.sort_values(["id", "entry"]), 4, cause="a"),
    ):
        with pytest.raises(bs.DataError, match="goes on from another row"):
            attempt()


def test_the_command_validates_risks_that_were_saved_without_their_rows(tmp_path, capsys):
    risks, new = causes(cohort(300, 1)), cohort(200, 2)
    bs.save(risks, tmp_path / "a.fit", rows=False)
    new.to_csv(tmp_path / "new.csv")
    arguments = "validate", tmp_path / "a.fit", tmp_path / "new.csv", "--at", "4"
    assert "'a', 'b' with --cause" in run(capsys, *arguments)[2]
    assert not run(capsys, *arguments, "--cause", "a", "--out", tmp_path / "out")[0]
    checked = risks.validate(new, 4, cause="a")
    written = pd.read_csv(tmp_path / "out/validation_measures.csv")
    assert_allclose(written["estimate"], checked.table()["estimate"], atol=0.01)
    page = next((tmp_path / "out").glob("*.html")).read_text("utf-8")
    assert "Aalen–Johansen" in page and "own entry" in page and "if nothing else" not in page
    assert str(reloaded(checked, tmp_path).summary()) == str(checked.summary())
