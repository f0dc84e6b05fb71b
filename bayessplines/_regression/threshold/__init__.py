"""First-hitting times: `ThresholdRegression`."""
