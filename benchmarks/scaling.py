"""Time and memory of every model at 10⁴, 10⁵ and 10⁶ rows, and their growth from each to the next.

Time is the least CPU time of up to four fits. Memory is the most that the first has allocated at
once, which leaves out the data and the libraries.
"""

import argparse
import gc
import multiprocessing
import os
import time
import tracemalloc
import warnings
from itertools import pairwise

import bayessplines as bs
from benchmarks import data, ours, page
from benchmarks.race import ONE_THREAD

SIZES = (10**4, 10**5, 10**6)
HEADER = ("Model", "Seconds at 10⁴, 10⁵, 10⁶ rows", "Growth", "MB at 10⁴, 10⁵, 10⁶ rows", "Growth")
_SECONDS_OF_REPEATS = 10


def _fit(model, formula):
    return lambda rows, run: getattr(bs, model)(formula, rows).fit(bands="conditional")


MODELS = {
    "seroprevalence": ("`Seroprevalence`, `ps` k = 20", data.survey, ours.p_spline),
    "catalytic": ("`Catalytic`, `s(age)`", data.survey, _fit("Catalytic", "seropositive ~ s(age)")),
    "threshold": ("`ThresholdRegression`, linear terms", data.hitting_times, ours.threshold),
    "smooth-threshold": (
        "`ThresholdRegression`, `s(z)`",
        data.hitting_times,
        _fit("ThresholdRegression", "Surv(time, event) ~ s(z) + x1 + x2"),
    ),
    "smooth-cox": ("`Cox`, `s(x)`", data.cohort, ours.smooth_cox),
    "marker-cox": ("`Cox`, `marker()`", data.markers, ours.marker_cox),
    "tv-cox": ("`Cox`, `tv()`", data.cohort, _fit("Cox", "Surv(time, event) ~ tv(x)")),
    "since-cox": (
        "`Cox`, `since()`",
        data.markers,
        _fit("Cox", "Surv(time, event) ~ since(onset)"),
    ),
    "piecewise": ("`PiecewiseExponential`, `marker()`", data.markers, ours.piecewise),
    "tv-piecewise": (
        "`PiecewiseExponential`, `tv()`",
        data.cohort,
        _fit("PiecewiseExponential", "Surv(time, event) ~ tv(x)"),
    ),
    "since-piecewise": ("`PiecewiseExponential`, `since()`", data.markers, ours.since_piecewise),
    "interval": (
        "`PiecewiseExponential`, `Interval()`",
        data.visits,
        _fit("PiecewiseExponential", "Interval(left, right) ~ x"),
    ),
    "turnbull": ("`turnbull`", data.visits, ours.turnbull),
    "kernel-em": ("`kernel_em`", data.visits, ours.kernel_em),
    "diary": (
        "`kernel_em`, a diary's rows",
        data.diaries,
        lambda rows, run: bs.kernel_em("left", "right", rows[0], diary=rows[1], bandwidth=10),
    ),
    "harezlak-tu": (
        "`harezlak_tu`, a diary's rows",
        data.diaries,
        lambda rows, run: bs.harezlak_tu("left", "right", rows[1], rows[0]),
    ),
}


def measure(name, n):
    """Seconds and megabytes."""
    _, simulate, fit = MODELS[name]
    warnings.simplefilter("ignore")
    fit(simulate(1000), 0)
    rows = simulate(n)

    def timed():
        gc.collect()
        started = time.process_time()
        fit(rows, 1)
        return time.process_time() - started

    tracemalloc.start()
    seconds, peak = [timed()], tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    while sum(seconds) < _SECONDS_OF_REPEATS and len(seconds) < 4:
        seconds.append(timed())
    return min(seconds), peak / 1e6


def row(name):
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        measured = [pool.apply(measure, (name, n)) for n in SIZES]
    cells = [MODELS[name][0]]
    for values in zip(*measured, strict=True):
        cells.append(
            ", ".join(f"{value:.3g}" if value < 100 else f"{value:.0f}" for value in values)
        )
        cells.append(", ".join(f"{b / a:.1f}×" for a, b in pairwise(values)))
    return cells


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.scaling", description=__doc__)
    add = parser.add_argument
    add("models", nargs="*", metavar="MODEL", help=f"by default all: {', '.join(MODELS)}")
    add("--write", action="store_true", help="put the measured rows in the manual")
    options = parser.parse_args()
    if unknown := [name for name in options.models if name not in MODELS]:
        parser.error(f"no model is called {unknown[0]!r}. Choose from {', '.join(MODELS)}.")
    os.environ.update(ONE_THREAD)
    print(page.table(HEADER, []), flush=True)
    for name in options.models or MODELS:
        cells = row(name)
        print(page.line(cells), flush=True)
        if options.write:
            page.rewrite(HEADER, [cells])


if __name__ == "__main__":
    main()
