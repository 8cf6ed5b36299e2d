"""A long table piece by piece, as numpy columns whose texts stay numbers, as Parquet has them.

A join or a grouping in polars hashes each row's texts, which costs five times the reading.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
import polars as pl
from numpy.typing import NDArray

PIECE_ROWS = 200_000


@dataclass(frozen=True)
class Piece:
    columns: dict[str, NDArray[Any]]
    """Numbers, with NaN for null. A column of texts holds each row's place in ``texts``."""
    texts: dict[str, pl.Series]
    """Each such column's distinct texts, and last a null."""

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def where(self, is_kept: NDArray[np.bool_]) -> "Piece":
        if is_kept.all():
            return self
        return Piece({name: own[is_kept] for name, own in self.columns.items()}, self.texts)

    def among(self, name: str, wanted: Collection[str | None]) -> "Piece":
        """Keep the rows with one of these texts."""
        listed = pl.Series(list(wanted), dtype=pl.String).implode()
        is_wanted = self.texts[name].is_in(listed, nulls_equal=True).to_numpy()
        return self.where(is_wanted[self.columns[name]])

    def having(self, name: str) -> "Piece":
        """Keep the rows in which a number is not null."""
        return self.where(~np.isnan(self.columns[name]))

    def distinct(self, names: Sequence[str]) -> tuple[pl.DataFrame, NDArray[np.intp]]:
        """Return the distinct values of some columns, and each row's place among them."""
        starts = np.zeros(len(self), bool)
        starts[:1] = True
        for name in names:
            starts[1:] |= self.columns[name][1:] != self.columns[name][:-1]
        firsts = np.flatnonzero(starts)
        number = np.zeros(firsts.size, np.int64)
        for name in names:
            n_values, places = _ranks(self.columns[name][firsts])
            n_distinct, number = _ranks(number * n_values + places)
        kept = np.empty(n_distinct, np.intp)
        kept[number] = firsts
        found = {name: self.columns[name][kept] for name in names}
        frame = pl.DataFrame(
            {name: self.texts[name][x] if name in self.texts else x for name, x in found.items()}
        )
        return frame, number.repeat(np.diff(firsts, append=len(self)))


def _ranks(values: NDArray[Any]) -> tuple[int, NDArray[np.int64]]:
    """Return how many distinct values there are, and each one's place among them."""
    if (
        values.dtype.kind in "iub"
        and values.size
        and 0 <= values.min() <= values.max() < PIECE_ROWS
    ):
        numbers = values.astype(np.intp, copy=False)
        is_present = np.zeros(numbers.max() + 1, bool)
        is_present[numbers] = True
        return int(is_present.sum()), (is_present.cumsum() - 1)[numbers]
    distinct = np.unique(values)
    return distinct.size, distinct.searchsorted(values)


def pieces_of_query(rows: pl.LazyFrame, columns: Sequence[str]) -> Iterator[Piece]:
    for batch in rows.select(columns).collect_batches(chunk_size=PIECE_ROWS, engine="streaming"):
        if batch.height:
            yield _piece(batch.rechunk().to_arrow())  # each chunk would get its own texts


def pieces_of_file(source: str | BinaryIO, columns: Sequence[str]) -> Iterator[Piece]:
    from pyarrow.parquet import ParquetFile

    with ParquetFile(source, read_dictionary=columns, pre_buffer=False) as file:
        n_groups = file.num_row_groups
        step = max(PIECE_ROWS * n_groups // max(file.metadata.num_rows, 1), 1)
        for first in range(0, n_groups, step):
            groups = range(first, min(first + step, n_groups))
            yield _piece(file.read_row_groups(groups, columns, use_threads=False))


def _piece(table: Any) -> Piece:
    import pyarrow as pa

    columns, texts = {}, {}
    for name, chunks in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_large_string(chunks.type) or pa.types.is_string(chunks.type):
            chunks = chunks.dictionary_encode()
        if pa.types.is_dictionary(chunks.type):
            own = chunks.unify_dictionaries().combine_chunks()
            texts[name] = pl.Series(name, own.dictionary, pl.String).extend_constant(None, 1)
            places = pl.Series(own.indices)  # pyarrow's own methods would import pandas
            filled = places.fill_null(len(own.dictionary)) if own.null_count else places
            columns[name] = filled.to_numpy()
        else:
            numbers = pl.Series(chunks)
            has_gaps = numbers.dtype == pl.Boolean and numbers.has_nulls()
            columns[name] = (numbers.cast(pl.Float32) if has_gaps else numbers).to_numpy()
    return Piece(columns, texts)
