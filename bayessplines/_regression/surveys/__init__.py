"""Serosurveys: `Seroprevalence` and `Catalytic`."""
