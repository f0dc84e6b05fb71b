"""Generalized additive models of continuous, binary and count outcomes."""
