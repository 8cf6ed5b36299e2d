"""Tables that describe the study: what went in, and what was left out."""

import polars as pl

from cohort.tables.declare import (
    EPISODE,
    GROUP,
    LEAD,
    PATIENT,
    PHASE,
    RECORDING,
    STRETCH,
    Column,
    Table,
)

START = Column("start_s", pl.Float64, "Its start; null means the recording's start.", "s")
END = Column("end_s", pl.Float64, "Its end; null means the recording's end.", "s")

RECORDINGS = Table(
    "recordings",
    "recording",
    "cohort",
    (
        RECORDING,
        PATIENT,
        GROUP,
        Column("status", pl.String, "`ok` or `failed`."),
        Column("reason", pl.String, "Why it failed."),
        Column("kind", pl.String, "`signal`, or `series` for imported per-beat indices."),
        Column("fs_hz", pl.Float64, "The sampling rate of the analysed leads.", "Hz"),
        Column("duration_s", pl.Float64, "Its length.", "s"),
        Column("n_leads", pl.Int32, "How many ECG leads were recorded."),
        Column("content_hash", pl.String, "XXH3-128 of its samples and their calibration."),
    ),
    covariates=True,
)

CHANNELS = Table(
    "channels",
    "channel of a recording, ECG or not",
    "recording",
    (
        Column("signal", pl.Int32, "Which of the recording's signals holds it, from 0."),
        Column("name", pl.String, "Its label in the file."),
        Column(LEAD.name, pl.String, "Its name in tables."),
        Column("unit", pl.String, "Its unit; `uV` for every voltage."),
        Column("fs_hz", pl.Float64, "Its sampling rate.", "Hz"),
        Column("analysed", pl.Boolean, "Whether it is an ECG lead that was analysed."),
    ),
)

ANNOTATIONS = Table(
    "annotations",
    "beat in an annotation file that replaced detection",
    "recording",
    (
        Column("time_s", pl.Float64, "The beat's time.", "s"),
        Column("symbol", pl.String, "Its WFDB symbol."),
    ),
)

STRETCHES = Table(
    "stretches",
    "row of the manifest",
    "cohort",
    (RECORDING, STRETCH, PATIENT, GROUP, PHASE, START, END),
    covariates=True,
)

EPISODES = Table(
    "episodes",
    "occlusion",
    "cohort",
    (
        PATIENT,
        EPISODE,
        GROUP,
        Column("number", pl.Int32, "Its place among the patient's occlusions, from 1."),
        RECORDING,
        STRETCH,
        Column("start_s", pl.Float64, "The start of the occlusion.", "s"),
        Column("end_s", pl.Float64, "The end of the occlusion.", "s"),
        Column("control_recording", pl.String, "The recording of its control."),
        Column("control_stretch", pl.Int32, "The stretch of its control."),
        Column(
            "may_start_earlier",
            pl.Boolean,
            "It starts with its recording, so the artery may have been closed before.",
        ),
    ),
    covariates=True,
)

EXCLUSIONS = Table(
    "exclusions",
    "recording, lead or span that an analysis left out",
    "recording",
    (
        Column(LEAD.name, pl.String, "The lead; null means all leads."),
        START,
        END,
        Column("analysis", pl.String, "The analysis that left it out."),
        Column("reason", pl.String, "Why, as a short code such as `flat` or `too_short`."),
        Column("detail", pl.String, "Why, as a sentence with the figures."),
    ),
)

WARNINGS = Table(
    "warnings",
    "doubt about the input that did not stop its analysis",
    "recording",
    (
        Column("check", pl.String, "What raised it, such as `file` or `einthoven`."),
        Column("message", pl.String, "What was seen, and what to do about it."),
    ),
)

CORRECTIONS = Table(
    "corrections",
    "reviewer's correction that the run was given",
    "cohort",
    (
        Column(
            "action",
            pl.String,
            "`exclude`, `relabel`, `add`, `delete`, `move`, `swap`, `accept`, `reject` or "
            "`reviewed`.",
        ),
        Column("reason", pl.String, "The reviewer's reason."),
        PATIENT,
        RECORDING,
        LEAD,
        Column("start_s", pl.Float64, "The span's start, or the beat's or ST episode's time.", "s"),
        Column("end_s", pl.Float64, "The span's end.", "s"),
        Column("label", pl.String, "The beat's label, or the accepted ST episode's kind."),
        Column("mark", pl.String, "The mark that is moved, such as `t_end`."),
        Column("to_s", pl.Float64, "Its new time.", "s"),
        Column("by_ms", pl.Float64, "Or its shift from the automatic mark.", "ms"),
        Column("with_lead", pl.String, "The lead or electrode that `lead` is swapped with."),
        Column("scope", pl.String, "`shape` if it holds for every beat of that beat's shape."),
    ),
)

EVENTS = Table(
    "events",
    "event that the source marks, such as a contrast injection",
    "cohort",
    (
        RECORDING,
        Column("time_s", pl.Float64, "When it happened.", "s"),
        Column("event", pl.String, "What happened."),
    ),
)

ELECTRODES = Table(
    "electrodes",
    "lead and zone of the electrode layout",
    "cohort",
    (
        LEAD,
        Column("x", pl.Float64, "Its position across the unrolled torso, in the layout's unit."),
        Column("y", pl.Float64, "Its position up the torso, in the layout's unit."),
        Column("zone", pl.String, "A zone that it belongs to."),
    ),
)
