"""Helpers that build a statistic's result."""

from collections.abc import Iterable

import polars as pl

from cohort.tables.declare import Table
from cohort.tables.rows import Rows, joined_columns
from cohort.tables.study import EXCLUSIONS


def stacked(table: Table, parts: Iterable[pl.DataFrame]) -> pl.DataFrame:
    """Join parts of a table, of which there may be none."""
    return pl.concat([table.frame({}), *parts], rechunk=True)


def joined(table: Table, parts: Iterable[Rows]) -> pl.DataFrame:
    """Do as ``stacked``, for many small parts."""
    listed = list(parts)
    return pl.DataFrame(joined_columns(listed)) if listed else table.frame({})


def no_rows(
    reason: str, detail: str, earlier: Iterable[dict[str, str]] = ()
) -> dict[Table, pl.DataFrame]:
    """Return the result of a statistic that cannot be computed."""
    return {EXCLUSIONS: EXCLUSIONS.from_rows([*earlier, {"reason": reason, "detail": detail}])}
