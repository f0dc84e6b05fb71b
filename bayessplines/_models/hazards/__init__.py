"""Proportional hazards: `Cox` and `PiecewiseExponential`."""
