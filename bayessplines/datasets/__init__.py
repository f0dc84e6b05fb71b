"""Example data, and simulators whose truth is known."""

from bayessplines.datasets._catalogue import load
from bayessplines.datasets._diary import simulate_diary_study
from bayessplines.datasets._marker import simulate_marker
from bayessplines.datasets._serosurvey import simulate_serosurvey
from bayessplines.datasets._threshold import simulate_threshold

__all__ = [
    "load",
    "simulate_diary_study",
    "simulate_marker",
    "simulate_serosurvey",
    "simulate_threshold",
]
