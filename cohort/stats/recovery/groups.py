"""Each group's recovery, by medians and quartiles."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from cohort.leads import in_profile_order
from cohort.stats.declare import CohortInputs, CohortStatistic
from cohort.stats.indices import in_index_order
from cohort.stats.inference.spread import QUARTILES, column_quartiles
from cohort.stats.inference.survival import kaplan_meier_quartiles
from cohort.stats.occlusion.courses import KEYS, courses_in
from cohort.stats.occlusion.selection import batches, counted
from cohort.stats.results import joined, stacked
from cohort.stats.spool import Spool
from cohort.tables.declare import Table
from cohort.tables.pieces import Piece
from cohort.tables.recovery import (
    NOT_REACHED,
    RECOVERY,
    RECOVERY_COURSES,
    RECOVERY_GROUP_COURSES,
    RECOVERY_GROUPS,
)
from cohort.tables.rows import Rows

_VALUES = ("remaining", "remaining_share")
_REMAINDERS = (
    pl.col("remaining").count().alias("n"),
    pl.col("remaining_share").count().alias("n_share"),
    *(
        pl.col(name).cast(pl.Float64).quantile(share, "linear").alias(f"{name}_{part}")
        for name in _VALUES
        for part, share in QUARTILES.items()
    ),
)


def group_recovery(inputs: CohortInputs) -> dict[Table, pl.DataFrame]:
    ends = counted(inputs.stream(RECOVERY.name), inputs.settings.groups)
    ends = ends.select("group", *RECOVERY.own_schema)
    time_s = pl.when(reason=NOT_REACHED).then("followed_s").otherwise("half_time_s")
    half_times = kaplan_meier_quartiles(pl.col("time_s"), pl.col("half_time_s").is_not_null())
    of_ends = (
        pl.col("time_s").count().alias("n_timed"),
        pl.col("half_time_s").count().alias("n_halved"),
        pl.col("followed_s").median().alias("followed_median_s"),
        *(quartile.alias(f"half_time_{part}_s") for part, quartile in half_times.items()),
    )
    ends = ends.with_columns(time_s=time_s.cast(pl.Float64))
    return {
        RECOVERY_GROUPS: _ordered(stacked(RECOVERY_GROUPS, _of_ends(ends, of_ends))),
        RECOVERY_GROUP_COURSES: _ordered(
            joined(RECOVERY_GROUP_COURSES, _of_courses(inputs)), "t_s"
        ),
    }


def _of_ends(rows: pl.LazyFrame, further: Sequence[pl.Expr]) -> Iterator[pl.DataFrame]:
    largest = rows.filter("is_largest").with_columns(lead=pl.lit(None, pl.String))
    for selected in (largest, rows):
        for batch in batches(selected):
            for by in (("group",), ()):
                found = batch.group_by(*by, "lead", "index").agg(*_REMAINDERS, *further)
                yield RECOVERY_GROUPS.conform(found.with_columns(pooled=not by))


def _of_courses(inputs: CohortInputs) -> Iterator[Rows]:
    pieces = inputs.pieces(RECOVERY_COURSES.name, [*KEYS, "lead", "index", "is_largest", *_VALUES])
    spool = Spool((each for piece in pieces for each in _with_largest(piece)), KEYS, _VALUES)
    if spool.keys is None:
        return
    keys = counted(spool.keys.lazy(), inputs.settings.groups).unique().collect()
    for courses in courses_in(spool, keys, inputs.settings.recovery.step_s):
        for group, pooled, episodes in courses.groups:
            values = courses.values if pooled else courses.values.take(episodes, axis=1)
            n, n_share = (~np.isnan(values)).sum(axis=1)
            found = {"n": n, "n_share": n_share}
            for name, own in zip(_VALUES, values, strict=True):
                found |= column_quartiles(own, name)
            named = courses.cells(n > 0, group, pooled)
            yield RECOVERY_GROUP_COURSES.of_columns(named | {k: x[n > 0] for k, x in found.items()})


def _with_largest(piece: Piece) -> tuple[Piece, Piece]:
    """Also return each episode's largest lead, under a null lead."""
    largest = piece.where(piece.columns["is_largest"] == 1)
    no_lead = np.full(len(largest), piece.texts["lead"].len() - 1)
    return piece, Piece(largest.columns | {"lead": no_lead}, piece.texts)


def _ordered(found: pl.DataFrame, *keys: str) -> pl.DataFrame:
    index = pl.col("index").cast(pl.Enum(in_index_order(found["index"].unique())))
    lead = pl.col("lead").cast(pl.Enum(in_profile_order(found["lead"].drop_nulls().unique())))
    return found.sort(index, "pooled", "group", lead, *keys, nulls_last=True)


GROUP_RECOVERY = CohortStatistic(
    "recovery_groups",
    1,
    group_recovery,
    (RECOVERY_GROUPS, RECOVERY_GROUP_COURSES),
    reads=(RECOVERY, RECOVERY_COURSES),
    settings=("groups.episodes", "recovery.step_s"),
    own_indices=True,
)
