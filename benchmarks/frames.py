"""Runs an analysis on polars frames, in which its results are easier to examine."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import polars as pl

from cohort.analyses.declare import Inputs
from cohort.tables import table_named
from cohort.tables.declare import Table
from cohort.tables.rows import Rows


def as_rows(inputs: Inputs) -> Inputs:
    """Turn any frames among the given tables into the rows that an analysis takes."""
    tables = {
        name: rows if isinstance(rows, Rows) else table_named(name).own_rows(rows)
        for name, rows in inputs.tables.items()
    }
    return replace(inputs, tables=tables)


def framed(
    run: Callable[[Inputs], Mapping[Table, Rows]], inputs: Inputs
) -> dict[Table, pl.DataFrame]:
    return {table: rows.frame() for table, rows in run(as_rows(inputs)).items()}
