"""The command, the example and the studies."""

import runpy

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import ROOT, run_python

import bayessplines as bs
from bayessplines._cli import main

BCDETER = ["example:bcdeter", "--left", "lower", "--right", "upper", "--draws", 40]


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(["interval", *map(str, arguments)])
    return stop.value.code, *capsys.readouterr()


def test_prints_the_summary(capsys):
    status, output, _ = run(capsys, *BCDETER)
    expected = bs.turnbull("lower", "upper", bs.datasets.load("bcdeter"), draws=40)
    assert (status, output.strip()) == (0, expected.summary())


@pytest.mark.parametrize("wide", [False, True])
def test_each_group_gets_its_own_diary(capsys, tmp_path, wide):
    subjects, entries = bs.datasets.simulate_diary_study(60, seed=1)
    subjects["arm"] = subjects["subject"] % 2
    lists = [entries.loc[entries["subject"] == s, "time"].tolist() for s in subjects["subject"]]
    subjects.to_csv(tmp_path / "s.csv", index=False)
    (pd.DataFrame([dict(enumerate(row)) for row in lists]) if wide else entries).to_csv(
        tmp_path / "d.csv", index=False
    )
    options = ["--by", "arm", "--diary", tmp_path / "d.csv", "--bandwidth", 20, "--draws", 40]
    status, output, _ = run(
        capsys,
        tmp_path / "s.csv",
        "--left",
        "left",
        "--right",
        "right",
        *options,
        "--out",
        tmp_path,
    )
    assert status == 0
    assert all(word in output for word in ("arm = 1: Kernel", "log-rank", "Transmission"))
    odd = [table[table["subject"] % 2 == 1] for table in (subjects, entries)]
    expected = bs.kernel_em("left", "right", odd[0], diary=odd[1], bandwidth=20).density()
    written = pd.read_csv(tmp_path / "kernel_density.csv").query("group == 'arm = 1'")
    assert_allclose(written["estimate"], expected.estimate)
    assert (tmp_path / "turnbull.png").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--left", "upper", "--right", "lower"], "is above"),
        (["--by", "treatment"], "Did you mean 'treat'"),
        (["--bandwidth", "wide"], "'cv' or a number"),
        (["--formula", "condom"], "--diary"),
    ],
)
def test_bad_input_is_one_message(capsys, options, message):
    status, output, error = run(capsys, *BCDETER, *options)
    assert (status, output, error.count("\n")) == (2, "", 1)
    assert message in error


def test_estimates_load_no_heavy_library():
    code = """
import sys, bayessplines._cli
assert "numpy" not in sys.modules
import bayessplines as bs
data, diary = bs.datasets.simulate_diary_study(40, seed=1)
bs.turnbull("left", "right", data, draws=40).summary()
bs.kernel_em("left", "right", data, diary=diary, draws=40).summary()
bs.harezlak_tu("left", "right", diary, data).summary()
bs.transmission("left", "right", diary, data).summary()
print({"pymc", "arviz", "matplotlib"} & set(sys.modules))
"""
    assert run_python("-c", code, cwd=ROOT).stdout.strip() == "set()"


def test_the_example_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["interval.py", str(tmp_path)])
    runpy.run_path(ROOT / "examples" / "interval.py")
    assert "Odds ratios" in capsys.readouterr().out
    assert len(list(tmp_path.glob("*.png"))) == 2
