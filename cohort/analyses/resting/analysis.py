"""One row for a resting stretch, one for each of its leads, and its median beat."""

import math
from collections.abc import Iterator

import numpy as np

from cohort.analyses.declare import Analysis, Inputs, Row
from cohort.analyses.measures import MEASURES_ANALYSIS
from cohort.analyses.measures.unmeasured import WITHOUT_P
from cohort.analyses.resting.excerpt import Excerpt, choose_excerpt
from cohort.analyses.resting.median import MedianBeat, median_beat
from cohort.analyses.resting.spatial import NEEDS, spatial_values
from cohort.analyses.resting.waves import lead_columns
from cohort.kernels.arrays import Floats
from cohort.kernels.resting.median_beat import BEAT_SAMPLE
from cohort.kernels.waves.layout import P_END, P_ONSET, QRS_END, QRS_ONSET, T_END, T_PEAK
from cohort.phases import STEADY_PHASES
from cohort.tables.declare import Table
from cohort.tables.resting import (
    FAIR,
    GLOBAL_MARKS,
    GOOD,
    MEDIAN_BEATS,
    PACED,
    POOR,
    RESTING,
    RESTING_LEADS,
    UNUSABLE,
)
from cohort.tables.rows import Rows
from cohort.tables.study import EXCLUSIONS

#: The most noise, in µV, and the fewest beats of each grade. A good one also lacks no lead.
GRADE_LIMITS = {GOOD: (20.0, 5), FAIR: (40.0, 3)}
_MARKS = (P_ONSET, P_END, QRS_ONSET, QRS_END, T_PEAK, T_END)


def measure_resting(inputs: Inputs) -> dict[Table, Rows]:
    """Build the stretch's median beat and measure it. A stretch without one still has its row."""
    excerpt = choose_excerpt(inputs)
    beat = median_beat(inputs, excerpt) if excerpt else None
    row = {"quality": UNUSABLE, "n_beats": 0} | (_rhythm(excerpt) if excerpt else {})
    if excerpt is None or beat is None:
        detail = "No median beat: no lead has a clean, whole beat that is normal or paced."
        lack = EXCLUSIONS.of_dicts([inputs.span.exclusion("no_median_beat", detail)])
        return {RESTING: RESTING.of_dicts([row]), EXCLUSIONS: lack}

    columns = lead_columns(beat, excerpt, inputs.settings)
    row |= _intervals(beat, excerpt.rr_s) | _quality(beat, inputs.ecg.n_recorded)
    row |= spatial_values(beat, columns, inputs.settings.resting.transform)
    stored = {
        "lead": columns["lead"],
        "step_ms": np.full(len(beat.leads), beat.step_ms),
        "samples_uv": np.rint(beat.signal_uv),
    }
    tables = {
        RESTING: RESTING.of_dicts([row]),
        RESTING_LEADS: RESTING_LEADS.of_columns(columns),
        MEDIAN_BEATS: MEDIAN_BEATS.of_columns(stored),
    }
    if lacks := list(_lacks(inputs, beat, row, columns["t_amp_uv"])):
        tables[EXCLUSIONS] = EXCLUSIONS.of_dicts(lacks)
    return tables


def _rhythm(excerpt: Excerpt) -> Row:
    return {
        "rhythm": excerpt.rhythm,
        "rate_bpm": 60 / excerpt.rr_s,
        "first_beat_s": excerpt.time_s.item(0),
        "last_beat_s": excerpt.time_s.item(-1),
    }


def _intervals(beat: MedianBeat, rr_s: float) -> Row:
    marks_ms = [(beat.marks.item(mark) - BEAT_SAMPLE) * beat.step_ms for mark in _MARKS]
    p_onset_ms, p_end_ms, onset_ms, j_ms, _, t_end_ms = marks_ms
    qt_ms = t_end_ms - onset_ms
    return {
        **{column.name: at_ms for column, at_ms in zip(GLOBAL_MARKS, marks_ms, strict=True)},
        "p_ms": p_end_ms - p_onset_ms,
        "pr_ms": onset_ms - p_onset_ms,
        "qrs_ms": j_ms - onset_ms,
        "qt_ms": qt_ms,
        "qtc_bazett_ms": qt_ms / rr_s ** (1 / 2),
        "qtc_fridericia_ms": qt_ms / rr_s ** (1 / 3),
        "qtc_framingham_ms": qt_ms + 154 * (1 - rr_s),
        "qtc_hodges_ms": qt_ms + 1.75 * (60 / rr_s - 60),
    }


def _quality(beat: MedianBeat, n_recorded: int) -> Row:
    noise_uv = float(np.fmax.reduce(beat.noise_uv[: beat.n_recorded]))
    grades = (
        grade
        for grade, (most_uv, fewest) in GRADE_LIMITS.items()
        if noise_uv <= most_uv and beat.n_beats >= fewest
        if grade != GOOD or beat.n_recorded == n_recorded
    )
    return {"quality": next(grades, POOR), "noise_uv": noise_uv, "n_beats": beat.n_beats}


def _lacks(inputs: Inputs, beat: MedianBeat, row: Row, t_amp_uv: Floats) -> Iterator[Row]:
    """Say why each null of ``resting`` is one, and why a lead has no row."""
    ecg, exclusion = inputs.ecg, inputs.span.exclusion
    for lead in ecg.leads[: ecg.n_recorded]:
        if lead not in beat.leads:
            detail = f"Lead {lead} has no median beat: none of the beats is clean in it."
            yield exclusion("no_median_beat", detail, lead)
    if math.isnan(row["pr_ms"]):
        why = "the median beat shows no P wave clear of the T wave"
        if row["rhythm"] in (*WITHOUT_P, PACED):
            why = f"the rhythm is {row['rhythm']}"
        yield exclusion("no_p_wave", f"No P duration, PR interval or P axis: {why}.")
    if math.isnan(row["qt_ms"]):
        detail = "No QT interval and no measure of the T wave: it is flat or cut off in every lead."
        yield exclusion("no_t_wave", detail)
    elif np.isnan(t_amp_uv).all():
        detail = "No measure of the T wave: an ectopic beat or the median beat's end cuts it off."
        yield exclusion("no_t_wave", detail)
    if math.isnan(row["rate_bpm"]):
        yield exclusion("too_few_beats", "No rate and no QTc: no RR interval is known.")
    if needs := [text for name, text in NEEDS.items() if name not in row]:
        yield exclusion("missing_leads", f"Leads are missing: {'; '.join(needs)}.")


RESTING_ANALYSIS = Analysis(
    "resting",
    2,
    measure_resting,
    (RESTING, RESTING_LEADS, MEDIAN_BEATS),
    settings=("resting",),
    needs=(MEASURES_ANALYSIS,),
    phases=STEADY_PHASES,
)
