"""Opening up saved files with nothing but the standard library, as the manual describes."""

import hashlib
import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
from storage.saved_cases import quietly

import bayessplines as bs

KEPT = Path(__file__).with_name("saved")


def opened(path):
    with quietly():
        return bs.load(path)


def reloaded(result, folder, **options):
    bs.save(result, folder / "saved.fit", **options)
    return opened(folder / "saved.fit")


def assert_identical(found, expected):
    assert list(found) == list(expected)
    for name in expected:
        pd.testing.assert_frame_equal(found[name], expected[name], check_exact=True, obj=name)


def unpack(path):
    """The contents, and the bytes of the arrays."""
    with zipfile.ZipFile(path) as zipped:
        arrays = {n[7:]: zipped.read(n) for n in zipped.namelist() if n.startswith("arrays/")}
        return json.loads(zipped.read("contents.json")), arrays


def pack(path, contents, arrays, **header):
    """A file with sound checksums, whatever it holds."""
    text = contents if isinstance(contents, bytes) else json.dumps(contents).encode()
    header = {"format": "bayessplines", "version": 1, "sha256": sha256(text)} | header
    with zipfile.ZipFile(path, "w") as zipped:
        zipped.writestr("header.json", json.dumps(header))
        zipped.writestr("contents.json", text)
        for name, data in arrays.items():
            zipped.writestr(f"arrays/{name}", data)
    return path


def sha256(data):
    return hashlib.sha256(data).hexdigest()


def array_of(node, arrays):
    dtype = {"float64": "<f8", "int64": "<i8", "bool": "?"}[node["dtype"]]
    return np.frombuffer(arrays[node["array"]], dtype).reshape(node["shape"], order=node["order"])


def node_of(array, arrays):
    arrays[name := sha256(array.tobytes())] = array.tobytes()
    return {"array": name, "dtype": str(array.dtype), "shape": list(array.shape), "order": "C"}


def is_array(node):
    return isinstance(node, dict) and "array" in node


def places(node):
    """Every (container, key) beneath a JSON value. An array counts as one value."""
    if isinstance(node, dict | list) and not is_array(node):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield node, key
            yield from places(node[key])
