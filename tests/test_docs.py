import re
import runpy

import pytest
import redraw
from support import ROOT, run_python

import bayessplines as bs

SAMPLES_IN_PYMC = [
    pytest.mark.bayes,
    pytest.mark.long,
    pytest.mark.filterwarnings("ignore::bayessplines.ConvergenceWarning"),
]
MARKS = {"README.md": [pytest.mark.bayes], "docs/guides/pymc.md": SAMPLES_IN_PYMC}
MANUAL = {page.relative_to(ROOT).as_posix(): page for page in redraw.PAGES}
WITH_CODE = [
    pytest.param(page, id=name, marks=MARKS.get(name, []))
    for name, page in MANUAL.items()
    if "```python" in page.read_text("utf-8")
]
CALL_IN_A_TABLE = r"`((?:bs|model|fit|cox)\.[^`]*\))`"


def words_printed(text):
    """Numbers are left out, since their last digits depend on the libraries."""
    return [re.findall(r"[A-Za-z_]{2,}", out) for out in re.findall(r"(?s)```text(.*?)```", text)]


@pytest.mark.filterwarnings("ignore::bayessplines.NegativeForceWarning")
@pytest.mark.parametrize("page", WITH_CODE)
def test_the_code_on_a_page_prints_what_the_page_shows(page, tmp_path, monkeypatch):
    """If only the printed words differ, run docs/redraw.py."""
    monkeypatch.chdir(tmp_path)
    names, text = {}, page.read_text("utf-8")
    assert words_printed(redraw.run(page, names)) == words_printed(text)
    assert "bs" in names
    if page.name == "from-r.md":
        calls = re.findall(CALL_IN_A_TABLE, text.replace("`cox.zph(fit)`", ""))
        assert len(calls) > 20
        assert all(eval(call, names) is not None for call in calls)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=SAMPLES_IN_PYMC) for name in ("hierarchical", "random_drift")]
)
def test_an_example_in_pymc_runs(name):
    idata = runpy.run_path(ROOT / f"examples/{name}.py")["idata"]
    assert idata.sample_stats["diverging"].mean() < 0.01


@pytest.mark.bayes
@pytest.mark.long
@pytest.mark.parametrize(("name", "file"), [("bmi", "bmi.png"), ("repeated_events", "cgd.html")])
def test_a_long_example_writes_its_result(name, file, tmp_path):
    run_python(ROOT / f"examples/{name}.py", tmp_path)
    assert (tmp_path / file).stat().st_size > 10_000


def test_every_example_is_run_by_a_test():
    tests = "".join(path.read_text("utf-8") for path in ROOT.glob("tests/**/test_*.py"))
    for example in ROOT.glob("examples/*.py"):
        assert re.search(rf'[/"]{example.stem}(\.py)?"', tests), example.name


def test_the_contents_list_every_page_by_its_title():
    listed = re.findall(r"^- \[(.*)\]\((.*)\)", MANUAL["docs/index.md"].read_text("utf-8"), re.M)
    pages = {f"docs/{path}": title for title, path in listed}
    assert pages.keys() == MANUAL.keys() - {"README.md", "docs/index.md"}
    for name, title in pages.items():
        assert MANUAL[name].read_text("utf-8").startswith(f"# {title}\n")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [*redraw.PAGES, ROOT / "CHANGELOG.md"], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_reference_is_that_of_the_code():
    """If this fails, the public interface has changed. Run docs/write_api.py if that was meant."""
    written = runpy.run_path(ROOT / "docs/write_api.py")["page"]()
    assert written == (ROOT / "docs/reference/api.md").read_text("utf-8")


def test_the_citation_has_the_version():
    assert f"\nversion: {bs.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
