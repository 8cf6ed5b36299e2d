"""What became of a reviewer's corrections, and the automatic values that they replaced."""

import polars as pl

from cohort.tables.declare import LEAD, Column, Table

APPLIED, UNMATCHED, REFUSED = "applied", "unmatched", "refused"

NUMBER = Column(
    "number",
    pl.Int32,
    "The correction's place among those of its recording, from 1. `reviewed` and the exclusion of "
    "a whole recording do not count.",
)

CORRECTION_OUTCOMES = Table(
    "correction_outcomes",
    "correction within a recording, except an exclusion that is listed in `exclusions`",
    "recording",
    (
        NUMBER,
        Column("action", pl.String, "Its action, as in `corrections`."),
        Column(LEAD.name, pl.String, "The lead that it names."),
        Column("time_s", pl.Float64, "The time that it names, or its span's start.", "s"),
        Column(
            "outcome",
            pl.String,
            "`applied`; `unmatched` if what it names is not there; `refused` if it cannot be done.",
        ),
        Column("n_changed", pl.Int32, "How many beats, marks, leads or ST episodes it changed."),
        Column("detail", pl.String, "Why it did nothing, or did only a part."),
    ),
)

CORRECTED_VALUES = Table(
    "corrected_values",
    "value that a correction changed",
    "recording",
    (
        NUMBER,
        Column("time_s", pl.Float64, "The beat's time, or that of the ST episode's extreme.", "s"),
        Column(LEAD.name, pl.String, "The lead; null for a beat and its label."),
        Column(
            "what",
            pl.String,
            "`beat` if one was added or deleted, `label`, `st_episode`, or a column of `measures`.",
        ),
        Column("automatic", pl.Float64, "The number without the correction, in its column's unit."),
        Column("corrected", pl.Float64, "The number with it."),
        Column("automatic_label", pl.String, "The beat's label or episode's kind without it."),
        Column("corrected_label", pl.String, "The label or kind with it."),
    ),
)
