"""Writes CSV and XLSX so that no text can run as a formula, and nothing is cut off."""

import re
from pathlib import Path
from typing import Any

import polars as pl

from cohort.export.sheet import Sheet
from cohort.sources.sheets.formulas import FORMULA, INNER

MAX_XLSX_ROWS = 1_048_575  # below the heading
MAX_XLSX_COLUMNS = 16_384
MAX_XLSX_CHARACTERS = 32_767
XLSX_EXACT_INTEGER_LIMIT = 10**15

_HARMLESS = r"^(-aVR( [A-Za-z0-9]+)*|[+-]|[+-][0-9]+([.,][0-9]+)?([eE][+-]?[0-9]+)?)$"
#: What XML cannot hold, and the underscore of text that looks like its escape.
_NEEDS_ESCAPE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def write_csv(rows: pl.LazyFrame, path: Path) -> None:
    """Stream rows to a file. A would-be formula gets an apostrophe."""
    schema = rows.collect_schema()
    names = pl.DataFrame({"name": schema.names()}).select(_as_text(pl.col("name"))).to_series()
    rows.select(
        (_as_text(pl.nth(place)) if dtype == pl.String else pl.nth(place)).alias(name)
        for place, (name, dtype) in enumerate(zip(names, schema.dtypes(), strict=True))
    ).sink_csv(path)


def _as_text(text: pl.Expr) -> pl.Expr:
    is_formula = text.str.contains(FORMULA) & ~text.str.contains(_HARMLESS)
    return pl.when(is_formula).then("'" + text).otherwise(text).str.replace_all(INNER, "$1'$2")


def beyond_xlsx(sheet: Sheet) -> str | None:
    """Return what keeps a table from fitting a worksheet, if anything does."""
    longest = pl.selectors.string().str.len_chars().max()
    n_rows, n_characters = (
        sheet.rows.select(pl.len(), pl.max_horizontal(longest, 0).alias("longest"))
        .collect(engine="streaming")
        .row(0)
    )
    for what, found, limit in (
        ("rows", n_rows, MAX_XLSX_ROWS),
        ("columns", len(sheet.columns), MAX_XLSX_COLUMNS),
        ("characters in a cell", n_characters, MAX_XLSX_CHARACTERS),
    ):
        if found > limit:
            return f"The table {sheet.name} has {found:,} {what}, and XLSX holds {limit:,}."
    return None


def write_xlsx(sheet: Sheet, path: Path) -> None:
    """Write a table that is not ``beyond_xlsx``, and its dictionary, as two worksheets."""
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    for title, rows in ((sheet.name[:31], sheet.rows), ("dictionary", sheet.dictionary().lazy())):
        worksheet = book.create_sheet(title)
        worksheet.freeze_panes = "A2"
        worksheet.append([_cell(worksheet, name) for name in rows.collect_schema()])
        # Through text, so that a 32-bit 0.1 does not show as 0.10000000149.
        widened = pl.selectors.by_dtype(pl.Float32).cast(pl.String).cast(pl.Float64)
        for batch in rows.with_columns(widened).collect_batches():
            for row in batch.iter_rows():
                worksheet.append([_cell(worksheet, value) for value in row])
    book.save(path)


def _cell(worksheet: Any, value: Any) -> Any:
    if not (
        isinstance(value, str)
        or (isinstance(value, int) and abs(value) >= XLSX_EXACT_INTEGER_LIMIT)
    ):
        return value
    from openpyxl.cell import WriteOnlyCell

    cell = WriteOnlyCell(worksheet, _NEEDS_ESCAPE.sub(lambda c: f"_x{ord(c[0]):04X}_", str(value)))
    cell.data_type = "s"  # openpyxl takes `=…` for a formula and `#N/A` for an error
    return cell
