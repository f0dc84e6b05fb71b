"""Reading a report as a browser would, and running a command."""

import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

from bayessplines._cli import main


class Page(HTMLParser):
    """The page's `text`, `elements`, `code`, and its `tables` by caption as lists of rows."""

    def __init__(self, path):
        super().__init__()
        self.text, self.code, self.elements, self.tables = "", "", [], {}
        self._open = []
        self.feed(path.read_text("utf-8"))
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))
        self._open += [tag] * (tag not in ("meta", "img"))
        if tag == "table":
            self._rows = []
        elif tag == "tr":
            self._rows.append([])
        elif tag in ("th", "td"):
            self._rows[-1].append("")

    def handle_endtag(self, tag):
        assert self._open.pop() == tag

    def handle_data(self, data):
        self.text += data * ("style" not in self._open)
        if "code" in self._open:
            self.code += data
        elif "caption" in self._open:
            self.tables[data] = self._rows
        elif {"th", "td"} & set(self._open):
            self._rows[-1][-1] += data

    @property
    def pictures(self):
        """The labels of each figure."""
        sources = [attributes["src"] for tag, attributes in self.elements if tag == "img"]
        return [labels(base64.b64decode(source.split(",")[1])) for source in sources]


def labels(svg):
    return [each.text for each in ElementTree.fromstring(svg).findall(".//{*}text")]


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code, *capsys.readouterr()
