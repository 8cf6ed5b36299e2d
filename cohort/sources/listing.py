"""What a manifest, a folder or a download lists, before it becomes a job."""

from collections.abc import Iterable
from typing import NamedTuple

import polars as pl

from cohort.phases import REST
from cohort.study import SOURCE_SCHEMA, STRETCH_SCHEMA, Columns, Source, Stretch, as_rows

ENTRY_SCHEMA = {name: dtype for name, dtype in STRETCH_SCHEMA.items() if name != "stretch"}


class Entry(NamedTuple):
    """A stretch before it is numbered. Without a phase, the recording's annotations give it."""

    recording: str
    patient: str
    phase: str | None
    group: str | None = None
    start_s: float | None = None
    end_s: float | None = None


class Reason(NamedTuple):
    """Why a file was not taken."""

    text: str
    may_be_ecg: bool = False


class Listing:
    """Sources and entries stay in columns, until code asks for them as objects, to edit them."""

    def __init__(
        self,
        sources: dict[str, Source] | pl.DataFrame | None = None,
        entries: list[Entry] | pl.DataFrame | None = None,
        covariates: pl.DataFrame | None = None,
        *,
        simulated: bool = False,
        not_taken: dict[str, Reason] | None = None,
    ) -> None:
        self._sources = {} if sources is None else sources
        self._entries = [] if entries is None else entries
        self.covariates = covariates
        """A row for each entry."""
        self.tables: dict[str, pl.DataFrame] = {}
        self.simulated = simulated
        self.collection: str | None = None
        self.not_taken = not_taken or {}
        """Why each of a folder's other files is no recording, by its path."""
        self.unseen: pl.Series | None = None
        """The locations that may not exist, if all the others were just seen."""

    @property
    def sources(self) -> dict[str, Source]:
        """By recording id."""
        if isinstance(self._sources, pl.DataFrame):
            self._sources = {each.recording: each for each in Columns(Source, self._sources)}
        return self._sources

    @sources.setter
    def sources(self, sources: dict[str, Source]) -> None:
        self._sources = sources

    @property
    def entries(self) -> list[Entry]:
        if isinstance(self._entries, pl.DataFrame):
            self._entries = list(map(Entry._make, self.entry_rows.iter_rows()))
        return self._entries

    @entries.setter
    def entries(self, entries: list[Entry]) -> None:
        self._entries = entries

    @property
    def n_entries(self) -> int:
        return len(self._entries)

    @property
    def source_rows(self) -> pl.DataFrame:
        held = self._sources
        return as_rows(held.values() if isinstance(held, dict) else held, SOURCE_SCHEMA)

    @property
    def entry_rows(self) -> pl.DataFrame:
        return as_rows(self._entries, ENTRY_SCHEMA)

    def split_entries(self, splits: Iterable[list[Entry] | None]) -> None:
        """Replace each entry by its parts, if it has any. They share its covariates."""
        parts = [own or [entry] for entry, own in zip(self.entries, splits, strict=True)]
        self.entries = [entry for own in parts for entry in own]
        if self.covariates is not None:
            self.covariates = self.covariates[[row for row, own in enumerate(parts) for _ in own]]


def numbered(entries: Iterable[Entry] | pl.DataFrame) -> Columns[Stretch]:
    rows = as_rows(entries, ENTRY_SCHEMA)
    is_repeated = rows["recording"].n_unique() < rows.height
    number = pl.int_range(pl.len()).over("recording") if is_repeated else pl.lit(0)
    return Columns(Stretch, rows.with_columns(pl.col("phase").fill_null(REST), stretch=number))
