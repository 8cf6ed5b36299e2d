"""Ranks the recordings by how much they need a look."""

from collections.abc import Callable

import polars as pl

from cohort.stats.declare import CohortInputs, CohortStatistic, Tables
from cohort.stats.indices import in_index_order
from cohort.tables.beats import BEATS, QUALITY
from cohort.tables.hfqrs import STRESS
from cohort.tables.occlusion import CHANGES
from cohort.tables.review_queue import REVIEW_QUEUE
from cohort.tables.study import EXCLUSIONS, RECORDINGS, WARNINGS

#: Points for a fault that takes the whole recording. A fault of some of it gets that share.
FAILED_POINTS, NO_BEATS_POINTS, REJECTED_POINTS = 5, 4, 2
WARNED_POINTS, NO_CHANGE_POINTS, OUTLIER_POINTS, NON_DIAGNOSTIC_POINTS = 1, 1, 0.5, 0.5
#: A smaller share of rejected beats or signal is usual, and goes unmentioned.
MIN_SHARE = 0.01
#: A change is an outlier beyond this many robust SDs of a group with at least this many occlusions.
OUTLIER_SDS, MIN_GROUP_SIZE = 5.0, 8
MAD_TO_SD = 1.4826

#: The points that each column gives a recording.
POINTS = {
    "failed": FAILED_POINTS * pl.col("failed"),
    "no_normal_beat": NO_BEATS_POINTS * pl.col("no_normal_beat"),
    "rejected_share": REJECTED_POINTS * pl.col("rejected_share"),
    "unusable_share": REJECTED_POINTS * pl.col("unusable_share"),
    "checks": WARNED_POINTS * (pl.col("checks").str.count_matches(" ", literal=True) + 1),
    "no_change": NO_CHANGE_POINTS * pl.col("no_change"),
    "non_diagnostic": NON_DIAGNOSTIC_POINTS * pl.col("non_diagnostic"),
    "outlier_index": OUTLIER_POINTS * pl.col("outlier_index").is_not_null(),
}

Scan = Callable[[str], pl.LazyFrame]


def review_queue(table: Scan, *, analysed: bool = True) -> pl.DataFrame:
    """Return the rows of ``review_queue``. Unless ``analysed``, to lack beats is no fault."""
    rows = _collect(table(RECORDINGS.name).select("recording", "patient", "status"))
    beats = _beats(table)
    for found in (beats, _unusable(table), _checks(table), *_changes(table, beats)):
        rows = rows.join(found, "recording", "left")
    excluded = table(EXCLUSIONS.name).filter(analysis="study", reason="review")
    counts = ~_is_among(excluded)
    is_failed = pl.col("status") == "failed"
    rows = rows.with_columns(
        pl.col("no_change").fill_null(False),
        failed=counts & is_failed,
        no_normal_beat=counts & ~is_failed & ~pl.col("has_normal").fill_null(not analysed),
        non_diagnostic=_is_among(table(STRESS.name).filter(verdict="non_diagnostic")),
    )
    rows = rows.with_columns(points=pl.sum_horizontal(POINTS.values()).round(6))
    rows = rows.select(REVIEW_QUEUE.schema.names()).cast(REVIEW_QUEUE.schema)
    return rows.sort("points", "recording", descending=[True, False])


def _collect(rows: pl.LazyFrame) -> pl.DataFrame:
    return rows.collect(engine="streaming")


def _is_among(rows: pl.LazyFrame) -> pl.Expr:
    return pl.col("recording").is_in(
        _collect(rows.select("recording").unique())["recording"].implode()
    )


def _mentioned(share: pl.Expr) -> pl.Expr:
    return pl.when(share >= MIN_SHARE).then(share).cast(pl.Float32)


def _beats(table: Scan) -> pl.DataFrame:
    is_odd = pl.col("label") != "normal"
    counts = table(BEATS.name).group_by("recording").agg(n=pl.len(), n_odd=is_odd.sum())
    return _collect(counts).select(
        "recording",
        has_normal=pl.col("n_odd") < pl.col("n"),
        rejected_share=_mentioned(pl.col("n_odd") / pl.col("n")),
    )


def _unusable(table: Scan) -> pl.DataFrame:
    lost = 1 - pl.col("usable_share").cast(pl.Float64)
    rows = table(QUALITY.name)
    rows = rows.filter(_is_among(rows.filter(lost >= MIN_SHARE)))  # spares a group for each other
    leads = rows.group_by("recording").agg(share=lost.mean(), n=(lost > 0).sum())
    share = _mentioned(pl.col("share"))
    return _collect(
        leads.select("recording", unusable_share=share, n_unusable_leads="n").drop_nulls()
    )


def _checks(table: Scan) -> pl.DataFrame:
    warned = _collect(table(WARNINGS.name).select("recording", "check").drop_nulls().unique())
    return warned.sort("check").group_by("recording").agg(checks=pl.col("check").str.join(" "))


def _changes(table: Scan, beats: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Find the occlusions without a Δ, and those that sway their group's mean."""
    ends = table(CHANGES.name).filter("is_end", pl.col("delta").is_not_null())
    episodes = _collect(table("episodes").select("episode", "recording"))
    unmeasured = episodes.join(beats.filter("has_normal"), "recording", "semi").join(
        _collect(ends.select("episode").unique()), "episode", "anti"
    )
    first = in_index_order(_collect(ends.select("index").unique())["index"])[:1]
    by_episode = ends.filter(pl.col("index").is_in(first)).group_by(
        "episode", "recording", "group", "index"
    )
    sizes = _collect(by_episode.agg(square=pl.col("delta").pow(2).mean()))
    rms = pl.col("square").sqrt()  # of Δ, over the leads
    excess = rms - rms.median()
    spread = MAD_TO_SD * excess.abs().median()
    is_far = (pl.len() >= MIN_GROUP_SIZE) & (spread > 0) & (excess > OUTLIER_SDS * spread)
    return (
        unmeasured.select("recording").unique().with_columns(no_change=True),
        sizes.filter(is_far.over("group")).select("recording", outlier_index="index").unique(),
    )


def _run(inputs: CohortInputs) -> Tables:
    return {REVIEW_QUEUE: review_queue(inputs.stream)}


RANKING = CohortStatistic(
    "review_queue",
    1,
    _run,
    (REVIEW_QUEUE,),
    (RECORDINGS, BEATS, QUALITY, CHANGES, STRESS, WARNINGS, EXCLUSIONS),
)
