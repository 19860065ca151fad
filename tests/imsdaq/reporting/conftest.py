import base64
import json
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

from imsdaq.jobs.report import report
from tests.paths import FIXTURES


class Page(HTMLParser):
    """A report as its reader gets it: words, tables by their headings, and the words in each figure."""

    def __init__(self, result):
        super().__init__()
        self.result, self.verdict = result, result.verdicts[0]
        self.text, self.tables, self.figures, self._inside = "", [], [], ""
        self.feed(result.path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self._inside = tag
        if tag == "table":
            self.tables.append([])
        elif tag == "tr":
            self.tables[-1].append([])
        elif tag == "img":
            image = ElementTree.fromstring(base64.b64decode(dict(attributes)["src"].partition(",")[2]))
            self.figures.append([each.text for each in image.findall(".//{*}text")])

    def handle_endtag(self, tag):
        self._inside = ""

    def handle_data(self, data):
        if self._inside in ("td", "th"):
            self.tables[-1][-1].append(data)
        if self._inside not in ("style", "pre"):
            self.text += data.replace("\u00a0", " ")

    def table(self, heading):
        """The first with this heading, as each row's cells by its first cell."""
        headings, *rows = next(table for table in self.tables if heading in table[0])
        return {row[0]: dict(zip(headings, row, strict=True)) for row in rows}

    @property
    def methods(self):
        return self.text.partition("Methods")[2].partition("Provenance")[0]


@pytest.fixture(scope="session")
def page_of(tmp_path_factory):
    return lambda files, **options: Page(report(files, out=tmp_path_factory.mktemp("page") / "a.html", **options))


@pytest.fixture
def saved(tmp_path):
    """A copy of a JSON fixture, after `change` has had its values."""

    def copy(name, change=lambda values: None):
        values = json.loads((FIXTURES / name).read_text(encoding="utf-8"))
        change(values)
        (tmp_path / name).write_text(json.dumps(values), encoding="utf-8")
        return tmp_path / name

    return copy
