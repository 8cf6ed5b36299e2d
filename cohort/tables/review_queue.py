"""The order in which to review the recordings, with what speaks against each."""

import polars as pl

from cohort.tables.declare import PATIENT, RECORDING, Column, Table

REVIEW_QUEUE = Table(
    "review_queue",
    "recording, the most doubtful first",
    "cohort",
    (
        RECORDING,
        PATIENT,
        Column("points", pl.Float32, "The weighted sum of its doubts; 0 if it has none."),
        Column("failed", pl.Boolean, "It could not be processed."),
        Column("no_normal_beat", pl.Boolean, "It was analysed, and has no normal beat."),
        Column("rejected_share", pl.Float32, "The share of beats that are not normal, from 1%."),
        Column("unusable_share", pl.Float32, "The share of its signal in bad spans, from 1%."),
        Column("n_unusable_leads", pl.Int32, "The recorded leads that hold those spans."),
        Column("checks", pl.String, "The checks that warned of it, with spaces between them."),
        Column("no_change", pl.Boolean, "It has an occlusion without any Δ."),
        Column("non_diagnostic", pl.Boolean, "It has a non-diagnostic stress test."),
        Column("outlier_index", pl.String, "The index whose Δ is far above its group's, if any."),
    ),
)
