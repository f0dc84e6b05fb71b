"""Run the pages' code, and put its figures and what it prints back into the pages.

    python docs/redraw.py                      # every page
    python docs/redraw.py docs/guides/gam.md   # some pages

A Python block may be followed by a text block, which gets what it prints, and then by an image,
which gets the last figure that it drew.
"""

import contextlib
import io
import re
import sys
import tempfile
from pathlib import Path

import pandas as pd
from matplotlib import pyplot as plt
from PIL import Image

DOCS = Path(__file__).resolve().parent
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.rglob("*.md"))]
_BLOCK = re.compile(
    r"(?P<source>```python\n(?P<code>.*?)```\n)"
    r"(?P<output>\n```text\n.*?```\n)?"
    r"(?P<image>\n!\[[^\]]*\]\((?P<figure>[^)]*)\))?",
    re.DOTALL,
)
_DISPLAY = ("display.width", 120, "display.max_columns", 20, "display.float_format")


def run(page, names, draw=None):
    """The page's text with what its code now prints. `draw` gets each figure and its file."""

    def block(found):
        printed, before = io.StringIO(), plt.get_fignums()
        with contextlib.redirect_stdout(printed), pd.option_context(*_DISPLAY, "{:.3f}".format):
            exec(found["code"], names)
        if found["image"]:
            assert plt.get_fignums() != before, f"Nothing was drawn for {found['figure']}"
            if draw:
                draw(plt.gcf(), page.parent / found["figure"])
        lines = "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines())
        output = f"\n```text\n{lines}```\n" if found["output"] else ""
        return found["source"] + output + (found["image"] or "")

    return _BLOCK.sub(block, page.read_text("utf-8"))


def save_small(figure, path, dpi=100):
    """With 128 colours, a plot looks the same and takes a third of the space."""
    whole = io.BytesIO()
    figure.savefig(whole, dpi=dpi, format="png")
    image = Image.open(whole).convert("RGB")
    image.quantize(128, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


if __name__ == "__main__":
    plt.switch_backend("agg")
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        print(page.relative_to(DOCS.parent), flush=True)
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            page.write_text(run(page, {}, save_small), "utf-8")
        plt.close("all")
