"""Waveforms behind the HF-QRS tables, computed again for one stretch so that they can be drawn.

``Inputs.tables`` must hold the recording's ``beats``, ``bad_spans``, ``measures`` and
``corrected_values``.
"""

from dataclasses import dataclass

import numpy as np

from cohort.analyses.declare import Inputs
from cohort.analyses.hfqrs.averages import AveragedBeats
from cohort.analyses.hfqrs.band import Band
from cohort.analyses.hfqrs.blocks import BlockReader
from cohort.analyses.hfqrs.conditioning import HIGHPASS_ORDER
from cohort.analyses.hfqrs.plan import Limits, Unmeasurable
from cohort.analyses.hfqrs.raz import (
    ENVELOPE_ORDER,
    envelope_upsampling,
    find_envelopes,
    read_templates,
)
from cohort.analyses.hfqrs.stress import curve_points
from cohort.kernels.arrays import Doubles, Floats, Integers
from cohort.kernels.hfqrs.butterworth import highpass_gain, lowpass_gain, notch_gain, without_ramp
from cohort.kernels.hfqrs.mains_power import NOTCH_WIDTH_HZ
from cohort.settings import Settings

#: The spacing of a spectrum's points.
SPECTRUM_STEP_HZ = 1.0


@dataclass(frozen=True)
class AveragedBeat:
    """One lead's averaged beat. Its times run from the QRS onset."""

    time_ms: Doubles
    beat_uv: Floats
    filtered_uv: Floats
    qrs_ms: float
    n_beats: int

    def spectrum(self) -> tuple[Doubles, Doubles, Doubles]:
        """Return frequencies in Hz, and the beat's amplitudes in µV·s before and after the filter.

        That unit is the same at every sampling rate.
        """
        step_s = (self.time_ms[1] - self.time_ms[0]) / 1000
        length = max(round(1 / (SPECTRUM_STEP_HZ * step_s)), self.time_ms.size)
        both_uv = np.array([without_ramp(self.beat_uv), self.filtered_uv])
        raw, filtered = np.abs(np.fft.rfft(both_uv, length)) * step_s
        return np.fft.rfftfreq(length, step_s), raw, filtered


@dataclass(frozen=True)
class RestTemplate:
    beat: AveragedBeat
    envelope_time_ms: Doubles
    envelope_uv: Floats
    zones_ms: list[tuple[float, float]]
    """Where each zone starts and ends at half its height."""
    maxima: list[tuple[float, float]]
    """The time in ms and the value in µV of each peak and trough that can bound a zone."""


def _beats(
    beats_uv: Floats, n_beats: Doubles | Integers, limits: Limits, band: Band
) -> list[AveragedBeat]:
    ms_a_sample, at = 1000 / band.fs_hz, np.arange(limits.noise_stop, dtype=np.float64)
    # What follows the noise window is the filter's margin, and rings.
    return [
        AveragedBeat((at - first) * ms_a_sample, beat, filtered, (stop - first) * ms_a_sample, n)
        for beat, filtered, first, stop, n in zip(
            beats_uv[:, : at.size],
            band.filter(beats_uv)[:, : at.size],
            limits.qrs_first.tolist(),
            limits.qrs_stop.tolist(),
            np.rint(n_beats).astype(int).tolist(),
            strict=True,
        )
    ]


def rest_templates(inputs: Inputs) -> dict[str, RestTemplate]:
    """Return what ``raz`` was measured on, for each lead with enough similar beats."""
    try:
        reader = BlockReader(inputs)
    except Unmeasurable:
        return {}
    templates, band = read_templates(inputs, reader)[0], reader.band
    beats = _beats(templates.beats_uv, templates.n_beats, templates.limits, band)
    filtered_uv = band.filter(templates.beats_uv)
    found = find_envelopes(filtered_uv, templates.limits, band.fs_hz, inputs.settings)
    points = found.first + np.arange(found.envelopes_uv.shape[1]) / found.upsample

    def to_ms(samples: Doubles, beat: AveragedBeat) -> Doubles:
        return beat.time_ms[0] + samples * 1000 / band.fs_hz

    return {
        lead: RestTemplate(
            beat,
            to_ms(points, beat),
            envelope_uv,
            [(start, end) for start, end in to_ms(np.reshape(zones, (-1, 2)), beat).tolist()],
            [(float(to_ms(np.array(at), beat)), value_uv) for at, value_uv in maxima],
        )
        for lead, beat, envelope_uv, zones, maxima in zip(
            inputs.ecg.leads, beats, found.envelopes_uv, found.zones, found.maxima, strict=True
        )
        if beat.n_beats >= inputs.settings.raz.min_beats
    }


def stress_beats(inputs: Inputs, time_s: float) -> dict[str, AveragedBeat]:
    """Return the beats behind the time curves' first point from ``time_s`` on, or their last.

    For the other rate of Omer's experiment, pass ``at_half_rate(inputs)``.
    """
    try:
        reader = BlockReader(inputs)
    except Unmeasurable:
        return {}
    for point in curve_points(inputs, reader, AveragedBeats(inputs, reader.band)):
        if point.time_s >= time_s:
            break
    beats = _beats(point.total.mean_uv(), point.total.weight, point.limits, reader.band)
    by_lead = zip(inputs.ecg.leads, beats, strict=True)
    return {lead: beat for lead, beat in by_lead if beat.n_beats >= inputs.settings.hfqrs.min_beats}


def filter_responses(
    settings: Settings, fs_hz: float, mains_hz: float = 50.0
) -> tuple[Doubles, dict[str, Doubles]]:
    """Return frequencies up to half the rate, and the amplitude gain of each filter in use."""
    frequency_hz, hfqrs = np.arange(0, fs_hz / 2, 0.1), settings.hfqrs
    fine_hz = fs_hz * envelope_upsampling(fs_hz)
    gains = {
        "band": Band.of(hfqrs, fs_hz).gain(frequency_hz),
        "envelope": lowpass_gain(frequency_hz, fine_hz, settings.raz.envelope_hz, ENVELOPE_ORDER),
    }
    if hfqrs.highpass_hz:
        gains["highpass"] = highpass_gain(frequency_hz, fs_hz, hfqrs.highpass_hz, HIGHPASS_ORDER)
    if hfqrs.notch:
        gains["notch"] = notch_gain(frequency_hz, fs_hz, mains_hz, NOTCH_WIDTH_HZ)
    return frequency_hz, gains
