"""Priors, and drawing from the posterior of any likelihood."""
