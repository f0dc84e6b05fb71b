"""Turning bytes into text, where a file does not say which encoding it is in."""

from __future__ import annotations

import re

import pandas as pd
from ftfy import guess_bytes

from bayessplines._data.frames import VALUE_LABELS, Found, side_by_side
from bayessplines._errors import DataError, DataWarning

ENCODING_OPTION = "encoding= or --encoding"
_ASSUMED = {"sloppy-windows-1252": "Windows-1252", "macroman": "Mac Roman"}
_ACCENTED = re.compile(r'(?<!\w)\w*[^\x00-\x7f][^\s,;|"]{0,20}', re.ASCII)


def decode(content: bytes, encoding: str | None) -> tuple[str, list[DataWarning]]:
    """The text, and a warning if nothing shows that its encoding is the right one."""
    try:
        text, found = (content.decode(encoding), encoding) if encoding else guess_bytes(content)
    except UnicodeError:
        raise DataError(
            f"It is not {encoding or 'Unicode'} text. Name its encoding with {ENCODING_OPTION}."
        ) from None
    if encoding or found not in _ASSUMED or not (example := _ACCENTED.search(text)):
        return text, []
    message = (
        f"It is not Unicode, so {_ASSUMED[found]} was assumed, which gives {example[0]!r}. Name "
        f"the encoding with {ENCODING_OPTION}, such as 'cp1252' or 'cp1250'."
    )
    return text, [DataWarning(message)]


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
    text, warnings = decode(b"\n".join(word.replace(b"\n", b" ") for word in raw), encoding)
    texts = dict(zip(raw, text.split("\n"), strict=True))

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
    return frame, warnings
