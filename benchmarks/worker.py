"""One Python contender in a process of its own: ``python -m benchmarks.worker MODULE.NAME CSV``.

A contender is a function of the data and the run's number, which is its seed. It builds and fits
its model, and returns a function that gives the `answer`, and a sampler's `ess`, off the clock.
If it has an attribute `prepare`, it is given what that makes of the data, also off the clock.
Run 0 warms up imports and compiled code on the first rows.

For each run number on standard input, a worker prints one line of JSON. ``peers.R`` does the same.
"""

import gc
import importlib
import json
import os
import sys
import time
import warnings

import numpy as np
import pandas as pd

WARM_UP_ROWS = 4000


def _cpu():
    """With that of any processes that have been started and have ended."""
    return time.process_time() + os.times().children_user + os.times().children_system


def main(contender, path):
    module, name = contender.split(".")
    data = pd.read_csv(path, float_precision="round_trip")
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        run = int(line)
        rows = data if run else data[:WARM_UP_ROWS]
        fit = getattr(importlib.import_module(f"benchmarks.{module}"), name)
        rows = fit.prepare(rows) if hasattr(fit, "prepare") else rows
        gc.collect()
        wall, cpu = time.perf_counter(), _cpu()
        outcome = fit(rows, run)
        result = {"wall": time.perf_counter() - wall, "cpu": _cpu() - cpu}
        if run:
            result |= {key: np.asarray(value).tolist() for key, value in outcome().items()}
        del outcome, rows
        print("\nRESULT", json.dumps(result), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
