"""The saved format as text, with no name of a class or an attribute in it."""

from bayessplines._likelihoods.links import LINKS
from bayessplines._storage import codecs, survey_kinds, tables
from bayessplines._storage.files import CONTENTS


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
        case survey_kinds.LinkName():
            return codecs.choice(*LINKS).words
    return codec.words


def schema():
    lines = [f"contents.json: {words(CONTENTS)}"]
    for name, kind in {kind.name: kind for kind in kinds()}.items():
        lines += [name, *(f"    {field}: {words(at.codec)}" for field, at in kind.places.items())]
    return "\n".join(lines) + "\n"
