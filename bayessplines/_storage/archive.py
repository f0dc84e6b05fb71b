"""The file around a saved fit: a zip of JSON and raw arrays, each under its SHA-256."""

from __future__ import annotations

import hashlib
import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from bayessplines import _limits
from bayessplines._errors import DataError
from bayessplines._inference.provenance import release

FORMAT, VERSION = "bayessplines", 1
_HEADER, _CONTENTS, _ARRAYS = "header.json", "contents.json", "arrays/"
_RELEASE = release()
_CHUNK = 1 << 20
_UNREADABLE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


class Damaged(Exception):
    """What is wrong with a file, and `where` in its contents."""

    def __init__(self, problem: str) -> None:
        super().__init__(problem)
        self.where: list[str] = []

    def __str__(self) -> str:
        return f"{'.'.join(self.where)}: {self.args[0]}" if self.where else str(self.args[0])


class Unknown(Damaged):
    """A kind, a field or a choice that a later release may have added."""


@dataclass(frozen=True)
class Archive:
    contents: Any
    """Plain JSON values."""
    arrays: Mapping[str, bytes | bytearray]
    """By their digests."""


def digest(data: bytes | bytearray) -> str:
    return hashlib.sha256(data).hexdigest()


def packed(archive: Archive) -> bytes:
    contents = json.dumps(archive.contents, allow_nan=False, separators=(",", ":")).encode()
    header = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": _RELEASE,
        "sha256": digest(contents),
    }
    members = {_HEADER: json.dumps(header).encode(), _CONTENTS: contents}
    everything = members | {_ARRAYS + name: data for name, data in archive.arrays.items()}
    _check_sizes({name: len(data) for name, data in everything.items()}, "The fit")
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as zipped:
        for name, data in everything.items():
            # A bare ZipInfo has a fixed date, so that one fit always gives the same bytes.
            zipped.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED, 1)
    return file.getvalue()


def starts_as_archive(file: BinaryIO) -> bool:
    """Our files start with the header's entry, which a truncated one still has."""
    return file.read(30 + len(_HEADER)).endswith(_HEADER.encode())


def read_archive(path: Path) -> Archive:
    name = repr(str(path))
    try:
        file = path.open("rb")
    except OSError as error:
        raise DataError(f"Cannot read {name}: {error.strerror}.") from None
    with file:
        try:
            if not (starts_as_archive(file) or zipfile.is_zipfile(file)):
                raise _foreign(name)
            with zipfile.ZipFile(file) as zipped:
                return _unpack(zipped, name)
        except DataError:
            raise
        except _UNREADABLE:
            raise Damaged("it is cut short, or some of its bytes have changed") from None


def _foreign(name: str) -> DataError:
    return DataError(f"{name} is not a saved fit. Those are written by bs.save, and by --out.")


def _unpack(zipped: zipfile.ZipFile, name: str) -> Archive:
    members = {info.filename: info for info in zipped.infolist()}
    if _HEADER not in members or members[_HEADER].file_size > _CHUNK:
        raise _foreign(name)
    header = json.loads(_member(zipped, members[_HEADER]))
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise _foreign(name)
    version = header.get("version")
    if type(version) is not int or version < 1:
        raise Damaged("its header has no version")
    if version > VERSION:
        raise DataError(
            f"{name} was saved by a newer bayessplines ({str(header.get('written_by'))[:20]}), in "
            f"format {version}. This is {_RELEASE}, which reads up to format {VERSION}. "
            "Upgrade bayessplines to open it."
        )
    _check_sizes({key: info.file_size for key, info in members.items()}, name)
    if _CONTENTS not in members:
        raise Damaged(f"it has no {_CONTENTS}")

    def checked(key: str, expected: object) -> bytearray:
        data = _member(zipped, members[key])
        if digest(data) != expected:
            raise Damaged("it does not match its checksums")
        return data

    contents = json.loads(checked(_CONTENTS, header.get("sha256")))
    names = [key.removeprefix(_ARRAYS) for key in members if key.startswith(_ARRAYS)]
    return Archive(contents, {own: checked(_ARRAYS + own, own) for own in names if own})


def _check_sizes(sizes: Mapping[str, int], subject: str) -> None:
    _limits.SAVED_TEXT.check(sizes.get(_CONTENTS, 0), f"{subject} unpacks to")
    _limits.SAVED_BYTES.check(sum(sizes.values()), f"{subject} unpacks to")


def _member(zipped: zipfile.ZipFile, info: zipfile.ZipInfo) -> bytearray:
    """In chunks, so that no more is ever inflated than the size that the member declares."""
    if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise Damaged("it is compressed by a method that the format does not use")
    data = bytearray()
    with zipped.open(info) as member:
        while chunk := member.read(_CHUNK):
            data += chunk
    return data
