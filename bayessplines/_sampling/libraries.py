"""Importing ArviZ without the side effects of its release 0.23. PyMC and nutpie import it too.

Once a day that release announces its successor, and notes the date in the user's cache folder. It
fails if that folder cannot be written, as on many clusters.
"""

from __future__ import annotations

import importlib
import os
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

_CACHE_VARIABLE = "WIN_PD_OVERRIDE_LOCAL_APPDATA" if os.name == "nt" else "XDG_CACHE_HOME"
"""From which platformdirs, and so ArviZ, takes the cache folder."""


def import_arviz() -> ModuleType:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        try:
            return importlib.import_module("arviz")
        except OSError:
            with _temporary_cache():
                return importlib.import_module("arviz")


@contextmanager
def _temporary_cache() -> Iterator[None]:
    before = os.environ.get(_CACHE_VARIABLE)
    with tempfile.TemporaryDirectory() as folder:
        os.environ[_CACHE_VARIABLE] = folder
        try:
            yield
        finally:
            if before is None:
                del os.environ[_CACHE_VARIABLE]
            else:
                os.environ[_CACHE_VARIABLE] = before
