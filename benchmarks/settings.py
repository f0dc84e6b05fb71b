"""What the Python contenders share. ``peers.R`` has the same values."""

AGES = {"age": [3.0, 11.0, 19.0, 36.0, 55.0]}
YOUNG = {"age": [2.0, 5.0, 8.0, 12.0]}
ONSETS = {"onset": [0.2, 0.35, 0.5, 0.65, 0.8]}
XS = {"x": [0.1, 0.3, 0.5, 0.7, 0.9]}
POINTS = XS | {"z": [0.5, 0.9, 0.1, 0.7, 0.3], "treated": [0, 1, 0, 1, 0]}
TIMES = [0.25, 0.5, 0.75, 1.0, 1.5]

P_SPLINE = "s(age, bs='ps', k=20)"
THRESHOLD = "Surv(time, event) ~ s(z, k=20) + x1 + x2"
MARKER = "Surv(time, event) ~ marker(onset, k=20)"
THIN_PLATE = "s(age, bs='tp')"


def hazards_formula(data):
    """For one of the real cohorts, all of whose other columns are covariates."""
    return "Surv(time, event) ~ " + " + ".join(data.columns.drop(["time", "event"]))
