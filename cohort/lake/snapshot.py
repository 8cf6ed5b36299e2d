"""One version of a lake, read lazily."""

import io
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from itertools import groupby
from typing import Any

import polars as pl

from cohort.errors import DamagedLakeError, JobError, LakeError, suggestion
from cohort.lake.catalogue import Catalogue, files_from, parts_from
from cohort.lake.delta_log import FOLDER, storage_options
from cohort.lake.files import LakeFiles
from cohort.lake.parts import SIGNAL_STEP
from cohort.recording import Recording
from cohort.settings import Settings, declarations, resolve
from cohort.study import Correction
from cohort.tables import all_tables, table_named
from cohort.tables.declare import Table
from cohort.tables.pieces import Piece, pieces_of_file

#: A table up to this size has every checksum tested, and is sorted, before it is read. A larger
#: one streams, and only files whose stamp changed are tested.
SMALL_TABLE_BYTES = 64 << 20
#: The report sorts no table of a version with more recordings than this.
MAX_SORTED = 10_000
#: The stored table that holds the manifest's further columns, by recording and stretch.
COVARIATES = "covariates"
#: In the provenance of a version whose cohort tables are yet to be computed after an erasure.
PENDING = "statistics_pending"


class Snapshot:
    """The tables and signals that a list of member files holds."""

    def __init__(
        self,
        files: LakeFiles,
        members: pl.DataFrame,
        provenance: Mapping[str, Any],
        version: int = 0,
    ) -> None:
        self._files = files
        self._members = members
        self.url = files.url
        self.version = version
        """The run's number in its lake, from 1."""
        self.provenance = dict(provenance)
        """The run's title, time, source, preset, settings and software versions."""
        self._open_segment = lru_cache(maxsize=8)(self._open_segment_now)

    @cached_property
    def settings(self) -> Settings:
        """The settings that the run used."""
        known = dict(declarations())
        stored = {key: value for key, value in self.provenance["settings"].items() if key in known}
        return resolve(self.provenance["preset"], stored)

    @property
    def tables(self) -> list[str]:
        """The names of the tables that have rows."""
        return [name for name in all_tables() if self.has_rows(name)]

    @property
    def covariates(self) -> tuple[str, ...]:
        """The manifest's further columns."""
        return tuple(self.provenance["covariates"])

    def has_rows(self, name: str) -> bool:
        """Whether a table has any rows.

        Parameters
        ----------
        name
            The table's name.

        Returns
        -------
        bool
            False also for a name that no table has.

        Examples
        --------
        >>> lake = cohort.open("out/lake")
        >>> lake.has_rows("changes"), lake.has_rows("stress")
        (True, False)
        """
        members = self._members.filter(pl.col("table_name") == name)
        if members.is_empty() or members["recordings"].has_nulls():
            return members.height > 0
        return self._scan(name, table_named(name).schema).head(1).collect().height > 0

    def table(self, name: str) -> pl.LazyFrame:
        """Return a table, lazily.

        Parameters
        ----------
        name
            The table's name. ``tables`` lists those that have rows.

        Returns
        -------
        polars.LazyFrame
            Its rows. A table without any still has its columns.

        Examples
        --------
        >>> lake = cohort.open("out/lake")
        >>> lake.table("recordings").filter(status="ok").collect().height
        24
        """
        declared = table_named(name)
        rows = self._scan(name, declared.schema)
        return self._with_covariates(rows, declared) if declared.covariates else rows

    def recording(self, recording: str) -> Recording:
        """Return a recording's signals as its file stored them. Samples are read on demand.

        Parameters
        ----------
        recording
            The id, as the table ``recordings`` has it.

        Returns
        -------
        Recording
            ``signals`` has one for each sampling rate, and ``main_signal`` is the analysed one. A
            signal has ``fs_hz``, ``channels`` and ``read_physical(rows, start, stop)``.

        Examples
        --------
        >>> signal = cohort.open("out/lake").recording("records/sim001_control").main_signal
        >>> signal.read_physical([0, 1], 0, 500).shape
        (2, 500)
        """
        names = self._signals["recordings"]
        places = self._signals.filter(names == recording)["part", "positions"].rows()
        if not places:
            some = names.head(1000).unique(maintain_order=True).to_list()
            hint = suggestion(recording, some).partition("Choose")[0]
            raise JobError(f"Version {self.version} holds no signal {recording!r}. {hint}".strip())
        signals = [self._open_segment(part).signal(position) for part, position in places]
        return Recording(tuple(sorted(signals, key=lambda signal: -signal.fs_hz)))

    def _as_stored(self, name: str) -> pl.LazyFrame:
        """Return a table unsorted and without covariates, so that it streams at any size."""
        return self._scan(name, table_named(name).schema, sort=False)

    def _without_covariates(self, name: str) -> pl.LazyFrame:
        """Return a table in the order of ``table``, unless sorting it would take much memory."""
        return self._scan(name, table_named(name).schema, sort=self._n_recordings <= MAX_SORTED)

    def _pieces(self, name: str, columns: Sequence[str]) -> Iterator[Piece]:
        """Yield some columns of a table, file by file. Each file must have them."""
        members, _ = self._checked_members(name)
        for path, recordings in members["path", "recordings"].iter_rows():
            is_remote = self._files.is_remote
            source = io.BytesIO(self._files.get(path)) if is_remote else self._files.locate(path)
            read = list(dict.fromkeys([*columns, *["recording"] * bool(recordings)]))
            for piece in pieces_of_file(source, read):
                yield piece.among("recording", recordings) if recordings else piece

    @cached_property
    def _n_recordings(self) -> int:
        count = self._as_stored("recordings").select(pl.len())
        return int(count.collect().item())

    def _checked_members(self, name: str) -> tuple[pl.DataFrame, bool]:
        """Return a table's files, and whether it is small. Refuse one that is damaged."""
        members = self._members.filter(pl.col("table_name") == name)
        is_small = members["size"].sum() <= SMALL_TABLE_BYTES
        read_all = is_small and not self._files.is_remote  # an object's stamp is a checksum itself
        if members.height:
            self._files.refuse_damaged(files_from(members), read_all=read_all)
        return members, is_small

    def _scan(self, name: str, schema: pl.Schema | None, *, sort: bool = True) -> pl.LazyFrame:
        members, is_small = self._checked_members(name)
        if members.is_empty():
            return pl.LazyFrame(schema=schema)
        scans = []
        listed = members.sort("step", maintain_order=True)["path", "recordings"].iter_rows()
        for recordings, alike in groupby(listed, key=lambda member: member[1]):
            rows = scan_files(self._files, [path for path, _ in alike], schema)
            scans.append(rows.filter(pl.col("recording").is_in(recordings)) if recordings else rows)
        rows = pl.concat(scans)
        if sort and is_small and schema is not None and table_named(name).of != "cohort":
            # The same order however the work was split into batches.
            return rows.sort("recording", maintain_order=True)
        return rows

    def _with_covariates(self, rows: pl.LazyFrame, declared: Table) -> pl.LazyFrame:
        if COVARIATES not in self._members["table_name"]:
            return rows
        covariates = self._scan(COVARIATES, None)
        if "stretch" in declared.schema:
            keys = ["recording", "stretch"]
        elif "episode" in declared.schema:
            keys = ["episode"]
            episodes = self._scan("episodes", table_named("episodes").schema)
            covariates = episodes.select("episode", "recording", "stretch").join(
                covariates, on=["recording", "stretch"]
            )
        else:
            keys = ["recording" if "recording" in declared.schema else "patient"]
            covariates = covariates.unique(keys, keep="first", maintain_order=True)
        return rows.join(
            covariates.select(*keys, *map(pl.selectors.by_name, self.covariates)),
            on=keys,
            how="left",
            suffix="_covariate",
            maintain_order="left",
        )

    @cached_property
    def _signals(self) -> pl.DataFrame:
        """A row for each signal: the ``part``, and its one entry of the member's two lists."""
        segments = self._members.filter(pl.col("step") == SIGNAL_STEP)
        segments = segments.filter(pl.col("part").is_first_distinct())
        return segments["part", "recordings", "positions"].explode("recordings", "positions")

    @cached_property
    def _signal_places(self) -> dict[str, list[tuple[str, int]]]:
        places: dict[str, list[tuple[str, int]]] = {}
        for part, recording, position in self._signals.iter_rows():
            places.setdefault(recording, []).append((part, position))
        return places

    @cached_property
    def _swaps(self) -> dict[str, tuple[Correction, ...]]:
        """By recording: what a reader of its signal must apply to see the leads of the tables."""
        found: dict[str, tuple[Correction, ...]] = {}
        for row in self.table("corrections").filter(action="swap").collect().iter_rows(named=True):
            found[row["recording"]] = (*found.get(row["recording"], ()), Correction(**row))
        return found

    def _open_segment_now(self, part: str) -> Any:
        from cohort.lake.segments import Segment  # zarr is slow to import, and tables do without

        return Segment(self._files, parts_from(self._members.filter(pl.col("part") == part))[part])

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._files, self._members, self.provenance, self.version)


class ReadersFiles(LakeFiles):
    """Tells damage from a file that gc or an erasure removed, since a reader holds no lease."""

    def damage(self, path: str, fault: str) -> DamagedLakeError:
        if fault.startswith("missing") and not path.startswith(FOLDER):
            stored = Catalogue(LakeFiles(self.url)).stored_files()
            if not stored["path"].str.starts_with(path).any():
                raise outdated(self.url)
        return super().damage(path, fault)


def scan_files(
    files: LakeFiles, paths: Iterable[str], schema: pl.Schema | None, path_column: str | None = None
) -> pl.LazyFrame:
    return pl.scan_parquet(
        [files.locate(path) for path in paths],
        schema=schema,
        missing_columns="insert",  # a column that is newer than the lake
        glob=False,
        hive_partitioning=False,
        include_file_paths=path_column,
        storage_options=storage_options(files),
    )


def outdated(url: str) -> LakeError:
    return LakeError(
        f"An erasure or `cohort gc` has changed the lake at {url} since it was opened. "
        "Open it again with `cohort.open`."
    )


def find_version(
    url: str | os.PathLike[str], version: int | None
) -> tuple[LakeFiles, pl.DataFrame, dict[str, Any], int]:
    """Return what a Snapshot of a version is made from. None means the latest."""
    catalogue = Catalogue(LakeFiles(url))
    runs = catalogue.runs()
    if not runs:
        raise LakeError(f"The lake at {catalogue.files.url} holds no finished run.")
    number = max(runs) if version is None else version
    if number not in runs:
        raise LakeError(
            f"The lake at {catalogue.files.url} has no version {version!r}. "
            f"It has {', '.join(map(str, runs))}."
        )
    return ReadersFiles(url), catalogue.members(number), runs[number], number
