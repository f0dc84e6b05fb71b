import pandas as pd
import pytest
from storage.saved_cases import CASES, case, quietly, readings

import bayessplines as bs


def reloaded(result, folder, **options):
    with quietly():
        bs.save(result, folder / "saved.fit", **options)
        return bs.load(folder / "saved.fit")


def assert_identical(found, expected):
    assert list(found) == list(expected)
    for name in expected:
        pd.testing.assert_frame_equal(found[name], expected[name], check_exact=True, obj=name)


@pytest.mark.parametrize("name", CASES)
def test_a_loaded_result_gives_the_same_numbers_to_the_last_bit(name, tmp_path):
    original = case(name)
    loaded = reloaded(original, tmp_path)
    assert type(loaded) is type(original)
    assert_identical(readings(loaded), readings(original))
    if name != "collection":
        assert (loaded.summary(), repr(loaded)) == (original.summary(), repr(original))
    bs.save(loaded, tmp_path / "again.fit")
    assert (tmp_path / "again.fit").read_bytes() == (tmp_path / "saved.fit").read_bytes()
