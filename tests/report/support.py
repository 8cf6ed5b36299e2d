"""Reads a report back as its reader would, and finds what is wrong with a figure's layout."""

import base64
import re
from html.parser import HTMLParser
from itertools import combinations
from types import SimpleNamespace
from unittest import mock
from xml.etree import ElementTree

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

from cohort.lake.snapshot import Snapshot
from cohort.report.page import cohort_page
from cohort.tables import table_named
from cohort.tables.pieces import pieces_of_query

AWKWARD = SimpleNamespace(
    patient="../<i>$x_{$</i>",
    group="_=cmd()$\\a$<b>&",
    file="<img src=x>$^$",
    reason="</td><script>alert(1)</script>",
)


class Document(HTMLParser):
    """A page's tags, each section's text, its table rows, and the texts inside its figures."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.rows, self.figure_texts = set(), [], []
        self.sections, self._section, self._in_cell = {"header": ""}, "header", False
        self.feed(re.sub("<style>.*?</style>", "", html, flags=re.S))
        self.text = " ".join(self.sections.values())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        attributes = dict(attributes)
        if tag == "section":
            self._section = attributes["id"]
            self.sections[self._section] = ""
        elif tag == "tr":
            self.rows.append([])
        elif tag == "td":
            self.rows[-1].append("")
            self._in_cell = True
        elif tag == "img" and "svg" in attributes["src"][:20]:
            self.figure_texts += svg_texts(base64.b64decode(attributes["src"].partition(",")[2]))

    def handle_endtag(self, tag):
        self._in_cell &= tag != "td"

    def handle_data(self, text):
        self.sections[self._section] += text
        if self._in_cell:
            self.rows[-1][-1] += text

    def row(self, *first_cells):
        return next(row for row in self.rows if tuple(row[: len(first_cells)]) == first_cells)


def svg_texts(svg):
    texts = ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}text")
    return ["".join(text.itertext()) for text in texts]


def drawn(lake, path):
    """Write a lake's report, and keep its figures by their function and arguments."""
    figures = {}
    page = cohort_page(lake, lambda p, plate: figures.update({(p.function, *p.arguments): plate}))
    path.write_text(page.html, encoding="utf-8")
    document = Document(page.html)
    return SimpleNamespace(lake=lake, path=path, page=page, document=document, figures=figures)


def layout_faults(figure):
    """Return the texts that leave the figure or run into each other, as they are really drawn."""
    boxes, draw = [], Text.draw

    def record(text, renderer):
        if text.get_visible() and text.get_text().strip():
            boxes.append((text.get_text(), text.get_window_extent(renderer).padded(-1)))
        draw(text, renderer)

    with mock.patch.object(Text, "draw", record):
        FigureCanvasAgg(figure).draw()
    assert boxes
    clipped = [text for text, box in boxes if figure.bbox.count_contains(box.corners()) < 4]
    return clipped + [
        (a, b) for (a, one), (b, other) in combinations(boxes, 2) if one.overlaps(other)
    ]


class Rewritten(Snapshot):
    """A lake whose tables pass through a function, to stand for cohorts too large to run."""

    def __init__(self, lake, rewrite):
        self.__dict__.update(lake.__dict__)
        self._rewrite = rewrite

    def table(self, name):
        return self._rewrite(name, super().table(name))

    def _without_covariates(self, name):
        return self.table(name).select(table_named(name).schema.names())

    def _pieces(self, name, columns):
        return pieces_of_query(self.table(name), columns)
