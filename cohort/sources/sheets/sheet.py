"""Reads a CSV, TSV or XLSX table with named columns, which may stand below title rows."""

import csv
import io
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, islice
from typing import TypeVar

from cohort.errors import JobError, RecordingError, some_of
from cohort.sources import access, limits
from cohort.sources.problems import Problems
from cohort.sources.sheets import cells, dialect
from cohort.sources.sheets.dialect import MAX_TITLE_ROWS, column_key, split_line
from cohort.sources.sheets.workbooks import Row, read_worksheets

T = TypeVar("T")

SHEET_EXTENSIONS = (".csv", ".tsv", ".txt", ".tab", ".xlsx", ".xlsm")
_ZIP_MAGIC, _OLD_OFFICE_MAGIC = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_BLOCK_CHARACTERS, _BLOCK_ROWS = 2**20, 4096
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))
_INVISIBLE |= dict.fromkeys(map(ord, "\u00a0\u2009\u202f"), " ")


@dataclass
class Sheet:
    """The rows below a header, as stripped text."""

    name: str
    headings: dict[str, str]
    """Each column's heading as typed, by its key."""
    columns: dict[str, tuple[str, ...]]
    row_numbers: list[int]
    delimiter: str
    problems: Problems
    notes: list[list[str]] = field(default_factory=list)
    """The cells of a text file's title rows, and of the rows that are comments."""

    def __len__(self) -> int:
        return len(self.row_numbers)

    @cached_property
    def decimal_mark(self) -> str:
        return cells.decimal_mark(chain.from_iterable(self.columns.values()), self.delimiter)

    @cached_property
    def _blank(self) -> tuple[str, ...]:
        return ("",) * len(self)

    def texts(self, key: str) -> tuple[str, ...]:
        return self.columns.get(key) or self._blank

    def parsed(self, key: str, parse: Callable[[str], T]) -> list[T | None]:
        """Parse a column. A ValueError becomes a problem of its row, and the value None."""
        values: dict[str, T | None] = {}
        faults: dict[str, str] = {}
        for text in set(self.texts(key)):
            try:
                values[text] = parse(text)
            except ValueError as error:
                values[text], faults[text] = None, str(error)
        if faults and key in self.columns:
            for row, text in enumerate(self.texts(key)):
                if text in faults:
                    shown = repr(text[:80]) if text else "empty"
                    self.refuse(row, f"{key} is {shown}: {faults[text]}")
        return [values[text] for text in self.texts(key)]

    def seconds(self, key: str) -> list[float | None]:
        return self.parsed(key, lambda t: cells.seconds(t, self.decimal_mark) if t else None)

    def numbers(self, key: str) -> list[float | None]:
        return self.parsed(key, lambda text: cells.optional_number(text, self.decimal_mark))

    def refuse(self, row: int, message: str) -> None:
        self.problems.errors.append(f"{self.name}, row {self.row_numbers[row]}: {message}")

    def warn(self, message: str) -> None:
        self.problems.warnings.append(f"{self.name}: {message}")


def read_sheet(
    url: str,
    required: Collection[str],
    optional: Collection[str],
    problems: Problems,
    aliases: Mapping[str, str] | None = None,
) -> Sheet:
    """Read the table whose header names most of these columns.

    Faults of single rows and missing columns are added to ``problems``. A file that holds no such
    table at all raises JobError.
    """
    name = access.file_name(url)
    known = {*required, *optional, *(aliases or ())}
    with access.file_errors(url, JobError):
        titles, rows, delimiter = _table_rows(url, known, problems)
        header = next(rows, None)
        sheet = _below_header(name, header, rows, delimiter, problems) if header else None
    if header is None or sheet is None:
        raise JobError(
            f"{name} has no header that names its columns. "
            f"Add a row with {', '.join(required) or 'patient'}, and save it as CSV, TSV or XLSX."
        )
    sheet.notes[:0] = titles
    for alias, key in (aliases or {}).items():
        if alias in sheet.columns and key not in sheet.columns:
            sheet.columns[key], sheet.headings[key] = sheet.columns.pop(alias), alias
            del sheet.headings[alias]
    for key in required:
        if key not in sheet.columns:
            problems.errors.append(
                f"{name}, row {header[0]}: there is no column {key!r}. Add it, or rename one of "
                f"{some_of(map(repr, sheet.headings.values()), 12)}."
            )
    return sheet


def _table_rows(
    url: str, known: set[str], problems: Problems
) -> tuple[list[list[str]], Iterator[Row], str]:
    """Return the title rows, any header with the rows below it, and the delimiter."""
    _check_row_count(url)
    content = access.read_whole(url, limits.MAX_SHEET_BYTES)
    if content.startswith(_OLD_OFFICE_MAGIC) or b"opendocument" in content[:100]:
        raise RecordingError("it is an XLS, ODS or encrypted workbook. Save it as XLSX or CSV.")
    if content.startswith(_ZIP_MAGIC):
        return [], iter(_best_worksheet(access.file_name(url), content, known, problems)), ""
    text = _normalised(access.decode(content))
    lines = io.StringIO(text, newline=None)
    top = list(islice(lines, MAX_TITLE_ROWS))
    delimiter = dialect.find_delimiter(top, known)
    n_known, n_above = dialect.find_header((split_line(line, delimiter) for line in top), known)
    if not n_known:
        return [], iter(()), ""
    titles = [split_line(line, delimiter) for line in top[:n_above]]
    return titles, _csv_rows(chain(top[n_above:], lines), delimiter, 1 + n_above), delimiter


def _check_row_count(url: str) -> None:
    """Refuse a text file with too many lines, before it is loaded or parsed."""
    if not limits.MAX_SHEET_ROWS < access.file_size(url) <= limits.MAX_SHEET_BYTES:
        return
    with access.open_binary(url) as file:
        start = file.read(1024)
        if start.startswith((_ZIP_MAGIC, _OLD_OFFICE_MAGIC)):
            return
        file.seek(0)
        text = io.TextIOWrapper(file, access.encoding_of(start), errors="replace")
        n_ends = 0
        while piece := text.read(_BLOCK_CHARACTERS):
            n_ends += piece.count("\n")
            if n_ends + (piece[-1] != "\n") > limits.MAX_SHEET_ROWS:
                raise RecordingError(
                    f"it has more than {limits.MAX_SHEET_ROWS:,} rows, the limit. Split it."
                )


def _normalised(text: str) -> str:
    if text.isascii():
        return text.rstrip("\x1a")
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE))


def _csv_rows(lines: Iterator[str], delimiter: str, first_number: int) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = first_number
    try:
        for fields in reader:
            row = list(map(str.strip, fields))
            if first_number + reader.line_num > number + 1 and _holds_other_rows(row, delimiter):
                raise csv.Error
            yield number, row
            number = first_number + reader.line_num
    except csv.Error:
        raise RecordingError(
            f"row {number} opens a quotation mark that is not closed in its cell. Remove it."
        ) from None


def _holds_other_rows(row: list[str], delimiter: str) -> bool:
    """Tell whether a cell of several lines holds what looks like whole rows."""
    return any("\n" in cell and cell.count(delimiter) >= max(len(row) - 1, 1) for cell in row)


def _best_worksheet(name: str, content: bytes, known: set[str], problems: Problems) -> list[Row]:
    tables = {}
    for title, rows in read_worksheets(content).items():
        rows = [(number, [_normalised(cell).strip() for cell in row]) for number, row in rows]
        n_known, n_above = dialect.find_header((row for _, row in rows), known)
        if n_known:
            tables[title] = n_known, rows[n_above:]
    best = max((score for score, _ in tables.values()), default=0)
    titles = [title for title, (score, _) in tables.items() if score == best]
    if titles[1:]:
        problems.errors.append(
            f"{name}: the worksheets {some_of(map(repr, titles))} each hold such a table. "
            "Keep one, or hide the others."
        )
    return tables[titles[0]][1] if titles else []


def _below_header(
    name: str, first: Row, below: Iterable[Row], delimiter: str, problems: Problems
) -> Sheet:
    header_number, header = first
    width = len(header)
    columns: list[list[str]] = [[] for _ in header]
    numbers, block, short, comments = [], [], [], []
    for number, row in below:
        if not any(row) or row == header:
            continue
        if row[0][:1] == "#" and not any(row[1:]):
            comments.append(row)
            continue
        if len(row) != width:
            if any(row[width:]):
                quote = f"Put quotation marks around a cell that holds {delimiter!r}."
                fault = f"{name}, row {number}: it has {len(row)} cells, and the header {width}. "
                fix = quote if delimiter else "Give each column a heading."
                problems.errors.append(fault + fix)
                continue
            if delimiter and any(header[len(row) :]):
                short.append(number)
            row = (row + [""] * width)[:width]
        numbers.append(number)
        block.append(row)
        if len(block) == _BLOCK_ROWS:
            _move_to_columns(block, columns)
    _move_to_columns(block, columns)
    sheet = Sheet(name, {}, {}, numbers, delimiter, problems, comments)
    if short:
        sheet.warn(f"rows {some_of(short)} end early. Their last cells were taken as empty.")
    _name_columns(sheet, header, list(map(tuple, columns)), header_number)
    return sheet


def _move_to_columns(block: list[list[str]], columns: list[list[str]]) -> None:
    """Equal cells become one object, which a million rows need."""
    for column, texts in zip(columns, zip(*block, strict=True), strict=False):
        column.extend(map(dict[str, str]().setdefault, texts, texts))
    block.clear()


def _name_columns(
    sheet: Sheet, header: list[str], columns: list[tuple[str, ...]], header_number: int
) -> None:
    keys = [column_key(heading) or heading for heading in header]
    for key, count in Counter(keys).items():
        if key and count > 1:
            sheet.problems.errors.append(
                f"{sheet.name}, row {header_number}: {count} columns are named {key!r}. Rename one."
            )
    for place, (key, heading, column) in enumerate(zip(keys, header, columns, strict=True), 1):
        if key:
            sheet.headings[key], sheet.columns[key] = " ".join(heading.split()), column
        elif any(column) and place == 1:
            sheet.warn("the first column has no heading, so it was left out.")
        elif any(column):
            row = next(row for row, cell in enumerate(column) if cell)
            sheet.refuse(row, f"{column[row]!r} stands in a column with no heading. Give it one.")
