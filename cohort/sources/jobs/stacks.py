"""Looks into tables and arrays: what they state, and which recordings an array of many holds."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from cohort import urls
from cohort.errors import JobError, some_of
from cohort.settings.files import FileSettings
from cohort.sources import access, limits
from cohort.sources.jobs.covariates import read_covariates
from cohort.sources.jobs.locating import ending_in
from cohort.sources.jobs.manifest_cells import groups, rates_and_units
from cohort.sources.listing import Entry, Listing
from cohort.sources.problems import Problems
from cohort.sources.sheets.sheet import Sheet, read_sheet
from cohort.sources.signals.declare import Survey
from cohort.sources.signals.extensions import format_of, split_extension
from cohort.sources.signals.variables import ID_NAMES
from cohort.study import Columns, Source

ARRAY_EXTENSIONS = (".npy", ".npz", ".mat", ".h5", ".hdf5")
TABLE_EXTENSIONS = (".csv", ".tsv", ".xlsx")
#: After so many arrays that hold one recording each, the others are taken to do so too.
MAX_SINGLE_ARRAYS = 20
_PATIENT_NAMES = ("patient", "patient_id", "subject", "subject_id")
_OWN_COLUMNS = ("group", "fs_hz", "unit")
_MEMBER = re.compile(rf"(.*(?:{'|'.join(map(re.escape, ARRAY_EXTENSIONS))}))#([^#]+)", re.I)


def split_member(path: str) -> tuple[str, str]:
    """Part ``all.npy#17`` into the file and the name of one of its recordings."""
    found = _MEMBER.fullmatch(path)
    return (found[1], found[2]) if found else (path, "")


def arrays_in(listing: Listing) -> Sequence[Source]:
    is_array = pl.col("url").str.contains(ending_in(ARRAY_EXTENSIONS))
    return Columns(Source, listing.source_rows.filter(is_array))


@dataclass(frozen=True)
class _Stack:
    """The recordings of an array, with what the table beside it says of each."""

    rows: dict[str, int]
    """By their names."""
    patients: Sequence[str | None]
    groups: Sequence[str | None]
    rates_hz: Sequence[float | None]
    units: Sequence[str | None]
    covariates: pl.DataFrame | None = None


class Stacks:
    """Looks into each file once."""

    def __init__(self, settings: FileSettings, problems: Problems) -> None:
        self._settings, self._problems = settings, problems
        self._surveys: dict[str, Survey | None] = {}
        self._stacks: dict[str, _Stack] = {}
        self.tables: list[str] = []
        """The tables that were read beside arrays."""

    def survey(self, locations: Sequence[str]) -> None:
        def look(url: str) -> Survey | None:
            file_format = format_of(url)
            return file_format.survey(url, self._settings) if file_format else None

        new = [url for url in dict.fromkeys(locations) if url not in self._surveys]
        self._surveys |= zip(new, access.unless_faulty(look, new), strict=True)

    def lacking(self, source: Source) -> list[str] | None:
        """Return which of ``fs_hz`` and ``unit`` nobody states, or None for a faulty file."""
        stack = self._stack(source.url)
        if (survey := self._surveys[source.url]) is None:
            return None
        has_rate = source.fs_hz or survey.states_rate or (stack and all(stack.rates_hz))
        has_unit = source.unit or survey.states_unit or (stack and all(stack.units))
        return ["fs_hz"] * (not has_rate) + ["unit"] * (not has_unit)

    def row_of(self, url: str, name: str) -> int | None:
        """Return where an array holds a recording. A file that cannot be read fails alone later."""
        stack = self._stack(url)
        if self._surveys[url] is None:
            return None
        if stack is None or name not in stack.rows:
            held = some_of(stack.rows, 3) if stack else "one recording"
            raise ValueError(f"{access.file_name(url)} has no recording {name!r}. It holds {held}.")
        return stack.rows[name]

    def expand(self, listing: Listing) -> None:
        """Replace each entry of a whole array by one for each of its recordings."""
        whole, n_single = {}, 0
        for source in arrays_in(listing):
            is_known = source.url in self._surveys or n_single < MAX_SINGLE_ARRAYS
            stack = self._stack(source.url) if is_known else None
            if stack is None:
                n_single += 1
            elif source.member is None:
                whole[source.recording] = stack
            else:
                listing.sources[source.recording] = _member(source, stack, source.member)
        if not whole:
            return
        sources = {
            member.recording: _member(member, stack, row)
            for recording, stack in whole.items()
            for name, row in stack.rows.items()
            for member in [replace(listing.sources[recording], recording=f"{recording}#{name}")]
        }
        stacks = [whole.get(entry.recording) for entry in listing.entries]
        pairs = zip(listing.entries, stacks, strict=True)
        listing.split_entries([_entries(entry, stack) if stack else None for entry, stack in pairs])
        beside = [
            pl.DataFrame({"": [None] * len(stack.rows if stack else [None])})
            if stack is None or stack.covariates is None
            else stack.covariates
            for stack in stacks
        ]
        sources |= listing.sources
        names = (entry.recording for entry in listing.entries)
        listing.sources = {name: sources[name] for name in names if name in sources}
        listing.covariates = _joined(listing.covariates, pl.concat(beside, how="diagonal_relaxed"))

    def _stack(self, url: str) -> _Stack | None:
        self.survey([url])
        survey = self._surveys[url]
        if survey and survey.n_members and url not in self._stacks:
            if survey.n_members > limits.MAX_SHEET_ROWS:
                raise JobError(
                    f"{url} claims {survey.n_members:,} recordings, and the limit is "
                    f"{limits.MAX_SHEET_ROWS:,}. Check that it is whole, or split it."
                )
            own = Problems()
            stack = _read_stack(url, survey.n_members, survey.ids, self._table(url, own))
            own.raise_any()
            self._stacks[url] = stack
            self._problems.warnings += own.warnings
        return self._stacks.get(url)

    def _table(self, url: str, problems: Problems) -> Sheet | None:
        """Read the table that has an array's name, unless that is a manifest."""
        endings = (*TABLE_EXTENSIONS, *map(str.upper, TABLE_EXTENSIONS))
        beside = [split_extension(url)[0] + ending for ending in endings]
        present = sorted(urls.stamps(beside), key=beside.index)
        if not present:
            return None
        known = (*ID_NAMES, *_PATIENT_NAMES, *_OWN_COLUMNS, "age", "sex", "path")
        sheet = read_sheet(present[0], (), known, problems)
        if "path" in sheet.columns:
            return None
        self.tables.append(present[0])
        return sheet


def _read_stack(url: str, n_members: int, ids: Sequence[str], sheet: Sheet | None) -> _Stack:
    nothing = [None] * n_members
    if sheet is None:
        return _Stack(_rows_by_name(ids, n_members), nothing, nothing, nothing, nothing)
    id_key = next((key for key in ID_NAMES if key in sheet.columns), "")
    patient_key = next((key for key in _PATIENT_NAMES if key in sheet.columns), id_key)
    order = list(range(n_members))
    if ids and id_key:
        places = {name: row for row, name in enumerate(sheet.texts(id_key))}
        if missing := [name for name in ids if name not in places]:
            raise JobError(f"{sheet.name} has no row for {some_of(missing)} of {url}. Add them.")
        order = [places[name] for name in ids]
    elif len(sheet) != n_members:
        raise JobError(
            f"{sheet.name} has {len(sheet):,} rows, but {url} holds {n_members:,} recordings "
            "along its first axis. Give the table a row for each, in the array's order."
        )
    columns: list[Sequence[Any]] = [
        sheet.texts(patient_key),
        groups(sheet),
        *rates_and_units(sheet),
    ]
    covariates = read_covariates(sheet, (id_key, patient_key, *_OWN_COLUMNS))
    patients, own_groups, rates_hz, units = ([each[row] for row in order] for each in columns)
    rows = _rows_by_name(ids or sheet.texts(id_key), n_members)
    covariates = None if covariates is None else covariates[order]
    return _Stack(rows, patients, own_groups, rates_hz, units, covariates)


def _rows_by_name(ids: Sequence[str], n_members: int) -> dict[str, int]:
    """Recordings go by their ids if those tell them apart, and else by their numbers."""
    is_usable = len(set(ids)) == n_members and all(name and "#" not in name for name in ids)
    return {name: row for row, name in enumerate(ids if is_usable else map(str, range(n_members)))}


def _member(source: Source, stack: _Stack, row: int) -> Source:
    fs_hz, unit = source.fs_hz or stack.rates_hz[row], source.unit or stack.units[row]
    return replace(source, fs_hz=fs_hz, unit=unit, member=row)


def _entries(entry: Entry, stack: _Stack) -> list[Entry]:
    return [
        entry._replace(
            recording=f"{entry.recording}#{name}",
            patient=stack.patients[row] or f"{entry.patient}#{name}",
            group=entry.group or stack.groups[row],
        )
        for name, row in stack.rows.items()
    ]


def _joined(manifest: pl.DataFrame | None, beside: pl.DataFrame) -> pl.DataFrame | None:
    """Add the tables' covariates to the manifest's, which win."""
    beside = beside.drop("", strict=False)
    if manifest is None:
        return beside if beside.width else None
    for column in beside:
        if column.name not in manifest.columns or not manifest[column.name].count():
            manifest = manifest.with_columns(column)
        else:
            manifest = manifest.with_columns(pl.coalesce(manifest[column.name], column))
    return manifest
