"""From counts by age, simulated by default, to a paper's account of past transmission.

python examples/history_paper.py [FOLDER [SURVEY_FILE]]
"""

import sys
from pathlib import Path

import bayessplines as bs

out, files = Path(sys.argv[1] if len(sys.argv) > 1 else "results"), sys.argv[2:]
out.mkdir(parents=True, exist_ok=True)
survey = bs.read_table(files[0]) if files else bs.datasets.load("outbreak")
survey["age_end"] = survey["age_max"] + 1  # those aged 5 to 9 are under 10

bands, last = ("age_min", "age_end"), survey["year"].max()
steady = bs.Catalytic("Counts(pos, tot) ~ 1", survey, age_band=bands).fit()
fit = bs.Catalytic("Counts(pos, tot) ~ s(year)", survey, age_band=bands, period="year").fit()
print(bs.compare(steady, fit, labels=["steady", "changing"]).summary())

fit.prevalence_table().to_csv(out / "table_1.csv", index=False)
fit.force_by_year().table().to_csv(out / "table_2_force_by_year.csv", index=False)
decades = fit.attack_rate(last - [30, 20, 10], last - [20, 10, 0])
decades.table().to_csv(out / "table_3_attack_rates.csv", index=False)
print(fit.force_by_year().peak(), decades, sep="\n")
fit.plot().savefig(out / "figure_1_history.png", dpi=200)
bs.report(fit, out / "history.html")
