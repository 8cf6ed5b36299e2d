"""Wave marks and indices, for each beat and lead."""

from functools import partial
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cohort.analyses.beats import BEATS_ANALYSIS
from cohort.analyses.declare import Analysis, Inputs
from cohort.analyses.ecg import Ecg
from cohort.analyses.measures.delineation import (
    BeatList,
    Delineation,
    delineate,
    loop_rows,
    measured_leads,
)
from cohort.analyses.measures.moves import Moves, with_moves
from cohort.analyses.measures.st_point import late_points, st_delays_s
from cohort.analyses.measures.time_scale import time_scale
from cohort.analyses.measures.unmeasured import (
    WHOLE_BEAT_S,
    Measured,
    drop_p_waves,
    drop_unreal_marks,
    missing_indices,
    touching,
)
from cohort.kernels.arrays import Doubles, Flags
from cohort.kernels.baseline import fit_baseline, subtract_baseline
from cohort.kernels.indices import Windows, measure_beats
from cohort.kernels.loop import project_loop
from cohort.kernels.normalise import normalisation_gain
from cohort.kernels.waves.delineate import Rules
from cohort.kernels.waves.layout import P_ONSET, QRS_END, QRS_ONSET, T_END, Q
from cohort.leads import ORTHOGONAL
from cohort.settings.measures import MeasureSettings
from cohort.tables.beats import BAD_SPANS, BEATS, LABELS
from cohort.tables.declare import Table
from cohort.tables.measures import MARKS, MEASURED, MEASURES
from cohort.tables.rows import Coded, Rows
from cohort.tables.study import EXCLUSIONS, WARNINGS

#: Other beats give the baseline a knot only this far from normal ones: they may start on a T wave.
LONE_BEAT_S = 2.0
MARGIN_S = 2.0

MEASURED_RECORD = np.dtype(
    [(c.name, np.float64 if c.dtype == pl.Float64 else np.float32) for c in MEASURED], align=True
)
_FROM_BEATS = ("beat", "time_s", "rr_ms")
_KINDS = {label: kind for kind, label in enumerate(LABELS)}
_WAVES = ("Q", "R", "S", "R'")
#: The name of each set of waves, at the number whose bits say which are present.
PATTERNS = (
    None,
    *(
        "".join(wave for bit, wave in enumerate(_WAVES) if bits >> bit & 1) if bits != 4 else "QS"
        for bits in range(1, 16)
    ),
)


def measure(inputs: Inputs, rules: Rules | None = None) -> dict[Table, Rows]:
    """Delineate every beat in every lead, remove the baseline and measure the indices."""
    return with_moves(inputs, partial(_measure, inputs, rules))


def _measure(inputs: Inputs, rules: Rules | None, moves: Moves | None) -> dict[Table, Rows]:
    ecg, settings = inputs.ecg, inputs.settings.measures
    listed, spans = inputs.tables[BEATS.name], inputs.tables[BAD_SPANS.name]
    if not listed.height:
        return {}
    leads, time_s = measured_leads(ecg), listed["time_s"]
    kinds = np.array([_KINDS[label] for label in listed["label"].tolist()])
    normal, paced = kinds == _KINDS["normal"], kinds == _KINDS["paced"]
    scale = time_scale(ecg, time_s[normal], settings.time_scale)
    beats = BeatList(time_s, kinds, ~touching(spans, leads, time_s, WHOLE_BEAT_S / scale), scale)
    usable = beats.clean & normal

    found = delineate(ecg, beats, settings, rules or Rules())
    drop_unreal_marks(found.marks_s, spans, leads, time_s, scale)
    exclusions = drop_p_waves(found.marks_s, listed)
    if xyz := list(loop_rows(ecg)):
        usable[-1] = usable[xyz].all(axis=0)
        found.marks_s[:, -1, np.isnan(found.marks_s[QRS_ONSET, xyz]).any(axis=0)] = np.nan
    found = moves.applied_to(found) if moves else found
    found.knots_uv[np.isnan(found.marks_s[QRS_ONSET]) | ~_gives_knot(beats)] = np.nan
    patterns = _patterns(found, has_loop=bool(xyz))
    delays_s = st_delays_s(time_s, scale)
    windows = Windows(settings.slope_window_ms, settings.level_window_ms, scale)
    measured = _measure_leads(ecg, time_s, found, usable, paced, delays_s, windows)

    warnings = late_points(time_s, delays_s, usable.any(axis=0))
    if scale > 1 and not settings.time_scale:
        message = (
            f"The QRS complexes are about {scale:.1f} times shorter than an adult's, so the "
            "windows of every mark, slope and level were shortened as much. Set "
            "measures.time_scale to use one factor for all recordings. In an adult, check the "
            "sampling rate."
        )
        warnings.append({"check": "short_waves", "message": message})
    exclusions += missing_indices(leads, found.marks_s, measured, usable, paced)
    columns = {
        **{name: values.ravel() for name, values in measured.items()},
        **_gain_columns(time_s, measured, usable, settings),
        **{name: np.tile(listed[name], len(leads)) for name in _FROM_BEATS},
        "lead": Coded.repeating(leads, time_s.size),
        "usable": usable.ravel(),
        "qrs_pattern": patterns,
        **_mark_columns(found),
    }
    notes = (EXCLUSIONS, exclusions), (WARNINGS, warnings)
    tables = {table: table.of_dicts(rows) for table, rows in notes if rows}
    return {MEASURES: MEASURES.of_columns(columns)} | tables


def _patterns(found: Delineation, *, has_loop: bool) -> Coded:
    """Name each complex, while its marks are still those of the waves that exist."""
    present = ~np.isnan(found.marks_s[Q:QRS_END])
    bits = np.packbits(present, axis=0, bitorder="little")[0]
    if has_loop:  # its R is the loop's tip, whatever the order
        bits[-1] = 0
    return Coded(PATTERNS, bits.ravel())


def _mark_columns(found: Delineation) -> dict[str, NDArray[Any]]:
    marks_s = found.marks_s.reshape(len(MARKS), -1)
    return {
        **{mark.name: times_s for mark, times_s in zip(MARKS, marks_s, strict=True)},
        "pr_ms": ((marks_s[QRS_ONSET] - marks_s[P_ONSET]) * 1000).astype(np.float32),
        "qt_ms": ((marks_s[T_END] - marks_s[QRS_ONSET]) * 1000).astype(np.float32),
        "isoelectric_s": np.where(np.isnan(found.knots_uv), np.nan, found.knots_s).ravel(),
        "isoelectric_uv": found.knots_uv.ravel(),
    }


def _gain_columns(
    time_s: Doubles, measured: Measured, usable: Flags, settings: MeasureSettings
) -> dict[str, NDArray[Any]]:
    limits = settings.gain_window_s, settings.gain_min_r_share
    r_uv = measured["r_amp_uv"]
    # A deep Q or a tall R′ dwarfs R as a deep S does.
    depth_uv = np.fmin(measured["q_amp_uv"], measured["s_amp_uv"])
    depth_uv -= np.fmax(measured["r_prime_amp_uv"] - r_uv, 0)
    leads = zip(r_uv, depth_uv, usable, strict=True)
    gain = np.concatenate([normalisation_gain(time_s, *lead, *limits) for lead in leads])
    return {"gain": np.where(np.isnan(gain), np.float32(1), gain), "normalised": ~np.isnan(gain)}


def _gives_knot(beats: BeatList) -> Flags:
    is_normal = beats.kinds == _KINDS["normal"]
    normal_s = beats.time_s[is_normal]
    before = np.searchsorted(normal_s, beats.time_s - LONE_BEAT_S)
    return is_normal | (before == np.searchsorted(normal_s, beats.time_s + LONE_BEAT_S))


def _measure_leads(
    ecg: Ecg,
    time_s: Doubles,
    found: Delineation,
    usable: Flags,
    paced: Flags,
    delays_s: Doubles,
    windows: Windows,
) -> Measured:
    """Measure the indices, and settle the QRS peaks among the marks."""
    fs_hz, n_signals = float(ecg.fs_hz), len(ecg.leads)
    measured = {
        column.name: np.empty(usable.shape, MEASURED_RECORD[column.name]) for column in MEASURED
    }
    knots_s = found.knots_s if found.knots_s.ndim == 2 else [found.knots_s] * n_signals
    splines = [fit_baseline(knots_s[i], found.knots_uv[i], usable[i]) for i in range(n_signals)]
    samples = np.clip(time_s * fs_hz, 0, ecg.n_samples - 1)
    for window in ecg.windows(MARGIN_S):
        part = slice(*np.searchsorted(samples, (window.core_start, window.core_stop)))
        shape = usable[:, part].shape
        rows = np.full(1, np.nan, MEASURED_RECORD).repeat(shape[0] * shape[1]).reshape(shape)
        buffers_uv = np.empty((4, window.signal_uv.shape[1]), np.float32)
        for row, lead in enumerate(measured_leads(ecg)):
            lead_uv = buffers_uv[ORTHOGONAL.index(lead) if lead in ORTHOGONAL else 3]
            # The next beat comes along, because its direction ends the last one's loop lead.
            marks_s = found.marks_s[:, row, part.start : part.stop + 1].T.copy()
            if row < n_signals:
                subtract_baseline(window.signal_uv[row], window.start, fs_hz, splines[row], lead_uv)
            else:
                project_loop(buffers_uv[:3], window.start, fs_hz, marks_s, lead_uv)
            measure_beats(
                lead_uv,
                window.start,
                fs_hz,
                marks_s,
                paced[part],
                delays_s[part],
                windows,
                rows[row],
            )
            found.marks_s[:, row, part] = marks_s[: part.stop - part.start].T
        for name, values in measured.items():
            values[:, part] = rows[name]
    return measured


MEASURES_ANALYSIS = Analysis(
    "measures", 4, measure, (MEASURES,), settings=("measures",), needs=(BEATS_ANALYSIS,)
)
