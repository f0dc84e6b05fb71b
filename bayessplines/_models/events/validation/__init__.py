"""Judging a fit of event times by its predictions for people that it was not fitted to."""
