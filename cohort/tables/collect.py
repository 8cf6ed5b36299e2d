"""Gathers the rows of many recordings into whole tables."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import polars as pl

from cohort.tables.declare import IDENTITY, Table
from cohort.tables.rows import LONG_ROWS, Rows, joined_columns
from cohort.tables.study import EXCLUSIONS

#: The values of the identity columns, and the rows that have them.
_Piece = tuple[Mapping[str, Any], Rows]


class Collector:
    """One step's rows. Each table is made once for all, which short recordings need."""

    def __init__(self, step: str) -> None:
        self._step = step
        self._pieces: dict[Table, list[_Piece]] = {}

    def add(self, tables: Mapping[Table, Rows | pl.DataFrame], **identity: Any) -> None:
        for table, rows in tables.items():
            if not rows.height:
                continue
            own = rows if isinstance(rows, Rows) else Rows.of(rows)
            if own.dtypes is not table.dtypes and dict(own.dtypes) != table.dtypes:
                raise TypeError(f"{self._step} returned {own.dtypes}, which is not {table.name}")
            self._pieces.setdefault(table, []).append((identity, own))

    def tables(self) -> dict[str, pl.DataFrame]:
        return {table.name: self._joined(table, own) for table, own in self._pieces.items()}

    def streams(self) -> dict[str, pl.DataFrame | Iterator[pl.DataFrame]]:
        """Do as ``tables``, but give one that holds a long recording's beats in slices."""
        return {
            table.name: self._slices(table)
            if any(rows.height > LONG_ROWS for _, rows in own)
            else self._joined(table, own)
            for table, own in self._pieces.items()
        }

    def _slices(self, table: Table) -> Iterator[pl.DataFrame]:
        for identity, rows in self._pieces[table]:
            for first in range(0, rows.height, LONG_ROWS):
                yield self._joined(table, [(identity, rows.take(slice(first, first + LONG_ROWS)))])

    def _joined(self, table: Table, own: list[_Piece]) -> pl.DataFrame:
        identities, pieces = zip(*own, strict=True)
        heights = [rows.height for rows in pieces]
        piece_of_row = np.repeat(np.arange(len(pieces), dtype=np.uint32), heights)
        identity = [
            pl.Series(column.name, [each.get(column.name) for each in identities], column.dtype)
            for column in IDENTITY[table.of]
        ]
        whole = pl.DataFrame([*(x[piece_of_row] for x in identity), *joined_columns(pieces)])
        if table is EXCLUSIONS:
            return whole.with_columns(pl.col("analysis").fill_null(self._step))
        return whole
