"""ST episodes in ambulatory recordings, what only looked like one, and the burden."""

import polars as pl

from cohort.tables.declare import (
    GROUP,
    INDEX,
    LEAD,
    PATIENT,
    PHASE,
    RECORDING,
    STRETCH,
    Column,
    Outcomes,
    Table,
)
from cohort.tables.occlusion import INDEX_UNIT

ISCHEMIC, RATE_RELATED = "ischemic", "rate_related"
AXIS_SHIFT, CONDUCTION_CHANGE, NOISE = "axis_shift", "conduction_change", "noise"
REJECTED = "rejected"

NUMBER = Column("number", pl.Int32, "The episode's number in its stretch, by start, from 1.")
_SPAN = (
    Column("start_s", pl.Float64, "Its start.", "s"),
    Column("end_s", pl.Float64, "Its end.", "s"),
)
_TOTALS = (
    Column("judged_min", pl.Float64, "The time in which the ST level could be judged.", "min"),
    Column("n_episodes", pl.Int32, "The ischemic episodes that started."),
    Column("episode_min", pl.Float64, "The judged time inside ischemic episodes.", "min"),
    Column(
        "area_uv_min",
        pl.Float64,
        "The absolute deviation over that time; for all leads, the largest at each moment.",
        "µV·min",
    ),
)
TOTALS = tuple(column.name for column in _TOTALS)
_RATES = (
    Column("episodes_per_h", pl.Float64, "`n_episodes` for each judged hour.", "1/h"),
    Column("minutes_per_h", pl.Float64, "`episode_min` for each judged hour.", "min/h"),
    Column("area_per_h", pl.Float64, "`area_uv_min` for each judged hour.", "µV·min/h"),
)
#: Each total for a judged hour.
RATES = dict(zip((column.name for column in _RATES), TOTALS[1:], strict=True))

ST_EPISODES = Table(
    "st_episodes",
    "ST episode in one lead",
    "stretch",
    (
        NUMBER,
        LEAD,
        Column("kind", pl.String, "`ischemic`, or `rate_related` if the heart rate explains it."),
        Column("sign", pl.Int8, "1 for elevation and −1 for depression, from the reference."),
        *_SPAN,
        Column("peak_s", pl.Float64, "The time of its extreme.", "s"),
        Column("peak_uv", pl.Float32, "The deviation from the reference there, signed.", "µV"),
        Column("reference_uv", pl.Float32, "The reference level there.", "µV"),
        Column("area_uv_min", pl.Float32, "The absolute deviation over its judged time.", "µV·min"),
        Column("rate_before_bpm", pl.Float32, "The heart rate in the quiet time before.", "1/min"),
        Column("rate_at_peak_bpm", pl.Float32, "The heart rate at the extreme.", "1/min"),
        Column("rhythm", pl.String, "The `rhythm` of the beat at the extreme."),
        Column("quiet_start_s", pl.Float64, "The start of the quiet time before, if any.", "s"),
        Column("quiet_end_s", pl.Float64, "Its end.", "s"),
        Column(
            "is_cut",
            pl.Boolean,
            "It touches an end of the stretch or time that was not judged, so it may be longer.",
        ),
    ),
)

ST_SHIFTS = Table(
    "st_shifts",
    "change of the ST level in one lead that is no episode",
    "stretch",
    (
        LEAD,
        Column(
            "kind",
            pl.String,
            "`axis_shift`, `conduction_change`, `noise`, or an episode that a reviewer `rejected`.",
        ),
        *_SPAN,
        Column("change_uv", pl.Float32, "The step, or else the extreme, signed.", "µV"),
        Column(
            "qrs_change_percent",
            pl.Float32,
            "The largest step of a QRS amplitude or slope in any lead; null without a step.",
            "%",
        ),
        Column("qrs_change_ms", pl.Float32, "The leads' median step of the QRS duration.", "ms"),
    ),
)

ST_TREND = Table(
    "st_trend",
    "5 s of a lead, in a stretch that was searched for ST episodes",
    "stretch",
    (
        LEAD,
        Column("time_s", pl.Float64, "The middle of the 5 s.", "s"),
        Column("st_uv", pl.Float32, "The smoothed `st_adaptive_uv`; null if not judged.", "µV"),
        Column("reference_uv", pl.Float32, "The level from which deviation is measured.", "µV"),
        Column("rate_bpm", pl.Float32, "The heart rate.", "1/min"),
    ),
)

ST_EPISODE_CHANGES = Table(
    "st_episode_changes",
    "ST episode and index, in the episode's lead",
    "stretch",
    (
        NUMBER,
        LEAD,
        INDEX,
        Column("quiet_level", pl.Float32, "The median in the quiet time before.", INDEX_UNIT),
        Column("delta", pl.Float32, "Δ: the median around the extreme, less that.", INDEX_UNIT),
        Column("sigma", pl.Float32, "σ: the sample SD in the quiet time.", INDEX_UNIT),
        Column("ratio", pl.Float32, "R: Δ over σ, signed."),
    ),
)

ST_BURDEN = Table(
    "st_burden",
    "searched stretch and lead, and one for all its leads together",
    "stretch",
    (
        Column(
            LEAD.name, pl.String, "The lead; null for all, where episodes that overlap are one."
        ),
        *_TOTALS,
        *_RATES,
        Column("n_rate_related", pl.Int32, "The rate-related episodes, which the rest leave out."),
    ),
    outcomes=Outcomes(tuple(RATES), prefix="st_"),
)

ST_MINUTES = Table(
    "st_minutes",
    "minute of a searched stretch, over all leads",
    "stretch",
    (Column("start_s", pl.Float64, "The minute's start.", "s"), *_TOTALS),
)

ST_HOURS = Table(
    "st_hours",
    "searched stretch whose recording has a start time, and hour of the day",
    "cohort",
    (
        RECORDING,
        STRETCH,
        PATIENT,
        GROUP,
        PHASE,
        Column("hour", pl.Int32, "The hour of the day, from 0 to 23."),
        *_TOTALS,
        *_RATES,
    ),
)
