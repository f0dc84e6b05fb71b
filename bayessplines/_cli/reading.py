"""The one place where a command reads a table, and the options that say how."""

import re
import sys
from dataclasses import dataclass, replace
from typing import Annotated, Any

from typer import Argument, Option

import bayessplines as bs
from bayessplines._cli.groups import given
from bayessplines._errors import DataError

File = Annotated[
    str,
    Argument(
        metavar="FILE",
        help="A text, Excel, R, Stata, SAS, SPSS or Parquet file; - for standard input; or "
        "example:NAME.",
    ),
]


def _flag(help: str, **settings: Any) -> Any:
    return Option(help=help, rich_help_panel="Reading the file, where it leaves doubt", **settings)


@dataclass(frozen=True)
class Reading:
    """Each field is a flag of every command that reads a table, and a keyword of `read_table`."""

    sheet: Annotated[str | None, _flag("A workbook's sheet, or an .rda file's data frame.")] = None
    header_row: Annotated[int | None, _flag("The line that names the columns, from 1.")] = None
    decimal: Annotated[str | None, _flag("The decimal mark: . or ,")] = None
    encoding: Annotated[str | None, _flag("Such as cp1251.")] = None
    recode: Annotated[
        list[str] | None,
        _flag(
            "Replace a cell, as in 'age:<1=0.5'; with no NEW it is missing. May be repeated.",
            metavar="COLUMN:OLD=NEW",
        ),
    ] = None

    def read(self, file: str) -> Any:
        """A file or an example, with rows numbered from 1 so that messages count as people do."""
        reader = self._reader()
        table = _read(reader, file)
        reader.check_recoded(table)
        return table

    def read_with_diary(self, file: str, diary: str, sheet: str | None) -> tuple[Any, Any]:
        """Two tables that keep their empty rows, since position may be what joins them."""
        reader = self._reader()
        tables = (
            _read(reader, file, keep_empty_rows=True),
            _read(replace(reader, sheet=sheet, header_row=None), diary, keep_empty_rows=True),
        )
        reader.check_recoded(*tables)
        return tables

    def _reader(self) -> Any:
        from bayessplines._data.read import Reader

        options: dict[str, Any] = given(self) | {"recode": _changes(self.recode or [])}
        return Reader(**options)


def _read(reader: Any, file: str, keep_empty_rows: bool = False) -> Any:
    if file.startswith("example:"):
        table = bs.datasets.load(file.removeprefix("example:"))
        table = reader.from_frame(table) if reader.recode else table
    else:
        table, warnings = reader.read(file, keep_empty_rows)
        # No fit's summary holds these, and standard output may be a table for another program.
        for warning in warnings:
            print(f"Warning: {warning}", file=sys.stderr)
    return table.set_axis(range(1, len(table) + 1))


def _changes(flags: list[str]) -> dict[str, dict[str, str]]:
    changes: dict[str, dict[str, str]] = {}
    for flag in flags:
        found = re.fullmatch(r"(`[^`]+`|[^:]+):(.*)=([^=]*)", flag)
        if found is None:
            raise DataError(f"--recode takes COLUMN:OLD=NEW, such as 'age:<1=0.5', not {flag!r}.")
        changes.setdefault(found[1].strip("`"), {})[found[2]] = found[3]
    return changes
