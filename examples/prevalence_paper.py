"""From a serosurvey and a census, simulated by default, to a paper's tables and figures.

python examples/prevalence_paper.py [FOLDER [SURVEY_FILE CENSUS_FILE]]
"""

import sys
from pathlib import Path

import bayessplines as bs

out, files = Path(sys.argv[1] if len(sys.argv) > 1 else "results"), sys.argv[2:]
out.mkdir(parents=True, exist_ok=True)
survey = bs.read_table(files[0]) if files else bs.datasets.load("national")
census = bs.read_table(files[1]) if files else bs.datasets.load("census")

design = {"weights": "weight", "cluster": "village", "strata": "region"}
test = {"sensitivity": (97, 100), "specificity": (198, 200)}  # from your validation study
fit = bs.Seroprevalence("seropositive ~ s(age) + sex + region", survey, **design, **test).fit()
print(fit.summary())

fit.prevalence_table(population=census, weights="people").to_csv(out / "table_1.csv", index=False)
fit.coefficients(exponentiate=True).to_csv(out / "table_2_odds_ratios.csv")
fit.plot(average=True, newdata=survey).savefig(out / "figure_1_by_age.png", dpi=200)
standard = census.groupby(["age", "sex"], as_index=False)["people"].sum()
by_region = fit.standardized_prevalence(standard, "people", by="region")
by_region.plot().figure.savefig(out / "figure_2_by_region.png", dpi=200)
bs.report(fit, out / "prevalence.html")
