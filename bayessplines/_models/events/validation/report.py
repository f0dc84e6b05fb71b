"""What a report says of a validation."""

from __future__ import annotations

import pandas as pd

from bayessplines._models.events.validation.result import Validation, ValidationState
from bayessplines._report import cells
from bayessplines._report.blocks import Account, Block, Check, Facts, Picture, Sheet, Table, Text
from bayessplines._report.checks import plain_checks, rows_left_out
from bayessplines._report.narrator import Narrator, prose
from bayessplines._state import state_of

_OF_THE_MODEL = ("Method", "Random effects")
_TABLES = {
    "Does it tell high risk from low?": (
        {"concordance": "Concordance", "auc": "AUC"},
        "The AUC is the chance that someone who has had the event by that time had a higher "
        "predicted risk than someone who has not. 0.5 is chance, and 1 is perfect.",
    ),
    "How close are its predictions?": (
        {"brier": "Brier score", "brier_null": "With no covariates", "brier_skill": "Skill"},
        "The Brier score is the mean squared error of the predicted risks, so lower is better. "
        "Skill is the share of that error which the model removes; below 0, it does worse than "
        "giving everyone the risk observed in these data.",
    ),
    "Is the overall risk right?": (
        {"observed_expected": "Observed over predicted risk"},
        "Above 1, the model predicts too few events; below 1, too many.",
    ),
}


class _Validation(Narrator[Validation]):
    @property
    def subtitle(self) -> str:
        state = state_of(self.result)
        how = "on new data" if state.folds is None else f"by {state.folds}-fold cross-validation"
        return f"{state.formula} · validated {how}"

    @property
    def stem(self) -> str:
        return "validation"

    def account(self, label: str, stem: str | None) -> Account:
        state, table = state_of(self.result), self.result.table()
        model = [fact for fact in state.facts if fact[0] in _OF_THE_MODEL]
        return Account(
            label or f"Validation: {state.title}",
            data=[
                Facts(tuple(fact for fact in state.facts if fact not in model)),
                *rows_left_out(state.diagnostics.warnings),
            ],
            model=[Facts((("Model", state.title), ("Formula", state.formula), *model))],
            method=[prose("validation", __package__, state=state)],
            results=[] if stem is None else self._results(stem, table),
            checks=[*plain_checks(state.diagnostics), *_miscalibration(table)],
        )

    def _results(self, stem: str, table: pd.DataFrame) -> list[Block]:
        groups = self.result.calibration()
        note = (
            "People are grouped by their predicted risk. If the predictions are right, each group "
            "lies on the dashed line. Bars are 95% intervals."
        )
        observed = groups.assign(estimate=groups["observed"])
        columns = {
            "Time": list(map(cells.exact, groups["time"])),
            "Group": list(map(str, groups["group"])),
            "People": [f"{n:,}" for n in groups["n"]],
            "Events": [f"{n:,}" for n in groups["events"]],
            "Predicted": list(map(cells.percent, groups["predicted"])),
            "Observed (95% interval)": cells.estimates(observed, cells.percent),
        }
        return [
            Text(state_of(self.result).meaning),
            *(_by_time(title, table, *own) for title, own in _TABLES.items()),
            Picture.of(f"{stem}_calibration", "Calibration", note, self.result.plot),
            cells.of_columns("Predicted and observed risk", columns),
            Sheet(f"{stem}_measures", table),
            Sheet(f"{stem}_calibration", groups),
        ]


def _by_time(title: str, table: pd.DataFrame, names: dict[str, str], note: str) -> Table:
    own = table[table["measure"].isin(list(names))]
    text = own.assign(text=cells.estimates(own, _three_decimals))
    wide = text.pivot(index="time", columns="measure", values="text").fillna("")
    times = ["All follow-up" if pd.isna(time) else cells.exact(time) for time in wide.index]
    columns = {"Time": times} | {names[name]: list(wide[name]) for name in names if name in wide}
    if "concordance" in wide:
        note += " Concordance is the same for someone with an event and anyone else then at risk."
    return cells.of_columns(title, columns, f"{note} Brackets are 95% intervals.")


def _three_decimals(value: float) -> str:
    return "" if pd.isna(value) else f"{value:z.3f}".replace("-", "−")


def _miscalibration(table: pd.DataFrame) -> list[Check]:
    ratios, found = table[table["measure"] == "observed_expected"], []
    for words, rows in (("few", ratios["lower"] > 1), ("many", ratios["upper"] < 1)):
        if times := ", ".join(map(cells.exact, ratios["time"][rows])):
            evidence = "the 95% interval of observed over predicted risk excludes 1"
            found.append(
                Check("caution", f"The model predicts too {words} events by {times} ({evidence}).")
            )
    return found


NARRATORS = {ValidationState: _Validation}
