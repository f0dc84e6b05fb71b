"""NUTS needs ArviZ, whose release 0.23 writes to the user's cache folder as it is imported."""

import os

import pytest
from support import run_python

PROGRAM = """
import os, warnings
import bayessplines as bs

warnings.simplefilter("ignore", bs.ConvergenceWarning)
before = os.environ.get("XDG_CACHE_HOME")
model = bs.Seroprevalence("seropositive ~ age", bs.datasets.load("serosurvey")[:200])
fit = model.fit("bayes", sampler="nuts", draws=20, tune=20, chains=1, seed=1, progress=False)
assert os.environ.get("XDG_CACHE_HOME") == before
print(fit.diagnostics.sampler)
"""


def unwritable_home(folder):
    """Not even root, who ignores permissions, can make a folder where a file is."""
    (folder / ".cache").touch()
    folder.chmod(0o555)
    return {"HOME": str(folder)}


def damaged_cache(folder):
    (folder / "arviz" / "daily_warning").mkdir(parents=True)
    return {"XDG_CACHE_HOME": str(folder)}


@pytest.mark.bayes
@pytest.mark.parametrize("make", [unwritable_home, damaged_cache])
def test_nuts_runs_without_a_usable_cache_folder(tmp_path, make):
    import matplotlib

    environment = {name: value for name, value in os.environ.items() if name != "XDG_CACHE_HOME"}
    environment |= make(tmp_path) | {"MPLCONFIGDIR": matplotlib.get_cachedir()}
    result = run_python("-c", PROGRAM, env=environment)
    assert (result.returncode, result.stdout, result.stderr) == (0, "nuts\n", "")
