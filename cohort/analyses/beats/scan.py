"""Reads a recording window by window, and keeps the little that beats and quality need of it."""

from typing import Any, NamedTuple, TypeVar

import numpy as np

from cohort.analyses.beats.lead_values import LeadValues
from cohort.analyses.ecg import Ecg, Window
from cohort.kernels.arrays import Doubles, Flags, Floats, Integers
from cohort.kernels.beats import atrial, faults
from cohort.kernels.beats.detection import centroids, detect
from cohort.kernels.beats.edges import trust_at_beats
from cohort.kernels.beats.qrs_band import design
from cohort.kernels.beats.rhythm import FLUTTER_LIKENESS, Atria
from cohort.kernels.beats.shapes import Shapes, Templates, match_shapes
from cohort.settings import Settings

#: Detection looks no further than this many of the longest intervals.
MARGIN_BEATS = 15
LEAST_MARGIN_S = 30.0
#: White noise has this SD for a mean second difference of 1.
SD_PER_ROUGHNESS = 0.512
#: At lower rates the QRS complex itself fills the second difference.
HISS_MIN_HZ = 200.0
QUIET_TRUST = 0.3
#: Flutter waves fall anywhere on a beat, so this share of its difference from others is noise.
NOISE_IN_FLUTTER = 0.4
#: The kinds of value that each lead has for a detection, and for a block. See ``Disturbance``.
SIZE, RESIDUAL, P_LIKENESS = range(3)
HISS, MAINS = range(2)

Rows = TypeVar("Rows", bound=tuple[Any, ...])


class Detections(NamedTuple):
    aligned_s: Doubles
    """The time at which it fits its family's template."""
    centre_s: Doubles
    height: Floats
    floor: Floats
    shows: Flags
    """(detection, lead)"""
    place: Integers
    """Where the scan's ``by_detection`` has it."""
    is_familiar: Flags
    is_cut: Flags
    is_first: Flags

    def has_new_leads(self) -> Flags:
        """Whether each shares no lead with the one before, as in the next column of a printout."""
        shows, is_new = self.shows, np.zeros(len(self.shows), bool)
        is_new[1:] = ~(shows[1:] & shows[:-1]).any(axis=1)
        return is_new


class _Part(NamedTuple):
    detections: Detections
    shapes: Shapes
    atria: Atria
    block_floor: Floats
    events: Integers


class Scan(NamedTuple):
    detections: Detections
    shapes: Shapes
    atria: Atria
    block_floor: Floats
    """For about each half second."""
    events: Integers
    """Rows of lead, kind, start and stop, in samples; those that cross a join are in pieces."""
    by_detection: LeadValues
    by_block: LeadValues


def scan(ecg: Ecg, settings: Settings, known_s: Doubles | None = None) -> Scan:
    """Detect beats, or take their ordered times from ``known_s``, and compare their shapes."""
    plan = design(ecg.fs_hz, settings.beats.max_rate_bpm)
    margin_s = max(MARGIN_BEATS * 60 / settings.beats.min_rate_bpm, LEAST_MARGIN_S)
    templates = Templates.empty(ecg.n_recorded)
    n_blocks = ecg.n_samples // plan.raw_block  # and about as many beats
    kept = LeadValues(3, ecg.n_recorded, n_blocks), LeadValues(2, ecg.n_recorded, n_blocks)
    parts: list[_Part] = []
    for window in ecg.windows(margin_s, plan.raw_block):
        earlier = parts[-1] if parts else None
        parts.append(_scan_window(ecg, window, settings, known_s, templates, earlier, *kept))
    if len(parts) == 1:
        return Scan(*parts[0], *kept)
    detections, shapes, atria, floors, events = zip(*parts, strict=True)
    stacked = _stack(detections), _stack(shapes), _stack(atria)
    return Scan(*stacked, np.concatenate(floors), np.concatenate(events), *kept)


def take(rows: Rows, which: Flags) -> Rows:
    """Select the same rows of each array in a named tuple."""
    return rows if which.all() else rows_at(rows, which)


def rows_at(rows: Rows, which: Flags | Integers) -> Rows:
    return type(rows)(*(column[which] for column in rows))


def _stack(parts: tuple[Rows, ...]) -> Rows:
    return type(parts[0])(*map(np.concatenate, zip(*parts, strict=True)))


def _scan_window(
    ecg: Ecg,
    window: Window,
    settings: Settings,
    known_s: Doubles | None,
    templates: Templates,
    earlier: _Part | None,
    by_detection: LeadValues,
    by_block: LeadValues,
) -> _Part:
    rates = settings.beats.min_rate_bpm, settings.beats.max_rate_bpm
    plan = design(ecg.fs_hz, settings.beats.max_rate_bpm)
    recorded_uv = window.signal_uv[: ecg.n_recorded]
    leads, strength, at = detect(recorded_uv, ecg.fs_hz, *rates, settings.quality.flat_s)
    origin, step_s = window.start // plan.factor, plan.factor / ecg.fs_hz
    if known_s is not None:
        at = (known_s * ecg.fs_hz).astype(np.int64) // plan.factor - origin
        at = at[(at >= 0) & (at < strength.curve.size)]
    flutter, cycle = atrial.flutter_likeness(leads.smooth_uv, strength.curve, at, plan.adult_hz)
    samples = (at + origin) * plan.factor
    in_core = (samples >= window.core_start) & (samples < window.core_stop)
    at = at[in_core]

    at_edges, n_before = np.empty((2, at.size), bool), by_detection.n_places
    trust = trust_at_beats(leads.envelope, strength, at, plan.block, plan.adult_hz, at_edges)
    values = np.full((at.size, 3, ecg.n_recorded), np.nan, np.float32)
    shapes = match_shapes(leads.smooth_uv, at, trust, n_before, templates, values)
    is_familiar = (shapes.rivals == shapes.family[:, None]).any(axis=1)
    moved = centroids(strength.curve, at, shapes.shift, plan.adult_hz)
    detections = Detections(
        (at + origin + shapes.shift) * step_s,
        (at + origin + moved) * step_s,
        strength.curve[at],
        strength.floor[at // plan.block],
        trust > 0,
        np.arange(n_before, n_before + at.size),
        is_familiar,
        *at_edges,
    )
    place, family = np.add(at, shapes.shift, dtype=np.float64), shapes.family
    if earlier is not None:
        last = slice(-atrial.EARLIER_BEATS, None)
        place = np.append(earlier.detections.aligned_s[last] / step_s - origin, place)
        family = np.append(earlier.shapes.family[last], family)
    p_likeness = np.full(trust.shape, np.nan, np.float32)
    atrial.p_wave_likeness(
        leads.smooth_uv, strength.curve, place, family, plan.adult_hz, p_likeness
    )
    values[:, P_LIKENESS] = np.where(detections.shows, p_likeness, np.nan)
    atria = Atria(flutter[in_core], cycle[in_core] * np.float32(step_s))
    # A new shape in a quiet lead is an ectopic beat or a real change, not noise.
    values[:, RESIDUAL][~is_familiar[:, None] & (trust > QUIET_TRUST)] = np.nan
    values[atria.flutter_likeness > FLUTTER_LIKENESS, RESIDUAL] *= NOISE_IN_FLUTTER
    by_detection.append(values)

    first, stop = window.core_start - window.start, window.core_stop - window.start
    core = slice(first // plan.raw_block, -(-stop // plan.raw_block))
    hiss = SD_PER_ROUGHNESS if plan.adult_hz * plan.factor >= HISS_MIN_HZ else 0.0
    rms_uv = (
        leads.stats[:, faults.ROUGHNESS, core] * hiss,
        leads.stats[:, faults.MAINS, core] * 0.5**0.5,
    )
    by_block.append(np.array(rms_uv).transpose(2, 0, 1))
    floor = strength.floor[:: plan.raw_block // (plan.block * plan.factor)][core]
    return _Part(detections, shapes, atria, floor, _in_core(leads.events, window))


def _in_core(events: Integers, window: Window) -> Integers:
    if not events.size:
        return events
    events[:, 2:] = (events[:, 2:] + window.start).clip(window.core_start, window.core_stop)
    return events[events[:, 2] < events[:, 3]]
