"""The saved format as text, with no name of a class or an attribute in it."""

from bayessplines._storage import codecs, tables
from bayessplines._storage.files import contents_codec

CONTENTS = contents_codec()


def kinds(codec=CONTENTS):
    if isinstance(codec, codecs.Kind):
        yield codec
        inner = [at.codec for at in codec.places.values()]
    elif isinstance(codec, tables.Column):
        inner = [tables.LABELS]
    else:
        inner = getattr(codec, "kinds", [codec.inner] if hasattr(codec, "inner") else [])
    for each in inner:
        yield from kinds(each)


def words(codec):
    match codec:
        case codecs.Kind():
            return f"<{codec.name}>"
        case codecs.Either():
            return " or ".join(map(words, codec.kinds))
        case codecs.Maybe():
            return f"null or {words(codec.inner)}"
        case codecs.Many():
            return f"[{words(codec.inner)}; {codec.length or 'any number'}]"
        case codecs.Named():
            return f"[[name, {words(codec.inner)}]; any number]"
        case codecs.Arrays():
            return f"{codec.ndim}-d array of {'finite ' * codec.finite}{codec.dtype or 'any dtype'}"
        case codecs.Scalar():
            return "a number, true or false, text, or [a number]"
        case tables.Column():
            return "1-d array of any dtype or <labels>"
    return codec.words


def schema():
    """Each kind's fields in words. An optional one has a question mark."""
    return {
        kind.name: {
            name + "?" * isinstance(at, codecs.Added): words(at.codec)
            for name, at in kind.places.items()
        }
        for kind in kinds()
    }


def as_text(fields):
    lines = [f"contents.json: {words(CONTENTS)}"]
    for name, own in fields.items():
        lines += [name, *(f"    {field}: {text}" for field, text in own.items())]
    return "\n".join(lines) + "\n"


def from_text(text):
    fields = {}
    for line in text.splitlines()[1:]:
        if not line.startswith(" "):
            own = fields[line] = {}
        else:
            own.update([line.strip().split(": ", 1)])
    return fields
