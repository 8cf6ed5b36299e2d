"""Reads a long table, which may be larger than memory, as an array for each index."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cohort.leads import in_profile_order
from cohort.stats.indices import in_index_order
from cohort.stats.spool import Spool
from cohort.tables.pieces import Piece, pieces_of_query


class Family(NamedTuple):
    """One index in all leads, across which p is corrected, or its value for the whole ECG."""

    name: str
    leads: Sequence[str | None]
    values: NDArray[np.floating]
    """(column, lead, unit), NaN where there is none."""


def spooled(pieces: Iterable[Piece], keys: Sequence[str], columns: Sequence[str]) -> Spool:
    """Read the rows that have a value in the first column."""
    return Spool((piece.having(columns[0]) for piece in pieces), keys, columns)


def families_in(spool: Spool, units: pl.DataFrame) -> Iterator[Family]:
    """Yield each index in the declared order. ``units`` holds the keys of its rows."""
    spool.number(units)
    leads: dict[str, list[str | None]] = {}
    for index, lead in spool.pairs():
        leads.setdefault(index or "", []).append(lead)
    for index in in_index_order(leads):
        for own in in_profile_order(filter(None, leads[index])), [None] * (None in leads[index]):
            if own:
                yield Family(index, own, spool.read(index, own))


def families(rows: pl.LazyFrame, units: pl.DataFrame, columns: Sequence[str]) -> Iterator[Family]:
    """Yield the families of a query."""
    pieces = pieces_of_query(rows, [*units.columns, "index", "lead", *columns])
    return families_in(spooled(pieces, units.columns, columns), units)
