"""Add what this folder lacks for the current format: its record, saved fits and their numbers.

Run it as `PYTHONPATH=tests python tests/storage/saved/make.py`. The data are simulated. A file
that is here stands for one that a user has saved, so it is never made again or deleted.
"""

import json
from pathlib import Path

from storage.saved_cases import CASES, case, quietly, readings, survey
from storage.saved_schema import as_text, schema

import bayessplines as bs
from bayessplines._storage.archive import VERSION

NAMES = [
    *(name for name in CASES if not name.endswith(("_pl", "_glmm"))),
    "seroprevalence_pl",
    "threshold_pl",
    "cox_glmm",
    "catalytic_glmm_without_rows",
    "competing_glmm_without_rows",
    "cox_glmm_without_rows",
    "cox_in_time_without_rows",
    "piecewise_bayes_without_rows",
    "nuts",
    "gam_gamma_without_rows",
    "survey_strata_without_rows",
]


def sampled_by_nuts():
    priors = bs.priors
    model = bs.Seroprevalence(
        "seropositive ~ s(age, k=4, by=sex) + s(year, k=3)",
        survey(),
        age="age",
    )
    chosen = {
        "s(age):sex[f]": priors.HalfNormal(1),
        "s(age):sex[m]": priors.HalfStudentT(3, 1),
        "s(year)": priors.Exponential(0.5),
    }
    with quietly():
        return model.fit("bayes", draws=50, chains=2, seed=1, priors=chosen, progress=False)


def main():
    folder = Path(__file__).parent
    if not (record := folder / f"format_{VERSION}.txt").exists():
        record.write_text(as_text(schema()), encoding="utf-8")
    for name in NAMES:
        path = folder / (f"{name}.fit" if VERSION == 1 else f"{name}_v{VERSION}.fit")
        if path.exists():
            continue
        rows = not name.endswith("_without_rows")
        result = sampled_by_nuts() if name == "nuts" else case(name.removesuffix("_without_rows"))
        bs.save(result, path, rows=rows)
        with quietly():
            tables = readings(result if rows else bs.load(path), rows)
        numbers = {
            key: table.select_dtypes("number").to_dict("list") for key, table in tables.items()
        }
        path.with_suffix(".json").write_text(json.dumps(numbers) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
