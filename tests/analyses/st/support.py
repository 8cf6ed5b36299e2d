"""Per-beat tables with a known course, which spare a test the making and measuring of a signal."""

import numpy as np

from benchmarks.frames import framed
from cohort.analyses.declare import Inputs, Span
from cohort.analyses.ecg import Ecg
from cohort.recording import in_memory
from cohort.settings import resolve
from cohort.tables.beats import BEATS
from cohort.tables.measures import MEASURES

#: Each index's level and beat-to-beat SD.
QUIET = {
    "st_uv": (0, 5),
    "r_amp_uv": (1000, 10),
    "s_amp_uv": (-300, 10),
    "upslope_uv_ms": (50, 1),
    "downslope_uv_ms": (-80, 1),
    "qrs_ms": (90, 1),
    "st_slope_uv_ms": (0, 0.05),
}


def course(*knots):
    """Return the function of time that joins (time, value) pairs."""
    return lambda time_s: np.interp(time_s, *zip(*knots, strict=True))


def bump(start_s, end_s, size, ramp_s=40, base=0):
    top = base + size
    return course((start_s, base), (start_s + ramp_s, top), (end_s - ramp_s, top), (end_s, base))


def analysed(
    analysis, duration_s, leads, rate_bpm=lambda _: 60, settings=None, start_s=0, **inputs
):
    """Run it on leads that each map an index, or ``usable``, to a function of time to add."""
    time_s, rng, parts = [0.3], np.random.default_rng(0), []
    while (later_s := time_s[-1] + 60 / rate_bpm(time_s[-1])) < duration_s:
        time_s.append(later_s)
    time_s = np.array(time_s, float)
    for lead, added in leads.items():
        columns = {
            name: rng.normal(level, sd, time_s.size) + added.get(name, np.zeros_like)(time_s)
            for name, (level, sd) in QUIET.items()
        }
        columns |= dict.fromkeys(("st_adaptive_uv", "st_j60_uv", "st_j_uv"), columns.pop("st_uv"))
        columns["usable"] = added.get("usable", np.isfinite)(time_s)
        same = {"lead": [lead] * time_s.size, "gain": np.ones(time_s.size), "time_s": time_s}
        parts.append(MEASURES.frame(columns | same))
    tables = {
        "measures": parts[0] if len(parts) == 1 else parts[0].vstack(*parts[1:]),
        "beats": BEATS.frame({"time_s": time_s, "rr_ms": 1000 * np.diff(time_s, prepend=np.nan)}),
    }
    resolved = resolve(None, settings)
    ecg = Ecg(in_memory(np.zeros((len(leads), duration_s)), 1, list(leads)), resolved.leads)
    found = framed(
        analysis.run,
        Inputs(ecg, resolved, Span(analysis.phases[0], start_s, duration_s), tables, **inputs),
    )
    return {table.name: rows for table, rows in found.items()}
