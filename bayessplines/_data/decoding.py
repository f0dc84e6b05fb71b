"""Turning bytes into text, where a file does not say which encoding it is in."""

from __future__ import annotations

import re
from dataclasses import dataclass

import chardet
import pandas as pd

from bayessplines._data.frames import VALUE_LABELS, Found, side_by_side
from bayessplines._errors import DataError, DataWarning

_WESTERN = "cp1252"
_ENCODINGS = (
    *("ascii", "utf-8", "utf-8-sig", _WESTERN),
    *(f"utf-{bits}{order}" for bits in (16, 32) for order in ("", "-le", "-be")),
)
_AS_PROSE = bytes.maketrans(bytes(range(26, 128)), b"A" * 102)
"""ASCII characters do not tell these encodings apart, and as they are they mislead chardet: it
takes a header that starts with BMI for a bitmap's, and UTF-16 with few letters for binary data."""
_ACCENTED = re.compile(r'(?<!\w)\w*(?:[^\x00-\x7f]|\\x)[^\s,;|"]{0,20}', re.ASCII)
_OPTION = "encoding= or --encoding"


@dataclass(frozen=True)
class Decoded:
    text: str
    is_assumed: bool
    """Any bytes make Windows-1252, so nothing shows that it is the right encoding."""

    def warnings(self) -> list[DataWarning]:
        example = _ACCENTED.search(self.text) if self.is_assumed else None
        if example is None:
            return []
        message = (
            f"It is not Unicode, so Windows-1252 was assumed, which gives {example[0]!r}. Name the "
            f"encoding with {_OPTION}: 'cp1252' if that is right, or another such as 'cp1250'."
        )
        return [DataWarning(message)]


def _detect(content: bytes) -> str | None:
    # With nothing after it, a last 'é' of Windows-1252 would pass for UTF-8 that was cut short.
    sample = (content + content[:64]).translate(_AS_PROSE)
    # All of it is examined, since the first accent may be in the last row.
    return chardet.detect(
        sample, max_bytes=len(sample) + 1, include_encodings=_ENCODINGS, compat_names=False
    )["encoding"]


def decode(content: bytes, encoding: str | None) -> Decoded:
    found = encoding or _detect(content)
    if found is None:
        raise DataError(
            "It is not text, nor in any of the formats that can be read. If it is text, name its "
            f"encoding with {_OPTION}."
        )
    # A table in UTF-16 is full of NULs, from its digits and separators; chardet is content with 3%.
    if encoding is None and found.endswith(("-le", "-be")) and content.count(0) < len(content) / 8:
        raise DataError(
            "It has a few NUL bytes, so it is either UTF-16 or other text with stray NULs. Name "
            f"its encoding with {_OPTION}, such as 'cp1252' or {found!r}."
        )
    is_assumed = encoding is None and found == _WESTERN
    try:
        # Five bytes have no letter in Windows-1252. Escaped, they keep distinct labels distinct.
        return Decoded(
            content.decode(found, "backslashreplace" if is_assumed else "strict"), is_assumed
        )
    except UnicodeError:
        raise DataError(f"It is not {found} text. Name its encoding with {_OPTION}.") from None


def decode_frame(frame: pd.DataFrame, encoding: str | None) -> Found:
    """A table with text in place of the bytes among its names, cells, levels and value labels."""
    value_labels = frame.attrs.get(VALUE_LABELS, [{}] * frame.shape[1])
    columns = [column for _, column in frame.items()]
    words = [frame.columns, *(column.unique() for column in columns if column.dtype == object)]
    words += [column.cat.categories for column in columns if column.dtype == "category"]
    words += [labels.values() for labels in value_labels]
    raw = list(dict.fromkeys(word for each in words for word in each if isinstance(word, bytes)))
    if not raw:
        return frame, []
    # All at once, since a single word says too little of its encoding.
    decoded = decode(b"\n".join(word.replace(b"\n", b" ") for word in raw), encoding)
    texts = dict(zip(raw, decoded.text.split("\n"), strict=True))

    def as_text(column: pd.Series) -> pd.Series:
        if column.dtype not in (object, "category"):
            return column
        cells = column.astype(object).map(lambda cell: texts.get(cell, cell))
        if column.dtype == object:
            return cells
        levels = dict.fromkeys(texts.get(level, level) for level in column.cat.categories)
        return cells.astype(pd.CategoricalDtype(list(levels), column.cat.ordered))

    names = [texts.get(name, name) for name in frame.columns]
    frame = side_by_side(names, list(map(as_text, columns)))
    frame.attrs[VALUE_LABELS] = [
        {texts.get(c, c): texts.get(word, word) for c, word in own.items()} for own in value_labels
    ]
    return frame, decoded.warnings()
