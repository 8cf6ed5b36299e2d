"""Gathers the rows of many recordings into whole tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from cohort.tables.declare import IDENTITY, Table
from cohort.tables.rows import Rows, joined_columns
from cohort.tables.study import EXCLUSIONS


class Collector:
    """One step's rows. Each table is made once for all, which short recordings need."""

    def __init__(self, step: str) -> None:
        self._step = step
        self._pieces: dict[Table, list[tuple[Mapping[str, Any], Rows]]] = {}

    def add(self, tables: Mapping[Table, Rows | pl.DataFrame], **identity: Any) -> None:
        for table, rows in tables.items():
            if not rows.height:
                continue
            own = rows if isinstance(rows, Rows) else Rows.of(rows)
            if own.dtypes is not table.dtypes and dict(own.dtypes) != table.dtypes:
                raise TypeError(f"{self._step} returned {own.dtypes}, which is not {table.name}")
            self._pieces.setdefault(table, []).append((identity, own))

    def tables(self) -> dict[str, pl.DataFrame]:
        return {table.name: self._whole(table) for table in self._pieces}

    def _whole(self, table: Table) -> pl.DataFrame:
        identities, pieces = zip(*self._pieces[table], strict=True)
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
