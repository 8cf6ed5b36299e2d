"""A corrections file as rows of text, for a program that edits it."""

import csv
import os
import re
import shutil
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path

from cohort import urls
from cohort.errors import JobError
from cohort.sources.jobs.corrections import (
    COLUMNS,
    NUMBERS,
    check_headings,
    corrections_sheet,
    numbers_of,
)
from cohort.sources.problems import Problems
from cohort.sources.sheets import cells
from cohort.sources.sheets.dialect import column_key
from cohort.sources.sheets.formulas import guarded
from cohort.sources.sheets.sheet import Sheet
from cohort.study import Correction

Cells = Mapping[str, str | float | None]

_DELIMITERS = {".csv": ",", ".tsv": "\t"}


def read_rows(path: str | os.PathLike[str]) -> list[dict[str, str]]:
    """Return a file's rows by column, with its remarks. A missing or empty file has none."""
    if not _has_content(path):
        return []
    problems = Problems()
    sheet = corrections_sheet(urls.absolute(path), problems)
    columns = {key: sheet.texts(key) for key in COLUMNS}
    columns |= {sheet.headings[k]: texts for k, texts in sheet.columns.items() if k not in COLUMNS}
    for key in NUMBERS:  # so that they mean the same when they are written beside others
        columns[key] = tuple(map(_with_point, columns[key], numbers_of(sheet, key)))
    problems.raise_any()
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def write_rows(path: str | os.PathLike[str], rows: Iterable[Cells]) -> None:
    """Replace a file, so that a crash leaves the old one or all of the new.

    Its title rows and comments become comments below the header.
    """
    target, problems = Path(path), Problems()
    if target.suffix.lower() not in _DELIMITERS:
        raise JobError(f"{target.name}: corrections are written as .csv or .tsv. Name such a file.")
    sheet = sheet_of(rows, target.name, problems)
    problems.raise_any()
    if _has_content(target):
        sheet.notes = corrections_sheet(urls.absolute(target), Problems()).notes
    urls.write_whole(target, partial(_write, sheet, target))


def rows_of(corrections: Iterable[Correction]) -> list[dict[str, str]]:
    """Return rows that are read as these corrections."""
    rows = []
    for correction in corrections:
        row = {key: _text(getattr(correction, key, None)) for key in COLUMNS}
        if correction.action != "exclude" and correction.end_s is None:
            row["time_s"], row["start_s"] = row["start_s"], ""
        rows.append(row)
    return rows


def sheet_of(rows: Iterable[Cells], name: str, problems: Problems) -> Sheet:
    """Return rows as they would be read from a file, whose header is its first row."""
    headings = {key: key for key in COLUMNS}
    texts = []
    for row in rows:
        headings |= {column_key(h): h for h in row if column_key(h) not in headings}
        texts.append({column_key(heading): _text(value) for heading, value in row.items()})
    columns = {key: tuple(row.get(key, "") for row in texts) for key in headings}
    sheet = Sheet(name, headings, columns, list(range(2, len(texts) + 2)), ",", problems)
    check_headings(sheet)
    return sheet


def _has_content(path: str | os.PathLike[str]) -> bool:
    return os.path.exists(path) and os.path.getsize(path) > 0


def _write(sheet: Sheet, target: Path, path: Path) -> None:
    columns = [
        [t if key in NUMBERS and cells.NUMBER.fullmatch(t) else guarded(t) for t in texts]
        for key, texts in sheet.columns.items()
    ]
    with path.open("w", encoding="utf-8-sig", newline="") as file:  # the mark that Excel needs
        with suppress(OSError):  # it names patients, so its owner may have closed it to others
            shutil.copymode(target, path)
        writer = csv.writer(file, delimiter=_DELIMITERS[target.suffix.lower()])
        writer.writerow(map(guarded, sheet.headings.values()))
        notes = (_text(", ".join(filter(None, note))) for note in sheet.notes)
        writer.writerows([note if note[0] == "#" else f"# {note}"] for note in notes if note)
        writer.writerows(zip(*columns, strict=True))
        file.flush()
        os.fsync(file.fileno())


def _text(value: str | float | None) -> str:
    if value is None:
        return ""
    if isinstance(value, str):
        return re.sub(r"\s*[\r\n]\s*", " ", value).strip()
    text = repr(float(value)).removesuffix(".0")
    # With three decimals, a spreadsheet in another language takes the point for a separator.
    return f"{text}0" if re.search(r"\.\d{3}$", text) else text


def _with_point(text: str, value: float | None) -> str:
    return text.replace(",", ".") if ":" in text else _text(value)
