"""Parts: the files that one task wrote for one step, and the results that they hold."""

import io
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import chain

import polars as pl

from cohort.lake.files import LakeFiles, StoredFile, new_name
from cohort.lake.temporary import temporary_path

SIGNAL_STEP = "signal"
ROW_GROUP_ROWS = 65_536
#: Longer tables are encoded on disk: a day of beats would double a worker's memory.
MAX_ROWS_IN_MEMORY = 400_000


@dataclass(frozen=True, slots=True)
class Part:
    """A zarr segment, or a Parquet file for each table that has rows."""

    id: str
    files: tuple[StoredFile, ...]

    def file_of(self, table: str) -> StoredFile | None:
        return next((file for file in self.files if table_of(file.path) == table), None)


@dataclass(frozen=True, slots=True)
class Result:
    """The outcome of one step for one recording, or for the cohort."""

    key: str
    """A hash of everything that the outcome depends on."""
    step: str
    recording: str | None = None
    patient: str | None = None
    part: str = ""
    position: int | None = None
    """For a signal, its place along the segment's recording axis."""
    detail: str | None = None
    """JSON."""


@dataclass
class Written:
    """What a task wrote. It is invisible until the catalogue commits it."""

    parts: list[Part] = field(default_factory=list)
    results: list[Result] = field(default_factory=list)

    def extend(self, other: "Written") -> None:
        self.parts += other.parts
        self.results += other.results


def segment_folder(part_id: str) -> str:
    return f"signals/{part_id}.zarr"


def table_of(path: str) -> str | None:
    folder, name, *_ = path.split("/")
    return name if folder == "results" else None


def write_tables(
    files: LakeFiles, tables: Mapping[str, pl.DataFrame | Iterator[pl.DataFrame]]
) -> Part:
    """Write each table that has rows. One that comes in pieces is never held whole."""
    part_id, stored = new_name(), []
    for name, rows in tables.items():
        path = f"results/{name}/{part_id}.parquet"
        if not isinstance(rows, pl.DataFrame):
            stored += _write_pieces(files, path, rows)
        elif rows.height:
            stored.append(_write_table(files, path, rows))
    return Part(part_id, tuple(stored))


def _write_pieces(files: LakeFiles, path: str, pieces: Iterator[pl.DataFrame]) -> list[StoredFile]:
    tables = (piece.to_arrow() for piece in pieces if piece.height)
    if (first := next(tables, None)) is None:
        return []
    from pyarrow.parquet import ParquetWriter

    with temporary_path("rows.parquet") as encoded:
        texts = [field.name for field in first.schema if "string" in str(field.type)]
        with ParquetWriter(
            encoded, first.schema, compression="lz4", use_dictionary=texts
        ) as writer:
            for table in chain([first], tables):
                writer.write_table(table, ROW_GROUP_ROWS)
        return [files.put(path, encoded)]


def _write_table(files: LakeFiles, path: str, rows: pl.DataFrame) -> StoredFile:
    write = partial(rows.write_parquet, compression="lz4", row_group_size=ROW_GROUP_ROWS)
    if rows.height <= MAX_ROWS_IN_MEMORY:
        write(buffer := io.BytesIO())
        return files.put(path, buffer.getvalue())
    with temporary_path("rows.parquet") as encoded:
        write(encoded)
        return files.put(path, encoded)


def read_tables(files: LakeFiles, part: Part) -> dict[str, pl.DataFrame]:
    return {
        name: pl.read_parquet(files.get_checked(file))
        for file in part.files
        if (name := table_of(file.path))
    }


class PartReader:
    """Reads one recording's rows, keeping the last few files, which its neighbours share."""

    KEPT_FILES = 8

    def __init__(self, files: LakeFiles) -> None:
        self._files = files
        self._kept: dict[str, dict[str, pl.DataFrame]] = {}

    def rows(self, part: Part, table: str, recording: str) -> pl.DataFrame | None:
        file = part.file_of(table)
        if file is None:
            return None
        if file.path not in self._kept:
            if len(self._kept) == self.KEPT_FILES:
                del self._kept[next(iter(self._kept))]
            rows = pl.read_parquet(self._files.get_checked(file))
            # A recording's rows are adjacent, so slices serve and nothing is copied.
            runs = rows["recording"].rle().struct.unnest()
            starts = runs["len"].cum_sum() - runs["len"]
            self._kept[file.path] = {
                name: rows.slice(start, length)
                for name, start, length in zip(runs["value"], starts, runs["len"], strict=True)
            }
        return self._kept[file.path].get(recording)
