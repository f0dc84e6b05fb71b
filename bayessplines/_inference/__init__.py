"""Fits, curves, tests and comparisons."""
