import os
import re
import runpy

import pytest
from support import ROOT

import bayessplines as bs

MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SLOW = [
    pytest.mark.bayes,
    pytest.mark.skipif("BAYESSPLINES_SLOW" not in os.environ, reason="set BAYESSPLINES_SLOW=1"),
    pytest.mark.filterwarnings("ignore::bayessplines.ConvergenceWarning"),
]
MARKS = {"README.md": [pytest.mark.bayes], "pymc.md": SLOW}
PAGES = [
    pytest.param(page, id=page.name, marks=MARKS.get(page.name, []))
    for page in MANUAL
    if "```python" in page.read_text("utf-8")
]
CALL_IN_A_TABLE = r"`((?:bs|model|fit|cox)\.[^`]*\))`"


@pytest.mark.filterwarnings("ignore::bayessplines.NegativeForceWarning")
@pytest.mark.parametrize("page", PAGES)
def test_the_code_on_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, text = {}, page.read_text("utf-8")
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(block, names)
    assert "bs" in names
    if page.name == "from-r.md":
        calls = re.findall(CALL_IN_A_TABLE, text.replace("`cox.zph(fit)`", ""))
        assert len(calls) > 20
        assert all(eval(call, names) is not None for call in calls)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=SLOW) for name in ("hierarchical", "random_drift")]
)
def test_an_example_in_pymc_runs(name):
    idata = runpy.run_path(ROOT / f"examples/{name}.py")["idata"]
    assert idata.sample_stats["diverging"].mean() < 0.01


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", MANUAL, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_the_reference_is_that_of_the_code():
    """If this fails, the public interface has changed. Run docs/write_api.py if that was meant."""
    written = runpy.run_path(ROOT / "docs/write_api.py")["page"]()
    assert written == (ROOT / "docs/api.md").read_text("utf-8")


def test_the_citation_has_the_version():
    assert f"\nversion: {bs.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
