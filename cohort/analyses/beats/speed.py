"""Scans a small, fast heart again, with time constants that suit it."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from cohort.analyses.beats.scan import Scan, scan
from cohort.analyses.ecg import Ecg
from cohort.kernels.beats.qrs_band import HUMAN_MAX_BPM, MIN_WORKING_HZ, design
from cohort.kernels.beats.rhythm import FLUTTER_LIKENESS, MIN_CYCLES_PER_BEAT
from cohort.kernels.medians import upper_median
from cohort.settings import Settings

#: In an adult's time, a faster scan is tried under this interval.
FAST_RR_S = 0.48
#: It shrinks the time constants until the intervals are this long, within limits.
SUITED_RR_S, SPEEDUP = 0.7, (1.6, 3.0)
#: It is kept if its beats are no wider than this, as an adult's are in the first scan.
NARROW_S = 0.018
#: Beats that are too fast blur into a floor of this share of their height, and some are missed.
BLURRED_FLOOR = 0.2
#: A faster scan is then kept if it leaves this share of the floor, and its beats repeat.
FLOOR_RATIO, SAME_FAMILY_SHARE, SAME_SHAPE_DISTANCE = 0.6, 0.8, 0.05
#: Where the first scan's beats repeat too, it must find this many times as many, or the same
#: ones to within this share of an interval. Else it has split broad complexes.
MORE_BEATS_RATIO, SAME_TIME = 1.1, 0.25
#: Beats and tall T waves by turns differ in interval or width: by this log ratio more from the
#: last peak than from the one before it.
ALTERNATION_LOG_RATIO = 0.1
MIN_BEATS = 6


def scan_at_own_speed(ecg: Ecg, settings: Settings) -> tuple[Scan, Settings]:
    """Return the scan, and the settings that it was made with.

    An adult's filters blunt a newborn's QRS complex until its T wave rivals it, and take its flanks
    for pacing spikes, noise and mains. An adult's tachycardia keeps the first scan, unless that
    blurs its beats together.
    """
    scanned, max_rate_bpm = scan(ecg, settings), settings.beats.max_rate_bpm
    time_s, speed = scanned.detections.aligned_s, design(ecg.fs_hz, max_rate_bpm).speed
    if time_s.size < 2 or max_rate_bpm < HUMAN_MAX_BPM:
        return scanned, settings
    rr_s, floor_share = upper_median(np.diff(time_s)), _floor_share(scanned)
    is_fast = time_s.size >= MIN_BEATS and 0 < rr_s * speed < FAST_RR_S
    is_fast = is_fast and not _is_flutter(scanned, rr_s)
    if not is_fast and floor_share < BLURRED_FLOOR:
        return scanned, settings
    wanted = round(SUITED_RR_S / rr_s / speed, 1) if is_fast else SPEEDUP[1]
    speedup = min(max(wanted, SPEEDUP[0]), SPEEDUP[1], ecg.fs_hz / MIN_WORKING_HZ / speed)
    plan = design(ecg.fs_hz, speedup * max_rate_bpm)
    if speedup < SPEEDUP[0] or ecg.n_samples < plan.raw_block:
        return scanned, settings
    faster = replace(settings, beats=replace(settings.beats, max_rate_bpm=speedup * max_rate_bpm))
    again = scan(ecg, faster)
    if again.shapes.width.size < MIN_BEATS:
        return scanned, settings
    is_clearer = _floor_share(again) < FLOOR_RATIO * floor_share
    is_narrow = upper_median(again.shapes.width) < NARROW_S * plan.adult_hz
    if is_fast and is_narrow and (is_clearer or _floor_share(again) < BLURRED_FLOOR):
        return again, faster
    if floor_share < BLURRED_FLOOR or not is_clearer or not _is_one_rhythm(again, speed):
        return scanned, settings
    again_s = again.detections.aligned_s
    finds_more = again_s.size > MORE_BEATS_RATIO * time_s.size
    agrees = again_s.size == time_s.size and np.ptp(again_s - time_s) < SAME_TIME * rr_s
    is_kept = finds_more or agrees or not _is_one_rhythm(scanned, speed)
    return (again, faster) if is_kept else (scanned, settings)


def _floor_share(scanned: Scan) -> float:
    return upper_median(scanned.detections.floor / scanned.detections.height)


def _is_one_rhythm(scanned: Scan, speed: float) -> bool:
    """Whether the beats are fast and alike, as noise and the waves of one beat are not."""
    family, rr_s = scanned.shapes.family, np.diff(scanned.detections.aligned_s)
    return bool(
        family.size >= MIN_BEATS
        and upper_median(rr_s) * speed < FAST_RR_S
        and not (_alternates(rr_s) or _alternates(scanned.shapes.width))
        and np.mean(family[1:] == family[:-1]) > SAME_FAMILY_SHARE
        and upper_median(scanned.shapes.distance.min(axis=1)) < SAME_SHAPE_DISTANCE
    )


def _alternates(values: NDArray[np.floating]) -> bool:
    logs = np.log(np.maximum(values, 1e-3))
    from_last, from_before = (upper_median(np.abs(logs[lag:] - logs[:-lag])) for lag in (1, 2))
    return from_last - from_before > ALTERNATION_LOG_RATIO


def _is_flutter(scanned: Scan, rr_s: float) -> bool:
    likeness, cycle_s = scanned.atria
    return upper_median(likeness) > FLUTTER_LIKENESS and rr_s > MIN_CYCLES_PER_BEAT * upper_median(
        cycle_s
    )
