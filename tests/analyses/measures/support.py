"""Real recordings, synthetic beats with known marks, and beat lists that are given, not found."""

from dataclasses import replace
from functools import cache

import numpy as np
import polars as pl

from benchmarks.frames import framed
from benchmarks.validation.wave_marks import Record, measures_of, read
from cohort.analyses.declare import Inputs, Span
from cohort.analyses.ecg import WINDOW_VALUES, Ecg
from cohort.analyses.measures import MEASURES_ANALYSIS
from cohort.recording import in_memory
from cohort.settings import resolve
from cohort.tables.beats import BAD_SPANS, BEATS
from cohort.tables.measures import MARKS, MEASURES
from cohort.tables.study import EXCLUSIONS
from tests.support import data

HEALTHY = "patient104/s0306lre"
SOME_PTB = (HEALTHY, "patient001/s0014lre", "patient005/s0031lre", "patient165/s0322lre")

#: Corners of a QRS complex, in ms from the beat's time and µV.
QRS = ((-40, 0), (-28, -150), (0, 1200), (26, -400), (46, 0))
QS = ((-40, 0), (-5, -900), (5, -700), (15, -1000), (46, 0))
WIDE = ((-80, 0), (-30, 1500), (30, 1300), (80, 0))


@cache
def ptb(name=HEALTHY, seconds=40):
    """Return the start of a PTB record's 12 leads, and its measures."""
    record = read(data("ptb", name), 0, seconds * 1000)
    record = replace(record, signal_uv=record.signal_uv[:12], leads=record.leads[:12])
    return record, measures_of(record)


def beat_train(
    time_s, duration_s, fs_hz=500, shapes=None, p_uv=120, t_uv=300, qt_s=0.38, pr_s=0.17
):
    """Return one lead of beats with straight strokes and half-sine P and T waves."""
    t = np.arange(round(duration_s * fs_hz)) / fs_hz
    lead_uv = np.random.default_rng(0).normal(0, 2, t.size)
    for at_s, shape in zip(time_s, shapes or [QRS] * len(time_s), strict=True):
        corners_ms, corners_uv = zip(*shape, strict=True)
        lead_uv += np.interp((t - at_s) * 1000, corners_ms, corners_uv)
        for start_s, length_s, height_uv in (
            (-0.04 - pr_s, 0.55 * pr_s, p_uv),
            (-0.04 + 0.55 * qt_s, 0.45 * qt_s, t_uv),
        ):
            lead_uv += height_uv * np.sin(np.pi * np.clip((t - at_s - start_s) / length_s, 0, 1))
    return Record(lead_uv[None].astype(np.float32), fs_hz, ["A"])


def ecg_of(record, window_values=WINDOW_VALUES):
    signal = in_memory(record.signal_uv, record.fs_hz, record.leads)
    return Ecg(signal, resolve().leads, window_values)


def measure_at(
    record, time_s, labels=None, spans=(), preset=None, settings=None, window_values=WINDOW_VALUES
):
    """Measure the given beats. Return the measures and the exclusions."""
    beats = {
        "beat": np.arange(len(time_s)),
        "time_s": time_s,
        "label": labels or ["normal"] * len(time_s),
        "rr_ms": np.diff(time_s, prepend=np.nan) * 1000,
    }
    keys = ("lead", "start_s", "end_s", "reason")
    given = {
        "beats": BEATS.frame(beats),
        "bad_spans": BAD_SPANS.from_rows(dict(zip(keys, span, strict=True)) for span in spans),
    }
    ecg = ecg_of(record, window_values)
    inputs = Inputs(ecg, resolve(preset, settings), Span("", 0, ecg.duration_s), given)
    found = framed(MEASURES_ANALYSIS.run, inputs)
    return tuple(found.get(table, table.frame({})) for table in (MEASURES, EXCLUSIONS))


def beat_times(measures):
    return measures.unique("beat", maintain_order=True)["time_s"].to_numpy()


def offset_ms(measures, mark):
    return ((measures[mark] - measures["time_s"]) * 1000).to_numpy()


def assert_marks_in_order(measures):
    marks_s = measures.select(mark.name for mark in MARKS).to_numpy()
    assert not (marks_s[:, 1:] <= np.fmax.accumulate(marks_s, axis=1)[:, :-1]).any()
    assert not measures.select(pl.selectors.float().is_nan().any()).sum_horizontal().item()
