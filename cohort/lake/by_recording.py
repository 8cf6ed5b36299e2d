"""Reads a table of any size one file, or one recording, at a time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import polars as pl

from cohort.lake.catalogue import Catalogue, parts_from
from cohort.lake.files import LakeFiles
from cohort.lake.parts import Part, PartReader
from cohort.lake.result_index import ResultIndex
from cohort.lake.snapshot import Snapshot, outdated
from cohort.tables import table_named


class _LastFile(PartReader):
    KEPT_FILES = 1  # `measures` of 24 h takes a third of a worker's memory


@dataclass
class ByRecording:
    """Per-recording tables that one step writes."""

    files: LakeFiles
    parts: Mapping[str, Mapping[str, Part | None]]
    """For each table, the part that holds each recording's rows."""
    _readers: dict[str, PartReader] = field(default_factory=dict)

    @classmethod
    def of(cls, lake: Snapshot, tables: Sequence[str]) -> "ByRecording":
        wanted = lake._members.filter(pl.col("table_name").is_in(tables))["part"].implode()
        results = ResultIndex(Catalogue(lake._files)).where(pl.col("part").is_in(wanted))
        results = results.select("part", "recording").unique()
        in_version = pl.col("recordings").list.contains(pl.col("recording"))
        parts = {}
        for table in tables:
            members = lake._members.filter(pl.col("table_name") == table)
            if members.join(results, on="part", how="anti").height:
                raise outdated(lake.url)
            held = members.select("part", "recordings").join(results, on="part")
            held = held.filter(pl.col("recordings").is_null() | in_version)
            by_id = parts_from(members)
            parts[table] = {name: by_id[part] for part, name in held["part", "recording"].rows()}
        return cls(lake._files, parts)

    def rows(self, table: str, recording: str) -> pl.DataFrame:
        reader = self._readers.setdefault(table, _LastFile(self.files))
        part = self.parts[table].get(recording)
        rows = reader.rows(part, table, recording) if part else None
        empty = pl.DataFrame(schema=table_named(table).schema)
        if rows is None or rows.columns == empty.columns:
            return empty if rows is None else rows
        return pl.concat([empty, rows], how="diagonal")  # a column that is newer than the lake

    def in_file_order(self, table: str) -> Iterator[list[str]]:
        """Yield the recordings that share each file."""
        sharing: dict[str | None, list[str]] = {}
        for recording, part in sorted(self.parts[table].items(), key=lambda item: item[0]):
            sharing.setdefault(part.id if part else None, []).append(recording)
        yield from sharing.values()
