"""Estimates of a survival curve that assume no model."""
