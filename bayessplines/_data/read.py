"""Reading a table from a file."""

from __future__ import annotations

import csv
import os
import warnings

import pandas as pd

from bayessplines._errors import DataError


def read_table(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a comma-separated UTF-8 file whose first row names the columns.

    Parameters
    ----------
    path
        The file. Empty cells, ``NA`` and ``NaN`` are missing values.
    """
    try:
        with open(path, encoding="utf-8-sig", newline="") as file, warnings.catch_warnings():
            # pandas would otherwise cut short a row that has more cells than the header.
            warnings.simplefilter("error", pd.errors.ParserWarning)
            header = next(csv.reader(file), [])
            file.seek(0)
            frame = pd.read_csv(
                file,
                index_col=False,
                keep_default_na=False,
                na_values=["", "NA", "NaN"],
            )
    except OSError as error:
        raise DataError(f"Cannot read {os.fspath(path)!r}: {error.strerror}.") from None
    except (ValueError, csv.Error, pd.errors.ParserWarning) as error:
        raise DataError(
            f"Cannot read {os.fspath(path)!r} as comma-separated UTF-8 text: {str(error).strip()}"
        ) from None
    repeated = sorted({name for name in header if name and header.count(name) > 1})
    if repeated:
        raise DataError(f"{os.fspath(path)!r} has more than one column named {repeated[0]!r}.")
    return frame
