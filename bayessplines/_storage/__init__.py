"""Saved fits. Kinds, here and in each family, are the format: see docs/architecture.md."""
