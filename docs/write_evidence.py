"""Run the table of truths, and write its figures, its picture and its page of the manual.

    python docs/write_evidence.py FOLDER                 # every row
    python docs/write_evidence.py FOLDER 'cox/*' --trial  # some rows; only print what fails

Finished replicates are kept in FOLDER, so the same command resumes. A row whose first replicate
no longer gives the same results starts again. Rows that are not run keep their results.
"""

import argparse
import contextlib
import shutil
import time
from fnmatch import fnmatch
from pathlib import Path

import pandas as pd
from evidence_page import write_page

import bayessplines as bs
from bayessplines._studies.truths.table import ROWS, TOO_WIDE, run_row, verdicts

RESULTS = Path(__file__).parent / "methods" / "evidence.csv"


def options():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("rows", nargs="*", default=["*"], help="patterns of rows' names")
    parser.add_argument("--method", help="run this method alone")
    parser.add_argument("--replicates", type=int, help="in place of each row's own number")
    parser.add_argument("--workers", help="a number of processes, or a Dask scheduler's address")
    parser.add_argument("--afresh", action="store_true", help="discard these rows' replicates")
    parser.add_argument("--new", action="store_true", help="only rows that are not yet recorded")
    parser.add_argument("--trial", action="store_true", help="leave the manual as it is")
    return parser.parse_intermixed_args()


def record(found):
    """Put one row's lines in place of its earlier ones, and keep the order of the table."""
    kept = pd.read_csv(RESULTS) if RESULTS.exists() else found
    same = (kept["row"] == found["row"][0]) & (kept["method"] == found["method"][0])
    lines = pd.concat([kept[~same & kept["row"].isin(ROWS)], found])
    order = {name: i for i, name in enumerate(ROWS)}
    lines = lines.sort_values("method", ascending=False, kind="stable")
    lines = lines.sort_values("row", key=lambda names: names.map(order), kind="stable")
    lines = lines[found.columns].round({"rate": 3, "se": 3, "width": 2})
    lines.to_csv(RESULTS, index=False, float_format="%.5g")


def is_recorded(row, method):
    lines = pd.read_csv(RESULTS).query("row == @row.name and method == @method")
    whole = {*row.quantities, *row.tests} <= set(lines["quantity"])
    return whole and lines["replicates"].min() >= row.replicates[method]


def show(found, seconds):
    first = found.iloc[0]
    print(f"{first['row']}, {first['method']}: {first['replicates']} replicates, {seconds:.0f} s")
    for line in found.itertuples():
        if line.verdict == "fails":
            print(f"    FAILS {line.quantity}: {line.rate:.2f} of {line.answered}", flush=True)
    for reason, lines in found.groupby("reason"):
        print(f"    refused ({len(lines)}), {lines['quantity'].iloc[0]}: {reason[:120]}")
    if wide := found.query(f"width > {TOO_WIDE}")["quantity"].tolist():
        print(f"    wide: {'; '.join(wide)}", flush=True)


def resumed(row, method, replicates, folder, afresh):
    if not afresh:
        with contextlib.suppress(bs.DataError):  # the folder holds a different study
            return run_row(row, method, replicates, folder)
    shutil.rmtree(folder, ignore_errors=True)
    return run_row(row, method, replicates, folder)


def main():
    given = options()
    where = int(given.workers) if given.workers and given.workers.isdecimal() else given.workers
    with bs.workers(where):
        for name, row in ROWS.items():
            for method, own in row.replicates.items():
                chosen = any(fnmatch(name, pattern) for pattern in given.rows)
                if not own or not chosen or given.method not in (None, method):
                    continue
                if given.new and is_recorded(row, method):
                    continue
                folder, started = given.folder / name / method, time.perf_counter()
                study = resumed(row, method, given.replicates or own, folder, given.afresh)
                found = verdicts(row, method, study)
                show(found, time.perf_counter() - started)
                if not given.trial:
                    record(found)
    if not given.trial:
        write_page(pd.read_csv(RESULTS), RESULTS.parent)


if __name__ == "__main__":
    main()
