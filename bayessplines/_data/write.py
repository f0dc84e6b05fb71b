"""Writing a table for a spreadsheet."""

from __future__ import annotations

from pathlib import Path

import pandas as pd


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write CSV in which no text cell can run as a spreadsheet formula."""
    inert = table.map(_inert).rename(columns=_inert)
    inert.to_csv(path, index=False, encoding="utf-8")


def _inert(cell: object) -> object:
    runs = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if runs else cell
