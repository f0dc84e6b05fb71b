import inspect

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import ROOT, run_python, shared_path
from typer.main import get_command

import bayessplines as bs
from bayessplines._cli import main
from bayessplines._cli.commands import app
from bayessplines._cli.options import Fitting
from bayessplines._fitting.options import METHODS

FORMULA = "seropositive ~ s(age)"


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code, *capsys.readouterr()


def test_prints_the_summary(capsys, tmp_path, people):
    people.to_csv(tmp_path / "survey.csv", index=False)
    options = ["--method", "pl", "--link", "probit"]
    status, output, _ = run(capsys, "seroprevalence", tmp_path / "survey.csv", FORMULA, *options)
    assert status == 0
    assert output.strip() == bs.Seroprevalence(FORMULA, people, "probit").fit("pl").summary()


@pytest.mark.bayes
def test_compares_and_writes(capsys, tmp_path):
    options = ["--compare", "--sampler", "nuts", "--draws", 300, "--seed", 1, "--out", tmp_path]
    assert run(capsys, "seroprevalence", "example:serosurvey", FORMULA, *options)[0] == 0
    assert pd.read_csv(tmp_path / "comparison.csv")["fit"].tolist() == ["pl", "glmm", "bayes"]
    fit = bs.Seroprevalence(FORMULA, bs.datasets.load("serosurvey")).fit()
    assert_allclose(pd.read_csv(tmp_path / "glmm_prevalence.csv"), fit.prevalence().table())
    figures = {"pl", "glmm", "bayes", "comparison_smoothing"}
    figures |= {"pl_check", "glmm_check", "bayes_check"}
    figures |= {"comparison_prevalence", "comparison_force_of_infection"}
    for suffix in ("png", "svg"):
        assert {file.stem for file in tmp_path.glob(f"*.{suffix}")} == figures
    assert "R-hat is at most" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv", FORMULA], "No such file"),
        (["example:survey", FORMULA], "Did you mean 'serosurvey'"),
        (["example:serosurvey", "y ~ s(age)"], "no column 'y'"),
        (["example:serosurvey", "seropositive ~ s(age"], "not closed"),
        (["example:serosurvey", FORMULA, "--criterion", "gcv"], "belongs to 'pl'"),
        (["example:serosurvey", FORMULA, "--compare", "--method", "pl"], "not both"),
        (["example:serosurvey", FORMULA, "--compare", "--sampler", "gibbs"], "Unknown sampler"),
        (["example:serosurvey", FORMULA, "--prior", "s(age)"], "must look like"),
        (["example:serosurvey", FORMULA, "--prior", "s(age)=Normal(1)"], "Normal(MEAN, SD)"),
        (["example:serosurvey", FORMULA, "--prior", "s(age)=exit(1)"], "Unknown prior"),
        (["example:serosurvey", FORMULA, "--out", ROOT / "LICENSE"], "Cannot write"),
    ],
)
def test_bad_input_is_one_message(capsys, arguments, message):
    status, output, errors = run(capsys, "seroprevalence", *arguments)
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert message in errors


@pytest.mark.parametrize(
    ("command", "functions"),
    [
        ("seroprevalence", [bs.Seroprevalence, *METHODS.values()]),
        ("catalytic", [bs.Catalytic, *METHODS.values()]),
        ("threshold", [bs.ThresholdRegression, *METHODS.values()]),
        ("cox", [bs.Cox, *METHODS.values()]),
        ("piecewise", [bs.PiecewiseExponential, *METHODS.values()]),
        ("interval", [bs.turnbull, bs.kernel_em, bs.harezlak_tu, bs.transmission]),
    ],
)
def test_every_option_has_a_flag(command, functions):
    flags = {parameter.name for parameter in get_command(app).commands[command].params}
    options = {name for function in functions for name in inspect.signature(function).parameters}
    assert options - flags <= {"data", "priors", "progress"}


def test_counts_are_people_and_weights_are_not(capsys, tmp_path):
    data, formula = bs.datasets.load("veteran").assign(n=4), "Surv(time, status) ~ karno"
    data.to_csv(tmp_path / "a.csv", index=False)
    for name in ("counts", "weights"):
        output = run(capsys, "cox", tmp_path / "a.csv", formula, f"--{name}", "n")[1]
        assert output.strip() == bs.Cox(formula, data, **{name: "n"}).fit().summary()


def test_priors_are_read_by_name():
    read = Fitting(prior=["I(x == 1) = Normal(-1, 2.5)", "s(age)=HalfNormal(1)"]).keywords()
    assert read["priors"] == {
        "I(x == 1)": bs.priors.Normal(-1, 2.5),
        "s(age)": bs.priors.HalfNormal(1),
    }


def test_lists_the_examples(capsys):
    assert "example:serosurvey" in run(capsys, "datasets")[1]


def test_help_loads_no_numerical_library():
    commands = [[], *([name] for name in get_command(app).commands)]
    script = f"""
import contextlib, sys
from bayessplines._cli import main
for command in {commands}:
    with contextlib.suppress(SystemExit):
        main([*command, "--help"])
print(sorted({{"numpy", "pandas", "scipy"}} & set(sys.modules)))
"""
    output = run_python("-c", script).stdout
    assert output.count("Usage:") == len(commands)
    assert output.splitlines()[-1] == "[]"


def test_every_command_with_a_report_takes_a_title():
    for command in get_command(app).commands.values():
        flags = {parameter.name for parameter in command.params}
        assert ("out" in flags) == ("title" in flags)


@pytest.mark.bayes
def test_the_parvovirus_example(tmp_path):
    result = run_python(
        ROOT / "examples/parvovirus.py", shared_path("parvob19_be_2001_2003"), tmp_path
    )
    assert "edf 7.16, UBRE 0.1206458" in result.stdout, result.stderr
    assert "PQL: edf 7.45" in result.stdout
    assert len(list(tmp_path.glob("*.png"))) == 3


def test_a_survey_without_ages_has_its_prevalence_and_older_predictions_are_named(capsys, tmp_path):
    out, data = ["--out", tmp_path / "out"], bs.datasets.load("serosurvey")
    command = ["seroprevalence", "example:serosurvey", "seropositive ~ sex", *out]
    status, output, _ = run(capsys, *command)
    assert status == 0 and (tmp_path / "out" / "report.html").exists() and "Note" not in output
    assert f"{data['seropositive'][data['sex'] == 'm'].mean():.4f}" in output.split("sex = m")[1]
    (tmp_path / "new.csv").write_text("sex\nm\nf\n")
    predict = ["predict", tmp_path / "out" / "glmm.fit", tmp_path / "new.csv"]
    assert run(capsys, *predict, *out)[0] == 0
    assert "came from an earlier fit" in run(capsys, *command)[1]
