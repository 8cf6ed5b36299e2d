"""Δ, σ and R of one occlusion (Pueyo; Romero)."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cohort.kernels.changes import running_trend, sample_sd, trailing_mean
from cohort.settings.occlusion import ChangeSettings
from cohort.stats.beat_series import BeatSeries
from cohort.stats.declare import EpisodeInputs, EpisodeStatistic
from cohort.tables.declare import Table
from cohort.tables.occlusion import CHANGES
from cohort.tables.rows import Coded, Rows
from cohort.tables.study import EXCLUSIONS

#: Beats never fall on a stretch's very edges, so this much of it need not be covered.
EDGE_ALLOWANCE_S = 5.0
#: Times closer than this are the same time: 115.3 − 55.3 is not 60 in floating point.
TIME_DECIMALS = 6
TIME_TOLERANCE_S = 10.0**-TIME_DECIMALS
MIN_CONTROL_AVERAGES = 3
#: More steps than this would fill a worker's memory, and mean that a time is in the wrong unit.
MAX_STEPS = 100_000

_EXCLUSION_DETAILS = {
    "too_few_beats": "No Δ for {}: the occlusion has under two usable beats.",
    "no_wave": "No Δ for {}: the beats are usable, but lack the wave that it is measured on.",
    "poor_coverage": "No Δ at the end for {}: the usable beats stop early or span too little of "
    "the occlusion (changes.max_silence_s, changes.min_coverage).",
    "short_control": "No R for {}: the control has too few usable beats.",
    "no_wave_in_control": "No R for {}: the control's beats lack the wave that it is measured on.",
    "constant_control": "No R for {}: it does not vary in the control.",
}


class SeriesStretch(NamedTuple):
    """A stretch, with the per-beat series of its whole recording."""

    series: BeatSeries
    start_s: float
    end_s: float


def series_changes(
    occlusion: SeriesStretch,
    control: SeriesStretch | None,
    indices: Sequence[str],
    settings: ChangeSettings,
    *,
    averaged: bool = False,
) -> dict[Table, Rows]:
    """Return the ``changes`` of one episode, and the ``exclusions`` that explain its nulls.

    Each series is normalised and smoothed over its whole recording. Δ(t) is t times the
    least-squares slope over the beats strictly between the start and t seconds later, σ is the
    sample SD of the control, and R is Δ/σ.

    Parameters
    ----------
    indices
        Any numeric columns. One that has no value in the occlusion's recording gets no rows.
    averaged
        The rows are averaged beats, each read at the end of its block. They are not smoothed
        again, one read at t counts toward Δ(t), and three are enough for σ.
    """
    if (duration_s := occlusion.end_s - occlusion.start_s) > MAX_STEPS * settings.step_s:
        detail = (
            f"No Δ: the occlusion lasts {duration_s:,.0f} s. Check that times are in seconds from "
            "the recording's start, or raise changes.step_s."
        )
        return _no_changes("too_long", detail, occlusion)
    if averaged:
        settings = replace(settings, smoothing_beats=1, min_control_beats=MIN_CONTROL_AVERAGES)
    tolerance_s = TIME_TOLERANCE_S if averaged else 0.0
    series = occlusion.series.until(occlusion.end_s + tolerance_s)
    indices = [index for index in indices if series.has(index)]
    t_s = _times_s(duration_s, settings.step_s)
    if not indices or not t_s.size:
        return _no_changes("too_few_beats", "No Δ: the occlusion has no measured beats.", occlusion)

    elapsed_s = np.round(series.time_s - occlusion.start_s, TIME_DECIMALS)
    trends = [
        running_trend(
            elapsed_s, _smoothed(series, index, settings), series.edges, t_s + tolerance_s
        )
        for index in indices
    ]
    slope, count, first_s, last_s = np.stack(trends, axis=2)
    covered = last_s - first_s >= settings.min_coverage * (t_s - EDGE_ALLOWANCE_S)
    covered &= t_s - last_s <= settings.max_silence_s
    delta = np.where(covered, slope * t_s, np.nan)
    sigma, control_beats = _sigmas(control, series.leads, indices, settings, tolerance_s)

    # Where beats are usable and still have no value, the wave is missing, as R is in a QS complex.
    has_beats = (series.counts(occlusion.start_s) >= 2)[:, None] & (not averaged)
    unfitted = np.isnan(slope[..., -1])
    missing = {"too_few_beats": unfitted & ~has_beats, "no_wave": unfitted & has_beats}
    missing["poor_coverage"] = np.isnan(delta[..., -1]) & ~unfitted
    excluded: list[dict[str, Any]] = []
    if control is None:
        excluded.append({"reason": "no_control", "detail": "No R: there is no control to give σ."})
    else:
        has_beats = (control_beats >= settings.min_control_beats)[:, None] & (not averaged)
        missing["short_control"] = np.isnan(sigma) & ~unfitted & ~has_beats
        missing["no_wave_in_control"] = np.isnan(sigma) & ~unfitted & has_beats
        missing["constant_control"] = sigma == 0
    excluded += _excluded_leads(missing, series.leads, indices)
    return {
        CHANGES: _rows(series.leads, indices, t_s, delta, sigma, count),
        EXCLUSIONS: _exclusions(excluded, occlusion),
    }


def _no_changes(reason: str, detail: str, occlusion: SeriesStretch) -> dict[Table, Rows]:
    exclusions = _exclusions([{"reason": reason, "detail": detail}], occlusion)
    return {CHANGES: CHANGES.no_rows, EXCLUSIONS: exclusions}


def _times_s(duration_s: float, step_s: float) -> NDArray[np.float64]:
    """Return every multiple of the step before the end, then the end."""
    duration_s = round(duration_s, TIME_DECIMALS)
    if duration_s <= 0:
        return np.empty(0)
    steps_s = np.round(step_s * np.arange(1, duration_s // step_s + 2), TIME_DECIMALS)
    return np.append(steps_s[steps_s < duration_s], float(duration_s))


def _smoothed(series: BeatSeries, index: str, settings: ChangeSettings) -> NDArray[np.float64]:
    values = series.values(index, settings.normalise)
    width = settings.smoothing_beats
    return trailing_mean(values, series.edges, width) if width > 1 else values


def _sigmas(
    control: SeriesStretch | None,
    leads: list[str],
    indices: Sequence[str],
    settings: ChangeSettings,
    tolerance_s: float,
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """Return σ as (lead, index), and how many usable beats each lead has in the control."""
    sigma = np.full((len(leads), len(indices)), np.nan)
    if control is None:
        return sigma, np.zeros(len(leads), np.int64)
    series = control.series.until(control.end_s + tolerance_s)
    rows = series.rows_of(leads)
    limits = float(control.start_s), settings.min_control_beats
    sds = [
        sample_sd(series.time_s, _smoothed(series, index, settings), series.edges, *limits)
        for index in indices
    ]
    sigma[rows >= 0] = np.transpose(sds)[rows[rows >= 0]]
    return sigma, np.append(series.counts(control.start_s), 0)[rows]


def _rows(
    leads: list[str],
    indices: Sequence[str],
    t_s: NDArray[np.float64],
    delta: NDArray[np.float64],
    sigma: NDArray[np.float64],
    count: NDArray[np.float64],
) -> Rows:
    n_series = len(leads) * len(indices)
    index = np.tile(np.arange(len(indices), dtype=np.int16), len(leads)).repeat(t_s.size)
    return CHANGES.of_columns(
        {
            "lead": Coded.repeating(leads, len(indices) * t_s.size),
            "index": Coded(tuple(indices), index),
            "t_s": np.tile(t_s, n_series),
            "is_end": np.tile(t_s == t_s[-1], n_series),
            "delta": delta.ravel(),
            "sigma": np.repeat(sigma, t_s.size),
            "ratio": (delta / np.where(sigma > 0, sigma, np.nan)[..., None]).ravel(),
            "n_beats": count.ravel().astype(np.int32),
        }
    )


def _excluded_leads(
    missing: dict[str, NDArray[np.bool_]], leads: list[str], indices: Sequence[str]
) -> Iterator[dict[str, Any]]:
    """Yield a row for each lead and reason, or one for all leads if they are alike."""
    for reason, mask in missing.items():
        if not mask.any():
            continue
        alike = len(leads) > 1 and (mask == mask[0]).all()
        for row in np.flatnonzero((mask[:1] if alike else mask).any(axis=1)):
            names = ", ".join(compress(indices, mask[row]))
            lead = None if alike else leads[row]
            yield {
                "lead": lead,
                "reason": reason,
                "detail": _EXCLUSION_DETAILS[reason].format(names),
            }


def _exclusions(excluded: list[dict[str, Any]], occlusion: SeriesStretch) -> Rows:
    span = {"start_s": occlusion.start_s, "end_s": occlusion.end_s}
    return EXCLUSIONS.of_dicts(row | span for row in excluded)


def _run(inputs: EpisodeInputs) -> dict[Table, Rows]:
    occlusion, control = inputs.occlusion, inputs.control
    return series_changes(
        SeriesStretch(occlusion.beats, occlusion.start_s, occlusion.end_s),
        SeriesStretch(control.beats, control.start_s, control.end_s) if control else None,
        occlusion.indices,
        inputs.settings.changes,
    )


BEAT_CHANGES = EpisodeStatistic(
    "changes", 1, _run, (CHANGES,), settings=("changes",), own_indices=True
)
