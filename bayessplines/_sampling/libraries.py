"""Importing ArviZ without the side effects of its release 0.23. PyMC and nutpie import it too.

Once a day that release announces its successor, and notes the date in the user's cache folder. It
fails if that folder cannot be written, as on many clusters.
"""

from __future__ import annotations

import importlib
import tempfile
import warnings
from types import ModuleType


def import_arviz() -> ModuleType:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        try:
            return importlib.import_module("arviz")
        except OSError:
            from unittest.mock import patch

            with (
                tempfile.TemporaryDirectory() as folder,
                patch("platformdirs.user_cache_dir", lambda *names: folder),
            ):
                return importlib.import_module("arviz")
