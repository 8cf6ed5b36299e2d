"""The levels of a user's own indices."""

import math

import polars as pl

from cohort.analyses.declare import Span
from cohort.analyses.levels import beat_levels, level_rows, whole_levels
from cohort.analyses.own.calls import index_columns
from cohort.settings.design import DesignSettings
from cohort.study import Stretch
from cohort.tables.declare import Table
from cohort.tables.designs import LEVELS
from cohort.tables.rows import Rows
from cohort.tables.study import EXCLUSIONS


def own_levels(
    rows: pl.DataFrame, stretch: Stretch, n_stretches: int, settings: DesignSettings
) -> dict[Table, Rows]:
    """Summarise rows with ``time_s`` over a stretch. Any others stand for the whole recording."""
    if not (indices := index_columns(rows)):
        return {}
    columns = {column.name: column.name for column in indices}
    rows = rows.with_columns(column.cast(pl.Float64) for column in indices)
    rows = rows.cast({"lead": pl.String}) if "lead" in rows else rows
    if "time_s" in rows and rows["time_s"].dtype.is_numeric():
        found = beat_levels(Rows.of(rows), columns, Span.of(stretch, math.inf), settings.min_beats)
        return {LEVELS: level_rows([found])}
    if n_stretches > 1:
        why = "the recording has several stretches"
    elif rows.height > (rows["lead"].n_unique() if "lead" in rows else 1):
        why = "there are several for one lead"
    else:
        return {LEVELS: level_rows([whole_levels(Rows.of(rows), columns)])}
    loss = {"start_s": stretch.start_s, "end_s": stretch.end_s, "reason": "no_times"}
    detail = f"No level: the function's rows have no time_s, and {why}."
    return {EXCLUSIONS: EXCLUSIONS.of_dicts([loss | {"detail": detail}])}
