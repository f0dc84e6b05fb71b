"""The one place where a command reads a table, and the options that say how."""

from dataclasses import dataclass
from typing import Annotated, Any

from typer import Argument

import bayessplines as bs
from bayessplines._cli.groups import given

File = Annotated[str, Argument(metavar="FILE", help="A CSV file, or example:NAME.")]


@dataclass(frozen=True)
class Reading:
    """Each field is a flag of every command that reads a table, and a keyword of `read_table`."""

    def read(self, file: str) -> Any:
        """A file or an example, with rows numbered from 1 so that messages count as people do."""
        example = file.removeprefix("example:")
        data = bs.read_table(file, **given(self)) if example == file else bs.datasets.load(example)
        return data.set_axis(range(1, len(data) + 1))
