"""Run bayessplines and its peers in turn on the same data, and print the table of ratios.

The exit status is 1 if a contender fails or two answers disagree. A missed target is only marked.
"""

import argparse
import sys
import tempfile
import time
from fnmatch import fnmatch

from benchmarks import page
from benchmarks.cases import CASES
from benchmarks.race import HEADER, ROOT, ContenderError, notice, run_case


def main(arguments=None):
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add("cases", nargs="*", metavar="CASE", help=f"names, or patterns with *: {', '.join(CASES)}")
    add("--rounds", type=int, help="timed runs of each contender; by default from 3 to 21")
    add("--cpu", action="store_true", help="count CPU time, for a machine that is busy")
    add("--data", default=ROOT.parent / "shared" / "data", help="the real surveys' folder")
    add("--peers-python", default=sys.executable, help="the Python that has the peers from PyPI")
    add("--write", action="store_true", help="put the measured rows in the manual")
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.cases if not any(fnmatch(c, name) for c in CASES)]:
        parser.error(f"no case is called {unknown[0]!r}. Choose from {', '.join(CASES)}.")
    if options.rounds is not None and options.rounds < 1:
        parser.error("--rounds must be 1 or more.")

    sound = True
    print(page.table(HEADER, []), flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        for name in (c for c in CASES if any(fnmatch(c, p) for p in options.cases or ["*"])):
            started = time.perf_counter()
            try:
                own, agrees = run_case(CASES[name], options, scratch)
            except ContenderError as error:
                notice(str(error))
                own, agrees = [], False
            for row in own:
                print(page.line(row), flush=True)
            notice(f"({name} took {time.perf_counter() - started:.0f} s)")
            sound = sound and agrees
            if options.write:
                page.rewrite(*page.without_targets(HEADER, own))
    return int(not sound)


if __name__ == "__main__":
    sys.exit(main())
