"""Runs the modulation analysis on beat times and slopes that are given, not detected."""

import numpy as np
import polars as pl

from benchmarks.frames import framed
from cohort.analyses.declare import Inputs, Span
from cohort.analyses.ecg import Ecg
from cohort.analyses.modulation.analysis import measure_modulation
from cohort.recording import in_memory
from cohort.settings import resolve
from cohort.tables.beats import BEATS
from cohort.tables.modulation import MODULATION_SPECTRA
from cohort.tables.study import EXCLUSIONS
from tests.analyses.modulation.imposed import AMPLITUDE_DEPTHS, tones

UPSLOPE_UV_MS, DOWNSLOPE_UV_MS = 60.0, -120.0


def analyse_series(time_s, ectopic=False, *, gains=None, gap_before=(), span=None, settings=None):
    """Return the tables by name. ``gains`` scales each lead's slopes, beat by beat."""
    time_s = np.asarray(time_s, float)
    ectopic = np.broadcast_to(ectopic, time_s.shape)
    if gains is None:
        gains = {"loop": 1 + tones(time_s, AMPLITUDE_DEPTHS)}
    rr_ms = 1000 * np.diff(time_s, prepend=np.nan)
    rr_ms[list(gap_before)] = np.nan
    beat = {"beat": np.arange(time_s.size), "time_s": time_s}
    labels = np.where(ectopic, "premature", "normal").tolist()
    measures = [
        pl.DataFrame(
            beat
            | {"lead": pl.Series([lead] * time_s.size, dtype=pl.String), "usable": ~ectopic}
            | {"upslope_uv_ms": UPSLOPE_UV_MS * gain, "downslope_uv_ms": DOWNSLOPE_UV_MS * gain}
        )
        for lead, gain in gains.items()
    ]
    given = {
        "beats": BEATS.frame(beat | {"label": labels, "rr_ms": rr_ms}),
        "measures": pl.concat(measures),
    }
    resolved = resolve(None, settings)
    recorded = [lead for lead in gains if lead != "loop"] or ["ECG"]
    ecg = Ecg(in_memory(np.zeros((len(recorded), 1)), 500, recorded), resolved.leads)
    span = Span("rest", *(span or (0.0, time_s.max(initial=0) + 1)))
    found = framed(measure_modulation, Inputs(ecg, resolved, span, given))
    found = {table: table.frame({}) for table in (EXCLUSIONS, MODULATION_SPECTRA)} | found
    return {table.name: rows for table, rows in found.items()}


def by_series(tables):
    return tables["modulation"].rows_by_key("series", named=True, unique=True)


def share_above_chance(duration_s, n_runs, colour=0.0, seed=0):
    """Analyse independent intervals and slopes, both AR(1), and return how often they cohere."""
    from scipy.signal import lfilter

    rng, passed = np.random.default_rng(seed), []
    for _ in range(n_runs):
        noise = lfilter([1], [1, -colour], rng.normal(0, 0.02, (2, int(duration_s / 0.8))))
        time_s = np.cumsum(0.8 * (1 + noise[0] - noise[0].mean()))
        row = by_series(analyse_series(time_s, gains={"loop": 1 + noise[1]}))["upslope"]
        passed.append(row["coherence_max"] > row["coherence_threshold"])
    return np.mean(passed)
