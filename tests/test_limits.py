"""Each limit is met in one process whose memory is capped, where a missed one is a MemoryError."""

import json
import subprocess
import sys
import time
import warnings
import zipfile
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayessplines as bs
from bayessplines import _limits

HEADROOM = 500_000_000
N = 20_000
LETTERS = [f"v{i}" for i in range(40)]


@cache
def table():
    rng = np.random.default_rng(0)
    columns = {name: rng.choice(["a", "b"], N) for name in LETTERS}
    columns |= {name: rng.uniform(1, 60, N) for name in ("age", "x", "time")}
    columns |= {"y": rng.integers(0, 2, N), "id": np.arange(N), "half": np.arange(N) // 2}
    return pd.DataFrame(columns | {"g": np.arange(N) % 1900, "h": np.arange(N) % 1901})


def survey(terms, rows=N):
    return bs.Seroprevalence(f"y ~ {terms}", table()[:rows])


@cache
def fitted(method="glmm", rows=200):
    options = {"sampler": "importance", "seed": 1, "progress": False} if method == "bayes" else {}
    data = table()[:rows].round({"age": -1})
    return bs.Seroprevalence("y ~ age", data).fit(method, **options)


def risks():
    data = table()[:300]
    fits = [bs.ThresholdRegression(f"Surv(time, y == {y}) ~ x", data).fit() for y in (0, 1)]
    return bs.competing(a=fits[0], b=fits[1])


def oversized(folder, member, size):
    """A small file whose directory gives the size that a huge member would have."""
    path = folder / "large.fit"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as zipped:
        zipped.writestr("header.json", json.dumps({"format": "bayessplines", "version": 1}))
        zipped.writestr(member, b"0")
        zipped.getinfo(member).file_size = size
    return bs.load(path)


def attempts(folder):
    """The name of a limit, and of a way to pass it."""
    hazard = partial(bs.PiecewiseExponential, "Surv(time, y) ~ x", table()[:200])
    catalytic = partial(bs.Catalytic, "y ~ 1", table()[:200], age="age")
    intervals = partial(bs.turnbull, [0, 1, 2], [1, 3, 4])
    ages = np.linspace(1, 50, 100_000)
    return {
        "FORMULA_LENGTH formula": lambda: survey("x + " * 5_000_000 + "x"),
        "FORMULA_LENGTH initial": lambda: bs.ThresholdRegression(
            "Surv(time, y) ~ x", table(), initial="x + " * 1_000_000 + "x"
        ),
        "FORMULA_NESTING brackets": lambda: survey("(" * 5000 + "x" + ")" * 5000),
        "FORMULA_NESTING calls": lambda: survey("log(" * 1000 + "x" + ")" * 1000),
        "FORMULA_NESTING chain": lambda: survey(f"I({' + '.join(['x'] * 900)})"),
        "TERMS product": lambda: survey(" * ".join(LETTERS)),
        "TERMS power": lambda: survey(f"({' + '.join(LETTERS)})^20"),
        "TERMS power of one term": lambda: survey("(x)^99999999999"),
        "COEFFICIENTS k": lambda: survey("s(x, k=19000)"),
        "COEFFICIENTS knots": lambda: survey("s(x, bs='cr', knots=range(9000))"),
        "COEFFICIENTS tensor": lambda: survey("te(x, age, k=1000)"),
        "COEFFICIENTS factor": lambda: survey("C(id)"),
        "COEFFICIENTS interaction": lambda: survey(":".join(LETTERS)),
        "CUTS time grid": lambda: bs.Cox("Surv(time, y) ~ tv(x)", table(), time_grid=10**10),
        "COEFFICIENTS by": lambda: survey("s(x, by=C(g))"),
        "COEFFICIENTS in all": lambda: bs.Cox(
            "Surv(time, y) ~ re(g) + re(h) + re(I(g + 1))", table()
        ),
        "DENSE_LEVELS Cox": lambda: bs.Cox("Surv(time, y) ~ re(id)", table()),
        "COEFFICIENTS crossed re": lambda: bs.Seroprevalence(
            "y ~ re(half) + re(other)", table().eval("other = id % 7001")
        ),
        "NEW_DENSE_GROUPS Cox": lambda: (
            bs.Cox("Surv(time, y) ~ re(id)", table()[:200].eval("id = id % 5"))
            .fit()
            .with_new_groups({"id": np.arange(30_000)})
        ),
        "CANDIDATES lists": lambda: survey("s(x, k=range(3, 900)) + s(age, k=range(3, 900))"),
        "CUTS count": lambda: hazard(cuts=10**10),
        "CUTS list": lambda: hazard(cuts=ages),
        "CUTS ages": lambda: catalytic(cuts=10**10),
        "POINTS grid": lambda: fitted().prevalence(range(10**30)),
        "POINTS crossed": lambda: hazard().fit().survival(ages, table()),
        "EPISODES rows": lambda: bs.Cox("Surv(time, y) ~ x", table()).fit().quantile(0.5, table()),
        "STATE_STEPS average": lambda: risks().states(
            np.linspace(1, 50, 900), table(), average=True
        ),
        "DRAWS bayes": lambda: survey("x", 200).fit("bayes", draws=10**10),
        "DRAWS bootstrap": lambda: intervals(draws=10**10),
        "IMPUTATIONS diary": lambda: bs.harezlak_tu(
            [0, 1], [2, 3], diary=[[1], [2]], imputations=10**30
        ),
        "DRAWN_VALUES drawn": lambda: fitted().force_of_infection(ages).table(),
        "DRAWN_VALUES simultaneous": lambda: fitted().prevalence(ages).table(simultaneous=True),
        "DRAWN_VALUES posterior": lambda: fitted("bayes").prevalence(ages),
        "DRAWN_VALUES parameters": lambda: survey("re(id)").fit("bayes", draws=100_000),
        "DRAWN_VALUES turnbull": lambda: intervals(draws=100_000).survival(ages).table(),
        "DRAWN_VALUES kernel": lambda: (
            bs.kernel_em([0, 1, 2], [1, 3, 4], bandwidth=1, draws=100_000)
            .density(ages[::10] / 20)
            .table()
        ),
        "DRAWN_VALUES prior predictive": lambda: survey("x", 200).prior_predictive(10**9),
        "DRAWN_VALUES posterior predictive": lambda: fitted("bayes").posterior_predictive(10**9),
        "POINTWISE_VALUES loo": lambda: many_draws()._state.loo,
        "SAVED_BYTES array": lambda: oversized(folder, "arrays/0", 10**11),
        "SAVED_TEXT contents": lambda: oversized(folder, "contents.json", 10**9),
    }


def many_draws():
    """A fit of 20,000 different rows, given 100,000 draws without the wait."""
    fit = survey("x").fit()
    vars(fit._state.parameters)["draws"] = np.zeros((100_000, 2))
    return fit


def run_capped(folder):
    import resource

    warnings.simplefilter("ignore")
    todo, outcomes = attempts(folder), {}
    fitted(), fitted("bayes")
    in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (in_use + HEADROOM, in_use + HEADROOM))
    for name, attempt in todo.items():
        started = time.process_time()
        try:
            attempt()
            outcome = ["no error", ""]
        except Exception as error:
            outcome = [type(error).__name__, str(error)]
        outcomes[name] = [*outcome, time.process_time() - started]
    return outcomes


LIMITS = {name: each for name, each in vars(_limits).items() if isinstance(each, _limits.Limit)}


@pytest.mark.skipif(sys.platform != "linux", reason="The cap on memory needs Linux.")
def test_past_each_limit_there_is_a_quick_refusal_within_capped_memory(tmp_path):
    command = [sys.executable, __file__, str(tmp_path)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    outcomes = json.loads(done.stdout)
    assert {name.split()[0] for name in outcomes} == set(LIMITS)
    for name, (error, message, seconds) in outcomes.items():
        limit = LIMITS[name.split()[0]]
        assert error == limit.error.__name__, (name, message)
        assert f"{limit.counting}, and the limit is {limit.most:,}" in message, name
        assert len(message) < 300 and seconds < 10, name


def test_large_formulas_within_the_limits_are_read():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 60))).add_prefix("x")
    data["y"] = np.arange(400) % 2
    names = list(data.columns[:-1])
    pairs = bs.Seroprevalence(f"y ~ ({' + '.join(names[:12])})^2", data)
    assert pairs.mixed_form().X.shape[1] == 1 + 12 + 66
    total = bs.Seroprevalence(f"y ~ I({' + '.join(names)})", data)
    assert total.mixed_form().X.shape[1] == 2


def test_the_manual_states_every_limit():
    page = (Path(__file__).parents[1] / "docs/reference/limits.md").read_text(encoding="utf-8")
    rows = [line for line in page.splitlines() if line.startswith("| ")]
    stated = [int(row.split("|")[2].replace(",", "")) for row in rows[1:]]
    assert stated == [limit.most for limit in LIMITS.values()]


if __name__ == "__main__":
    print(json.dumps(run_capped(Path(sys.argv[1]))))
