"""Saved fits. The `*_kinds` modules are the format: read docs/saving.md before changing one."""
