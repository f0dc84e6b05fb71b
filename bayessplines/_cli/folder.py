"""The folder of `--out`, in which one run's files take the place of the last run's, all at once."""

from __future__ import annotations

import hashlib
import json
import os
import re
import shutil
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from bayessplines._data.write import replacing, writing
from bayessplines._errors import DataError, listing

_SUFFIXES = "csv|svg|png|pdf|fit"


def digest_of(path: str | Path) -> str:
    with open(path, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


@dataclass(frozen=True)
class OutputFolder:
    """The files of one kind of output. A hidden list of their digests shows which are our own."""

    path: Path
    kind: str
    inputs: Collection[str]

    @property
    def _list(self) -> Path:
        return self.path / f".bayessplines-{self.kind}.json"

    @property
    def _staging(self) -> Path:
        return self._list.with_suffix(".partial")

    def earlier(self) -> list[str]:
        """The files of the last run that are as it left them, the page first."""
        try:
            digests = dict(json.loads(self._list.read_bytes()))
        except (FileNotFoundError, TypeError, ValueError):
            return []
        present = {path.name for path in self.path.iterdir() if path.is_file()}
        return [n for n in digests if n in present and digest_of(self.path / n) == digests[n]]

    def prepare(self, names: Sequence[str], stems: Sequence[str]) -> None:
        """Before any work, make the folder and check the names that the output can have.

        Those are `names`, and tables, figures and saved fits that start with one of `stems`.
        """
        pattern = re.compile(rf"(?:{'|'.join(stems)})(?:_\w+)?\.(?:{_SUFFIXES})", re.IGNORECASE)
        with writing(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
            self._clear_staging()
            self._staging.mkdir()
            self._staging.rmdir()
            alike = [path.name for path in self.path.iterdir() if pattern.fullmatch(path.name)]
            self._check([*names, *alike])

    def _check(self, names: Collection[str]) -> None:
        earlier = self.earlier()
        taken = sorted(name for name in {*names, *earlier} if os.path.lexists(self.path / name))
        for path in (self.path / name for name in taken):
            if path.exists() and any(map(path.samefile, self.inputs)):
                raise DataError(f"{str(path)!r} is an input, and would be replaced. Change --out.")
        if foreign := [name for name in taken if name not in earlier]:
            raise DataError(
                f"{str(self.path)!r} holds {listing(map(repr, foreign), 4)}, which this command "
                "could overwrite. It replaces only the unchanged files of an earlier "
                f"{self.kind}. Give --out another folder, or move those files away."
            )

    def replace(self, files: Mapping[str, bytes]) -> None:
        """Put `files`, of which the page is the first, in the place of the last run's.

        All are written before any is moved. The old leave before the new arrive, and the page is
        the first to leave and the last to arrive, so even a process that is killed mixes no runs.
        """
        digests = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
        files = {self._list.name: json.dumps(digests, indent=1).encode(), **files}
        old, new = self._staging / "old", self._staging / "new"
        with writing(self.path):
            self._check(digests)
            leaving = [*self.earlier(), *([self._list.name] if self._list.exists() else [])]
            moves = [(self.path / name, old / name) for name in leaving]
            arriving = [self._list.name, *reversed(digests)]
            moves += [(new / name, self.path / name) for name in arriving]
            try:
                old.mkdir(parents=True)
                new.mkdir()
                for name, content in files.items():
                    with replacing(new / name) as file:
                        file.write(content)
                    if name in leaving:
                        shutil.copymode(self.path / name, new / name)
                _move_all(moves)
            finally:
                self._clear_staging()

    def _clear_staging(self) -> None:
        shutil.rmtree(self._staging, ignore_errors=True)


def _move_all(moves: Sequence[tuple[Path, Path]]) -> None:
    """Make every move or, after an error or Ctrl-C, none."""
    begun = []
    try:
        for source, target in moves:
            begun.append((source, target))
            os.replace(source, target)
    except BaseException:
        for source, target in reversed(begun):
            if not source.exists():
                os.replace(target, source)
        raise
