"""Guillem's high-pass and mains notch, which only HF-QRS sees."""

from dataclasses import replace

import numpy as np

from cohort.analyses.declare import Inputs, Span
from cohort.analyses.ecg import Ecg
from cohort.analyses.measures import MEASURES_ANALYSIS
from cohort.analyses.measures.analysis import moved_marks
from cohort.kernels.arrays import Doubles, Flags, Floats
from cohort.kernels.beats.qrs_band import MAINS_HZ
from cohort.kernels.hfqrs.butterworth import (
    apply_gain,
    fast_length,
    highpass_gain,
    notch_gain,
    without_ramp,
)
from cohort.kernels.hfqrs.mains_power import NOTCH_WIDTH_HZ, SEGMENT_S, band_powers
from cohort.recording import MICROVOLT, Channel, Scale, Signal
from cohort.tables.beats import BAD_SPANS
from cohort.tables.measures import MEASURES

HIGHPASS_ORDER = 2
#: The signal is filtered in pieces on a fixed grid, so it is the same however it is read.
PIECE_S = 28.0
#: Each has this much more on either side, after which the notch's transient is down to 0.2%.
SETTLING_S = 2.0


def conditioned(inputs: Inputs) -> tuple[Inputs, Doubles]:
    """Return the inputs after the filters that are set, and each lead's notch frequency or NaN.

    A derived lead follows from the filtered ones. Mains misleads delineation, so a recording with
    a notched lead is marked again, and that lead's ``mains`` spans no longer count against it.
    """
    ecg, settings = inputs.ecg, inputs.settings.hfqrs
    notch_hz = np.full(len(ecg.leads), np.nan)
    if settings.notch and ecg.n_recorded:
        mains_hz, shares = mains_shares(inputs)
        humming = set(np.flatnonzero(100 * shares > settings.max_mains_percent).tolist())
        notch_hz[[bool(ecg.inputs[lead] & humming) for lead in ecg.leads]] = mains_hz
    notched = [lead for lead, hz in zip(ecg.leads, notch_hz, strict=True) if hz > 0]
    if not (notched or settings.highpass_hz):
        return inputs, notch_hz
    signal = _filtered(ecg, settings.highpass_hz, notch_hz[: ecg.n_recorded])
    moved = moved_marks(inputs, "qrs_onset_s", "qrs_end_s") if notched else {}
    inputs = replace(inputs, ecg=Ecg(signal, replace(inputs.settings.leads, wilson_electrodes=())))
    return _marked_again(inputs, notched, moved) if notched else inputs, notch_hz


def _marked_again(inputs: Inputs, notched: list[str], moved: dict[str, Flags]) -> Inputs:
    """The QRS limits that a reviewer set stay where they are."""
    spans = inputs.tables[BAD_SPANS.name]
    cured = (spans["reason"] == "mains") & np.isin(spans["lead"], notched)
    tables = {**inputs.tables, BAD_SPANS.name: spans.take(~cured)}
    span, stored = Span(inputs.span.phase, 0.0, inputs.ecg.duration_s), tables[MEASURES.name]
    whole = replace(inputs, span=span, tables=tables, corrections=())
    measures = MEASURES_ANALYSIS.run(whole).get(MEASURES, stored)
    kept = {x: np.where(flags.ravel(), stored[x], measures[x]) for x, flags in moved.items()}
    return replace(inputs, tables={**tables, MEASURES.name: measures.with_columns(**kept)})


def _filtered(ecg: Ecg, highpass_hz: float, notch_hz: Doubles) -> Signal:
    """Present the recorded leads, filtered."""
    fs_hz = ecg.fs_hz
    piece, margin = round(PIECE_S * fs_hz), round(SETTLING_S * fs_hz)
    length = fast_length(min(piece + 2 * margin, ecg.n_samples))
    frequency_hz = np.fft.rfftfreq(length, 1 / fs_hz)
    gain = np.ones(frequency_hz.size)
    if highpass_hz:
        gain = highpass_gain(frequency_hz, fs_hz, highpass_hz, HIGHPASS_ORDER)
    gains = {0.0: gain.astype(np.float32)}
    for hz in set(notch_hz[notch_hz > 0].tolist()):
        gains[hz] = (gain * notch_gain(frequency_hz, fs_hz, hz, NOTCH_WIDTH_HZ)).astype(np.float32)

    def read(start: int, stop: int) -> Floats:
        out_uv = np.empty((ecg.n_recorded, stop - start), np.float32)
        for edge in range(start // piece * piece, stop, piece):
            first, last = max(edge - margin, 0), min(edge + piece + margin, ecg.n_samples)
            (window,) = ecg.windows(0.0, start=first, stop=last)  # a piece is under a window
            piece_uv = window.signal_uv[:, first - window.start : last - window.start]
            a, b = max(edge, start), min(edge + piece, stop)
            for row, hz in enumerate(np.nan_to_num(notch_hz).tolist()):
                lead_uv = _across_gaps(piece_uv[row], gains[hz])
                out_uv[row, a - start : b - start] = lead_uv[a - first : b - first]
        return out_uv

    recorded = ecg.leads[: ecg.n_recorded]
    channels = tuple(Channel(lead, lead, MICROVOLT, (Scale(1.0),)) for lead in recorded)
    return Signal(fs_hz, ecg.n_samples, channels, np.dtype(np.float32), None, read)


def _across_gaps(lead_uv: Floats, gain: Floats) -> Floats:
    gaps = np.isnan(lead_uv)
    if gaps.all():
        return lead_uv
    if gaps.any():
        at = np.arange(lead_uv.size)
        lead_uv = np.interp(at, at[~gaps], lead_uv[~gaps]).astype(np.float32)
    filtered_uv = apply_gain(without_ramp(lead_uv), gain)
    filtered_uv[gaps] = np.nan
    return filtered_uv


def mains_shares(inputs: Inputs) -> tuple[float, Doubles]:
    """Return the stretch's mains frequency, and its share of each recorded lead's power."""
    ecg = inputs.ecg
    start, stop = round(inputs.span.start_s * ecg.fs_hz), round(inputs.span.end_s * ecg.fs_hz)
    length = min(round(SEGMENT_S * ecg.fs_hz), stop - start)
    firsts = np.arange(start, stop - length + 1, length // 2)
    powers = np.zeros((1 + len(MAINS_HZ), ecg.n_recorded))
    for window in ecg.windows(SEGMENT_S + 1, start=start, stop=stop):
        own = firsts[(firsts >= window.core_start) & (firsts < window.core_stop)]
        for first in own - window.start:
            segment_uv = window.signal_uv[: ecg.n_recorded, first : first + length]
            powers += band_powers(segment_uv, ecg.fs_hz, inputs.settings.hfqrs.highpass_hz)
    shares = powers[1:] / np.where(powers[0] > 0, powers[0], np.inf)
    strongest = int(shares.sum(axis=1).argmax())
    return MAINS_HZ[strongest], shares[strongest]
