"""Maximizing any penalized likelihood, and choosing its smoothing parameters."""
