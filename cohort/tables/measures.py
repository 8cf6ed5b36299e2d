"""Wave marks and indices, for each beat and lead."""

import polars as pl

from cohort.tables.beats import BEAT, BEAT_TIME
from cohort.tables.declare import LEAD, Column, Outcomes, Table

MARKS = tuple(
    Column(name, pl.Float64, meaning, "s")
    for name, meaning in (
        ("p_onset_s", "The start of the P wave."),
        ("p_peak_s", "The peak of the P wave."),
        ("p_end_s", "The end of the P wave."),
        ("qrs_onset_s", "The start of the QRS complex."),
        ("q_s", "The Q wave's trough, or the lowest point before R; null in a QS complex."),
        ("r_s", "The peak of R, the first positive wave; null in a QS complex."),
        ("s_s", "The S or QS wave's trough, or the lowest point after R."),
        ("r_prime_s", "The peak of R′, a second positive wave; null if there is none."),
        ("qrs_end_s", "The end of the QRS complex, the J point."),
        ("t_peak_s", "The peak of the T wave."),
        ("t_end_s", "The end of the T wave."),
    )
)
#: As corrections name them.
MARK_NAMES = tuple(mark.name.removesuffix("_s") for mark in MARKS)

#: Indices that the normalisation gain multiplies.
SCALED_INDICES = (
    Column("st_j60_uv", pl.Float32, "The ST level, 60 ms after the J point.", "µV"),
    Column("r_amp_uv", pl.Float32, "The R amplitude.", "µV"),
    Column("s_amp_uv", pl.Float32, "The S amplitude, signed.", "µV"),
    Column("t_amp_uv", pl.Float32, "The T amplitude, signed.", "µV"),
    Column("upslope_uv_ms", pl.Float32, "The steepest rise from Q to R.", "µV/ms"),
    Column(
        "downslope_uv_ms",
        pl.Float32,
        "The steepest fall from R, or from the onset of a QS complex, to S; negative.",
        "µV/ms",
    ),
    Column("q_amp_uv", pl.Float32, "The level at `q_s`, signed; near 0 without a Q wave.", "µV"),
    Column(
        "terminal_slope_uv_ms", pl.Float32, "The steepest rise out of the S or QS wave.", "µV/ms"
    ),
    Column("st_j_uv", pl.Float32, "The ST level at the J point.", "µV"),
    Column("st_j80_uv", pl.Float32, "The ST level, 80 ms after the J point.", "µV"),
    Column(
        "st_adaptive_uv",
        pl.Float32,
        "The ST level at J+80 ms, or earlier above 100 beats a minute: at J+60 ms at 120.",
        "µV",
    ),
    Column(
        "st_slope_uv_ms", pl.Float32, "The ST segment's slope up to that moving point.", "µV/ms"
    ),
)

#: Every per-beat index that gets Δ and R.
INDICES = (
    *SCALED_INDICES,
    Column("qrs_ms", pl.Float32, "The QRS duration in this lead.", "ms"),
    Column("r_angle_deg", pl.Float32, "The QRS triangle's angle at the R wave.", "°"),
    Column("up_angle_deg", pl.Float32, "The QRS triangle's angle on the upstroke.", "°"),
    Column("down_angle_deg", pl.Float32, "The QRS triangle's angle on the downstroke.", "°"),
)

#: What the index kernel fills in for each beat and lead.
MEASURED = (
    *INDICES,
    Column("r_prime_amp_uv", pl.Float32, "The R′ amplitude.", "µV"),
    Column("upslope_s", pl.Float64, "The centre of the line that gives the upslope.", "s"),
    Column("downslope_s", pl.Float64, "The centre of the line that gives the downslope.", "s"),
)

MEASURES = Table(
    "measures",
    "beat and lead, ordered by beat within each lead",
    "recording",
    (
        BEAT,
        LEAD,
        BEAT_TIME,
        Column("usable", pl.Boolean, "The beat is normal and lies in no bad span of this lead."),
        *MARKS,
        *MEASURED,
        Column(
            "qrs_pattern",
            pl.String,
            "The waves that the complex has, such as `QRS`, `RSR'` or `QS`.",
        ),
        Column("isoelectric_s", pl.Float64, "The baseline's knot; null if the beat has none.", "s"),
        Column("isoelectric_uv", pl.Float32, "The recorded level at the baseline's knot.", "µV"),
        Column("rr_ms", pl.Float32, "The time since the beat before.", "ms"),
        Column("pr_ms", pl.Float32, "From the P onset to the QRS onset.", "ms"),
        Column("qt_ms", pl.Float32, "From the QRS onset to the T end.", "ms"),
        Column("gain", pl.Float32, "The normalisation gain: median R in 15 s over this R."),
        Column(
            "normalised",
            pl.Boolean,
            "False, with gain 1, if R is too small or the beat not usable.",
        ),
    ),
    outcomes=Outcomes((*(index.name for index in INDICES), "pr_ms", "qt_ms")),
)
