"""The command line. Numerical libraries are imported only once a command runs."""

from __future__ import annotations

import sys
import warnings

from bayessplines._cli.commands import app
from bayessplines._errors import DataError, FitWarning, FormulaError


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Bad input gives one message on stderr and exit status 2."""
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        # The summary that each command prints holds these warnings.
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            app(arguments, prog_name="bayessplines", obj=tuple(arguments))
    except (DataError, FormulaError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
