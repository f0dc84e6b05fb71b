"""Results are the same wherever they are computed, and whatever is killed on the way."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from support import ROOT

import bayessplines as bs
from bayessplines import _parallel

# As a user would write it, with no __main__ guard. The first fit to replicate 5 ends the process
# that runs it, if the file `fuse` is there.
SCRIPT = """
import os, pathlib
import numpy as np
import bayessplines as bs

def survey(seed):
    data = bs.datasets.simulate_serosurvey(300, scenario="constant", seed=seed)
    return data.assign(replicate=seed), {"force": 0.04}

def fit(data, seed):
    if data["replicate"][0] == 5 and os.path.exists(fuse):
        os.remove(fuse)
        os._exit(9)
    fitted = bs.Seroprevalence("seropositive ~ s(age)", data).fit(seed=seed)
    return {"force": fitted.force_of_infection([10, 20, 30])}

def study(**options):
    return bs.run_study({"survey": survey}, {"glmm": fit}, replicates=12, progress=False, **options)
"""
ENVIRONMENT = os.environ | {"PYTHONPATH": str(ROOT)}


def script(fuse):
    names = {"__name__": "__main__", "fuse": str(fuse)}
    exec(SCRIPT, names)
    return names["study"]


def assert_same(a, b):
    assert_frame_equal(a.replicates(), b.replicates(), check_exact=True)
    assert_frame_equal(a.pointwise(), b.pointwise(), check_exact=True)


def resampled():
    """Every bootstrap, and a refitting cross-validation."""
    subjects, diary = bs.datasets.simulate_diary_study(60, seed=1)
    estimates = [
        bs.turnbull("left", "right", subjects, draws=40),
        bs.kernel_em("left", "right", subjects, bandwidth=20, draws=40),
        bs.harezlak_tu("left", "right", diary, subjects, draws=40),
    ]
    data = bs.datasets.simulate_serosurvey(300, seed=1)
    fit = bs.Seroprevalence("seropositive ~ s(age, sp=1)", data).fit("pl", criterion="cv", folds=3)
    return np.append([each.survival([30, 90]).draws for each in estimates], fit.score)


@contextmanager
def cluster(folder):
    """A scheduler and two workers on loopback, each a process of its own."""
    file, started = folder / "scheduler.json", []

    def start(program, *arguments):
        common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *common, *arguments]
        started.append(subprocess.Popen(command, env=ENVIRONMENT, cwd=folder))

    try:
        start("scheduler", "--port", "0", "--scheduler-file", file)
        for threads in "12":
            start("worker", "--scheduler-file", file, "--no-nanny", "--nthreads", threads)
        deadline = time.monotonic() + 120
        while not (file.exists() and file.read_text().rstrip().endswith("}")):
            assert time.monotonic() < deadline
            time.sleep(0.1)
        yield json.loads(file.read_text())["address"], started[1:]
    finally:
        for process in started:
            process.kill()
            process.wait()


def test_a_cluster_gives_the_serial_results_even_if_a_worker_dies(tmp_path):
    distributed = pytest.importorskip("distributed")
    study = script(tmp_path / "fuse")
    with bs.workers(1):
        serial, draws = study(), resampled()
    with cluster(tmp_path) as (address, workers):
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        with bs.workers(address):
            assert_same(study(), serial)
            (tmp_path / "fuse").touch()
            assert_same(study(), serial)
            assert {worker.poll() for worker in workers} == {9, None}
            assert np.array_equal(resampled(), draws)
            assert _parallel.in_order([os.getpid])[0] in [worker.pid for worker in workers]
            with pytest.raises(bs.DataError, match="dict of true values"):
                bs.run_study({"d": lambda seed: 1}, {"f": lambda data, seed: 1}, progress=False)


def test_a_killed_study_resumes_on_two_cores_with_the_serial_results(tmp_path):
    fuse, folder, file = tmp_path / "fuse", tmp_path / "study", tmp_path / "script.py"
    call = f"with bs.workers(int(os.sys.argv[1])):\n    study(folder={str(folder)!r})"
    file.write_text(f"fuse = {str(fuse)!r}\n{SCRIPT}\n{call}")
    fuse.touch()
    for workers, status, saved in [("1", 9, 5), ("2", 0, 12)]:
        assert subprocess.run([sys.executable, file, workers], env=ENVIRONMENT).returncode == status
        assert (folder / "replicates.jsonl").read_text().count("\n") == 1 + saved
    with bs.workers(1):
        assert_same(script(fuse)(folder=folder), script(fuse)())


def test_quick_work_stays_here_and_slow_work_is_shared(monkeypatch):
    from joblib import cpu_count

    def slow():
        time.sleep(0.2)
        return os.getpid()

    assert _parallel.in_order([os.getpid] * 50) == [os.getpid()] * 50
    monkeypatch.setattr(_parallel, "_START_SECONDS", 0.5)
    first, *rest = _parallel.in_order([slow] * 5)
    assert first == os.getpid() and (first not in rest or cpu_count() == 1)


@pytest.mark.parametrize("where", [0, -1, 1.5, "many"])
def test_bad_workers_are_refused(where):
    with pytest.raises(bs.DataError, match="workers must be"), bs.workers(where):
        pass


def test_an_address_with_no_scheduler_is_an_error():
    dask = pytest.importorskip("dask")
    with socket.socket() as ours, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        ours.bind(("127.0.0.1", 0))
        with (
            pytest.raises(bs.DataError, match="No Dask scheduler answers"),
            bs.workers(f"tcp://127.0.0.1:{ours.getsockname()[1]}"),
        ):
            pass
