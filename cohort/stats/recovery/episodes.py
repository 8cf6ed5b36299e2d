"""One episode's recovery: its time course, the time to half, and what remains."""

from math import ceil, inf
from typing import Any

import numpy as np

from cohort.kernels.arrays import Doubles, Flags, Integers
from cohort.stats.declare import EpisodeInputs, EpisodeStatistic
from cohort.stats.indices import profile_leads
from cohort.stats.windows import Windows
from cohort.tables.declare import Table
from cohort.tables.recovery import (
    GAP,
    NOT_REACHED,
    RECOVERY,
    RECOVERY_COURSES,
    SMALL_CHANGE,
    TOO_FEW_BEATS,
)
from cohort.tables.rows import Coded, Rows
from cohort.tables.study import EXCLUSIONS

#: The start and end of the occlusion, and the end of the recovery, are medians over this long.
EDGE_S = 10.0
#: The baseline lasts this long, and starts no sooner than this after an earlier occlusion.
BASELINE_S = 30.0
MIN_BASELINE_BEATS = 8
#: The course must stay at or below half for this long, so that one dip of noise does not count.
HOLD_S = 5
#: The half time is not interpolated over a longer time without a value.
MAX_GAP_S = 10

_BASELINES = ("before", "control", "start", None)


def episode_recovery(inputs: EpisodeInputs) -> dict[Table, Rows]:
    """Return ``recovery`` and ``recovery_courses``, if beats follow the occlusion."""
    occlusion, settings = inputs.occlusion, inputs.settings.recovery
    series, zero_s = occlusion.beats, occlusion.end_s
    indices = [index for index in occlusion.indices if series.has(index)]
    first_s, last_s = _followed_span(inputs)
    if not indices or last_s - first_s < EDGE_S:
        if not indices or inputs.surroundings.recovery_start_s is None:
            return {}
        detail = f"No recovery: under {EDGE_S:g} s of it have usable beats within recovery.max_s."
        row = {"start_s": first_s, "reason": "too_short", "detail": detail}
        return {EXCLUSIONS: EXCLUSIONS.of_dicts([row])}

    windows = Windows(series, series.leads, indices, inputs.settings.changes.normalise)
    edges_s = (
        (occlusion.start_s, min(occlusion.start_s + EDGE_S, zero_s)),
        (max(zero_s - EDGE_S, occlusion.start_s), zero_s),
        (last_s - EDGE_S, last_s),
    )
    at_start, at_end, at_last = windows.medians(*np.transpose(edges_s)).transpose(2, 0, 1)
    baseline, sigma, source = _baselines(inputs, windows, indices)
    change = at_end - baseline
    # An offset from the control's recording is no change, so it must show within the occlusion too.
    grown = np.where(
        source == _BASELINES.index("control"), (at_end - at_start) * np.sign(change), inf
    )
    size = np.minimum(np.abs(change), grown)
    is_large = (size >= settings.min_ratio * sigma) & (size > 0)
    divisor = np.where(is_large, change, np.nan)

    t_s = np.arange(int(last_s - zero_s) + 1.0)
    # Narrowed on both sides at the recovery's end, since a one-sided window would lag.
    reach_s = np.minimum(settings.window_s / 2, last_s - zero_s - t_s)
    starts_s = zero_s + t_s - reach_s
    starts_s = np.maximum(starts_s, first_s) if first_s > zero_s else starts_s
    course = windows.medians(starts_s, zero_s + t_s + reach_s) - baseline[..., None]
    course[..., 0] = change
    share = course / divisor[..., None]
    half_time_s, is_reached = half_times_s(share)
    followed_s = np.where(np.isnan(course), 0.0, t_s).max(axis=2)
    remaining = at_last - baseline
    failed = [np.isnan(size) | (followed_s == 0), ~is_large, ~is_reached, np.isnan(half_time_s)]
    reason = np.select(failed, range(len(failed)), len(failed))
    cells: dict[str, Any] = {
        "lead": Coded.repeating(series.leads, len(indices)),
        "index": Coded(tuple(indices), np.tile(np.arange(len(indices)), len(series.leads))),
        "is_largest": _largest(divisor, series.leads).ravel(),
    }
    values = {"baseline": baseline, "sigma": sigma, "change": change, "half_time_s": half_time_s}
    values |= {"followed_s": np.where(followed_s > 0, followed_s, np.nan), "remaining": remaining}
    values["remaining_share"] = remaining / divisor
    columns: dict[str, Any] = {name: each.ravel() for name, each in values.items()}
    columns["baseline_from"] = Coded(_BASELINES, source.ravel())
    columns["reason"] = Coded((TOO_FEW_BEATS, SMALL_CHANGE, NOT_REACHED, GAP, None), reason.ravel())
    stored = np.s_[..., :: settings.step_s]
    is_known = ~np.isnan(course[stored])
    cell, step = np.nonzero(is_known.reshape(change.size, -1))
    courses = {name: each[cell] for name, each in cells.items()} | {"t_s": t_s[stored][step]}
    courses |= {"remaining": course[stored][is_known], "remaining_share": share[stored][is_known]}
    return {
        RECOVERY: RECOVERY.of_columns(cells | columns),
        RECOVERY_COURSES: RECOVERY_COURSES.of_columns(courses),
    }


def _followed_span(inputs: EpisodeInputs) -> tuple[float, float]:
    """Return the recovery's start and end, in the recording's time."""
    around, settings, zero_s = inputs.surroundings, inputs.settings.recovery, inputs.occlusion.end_s
    longest_s = min(settings.max_s, inf if around.recovery_start_s else settings.unlisted_s)
    last_beat_s = float(inputs.occlusion.beats.time_s.max(initial=0.0))
    last_s = min(around.recovery_end_s or inf, zero_s + longest_s, ceil(last_beat_s))
    return around.recovery_start_s or zero_s, last_s


def _baselines(
    inputs: EpisodeInputs, windows: Windows, indices: list[str]
) -> tuple[Doubles, Doubles, Integers]:
    """Return the level, SD and number of the first baseline with enough beats, as (lead, index)."""
    occlusion, control = inputs.occlusion, inputs.control
    start_s, previous_s = occlusion.start_s, inputs.surroundings.previous_end_s
    normalise = inputs.settings.changes.normalise
    clear_s = -inf if previous_s is None else previous_s + BASELINE_S
    level, sigma = np.full((2, len(occlusion.beats.leads), len(indices)), np.nan)
    source = np.full(level.shape, _BASELINES.index(None))
    candidates = {"before": (windows, max(start_s - BASELINE_S, clear_s), start_s)}
    if control:
        of_control = Windows(control.beats, occlusion.beats.leads, indices, normalise)
        candidates["control"] = of_control, control.start_s, control.end_s
    candidates["start"] = windows, start_s, min(start_s + EDGE_S, occlusion.end_s)
    for name, (own, first_s, last_s) in candidates.items():
        # Mostly the first serves all, or all but the few leads that lack a wave.
        if (cells := np.nonzero(np.isnan(sigma)))[0].size:
            level[cells], sigma[cells] = own.baseline(first_s, last_s, cells, MIN_BASELINE_BEATS)
            source[cells] = np.where(np.isnan(sigma[cells]), source[cells], _BASELINES.index(name))
    return level, sigma, source


def half_times_s(share: Doubles) -> tuple[Doubles, Flags]:
    """Return when courses fall to a half and stay there, and whether they do.

    ``share`` starts at 1 and has a value, or NaN, for each second along its last axis.
    """
    n = share.shape[-1]
    seconds, is_above = np.arange(n, dtype=np.int32), share > 0.5
    rises = is_above.copy()
    for ahead in range(1, HOLD_S + 1):
        rises[..., :-ahead] |= is_above[..., ahead:]
    holds = (share <= 0.5) & ~rises
    after = holds.argmax(axis=-1)[..., None]
    before = ((is_above & (seconds < after)) * seconds).max(axis=-1, keepdims=True)
    high, low = (np.take_along_axis(share, at, -1) for at in (before, after))
    is_timed = (after > 0) & (after - before <= MAX_GAP_S)
    time_s = before + (after - before) * (high - 0.5) / np.where(is_timed, high - low, np.nan)
    return time_s[..., 0], after[..., 0] > 0


def _largest(change: Doubles, leads: list[str]) -> Flags:
    """Mark each index's largest change among the profile's leads. NaN is none."""
    shown = set(profile_leads(leads))
    size = np.fmax(np.abs(change), 0) * np.array([[lead in shown] for lead in leads])
    return (np.arange(len(leads))[:, None] == size.argmax(axis=0)) & (size > 0)


EPISODE_RECOVERY = EpisodeStatistic(
    "recovery",
    1,
    episode_recovery,
    (RECOVERY, RECOVERY_COURSES),
    ("recovery", "changes.normalise"),
    own_indices=True,
)
