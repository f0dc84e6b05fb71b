"""A study's finished replicates on disk: a line of JSON for its settings, then one for each."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bayessplines._errors import DataError
from bayessplines._studies.replicate import Key, Record

_FORMAT = "bayessplines study 1"
_TOLERANCE = 1e-6
"""Another machine may round differently."""


@dataclass(frozen=True)
class Journal:
    path: Path

    def open(self, settings: Mapping[str, Any]) -> dict[Key, Record]:
        """The replicates that are finished. The file is made if it is not there."""
        header = {"format": _FORMAT, **settings}
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            if not self.path.exists() or not self.path.stat().st_size:
                self._append(header)
            content = self.path.read_bytes()
        except OSError as error:
            raise DataError(f"Cannot keep the study in {self.path.parent}: {error}") from None
        *lines, unfinished = content.split(b"\n")
        found = self._parsed(lines[0] if lines else unfinished, 1)
        for name, value in header.items():
            if found.get(name) != value:
                raise self.refusal(f"its {name} is {found.get(name)!r}, not {value!r}")
        records = {}
        for number, line in enumerate(lines[1:], 2):
            entry = self._parsed(line, number, "key", "error", "warnings", "quantities")
            records[tuple(entry.pop("key"))] = entry
        if unfinished:  # the study was killed while it wrote this line
            with self.path.open("r+b") as file:
                file.truncate(len(content) - len(unfinished))
        return records

    def add(self, key: Key, record: Record) -> None:
        self._append({"key": key, **record})

    def refusal(self, reason: str) -> DataError:
        return DataError(
            f"{self.path.parent} holds a different study: {reason}. Use another folder, or delete "
            f"{self.path.name} from it to start again."
        )

    def _append(self, entry: Mapping[str, Any]) -> None:
        with self.path.open("ab") as file:
            file.write(json.dumps(entry).encode() + b"\n")

    def _parsed(self, line: bytes, number: int, *fields: str) -> dict[str, Any]:
        try:
            entry = json.loads(line)
        except ValueError:
            entry = None
        if not isinstance(entry, dict) or not set(fields) <= set(entry):
            remedy = "Delete that line to run it again" if fields else "Use another folder"
            raise DataError(f"Line {number} of {self.path} is not part of a study. {remedy}.")
        return entry


def agree(a: Any, b: Any) -> bool:
    """Whether two JSON values are the same, but for rounding."""
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(agree(a[name], b[name]) for name in a)
    if isinstance(a, list) and isinstance(b, list):
        return len(a) == len(b) and all(map(agree, a, b))
    if isinstance(a, float) and isinstance(b, float):
        return math.isclose(a, b, rel_tol=_TOLERANCE) or (math.isnan(a) and math.isnan(b))
    return bool(a == b)
