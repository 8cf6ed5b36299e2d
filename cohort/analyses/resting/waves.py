"""What is measured in each lead of a median beat."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cohort.analyses.measures.st_point import LONGEST_RR_S, delay_at_s
from cohort.analyses.measures.windows import NO_INDICES, PATTERNS
from cohort.analyses.resting.excerpt import Excerpt
from cohort.analyses.resting.median import MedianBeat
from cohort.kernels.indices import Windows, measure_beats
from cohort.kernels.resting.lead_waves import measure_waves
from cohort.kernels.resting.median_beat import N_SAMPLES
from cohort.kernels.waves.layout import QRS_END, QRS_ONSET, Q
from cohort.settings import Settings
from cohort.tables.resting import PACED, SHARED_INDICES, WAVE_VALUES, WIDE_QRS_MS
from cohort.tables.rows import Coded

#: A wide complex is fragmented only from this many notches and R′ waves.
WIDE_FRAGMENTS = 3

_RECORD = np.dtype([(column.name, np.float32) for column in WAVE_VALUES])
_NO_WAVES = np.full(1, np.nan, _RECORD)


def lead_columns(beat: MedianBeat, excerpt: Excerpt, settings: Settings) -> dict[str, Any]:
    """Return the columns of ``resting_leads``."""
    n_leads, least_uv = len(beat.leads), float(settings.measures.min_wave_uv)
    marks, waves = beat.marks[None].repeat(n_leads, axis=0), _NO_WAVES.repeat(n_leads)
    notch_uv = float(settings.resting.min_notch_uv)
    measure_waves(beat.signal_uv, marks, beat.step_ms, least_uv, notch_uv, waves)
    bits = np.packbits(~np.isnan(marks[:, Q:QRS_END]), axis=1, bitorder="little")[:, 0]
    indices = _indices(beat, marks, excerpt, settings)

    adult_qrs_ms = (beat.marks[QRS_END] - beat.marks[QRS_ONSET]) * beat.step_ms * excerpt.time_scale
    least = WIDE_FRAGMENTS if adult_qrs_ms >= WIDE_QRS_MS else 1
    fragments = (waves["n_notches"] + (waves["r_prime_amp_uv"] > 0)).tolist()
    return {
        "lead": beat.leads,
        "qrs_pattern": Coded(PATTERNS, bits),
        "fragmented": [n >= least if n == n else None for n in fragments],
        "noise_uv": beat.noise_uv,
        **{column.name: waves[column.name] for column in WAVE_VALUES},
        **{column.name: indices[column.name] for column in SHARED_INDICES},
    }


def _indices(
    beat: MedianBeat, marks: NDArray[np.float64], excerpt: Excerpt, settings: Settings
) -> NDArray[Any]:
    """Measure the per-beat indices in one call, with the leads laid end to end as if beats."""
    n_leads, scale, chosen = len(marks), excerpt.time_scale, settings.measures
    marks_s = (marks + N_SAMPLES * np.arange(n_leads)[:, None]) * (beat.step_ms / 1000)
    rr_s = excerpt.rr_s if excerpt.rr_s > 0 else LONGEST_RR_S
    rows = NO_INDICES.repeat(n_leads)
    measure_beats(
        beat.signal_uv.flatten(),
        0,
        1000 / beat.step_ms,
        marks_s,
        np.full(n_leads, excerpt.rhythm == PACED),
        np.full(n_leads, delay_at_s(rr_s, scale)),
        Windows(chosen.slope_window_ms, chosen.level_window_ms, scale),
        rows,
    )
    return rows
