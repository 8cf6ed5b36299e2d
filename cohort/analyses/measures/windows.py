"""Turns a recording's delineation into the columns of ``measures``, window by window."""

from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cohort.analyses.declare import Inputs, Row
from cohort.analyses.ecg import Window
from cohort.analyses.measures.corrected import SPLINE_REACH_S
from cohort.analyses.measures.delineation import (
    MARGIN_S,
    BeatList,
    Delineation,
    loop_rows,
    measured_leads,
)
from cohort.analyses.measures.moves import Moves
from cohort.analyses.measures.st_point import st_delays_s
from cohort.analyses.measures.unmeasured import (
    WITHOUT_P,
    drop_unreal_marks,
    missing_indices,
    missing_p_waves,
)
from cohort.analyses.spill import by_lead_and_beat
from cohort.kernels.all_leads import measure_leads
from cohort.kernels.arrays import Flags
from cohort.kernels.indices import Windows
from cohort.kernels.waves.layout import N_MARKS, P_ONSET, P_PEAK, QRS_ONSET, T_END, R
from cohort.tables.beats import BAD_SPANS, BEATS, LABELS
from cohort.tables.measures import INDICES, MARKS, MEASURED

#: Other beats give the baseline a knot only this far from normal ones: they may start on a T wave.
LONE_BEAT_S = 2.0

MEASURED_RECORD = np.dtype(
    [(c.name, np.float64 if c.dtype == pl.Float64 else np.float32) for c in MEASURED], align=True
)
NO_INDICES = np.full(1, np.nan, MEASURED_RECORD)
_WAVES = ("Q", "R", "S", "R'")
#: The name of each set of waves, at the number whose bits say which are present.
PATTERNS = (
    None,
    *(
        "".join(wave for bit, wave in enumerate(_WAVES) if bits >> bit & 1) if bits != 4 else "QS"
        for bits in range(1, 16)
    ),
)
_MARKS, _INDICES = ([column.name for column in columns] for columns in (MARKS, INDICES))
_FURTHER = [column.name for column in MEASURED if column not in INDICES]
_FROM_BEATS = ("beat", "time_s", "rr_ms")


class Measurer:
    """Measures a recording's beats. Only a window's rows are held, unless the table is small."""

    def __init__(
        self, inputs: Inputs, beats: BeatList, found: Delineation, moves: Moves | None
    ) -> None:
        self._ecg, self._beats, self._found, self._moves = inputs.ecg, beats, found, moves
        self._listed, self._spans = inputs.tables[BEATS.name], inputs.tables[BAD_SPANS.name]
        self._leads, self._xyz = measured_leads(self._ecg), list(loop_rows(self._ecg))
        settings, scale = inputs.settings.measures, beats.time_scale
        self._windows = Windows(settings.slope_window_ms, settings.level_window_ms, scale)
        self._paced = beats.kinds == LABELS.index("paced")
        is_normal, rhythms = beats.kinds == LABELS.index("normal"), self._listed["rhythm"]
        self._without_p = {name: rhythms == name for name in set(rhythms).intersection(WITHOUT_P)}
        self._has_no_knot = None if is_normal.all() else ~_gives_knot(beats, is_normal)
        self._axes = np.full(len(self._leads), 3)
        #: (lead, beat).
        self.usable = beats.clean & is_normal
        if self._xyz:
            self._axes[self._xyz] = range(3)
            self.usable[-1] = self.usable[self._xyz].all(axis=0)
        self.delays_s = st_delays_s(beats.time_s, scale)
        # A lead's indices are judged on its usable beats, or on all beats if none is usable.
        self._judged = self.usable | ~self.usable.any(axis=1, keepdims=True)
        self._has_mark = np.zeros((N_MARKS, len(self._leads)), bool)
        self._has_index = np.zeros((len(INDICES), len(self._leads)), bool)
        self._has_p_wave = False

    def columns(self) -> dict[str, Any]:
        """Return (lead, beat) arrays, which are ``Spilled`` for a long recording."""
        ecg, time_s, whole = self._ecg, self._beats.time_s, dict[str, Any]()
        if not ecg.is_windowed:
            return self._measure(next(ecg.windows(0.0)), *[slice(0, time_s.size)] * 2)
        samples = np.clip(time_s * ecg.fs_hz, 0, ecg.n_samples - 1)
        for window in ecg.windows(MARGIN_S):
            first, stop = samples.searchsorted((window.core_start, window.core_stop)).tolist()
            if first == stop:
                continue
            reach_s = time_s[first] - SPLINE_REACH_S, time_s[stop - 1] + SPLINE_REACH_S
            low, high = time_s.searchsorted(reach_s).tolist()
            near = slice(max(low - 1, 0), min(high + 1, time_s.size))
            for name, values in self._measure(window, slice(first, stop), near).items():
                if name not in whole:
                    whole[name] = by_lead_and_beat(self.usable.shape, values.dtype)
                whole[name][:, first:stop] = values
        return whole

    def exclusions(self) -> list[Row]:
        """Say what could not be measured, once the columns are made."""
        has_qrs, has_r = self._has_mark[QRS_ONSET], self._has_mark[R]
        is_paced = (self._paced | ~self._judged).all(axis=1)
        return [
            *missing_p_waves(self._beats.time_s, self._without_p, self._has_p_wave),
            *missing_indices(self._leads, self._has_index, has_qrs, has_r, is_paced),
        ]

    def _measure(self, window: Window, part: slice, near: slice) -> dict[str, NDArray[Any]]:
        """Measure some beats, with the baseline through the knots of those that are ``near``."""
        found, shape = self._settled(near), (len(self._leads), part.stop - part.start)
        own = slice(part.start - near.start, part.stop - near.start)
        rows, patterns = NO_INDICES.repeat(shape[0] * shape[1]), np.empty(shape, np.uint8)
        rows = rows.reshape(shape)
        measure_leads(
            window.signal_uv,
            window.start,
            float(self._ecg.fs_hz),
            found.marks_s,
            (found.knots_s, found.knots_uv, np.ascontiguousarray(self.usable[:, near])),
            self._axes,
            own.start,
            self._paced[part],
            self.delays_s[part],
            self._windows,
            rows,
            patterns,
        )
        marks_s, knots_uv = found.marks_s[..., own], found.knots_uv[:, own]
        indices, judged = np.array([rows[name] for name in _INDICES]), self._judged[:, part]
        has_mark = marks_s == marks_s
        self._has_p_wave |= bool(has_mark[P_PEAK].any())
        self._has_mark |= (has_mark & judged).any(axis=2)
        self._has_index |= ((indices == indices) & judged).any(axis=2)
        return {
            **dict(zip(_MARKS, marks_s, strict=True)),
            **dict(zip(_INDICES, indices, strict=True)),
            **{name: rows[name] for name in _FURTHER},
            **{name: self._listed[name][None, part].repeat(shape[0], 0) for name in _FROM_BEATS},
            "usable": self.usable[:, part],
            "qrs_pattern": patterns,
            "pr_ms": ((marks_s[QRS_ONSET] - marks_s[P_ONSET]) * 1000).astype(np.float32),
            "qt_ms": ((marks_s[T_END] - marks_s[QRS_ONSET]) * 1000).astype(np.float32),
            "isoelectric_s": np.where(np.isnan(knots_uv), np.nan, found.knots_s[:, own]),
            "isoelectric_uv": knots_uv,
        }

    def _settled(self, near: slice) -> Delineation:
        """Return some beats' marks and (lead, beat) knots: the real ones, and a reviewer's."""
        # A copy, unless these are all the beats: the next window starts from the same marks.
        copy = True if self._ecg.is_windowed else None
        marks_s = np.array(self._found.marks_s[..., near], order="C", copy=copy)
        knots_uv = np.array(self._found.knots_uv[:, near], order="C", copy=copy)
        knots_s = self._found.knots_s[None, near].repeat(len(self._leads), axis=0)
        time_s, scale = self._beats.time_s[near], self._beats.time_scale
        drop_unreal_marks(marks_s, self._spans, self._leads, time_s, scale)
        for within in self._without_p.values():
            marks_s[:QRS_ONSET, :, within[near]] = np.nan
        is_unmarked = np.isnan(marks_s[QRS_ONSET])
        if self._xyz and is_unmarked.any():
            marks_s[:, -1, is_unmarked[self._xyz].any(axis=0)] = np.nan
        found = Delineation(marks_s, knots_s, knots_uv)
        if self._moves:
            self._moves.write_into(found, near)
        knots_uv[np.isnan(marks_s[QRS_ONSET])] = np.nan
        if self._has_no_knot is not None:
            knots_uv[:, self._has_no_knot[near]] = np.nan
        return found


def _gives_knot(beats: BeatList, is_normal: Flags) -> Flags:
    normal_s = beats.time_s[is_normal]
    before = normal_s.searchsorted(beats.time_s - LONE_BEAT_S)
    return is_normal | (before == normal_s.searchsorted(beats.time_s + LONE_BEAT_S))
