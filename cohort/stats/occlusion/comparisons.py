"""Each lead's Δ compared between the values of a manifest column."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import partial
from itertools import combinations

import numpy as np
import polars as pl

from cohort.errors import suggestion
from cohort.settings.occlusion import GroupSettings
from cohort.stats.declare import CohortInputs, CohortStatistic
from cohort.stats.inference.spread import column_spread
from cohort.stats.inference.two_samples import Draws, compare_samples
from cohort.stats.occlusion.selection import EndValues, counted, end_values, rows_by_value
from cohort.stats.results import stacked
from cohort.tables.declare import Table
from cohort.tables.occlusion import CHANGES
from cohort.tables.spatial import COMPARISONS
from cohort.tables.study import EXCLUSIONS

#: A numeric column with more different values is split at its median.
MAX_NUMERIC_LEVELS = 5
#: Only this many of a column's largest groups are compared, as pairs grow with the square.
MAX_GROUPS = 12
#: With more groups, keeping the resamples of every pair would take too much memory.
MAX_GROUPS_DRAWN_ONCE = 5


def compare_groups(
    changes: pl.LazyFrame, settings: GroupSettings | None = None
) -> dict[Table, pl.DataFrame]:
    """Return ``comparisons`` for each column of ``compare_by``, and ``exclusions``.

    Every two groups of at least two patients are compared at the end of the occlusion. The
    correction covers the leads of one pair and index, not the pairs or the indices.
    """
    settings = settings or GroupSettings()
    further = set(changes.collect_schema()) - set(CHANGES.schema)
    parts: list[pl.DataFrame] = []
    exclusions = []
    for by in dict.fromkeys(settings.compare_by):
        if by != "group" and by not in further:
            hint = suggestion(by, ["group", *sorted(further)])
            exclusions.append({"reason": "unknown_column", "detail": f"No column {by!r}. {hint}"})
            continue
        ends = counted(changes, settings).filter("is_end")
        episodes = ends.select("patient", "episode", by).unique().collect(engine="streaming")
        level = _level(episodes[by])
        sizes = episodes.group_by(level.alias("level")).agg(n=pl.col("patient").n_unique())
        sizes = sizes.sort("n", "level", descending=[True, False], nulls_last=True)
        compared = sizes.filter(pl.col("n") >= 2)["level"].head(MAX_GROUPS).to_list()
        if len(compared) < 2:
            detail = f"Comparing by {by} needs two groups of two or more patients."
            exclusions.append({"reason": "too_few_groups", "detail": detail})
            continue
        if left_out := sizes.height - len(compared):
            detail = (
                f"{left_out} of the {sizes.height} values of {by} are not compared: a group needs "
                f"two patients, and to be among the {MAX_GROUPS} largest."
            )
            exclusions.append({"reason": "small_groups", "detail": detail})
        draws = defaultdict[object, Draws](partial(Draws, settings.resamples, settings.seed))
        for values in end_values(changes, settings, [by]):
            levels = values.episodes.select(level).to_series()
            parts += _pairs(values, by, levels, compared, settings, draws)
    return {COMPARISONS: stacked(COMPARISONS, parts), EXCLUSIONS: EXCLUSIONS.from_rows(exclusions)}


def _level(values: pl.Series) -> pl.Expr:
    """Return the expression that names each episode's group."""
    text = pl.col(values.name).cast(pl.String)
    numbers = values.cast(pl.String).cast(pl.Float64, strict=False).fill_nan(None)
    is_numeric = values.name != "group" and (
        numbers.null_count() == values.null_count() or values.dtype.is_numeric()
    )
    if not is_numeric or numbers.drop_nulls().n_unique() <= MAX_NUMERIC_LEVELS:
        return text
    median = float(np.median(numbers.drop_nulls().to_numpy()))
    number = text.cast(pl.Float64).fill_nan(None)
    below = pl.when(number <= median).then(pl.lit(f"<= {median:g}"))
    return below.when(number > median).then(pl.lit(f"> {median:g}"))


def _pairs(
    values: EndValues,
    by: str,
    levels: pl.Series,
    compared: list[str | None],
    settings: GroupSettings,
    draws: Mapping[object, Draws],
) -> Iterator[pl.DataFrame]:
    groups = [(level, rows) for level, rows in rows_by_value(levels).items() if level in compared]
    resampling = settings.resamples, settings.confidence, settings.seed
    for (name_a, rows_a), (name_b, rows_b) in combinations(groups, 2):
        rows = np.union1d(rows_a, rows_b)
        about = {"by": by, "group_a": name_a, "group_b": name_b, "index": values.index}
        yield COMPARISONS.frame(
            {name: [value] * len(values.leads) for name, value in about.items()}
            | {"lead": values.leads}
            | compare_samples(
                values.delta[rows],
                values.patient[rows],
                np.isin(rows, rows_a),
                *resampling,
                draws[name_a, name_b] if len(groups) <= MAX_GROUPS_DRAWN_ONCE else None,
            )
            | column_spread(values.delta[rows_a], values.patients(rows_a), "delta_a")
            | column_spread(values.delta[rows_b], values.patients(rows_b), "delta_b")
        )


def _run(inputs: CohortInputs) -> dict[Table, pl.DataFrame]:
    return compare_groups(inputs.table(CHANGES.name), inputs.settings.groups)


GROUP_COMPARISONS = CohortStatistic(
    "comparisons",
    2,
    _run,
    (COMPARISONS,),
    reads=(CHANGES,),
    settings=(
        "groups.episodes",
        "groups.confidence",
        "groups.compare_by",
        "groups.resamples",
        "groups.seed",
    ),
    own_indices=True,
)
