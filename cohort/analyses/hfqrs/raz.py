"""Reduced amplitude zones in the HF-QRS of a resting recording (Guillem)."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cohort.analyses.declare import Analysis, Inputs, Row
from cohort.analyses.hfqrs.averages import AVERAGING_SETTINGS, AveragedBeats, unmeasured
from cohort.analyses.hfqrs.band import Band, rms_uv
from cohort.analyses.hfqrs.blocks import Block, BlockReader
from cohort.analyses.hfqrs.plan import RINGING_S, Limits, Unmeasurable, filtered_leads
from cohort.analyses.measures import MEASURES_ANALYSIS
from cohort.kernels.arrays import Flags, Floats, Integers
from cohort.kernels.hfqrs.butterworth import apply_gain, fast_length, lowpass_gain
from cohort.kernels.hfqrs.similar import join_groups
from cohort.kernels.hfqrs.zones import (
    PeakRule,
    Zone,
    bounding_peaks,
    shared_valleys,
    zone_between,
)
from cohort.phases import averaged_by
from cohort.settings import Settings
from cohort.tables.declare import Table
from cohort.tables.hfqrs import HFQRS, RAZ
from cohort.tables.rows import Rows
from cohort.tables.study import EXCLUSIONS

#: How many groups of similar beats a lead keeps at a time.
MAX_GROUPS = 8
#: Rectifying doubles the frequencies, which would alias into the envelope at a lower rate.
MIN_ENVELOPE_RATE_HZ = 4000.0
ENVELOPE_ORDER = 4
#: A maximum counts only where the envelope is this many times the noise, which noise seldom is.
MIN_PEAK_TO_NOISE = 3.0


@dataclass(frozen=True)
class Templates:
    """Each lead's mean of its largest group of similar beats."""

    beats_uv: Floats
    n_beats: Integers
    limits: Limits


class BeatGroups:
    """Sorts each lead's beats into groups of similar ones, block by block."""

    def __init__(self, first: Block, min_correlation: float) -> None:
        size = (len(first.beats_uv), MAX_GROUPS)
        self._min_correlation, self._limits = min_correlation, first.limits
        self._counts = np.zeros(size, np.int64)
        self._shapes = np.zeros((*size, first.shapes.shape[2]), np.float32)
        self._sums_uv = np.zeros((*size, first.beats_uv.shape[2]), np.float32)

    def add(self, block: Block) -> None:
        beats = block.beats_uv, block.shapes, block.usable, block.templates
        join_groups(*beats, self._min_correlation, self._counts, self._shapes, self._sums_uv)

    def templates(self) -> Templates:
        largest = np.arange(len(self._counts)), self._counts.argmax(axis=1)
        n_beats = self._counts[largest]
        divisor = np.maximum(n_beats, 1).astype(np.float32)[:, None]
        return Templates(self._sums_uv[largest] / divisor, n_beats, self._limits)


def read_templates(inputs: Inputs, reader: BlockReader) -> tuple[Templates, AveragedBeats]:
    averages, groups = AveragedBeats(inputs, reader.band), None
    for block in reader:
        averages.add(block)
        groups = groups or BeatGroups(block, inputs.settings.hfqrs.min_correlation)
        groups.add(block)
    assert groups is not None  # a reader has at least one block
    return groups.templates(), averages


@dataclass(frozen=True)
class Envelopes:
    """The envelopes of filtered templates, at ``upsample`` points a sample from ``first`` on."""

    envelopes_uv: Floats
    first: int
    upsample: int
    zones: list[list[Zone]]
    """Each lead's zones, in samples of the template."""
    maxima: list[list[tuple[float, float]]]
    """Each lead's peaks and troughs that can bound a zone, as a sample and a value in µV."""


def envelope_upsampling(fs_hz: float) -> int:
    return 1 << max(int(np.ceil(np.log2(MIN_ENVELOPE_RATE_HZ / fs_hz))), 0)


@lru_cache(maxsize=64)
def _envelope_gain(length: int, fs_hz: float, cutoff_hz: float) -> Floats:
    frequency_hz = np.fft.rfftfreq(length, 1 / fs_hz)
    return lowpass_gain(frequency_hz, fs_hz, cutoff_hz, ENVELOPE_ORDER).astype(np.float32)


def find_envelopes(
    filtered_uv: Floats, limits: Limits, fs_hz: float, settings: Settings
) -> Envelopes:
    """Rectify and low-pass filtered templates, and find the zones.

    Maxima are sought wherever any lead has its QRS, as one lead's limits can cut a slow end off.
    """
    margin = round(RINGING_S * fs_hz)
    first = limits.first - margin
    length = fast_length(limits.stop + margin - first)
    qrs_uv = filtered_uv[:, first : first + length]
    upsample = envelope_upsampling(fs_hz)
    rate_hz = fs_hz * upsample
    fine_uv = apply_gain(qrs_uv, np.ones(length // 2 + 1, np.float32), upsample)
    gain = _envelope_gain(length * upsample, rate_hz, settings.raz.envelope_hz)
    envelopes_uv = apply_gain(np.abs(fine_uv), gain)

    raz, hfqrs = settings.raz, settings.hfqrs
    reach = round(raz.peak_span_ms * rate_hz / 1000)
    cycle = round(2 * rate_hz / (hfqrs.low_hz + hfqrs.high_hz))

    in_qrs = margin * upsample, (limits.stop - first) * upsample
    rule = PeakRule(*in_qrs, raz.peak_span_points, reach, raz.min_peak_percent / 100)
    points = np.empty(fine_uv.shape[1], np.int64)

    def bounds(lead_uv: Floats, sign: float, above_noise: Flags) -> list[int]:
        return points[: bounding_peaks(lead_uv, sign, above_noise, rule, points)].tolist()

    found = Envelopes(envelopes_uv, first, upsample, [], [])
    noise_uv = rms_uv(filtered_uv, limits.noise_first, limits.noise_stop)
    above_noise = envelopes_uv > MIN_PEAK_TO_NOISE * noise_uv[:, None]
    for lead_uv, envelope_uv, above in zip(fine_uv, envelopes_uv, above_noise, strict=True):
        upper, lower = bounds(lead_uv, 1.0, above), bounds(lead_uv, -1.0, above)
        valleys = shared_valleys(upper, lower, cycle)
        zones = filter(None, (zone_between(envelope_uv, *ends, cycle // 2) for ends in valleys))
        found.zones.append([Zone(*(first + at / upsample for at in zone)) for zone in zones])
        found.maxima.append([(first + at / upsample, float(lead_uv[at])) for at in upper + lower])
    return found


def _measure(
    inputs: Inputs, templates: Templates, band: Band
) -> tuple[dict[str, object], list[Row]]:
    """Return the measured columns of ``raz``, and why some leads have none."""
    settings, limits, leads = inputs.settings, templates.limits, inputs.ecg.leads
    enough = templates.n_beats >= settings.raz.min_beats
    needs = f"a template needs {settings.raz.min_beats}."
    if not enough.any():
        detail = f"No lead has more than {templates.n_beats.max()} similar beats; {needs}"
        return {}, [inputs.span.exclusion("too_few_beats", detail)]

    filtered_uv = band.filter(templates.beats_uv)
    noise_uv = rms_uv(filtered_uv, limits.noise_first, limits.noise_stop)
    valid = enough & (noise_uv <= settings.hfqrs.max_noise_uv)
    exclusions, filtered = [], filtered_leads(inputs)
    for row in np.flatnonzero(~valid):
        if leads[row] in filtered:  # its averaged beats say so already
            continue
        if enough[row]:
            limit = f"the limit is {settings.hfqrs.max_noise_uv:g}."
            why = "noise", f"The template's noise is {noise_uv[row]:.2f} µV; {limit}"
        else:
            why = "too_few_beats", f"The lead has {templates.n_beats[row]} similar beats; {needs}"
        exclusions.append(inputs.span.exclusion(*why, leads[row]))

    ms_a_sample = 1000 / band.fs_hz
    zones = find_envelopes(filtered_uv, limits, band.fs_hz, settings).zones
    none = Zone(np.nan, np.nan)
    starts, ends = np.array([max(z, key=lambda z: z.end - z.start, default=none) for z in zones]).T
    width_ms = ((ends - starts) * ms_a_sample).astype(np.float32)
    measured = {
        "hfqrs_uv": rms_uv(filtered_uv, limits.qrs_first, limits.qrs_stop).tolist(),
        "raz": [bool(found) for found in zones],
        "width_ms": width_ms.tolist(),
        "wide": (width_ms > settings.raz.wide_ms).tolist(),
        "zone_start_ms": ((starts - limits.qrs_first) * ms_a_sample).tolist(),
        "n_zones": [len(found) for found in zones],
        "qrs_ms": ((limits.qrs_stop - limits.qrs_first) * ms_a_sample).tolist(),
    }
    columns: dict[str, object] = {
        name: [value if ok else None for value, ok in zip(values, valid.tolist(), strict=True)]
        for name, values in measured.items()
    }
    return {**columns, "noise_uv": np.where(enough, noise_uv, np.nan)}, exclusions


def find_raz(inputs: Inputs) -> dict[Table, Rows]:
    leads = inputs.ecg.leads
    try:
        reader = BlockReader(inputs)
    except Unmeasurable as why:
        nulls = RAZ.of_columns({"lead": leads, "n_beats": [0] * len(leads)})
        return {**unmeasured(inputs, why), RAZ: nulls}
    templates, averages = read_templates(inputs, reader)
    rows, block_exclusions = averages.finish()
    columns, exclusions = _measure(inputs, templates, reader.band)
    known = {"lead": leads, "n_beats": templates.n_beats, "notch_hz": reader.notch_hz}
    return {
        HFQRS: rows,
        RAZ: RAZ.of_columns(known | columns),
        EXCLUSIONS: EXCLUSIONS.of_dicts(exclusions + block_exclusions),
    }


RAZ_ANALYSIS = Analysis(
    "hfqrs_raz",
    4,
    find_raz,
    (HFQRS, RAZ),
    (
        *AVERAGING_SETTINGS,
        *("raz.min_beats", "raz.envelope_hz", "raz.peak_span_points", "raz.peak_span_ms"),
        *("raz.min_peak_percent", "raz.wide_ms"),
    ),
    needs=(MEASURES_ANALYSIS,),
    phases=averaged_by("template"),
)
