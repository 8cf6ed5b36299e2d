"""A small file that describes a huge table, or a huge file, is dealt with in little memory."""

import tracemalloc
import zipfile
from contextlib import contextmanager

import openpyxl
import pytest

from tests.sources.support import job_refusal, load

HEADER = ["patient", "path", "phase", "group"]


@contextmanager
def within_mb(most):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < most * 1e6
    finally:
        tracemalloc.stop()


def workbook(path, rows, xml=""):
    """Save rows, and add XML that openpyxl itself would take gigabytes to write."""
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    with zipfile.ZipFile(path) as saved:
        parts = {name: saved.read(name) for name in saved.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as changed:
        for name, part in parts.items():
            changed.writestr(name, part.replace(b"</sheetData>", f"</sheetData>{xml}".encode()))
    return path


def merges(*areas):
    return "<mergeCells>" + "".join(f'<mergeCell ref="{a}"/>' for a in areas) + "</mergeCells>"


@pytest.mark.parametrize(
    "xml",
    [
        merges("D2:D1048576", "F1:XFD1048576"),
        merges("D2:D3") + '<hyperlinks><hyperlink ref="F1:Z1048576" location="A1"/></hyperlinks>',
    ],
    ids=["merged", "linked"],
)
def test_ranges_over_whole_columns_cost_nothing(tmp_path, xml):
    rows = [HEADER, ["1", "a", "rest", "LAD"], ["2", "b", "rest", "hidden by the merge"]]
    path = workbook(tmp_path / "m.xlsx", rows, xml)
    with within_mb(30):
        assert [stretch.group for stretch in load(path).stretches] == ["LAD", "LAD"]


def test_a_workbook_that_spans_too_many_cells_is_refused(tmp_path):
    far = workbook(tmp_path / "far.xlsx", [HEADER, *[{"A": "1", "XFD": "x"}] * 1300])
    areas = [
        f"{name}1:{name}1048576" for name in map(openpyxl.utils.get_column_letter, range(5, 2000))
    ]
    merged = workbook(tmp_path / "merged.xlsx", [HEADER, *[["1"]] * 1300], merges(*areas))
    for path in (far, merged):
        with within_mb(30):
            assert "span more than 20,000,000 cells" in job_refusal(path)


@pytest.mark.parametrize(("ending", "encoding"), [("\n", "utf-8"), ("\r", "utf-16")])
def test_too_many_rows_are_refused_before_any_is_held(tmp_path, ending, encoding):
    path = tmp_path / "m.csv"
    path.write_bytes(f"patient,path{ending}1,a".encode(encoding))
    job_refusal(path)  # so that imports and the encodings' models are not counted
    path.write_bytes((",".join(HEADER) + f"{ending}1,a" * 10_000_000).encode(encoding))
    with within_mb(20):
        assert "more than 10,000,000 rows" in job_refusal(path)
    path.unlink()


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_as_many_rows_as_the_limit_are_read(tmp_path, monkeypatch, ending):
    monkeypatch.setattr("cohort.sources.limits.MAX_SHEET_ROWS", 3)
    path = tmp_path / "m.csv"
    path.write_bytes(ending.join(["patient,path,phase", "1,a,rest", "2,b,rest", ""]).encode())
    assert len(load(path).stretches) == 2
