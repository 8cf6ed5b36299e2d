"""Each group's Δ and |R| against time, and Pueyo's comparison of the indices."""

from collections.abc import Iterator
from itertools import chain

import numpy as np
import polars as pl

from cohort.leads import in_profile_order
from cohort.settings.occlusion import GroupSettings
from cohort.stats.declare import CohortInputs, CohortStatistic
from cohort.stats.indices import in_index_order
from cohort.stats.occlusion.courses import KEYS, Courses, courses_in
from cohort.stats.occlusion.selection import counted, grid_step_s, on_grid
from cohort.stats.occlusion.summary import summarise
from cohort.stats.results import joined
from cohort.stats.spool import Spool
from cohort.tables.declare import Table
from cohort.tables.occlusion import CHANGES, RESPONSES, TIME_COURSES
from cohort.tables.pieces import Piece, pieces_of_query
from cohort.tables.rows import Rows

#: A response time uses only times at which at least this share of the episodes has an R.
MIN_SHARE_OCCLUDED = 0.5

_CELL = ("group", "pooled", "lead", "index")
#: The time is among the values to tell a row with a null Δ from no row.
_VALUES = ("delta", "ratio", "t_s")
_READ = (*KEYS, "is_end", "lead", "index", "delta", "ratio")


def time_courses(
    changes: pl.LazyFrame, settings: GroupSettings | None = None, step_s: float | None = None
) -> pl.DataFrame:
    """Return the table ``time_courses``: Δ and |R| over the episodes still occluded.

    ``step_s`` is the one that ``changes`` was made with; by default it is read from the table.
    """
    settings, step_s = settings or GroupSettings(), step_s or grid_step_s(changes)
    return _summaries(pieces_of_query(changes, _READ), settings, step_s)


def index_responses(
    changes: pl.LazyFrame, courses: pl.DataFrame, settings: GroupSettings | None = None
) -> pl.DataFrame:
    """Return the table ``responses``: which index responds most, and soonest, in each lead.

    Pueyo compares the indices' mean |R| by eye. Here its value at the end ranks their size, and
    the time from which it stays above ``response_ratio`` ranks their speed.
    """
    settings = settings or GroupSettings()
    at_one_time = changes.filter("is_end").with_columns(t_s=0.0)
    ends = _summaries(pieces_of_query(at_one_time, _READ), settings, step_s=1.0)
    lead = ("group", "pooled", "lead")
    return RESPONSES.conform(
        ends.select(name for name in RESPONSES.schema if name in ends)
        .join(
            _response_times(courses, settings.response_ratio),
            on=_CELL,
            how="left",
            nulls_equal=True,
            maintain_order="left",
        )
        .with_columns(
            size_rank=pl.col("ratio_abs_mean").rank("min", descending=True).over(lead),
            speed_rank=pl.col("response_s").rank("min").over(lead),
        )
    )


def _response_times(courses: pl.DataFrame, threshold: float) -> pl.DataFrame:
    """Interpolate each course's last rise through the threshold, if it then stays above."""
    size, t_s, n = pl.col("ratio_abs_mean"), pl.col("t_s"), pl.col("n_ratio")
    shown = courses.filter(n > 0, n >= MIN_SHARE_OCCLUDED * n.max().over(_CELL)).sort("t_s")
    # Δ is 0 at the start, which is the point before the first.
    before, before_s = size.shift(fill_value=0.0), t_s.shift(fill_value=0.0)
    crossing_s = before_s + (t_s - before_s) * (threshold - before) / (size - before)
    last_rise_s = crossing_s.filter(before < threshold, size >= threshold).last()
    return shown.group_by(_CELL).agg(response_s=pl.when(size.last() >= threshold).then(last_rise_s))


def _summaries(pieces: Iterator[Piece], settings: GroupSettings, step_s: float) -> pl.DataFrame:
    """Return the rows of ``time_courses``, for each group and for all together."""
    spool = Spool(pieces, (*KEYS, "is_end"), _VALUES)
    if spool.keys is None:
        return TIME_COURSES.frame({})
    keys = counted(spool.keys.lazy(), settings).filter(on_grid(step_s)).unique().collect()
    parts = (_summarise(courses, settings) for courses in courses_in(spool, keys, step_s))
    found = joined(TIME_COURSES, chain.from_iterable(parts))
    return found.sort(
        pl.col("index").cast(pl.Enum(in_index_order(found["index"].unique()))),
        "pooled",
        "group",
        pl.col("lead").cast(pl.Enum(in_profile_order(found["lead"].unique()))),
        "t_s",
        nulls_last=True,
    )


def _summarise(courses: Courses, settings: GroupSettings) -> Iterator[Rows]:
    for group, pooled, episodes in courses.groups:
        values = courses.values if pooled else courses.values.take(episodes, axis=1)
        n_occluded = (~np.isnan(values[2])).sum(axis=0)
        if (there := n_occluded > 0).any():
            delta, ratio = values[:2] if there.all() else values[:2].compress(there, axis=2)
            patients = courses.episodes["patient"].gather(episodes)
            yield TIME_COURSES.of_columns(
                courses.cells(there, group, pooled)
                | {"n_occluded": n_occluded[there]}
                | summarise(delta, np.abs(ratio), patients, settings)
            )


def _run(inputs: CohortInputs) -> dict[Table, pl.DataFrame]:
    changes, settings = inputs.stream(CHANGES.name), inputs.settings
    pieces = inputs.pieces(CHANGES.name, _READ)
    courses = _summaries(pieces, settings.groups, settings.changes.step_s)
    return {TIME_COURSES: courses, RESPONSES: index_responses(changes, courses, settings.groups)}


GROUP_COURSES = CohortStatistic(
    "time_courses",
    2,
    _run,
    (TIME_COURSES, RESPONSES),
    reads=(CHANGES,),
    settings=("changes.step_s", "groups.episodes", "groups.confidence", "groups.response_ratio"),
    own_indices=True,
)
