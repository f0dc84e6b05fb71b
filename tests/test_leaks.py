"""On invented patients, no default output holds a name, an id or a row."""

import base64
import re
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from report.pages import run
from storage.saved_files import reloaded, unpack

import bayessplines as bs
from bayessplines._data.table import without_row_labels

pytestmark = pytest.mark.filterwarnings("ignore::bayessplines.FitWarning")
N = 240
MARKS = re.compile(rb"Quixby|ZX\d|\brows? \d")
"""Of the names, of the ids, and of rows that are named by their numbers."""


def patients():
    """Simulated. Each has two rows; `level` and `age` are values that no one else has."""
    rng = np.random.default_rng(22)
    person, level = np.arange(N) // 2, rng.lognormal(0, 0.6, N)
    frailty = rng.normal(0, 0.8, N // 2)[person]
    time = rng.exponential(np.exp(-frailty - 0.4 * np.log(level)))
    onset, age = rng.exponential(1, N), rng.uniform(1, 60, N)
    data = pd.DataFrame(
        {
            "name": [f"Quixby (no. {i}): row {i}, Jr." for i in range(N)],
            "id": [f"ZX{7000 + i}" for i in person],
            "centre": np.array(list("ABCD"))[person % 4],
            "level": level,
            "age": age,
            "time": time,
            "cause": rng.choice(3, N, p=[0.2, 0.4, 0.4]),
            "onset": np.where(onset < time, onset, np.nan),
            "positive": (rng.logistic(size=N) < age / 20 - 2 + 2 * frailty).astype(int),
            "left": np.floor(time * 2) / 2,
            "right": np.floor(time * 2) / 2 + 0.5,
        }
    )
    data["dead"] = (data["cause"] > 0).astype(int)
    data["until"] = data["onset"].fillna(data["time"])
    data["marked"] = data["onset"].notna().astype(int)
    data.loc[5, ["level", "age", "centre"]] = np.nan  # so that a warning names the row
    return data.set_index("name")


DATA = patients()
WHOLE = DATA.dropna(subset="level")


def diary(function, **options):
    subjects, entries = bs.datasets.simulate_diary_study(40, seed=3)
    infected = subjects["subject"][np.isfinite(subjects["right"])].iloc[0]
    entries = entries[entries["subject"] != infected]
    subjects, entries = (
        t.assign(subject="ZX" + t["subject"].astype(str)) for t in (subjects, entries)
    )
    subjects.index = DATA.index[:40]
    return function("left", "right", data=subjects, diary=entries, **options)


def cox(formula, data=DATA, **options):
    return bs.Cox(formula, data, **options).fit()


def in_turn():
    stop = DATA.groupby("id")["time"].cumsum()
    return DATA.assign(start=stop.groupby(DATA["id"]).shift(fill_value=0), stop=stop)


def two_methods():
    model = bs.Seroprevalence("positive ~ s(age, bs='tp', k=5)", DATA, cluster="id")
    return bs.compare(model.fit("pl"), model.fit())


RESULTS = {
    "seroprevalence": lambda: bs.Seroprevalence("positive ~ age + re(centre/id)", DATA).fit(),
    "curves of people": lambda: bs.Seroprevalence(
        "positive ~ age + s(age, id, bs='fs', k=3, sp=1)", DATA
    ).fit(),
    "catalytic": lambda: bs.Catalytic("positive ~ re(id)", DATA, age="age").fit(),
    "gam": lambda: bs.GAM("level ~ s(age, k=5) + centre + re(id)", DATA, "gamma").fit(),
    "comparison": two_methods,
    "cox": lambda: cox("Surv(time, dead) ~ s(level, k=5) + re(id)"),
    "curve in time": lambda: cox("Surv(time, dead) ~ tv(s(level, k=4), k=3, sp=1)"),
    "repeated": lambda: cox("Surv(start, stop, dead) ~ level + centre + re(id)", in_turn()),
    "matched": lambda: cox("Surv(time, dead) ~ level + strata(id)"),
    "piecewise": lambda: bs.PiecewiseExponential(
        "Surv(time, dead) ~ level + re(id)", DATA, cuts=3, baseline="1"
    ).fit(),
    "threshold": lambda: bs.ThresholdRegression("Surv(time, dead) ~ s(level, k=4)", DATA).fit(),
    "competing": lambda: bs.competing(
        **{f"c{i}": cox(f"Surv(time, cause == {i}) ~ level", cluster="id") for i in (1, 2)}
    ),
    "illness_death": lambda: bs.illness_death(
        onset=cox("Surv(until, marked) ~ level"),
        endpoint=cox("Surv(time, dead) ~ level + marker(onset, bs='const')"),
    ),
    "validation": lambda: cox("Surv(time, dead) ~ level").validate(DATA, [0.5]),
    "turnbull": lambda: bs.turnbull("left", "right", data=DATA, by="centre", draws=0),
    "kernel_em": lambda: bs.kernel_em(
        "left", "right", data=DATA, by="centre", bandwidth=0.5, draws=0
    ),
    "logrank": lambda: bs.logrank_test("left", "right", "centre", data=DATA),
    "harezlak_tu": lambda: diary(bs.harezlak_tu, imputations=2, draws=0),
    "transmission": lambda: diary(bs.transmission),
}


def unpacked(path):
    """All the bytes of a file, with those of a zip's members and a page's figures."""
    if path.suffix == ".fit":
        with zipfile.ZipFile(path) as zipped:
            return b"\n".join(map(zipped.read, zipped.namelist()))
    content, figure = path.read_bytes(), re.compile(rb"base64,\s*([\w+/=\s]+)")
    return figure.sub(lambda m: base64.b64decode(m[1]) if path.suffix == ".html" else b"", content)


def assert_holds_no_one(path):
    content = unpacked(path)
    assert MARKS.search(content) is None, (path.name, MARKS.search(content))
    for column in (WHOLE["level"], WHOLE["age"]):
        found = [x for x in column if np.float64(x).tobytes() in content or b"%r" % x in content]
        assert set(found) <= {column.min(), column.median(), column.max()}, path.name


@pytest.mark.parametrize("name", RESULTS)
def test_pages_and_files_without_rows(name, tmp_path):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = RESULTS[name]()
    assert any("Quixby" in str(each.message) for each in caught)  # the analyst is told
    bs.report(result, tmp_path / "a.html")
    bare = reloaded(result, tmp_path, rows=False)
    assert "Quixby" not in bare.summary()
    for path in tmp_path.iterdir():
        assert_holds_no_one(path)


def test_the_search_finds_the_rows_where_they_are_kept(tmp_path):
    bs.save(cox("Surv(time, dead) ~ level"), tmp_path / "a.fit")
    content = unpacked(tmp_path / "a.fit")
    assert MARKS.search(content) and np.float64(DATA["level"].iloc[9]).tobytes() in content


def test_the_folders_of_the_commands(capsys, tmp_path):
    file, out = tmp_path / "patients.csv", tmp_path / "out"
    DATA.to_csv(file)
    commands = {
        "a": ("cox", file, "Surv(time, dead) ~ s(level, k=5)", "--cluster", "id"),
        "b": ("interval", file, "--left", "left", "--right", "right", "--draws", 0),
        "c": ("validate", out / "a/glmm.fit", file, "--at", 0.5),
        "d": ("predict", out / "a/glmm.fit", file, "--at", "0.5,1", "--missing", "blank"),
    }
    for name, arguments in commands.items():
        assert run(capsys, *arguments, "--out", out / name)[0] == 0
    for path in out.glob("*/*.*"):
        if path.name == "predictions.csv":
            assert set(pd.read_csv(path)) == {"level", "time", "estimate", "se", "lower", "upper"}
        elif path.suffix != ".png":
            assert_holds_no_one(path)


def test_the_effects_of_individuals_go_and_those_of_centres_stay(tmp_path):
    fit = bs.Seroprevalence("positive ~ age + re(centre) + re(id)", DATA).fit()
    bare = reloaded(fit, tmp_path, rows=False)
    own, left = (each.term("re(id)").estimate for each in (fit, bare))
    assert np.unique(left, return_counts=True)[1].min() >= 10 and not np.isin(left, own).any()
    assert_allclose([left.mean(), left.std()], [own.mean(), own.std()], atol=1e-9)
    people = {"age": [20, 40], "centre": ["A", "C"]}
    pd.testing.assert_frame_equal(bare.predict(people).table(), fit.predict(people).table())
    with pytest.raises(bs.DataError, match="saved without its rows"):
        bare.predict({"age": 20, "id": "ZX7001"})
    found, expected = (each.prevalence([30], {"age": 30}, average=True) for each in (bare, fit))
    assert_allclose(found.table()[["estimate", "se"]], expected.table()[["estimate", "se"]], 0.03)


def test_a_cox_frailty_leaves_no_column_for_any_one_person(tmp_path):
    fit = RESULTS["cox"]()
    bare = reloaded(fit, tmp_path, rows=False)
    contents, arrays = unpack(tmp_path / "saved.fit")
    node = contents["jumps"]["mean_columns"]
    means = np.frombuffer(arrays[node["array"]]).reshape(node["shape"], order=node["order"])
    assert np.unique(means[:, -N // 2 :], axis=1, return_counts=True)[1].min() >= 10
    found, expected = (each.survival([0.3, 1], {"level": 1}).table() for each in (bare, fit))
    assert_allclose(found["estimate"], expected["estimate"], atol=0.02)
    assert_allclose(found["se"], expected["se"], rtol=0.1)


@pytest.mark.parametrize(("m", "tolerance"), [(1, 0.02), (2, 1e-4), (3, 1e-4)])
def test_a_thin_plate_spline_is_the_same_curve_on_other_knots(m, tolerance, tmp_path):
    fit = bs.Seroprevalence(f"positive ~ s(level, m={m}, sp=0.1) + age", DATA, age="age").fit()
    at = np.linspace(0, 1.2 * DATA["level"].max(), 300)
    found, expected = (f.term("s(level)", at) for f in (reloaded(fit, tmp_path, rows=False), fit))
    assert_holds_no_one(tmp_path / "saved.fit")
    assert np.abs((found.estimate - expected.estimate) / expected.table()["se"]).max() < tolerance


def test_labels_are_taken_out_of_warnings_and_nothing_else():
    text = (
        "Warnings\n- Dropped 2 of 9 rows with empty cells in 'x' (2): rows Ann,\n  Bo Jr..\n"
        "- 'onset' is at the event in 1 row (row ('a', 1)), as in I(onset - 0.5).\n"
        "- 'x' has outliers (9.5, 80) so far out: rows differ."
    )
    assert without_row_labels(text) == (
        "Warnings\n- Dropped 2 of 9 rows with empty cells in 'x' (2).\n"
        "- 'onset' is at the event in 1 row, as in I(onset - 0.5).\n"
        "- 'x' has outliers so far out: rows differ."
    )
