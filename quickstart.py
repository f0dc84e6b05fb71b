"""Install bayessplines into .venv, fit an example survey three ways, and report in results/."""

import os
import subprocess
import sys
import venv
from pathlib import Path

if sys.version_info < (3, 11):  # noqa: UP036
    sys.exit("bayessplines needs Python 3.11 or later.")

os.chdir(Path(__file__).resolve().parent)
python = Path(".venv", "Scripts" if os.name == "nt" else "bin", "python")
venv.create(".venv", with_pip=True)
print("Installing into .venv, which takes a few minutes the first time.", flush=True)
formula = "seropositive ~ s(age)"
fit = ["seroprevalence", "example:serosurvey", formula, "--compare", "--seed", "1"]
for arguments in (
    ["pip", "install", "--quiet", "--editable", ".[test]"],
    ["bayessplines", *fit, "--out", "results"],
):
    if status := subprocess.call([python, "-m", *arguments]):
        sys.exit(status)
