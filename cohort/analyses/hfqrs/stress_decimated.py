"""Omer's experiment: the same stress test at half its sampling rate."""

from dataclasses import replace

import numpy as np

from cohort.analyses.declare import Analysis, Inputs, Span
from cohort.analyses.ecg import Ecg
from cohort.analyses.hfqrs.band import Band
from cohort.analyses.hfqrs.stress import STRESS_ANALYSIS, judge_stress
from cohort.analyses.measures import MEASURES_ANALYSIS
from cohort.analyses.order import with_needs
from cohort.kernels.arrays import Floats
from cohort.leads import STANDARD
from cohort.phases import averaged_by
from cohort.recording import Scale, Signal
from cohort.tables.declare import Table
from cohort.tables.hfqrs import STRESS, STRESS_CURVES, STRESS_DECIMATED, STRESS_LEADS
from cohort.tables.rows import Rows
from cohort.tables.study import EXCLUSIONS


def pair_averaged(signal: Signal) -> Signal:
    """Present a signal at half its rate, each sample the mean of two (Omer's equation 2)."""

    def read(start: int, stop: int) -> Floats:
        values = signal.read_physical(range(len(signal.channels)), 2 * start, 2 * stop)
        return (values[:, ::2] + values[:, 1::2]) / 2

    channels = tuple(replace(channel, scales=(Scale(1.0),)) for channel in signal.channels)
    n_samples = signal.n_samples // 2
    return Signal(signal.fs_hz / 2, n_samples, channels, np.dtype(np.float32), None, read)


def at_half_rate(inputs: Inputs) -> Inputs:
    """Return the inputs of the decimated recording, with its beats found and marked afresh."""
    ecg = Ecg(pair_averaged(inputs.ecg.signal), inputs.settings.leads)
    tables: dict[str, Rows] = {}
    whole = replace(inputs, ecg=ecg, span=Span(inputs.span.phase, 0.0, ecg.duration_s))
    for analysis in with_needs([MEASURES_ANALYSIS]):
        found = analysis.run(replace(whole, tables=dict(tables)))
        tables |= {table.name: found.get(table, table.no_rows) for table in analysis.tables}
    # The stretch keeps its end, at most half a sample late, so that both rates have equal blocks.
    return replace(inputs, ecg=ecg, tables=tables)


def _amplitude_ratio(recorded: Rows, halved: Rows | None) -> float | None:
    """Return the mean over standard leads of the ratio of two time curves' means."""
    if halved is None or not recorded.height:
        return None
    leads = list(dict.fromkeys(recorded["lead"]))
    curves_uv = np.array([frame["hfqrs_uv"] for frame in (recorded, halved)], float)
    curves_uv = curves_uv.reshape(2, len(leads), -1)[:, [lead in STANDARD for lead in leads]]
    recorded_uv, halved_uv = np.where(np.isfinite(curves_uv).all(axis=0), curves_uv, 0).sum(axis=2)
    measured = recorded_uv > 0
    return float((halved_uv[measured] / recorded_uv[measured]).mean()) if measured.any() else None


def judge_decimated(inputs: Inputs) -> dict[Table, Rows]:
    band = Band.of(inputs.settings.hfqrs, inputs.ecg.fs_hz / 2)
    if not band.fits:
        detail = (
            f"Halving the rate needs {4 * band.high_hz:g} samples a second; this recording has "
            f"{inputs.ecg.fs_hz:g}."
        )
        return {EXCLUSIONS: EXCLUSIONS.of_dicts([inputs.span.exclusion("too_slow", detail)])}
    found = judge_stress(at_half_rate(inputs), decimated=True)
    ratio = _amplitude_ratio(inputs.tables[STRESS_CURVES.name], found.get(STRESS_CURVES))
    outcome = {**found[STRESS].frame().row(0, named=True), "amplitude_ratio": ratio}
    kept = (STRESS_LEADS, STRESS_CURVES, EXCLUSIONS)
    tables = {table: rows for table, rows in found.items() if table in kept}
    return {**tables, STRESS_DECIMATED: STRESS_DECIMATED.of_dicts([outcome])}


DECIMATED_ANALYSIS = Analysis(
    "hfqrs_decimated",
    1,
    judge_decimated,
    (STRESS_DECIMATED, STRESS_LEADS, STRESS_CURVES),
    needs=(STRESS_ANALYSIS,),
    phases=averaged_by("stress_curve"),
    enabled=lambda settings: settings.stress.decimate,
)
