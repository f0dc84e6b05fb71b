"""From a formula to columns and penalties."""
