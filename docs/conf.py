"""The manual as a site: sphinx-build -W docs site"""

import re

project = html_title = "bayessplines"
extensions = ["myst_parser"]
html_theme = "furo"
html_show_copyright = html_copy_source = False
myst_heading_anchors = 3


def _lists_as_navigation(app, name, source):
    """The contents page has plain lists, which also read well in the repository."""
    if name == "index":
        for part, links in re.findall(r"^## (.*)\n\n((?:- .*\n)+)", source[0], re.MULTILINE):
            pages = "\n".join(re.findall(r"\((\S*)\.md\)", links))
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {part}\n\n{pages}\n```\n"


def setup(app):
    app.connect("source-read", _lists_as_navigation)
