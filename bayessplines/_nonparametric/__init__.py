"""Estimates from interval-censored times that assume no form for their distribution."""
