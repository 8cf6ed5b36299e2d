"""Finds the recordings that a manifest's rows name, by columns."""

import polars as pl

from cohort.sources.jobs.folders import table_pattern
from cohort.sources.jobs.locating import Locator, ending_in
from cohort.sources.jobs.manifest_cells import rates_and_units
from cohort.sources.jobs.stacks import Stacks, split_member
from cohort.sources.sheets.sheet import Sheet
from cohort.sources.signals.series import SERIES_EXTENSIONS, holds_signal
from cohort.study import Columns, Source

#: After so many tables that are per-beat series, the others are taken to be so too.
MAX_SNIFFED_TABLES = 20


def read_sources(sheet: Sheet, folder: str, stacks: Stacks) -> tuple[pl.DataFrame, pl.Series]:
    """Return a row for each source, and the id in each of the sheet's rows."""
    rates, units = rates_and_units(sheet)
    locator = Locator(folder)
    rows = _located(sheet, locator, stacks).with_row_index("row")
    rows = rows.with_columns(
        fs_hz=pl.Series(rates, dtype=pl.Float64), unit=pl.Series(units, dtype=pl.String)
    )
    for row, fault in rows.drop_nulls("fault")["row", "fault"].iter_rows():
        if "path" in sheet.columns:
            sheet.refuse(row, f"path{'' if sheet.texts('path')[row] else ' is empty'}: {fault}")
    is_sound = pl.col("fault").is_null()
    recordings = rows.select(pl.when(is_sound).then("recording").otherwise(pl.lit("")))[:, 0]
    sources = _one_for_each(sheet, rows.filter(is_sound).drop("fault"))
    is_series = pl.col("url").str.contains(ending_in(SERIES_EXTENSIONS))
    is_series &= pl.col("fs_hz").is_null() & pl.col("unit").is_null()
    sources = sources.with_columns(
        kind=pl.when(is_series).then(pl.lit("series")).otherwise(pl.lit("signal"))
    )
    locator.report(sheet.problems)
    signals = _signals_among_tables(sheet, sources, stacks)
    return sources.with_columns(sources["kind"].scatter(signals, "signal")), recordings


def _located(sheet: Sheet, locator: Locator, stacks: Stacks) -> pl.DataFrame:
    """Return what ``locate_all`` does for each row, and its ``member`` of an array."""
    paths = pl.Series("file", sheet.texts("path"), pl.String)
    marked = paths.str.contains("#", literal=True).arg_true()
    split = [split_member(sheet.texts("path")[row]) for row in marked]
    files = paths.scatter(marked, pl.Series([file for file, _ in split], dtype=pl.String))
    distinct = files.unique(maintain_order=True)
    rows = locator.locate_all(distinct)
    if len(distinct) < len(files):
        rows = files.to_frame().join(
            rows.with_columns(distinct), on="file", how="left", maintain_order="left"
        )
    rows = rows.select("recording", "url", "fault", "is_seen", member=pl.lit(None, pl.Int64))
    if not split:
        return rows
    changed = []
    own = rows[marked]["recording", "url", "fault"].iter_rows()
    for (recording, url, fault), (_, name) in zip(own, split, strict=True):
        member = None
        if name and not fault:
            try:
                recording, member = f"{recording}#{name}", stacks.row_of(url, name)
            except ValueError as error:
                fault = str(error)
        changed.append((recording, fault, member))
    new = pl.DataFrame(changed, rows["recording", "fault", "member"].schema, orient="row")
    return rows.with_columns(rows[column.name].scatter(marked, column) for column in new)


def _one_for_each(sheet: Sheet, rows: pl.DataFrame) -> pl.DataFrame:
    """Keep each recording's first row, with the rate and unit that any of its rows gives."""
    if rows["recording"].n_unique() == rows.height:
        return rows
    given = pl.col("fs_hz", "unit")
    first = given.drop_nulls().first().over("recording")
    differs = pl.any_horizontal(given != first)
    at_odds = rows.with_columns(above=pl.col("row").first().over("recording")).filter(differs)
    for row, above in at_odds["row", "above"].iter_rows():
        path, number = sheet.texts("path")[row], sheet.row_numbers[above]
        sheet.refuse(row, f"{path} has another fs_hz or unit in row {number}. Give one.")
    return rows.with_columns(first).unique("recording", keep="first", maintain_order=True)


def _signals_among_tables(sheet: Sheet, sources: pl.DataFrame, stacks: Stacks) -> list[int]:
    """Tell signals from per-beat series, and refuse a signal whose rate or unit nobody states."""
    is_bare = pl.col("fs_hz").is_null() | pl.col("unit").is_null()
    bare = sources.with_row_index().filter(pl.col("url").str.contains(table_pattern()), is_bare)
    stacks.survey(bare.filter(kind="signal")["url"].to_list())
    signals, peeks_left = [], MAX_SNIFFED_TABLES
    for place, row, source in zip(bare["index"], bare["row"], Columns(Source, bare), strict=True):
        if source.kind == "series" and not peeks_left:
            continue
        lacking = stacks.lacking(source)
        if lacking == []:
            signals.append(place)
        elif source.kind == "series" and not holds_signal(source.url):
            peeks_left -= 1
        elif lacking or source.fs_hz or source.unit:  # a file that cannot be read fails alone
            lacking = lacking or [key for key in ("fs_hz", "unit") if not getattr(source, key)]
            sheet.refuse(
                row,
                f"{sheet.texts('path')[row]} is a signal whose sampling rate and "
                f"unit are never guessed. Give its {' and '.join(lacking)}.",
            )
    return signals
