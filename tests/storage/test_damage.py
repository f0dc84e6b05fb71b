import copy
import pickle
import warnings
import zipfile

import numpy as np
import pytest
from storage.saved_cases import survey
from storage.saved_files import KEPT, array_of, is_array, node_of, opened, pack, places, unpack

import bayessplines as bs

SOURCE = KEPT / "seroprevalence_pl.fit"


def test_a_file_cut_anywhere_is_refused(tmp_path):
    whole, path = SOURCE.read_bytes(), tmp_path / "cut.fit"
    for size in [*range(50, len(whole), 211), len(whole) - 1]:
        path.write_bytes(whole[:size])
        with pytest.raises(bs.DataError, match="cut short"):
            bs.load(path)


def test_a_changed_bit_is_refused_or_changes_nothing(tmp_path):
    """Some bits of a zip, such as its dates, carry nothing."""
    whole, path = SOURCE.read_bytes(), tmp_path / "flipped.fit"
    rng, refused = np.random.default_rng(0), 0
    bs.save(opened(SOURCE), tmp_path / "sound.fit")
    for position in rng.integers(len(whole), size=100):
        flipped = bytearray(whole)
        flipped[position] ^= 1 << rng.integers(8)
        path.write_bytes(flipped)
        try:
            loaded = bs.load(path)
        except bs.DataError:
            refused += 1
            continue
        bs.save(loaded, path)
        assert path.read_bytes() == (tmp_path / "sound.fit").read_bytes()
    assert refused > 75


def test_a_file_edited_and_zipped_again_fails_its_checksums(tmp_path):
    contents, arrays = unpack(SOURCE)
    assert opened(pack(tmp_path / "same.fit", contents, arrays)).method == "pl"
    name = contents["estimate"]["parameters"]["array"]
    for path in (
        pack(tmp_path / "a.fit", contents, arrays | {name: bytes(len(arrays[name]))}),
        pack(tmp_path / "b.fit", contents, arrays, sha256="0" * 64),
    ):
        with pytest.raises(bs.DataError, match="checksums"):
            bs.load(path)


def test_foreign_absent_and_newer_files_are_told_apart(tmp_path):
    path = tmp_path / "a.fit"
    for data in (b"", b"age,status\n1,0\n", pickle.dumps({"a": 1})):
        path.write_bytes(data)
        with pytest.raises(bs.DataError, match="not a saved fit"):
            bs.load(path)
    with zipfile.ZipFile(path, "w") as zipped:
        zipped.writestr("xl/workbook.xml", "")
    with pytest.raises(bs.DataError, match="not a saved fit"):
        bs.load(path)
    for place in (tmp_path / "absent.fit", tmp_path):
        with pytest.raises(bs.DataError, match="Cannot read"):
            bs.load(place)
    with pytest.raises(bs.DataError, match=r"newer bayessplines \(9.1\), in format 2.*Upgrade"):
        bs.load(pack(path, {}, {}, version=2, written_by="9.1"))
    for text in (b"[" * 100_000, b"\xff\xfe{", b"9" * 5000, b"null"):
        with pytest.raises(bs.DataError, match="is damaged"):
            bs.load(pack(path, text, {}))


def test_code_in_a_formula_or_a_saved_fit_is_refused_and_never_runs(tmp_path):
    mark = tmp_path / "ran"
    code = f"__import__('os').mkdir({str(mark)!r})"
    for text in (code, f"I({code})", f"s(age, k={code})", f"s(age, by={code})", "__import__('os')"):
        for formula in (f"seropositive ~ {text}", f"{text} ~ age"):
            with pytest.raises(bs.FormulaError):
                bs.Seroprevalence(formula, survey())
    contents, arrays = unpack(SOURCE)
    tried = 0
    for holder, key in list(places(contents)):
        if key in ("text", "formula", "kind", "link", "dtype"):
            kept, holder[key] = holder[key], "y ~ " * (key == "formula") + code
            with pytest.raises(bs.DataError, match="is damaged"):
                bs.load(pack(tmp_path / "a.fit", contents, arrays))
            holder[key], tried = kept, tried + (key in ("text", "formula"))
    assert tried == 3 and not mark.exists()


@pytest.mark.parametrize(
    ("name", "where", "change"),
    [
        ("cox_glmm", "estimate.parameters", lambda a: a[1:]),
        ("cox_glmm", "estimate.parameters", lambda a: a * np.nan),
        ("cox_glmm", "jump_keys", lambda a: a - 1),
        ("cox_glmm", "jump_keys", lambda a: a + 1),
        ("cox_glmm", "edges", lambda a: a[::-1]),
        ("cox_glmm", "design.predictors.0.smooths.0.basis.spline.knots", lambda a: a[:-1]),
        ("cox_glmm", "design.predictors.0.linear.scale", lambda a: a[:0]),
        ("cox_in_time", "strata.keys", lambda a: a + 1),
        ("cox_in_time", "rows.table.index.codes", lambda a: a + 1),
        ("nuts", "estimate.posterior.log_sp", lambda a: a[..., :1]),
        ("turnbull", "draws.sizes", lambda a: a + 1),
    ],
)
def test_an_array_that_would_broadcast_or_index_wrongly_is_refused(name, where, change, tmp_path):
    contents, arrays = unpack(KEPT / f"{name}.fit")
    *path, last = (int(key) if key.isdigit() else key for key in where.split("."))
    holder = contents
    for key in path:
        holder = holder[key]
    holder[last] = node_of(change(array_of(holder[last], arrays)), arrays)
    with pytest.raises(bs.DataError, match=r"is damaged \(.*expected"):
        bs.load(pack(tmp_path / "a.fit", contents, arrays))


ODD = [None, True, -1, 0, 1, 7, 10**30, 0.5, -1e308, "", "nan", "inf", "age", "s", [], {}, [[]]]


def mutate(contents, arrays, rng):
    spots = list(places(contents))
    holder, key = spots[rng.integers(len(spots))]
    node, how = holder[key], rng.integers(4)
    if how == 0:
        del holder[key]
    elif how == 1:
        other, place = spots[rng.integers(len(spots))]
        holder[key] = copy.deepcopy(other[place])
    elif is_array(node):
        a = array_of(node, arrays)
        changes = [a[:-1], a[:1], a[..., :0], a[::-1], a.T, a[None], a.astype(int) - 2, a * 0.0]
        holder[key] = node_of(changes[rng.integers(len(changes))], arrays)
    else:
        holder[key] = ODD[rng.integers(len(ODD))]


def use(result):
    if isinstance(result, dict):
        return [use(each) for each in result.values()]
    if isinstance(result, bs.Fit):
        grid = result._state.setup.default_grid()[[50]]
        setup = result._state.setup
        result._along(setup.QUANTITIES[0], grid, setup.typical_rows(result._state.design)[:1])
    return result.summary()


def throw_malformed(source, count, seed, folder):
    """The number of files refused. The others hold a change, such as to a label, that is legal."""
    rng, refused = np.random.default_rng(seed), 0
    sound, arrays = unpack(source)
    for _ in range(count):
        with warnings.catch_warnings(action="ignore"):
            mutate(contents := copy.deepcopy(sound), own := dict(arrays), rng)
            try:
                use(bs.load(pack(folder / "a.fit", contents, own)))
            except (bs.DataError, bs.FormulaError):
                refused += 1
    return refused


def test_malformed_contents_with_sound_checksums_give_only_our_errors(tmp_path):
    sources = sorted(KEPT.glob("*.fit"))
    refused = sum(throw_malformed(path, 10, seed, tmp_path) for seed, path in enumerate(sources))
    assert refused > 0.7 * 10 * len(sources)


WORDS = """age sex year s( te( re( I( C( log( offset( marker( tv( strata( ( ) ) ) , + + - * : / ^
** ~ = == > k=4 k= by= bs='cr' knots= sp= [ ] 0 1 2 1e999 -3 'm' ` " \\ . | ! # ; lambda é \0 {
range( True None""".split()  # noqa: SIM905


def throw_formulas(count, seed):
    rng, data, read = np.random.default_rng(seed), survey()[:60], 0
    starts = [
        "seropositive ~ s( age , k=4 , by= sex ) + log( year )",
        "I( seropositive == 1 ) ~ ( age + sex + year ) ^ 2 - 1",
        "seropositive ~ te( age , year , k= [ 3 , 3 ] ) + re( village ) + offset( weight )",
        "Surv( age , seropositive ) ~ tv( weight , k=4 ) + marker( household ) + strata( sex )",
    ]
    for _ in range(count):
        words = starts[rng.integers(len(starts))].split()
        model = bs.Cox if words[0] == "Surv(" else bs.Seroprevalence
        for _ in range(rng.integers(1, 3)):
            at = rng.integers(len(words))
            words[at : at + rng.integers(2)] = rng.choice(WORDS, rng.integers(3))
        try:
            with warnings.catch_warnings(action="ignore", category=bs.FitWarning):
                model(" ".join(words), data)
            read += 1
        except (bs.DataError, bs.FormulaError):
            pass
    return read


def test_malformed_formulas_give_only_our_errors():
    assert 20 < throw_formulas(400, seed=0) < 200
