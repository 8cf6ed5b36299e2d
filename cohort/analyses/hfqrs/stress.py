"""The verdict of a stress test from the fall of its HF-QRS time curves (Omer)."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import chain, repeat

import numpy as np

from cohort.analyses.declare import Analysis, Inputs, Row
from cohort.analyses.hfqrs.averages import AVERAGING_SETTINGS, AveragedBeats, unmeasured
from cohort.analyses.hfqrs.blocks import BlockReader
from cohort.analyses.hfqrs.plan import BLOCK_TOLERANCE_S, Limits, Unmeasurable
from cohort.analyses.hfqrs.sums import BeatSum, HfqrsMeter
from cohort.analyses.measures import MEASURES_ANALYSIS
from cohort.kernels.arrays import Doubles
from cohort.leads import STANDARD
from cohort.phases import averaged_by
from cohort.settings.hfqrs import StressSettings
from cohort.tables.declare import Table
from cohort.tables.hfqrs import (
    HFQRS,
    ISCHEMIC,
    NON_DIAGNOSTIC,
    NON_ISCHEMIC,
    STRESS,
    STRESS_CURVES,
    STRESS_LEADS,
)
from cohort.tables.rows import Rows
from cohort.tables.study import EXCLUSIONS

#: A block's start, end, limits and sum.
_Summed = tuple[float, float, Limits, BeatSum]


def verdict(n_positive: int, n_noisy: int, settings: StressSettings) -> str:
    """Apply Omer's rule: a test is non-diagnostic if its noisy leads could have decided it."""
    if n_positive >= settings.min_positive_leads:
        return ISCHEMIC
    could_decide = n_positive > 0 and n_positive + n_noisy >= settings.min_positive_leads
    return NON_DIAGNOSTIC if could_decide or n_noisy >= settings.min_noisy_leads else NON_ISCHEMIC


def largest_fall(curve_uv: Doubles, min_uv: float, min_share: float) -> tuple[int, int]:
    """Return the positions of a maximum and a later minimum, skipping NaN.

    The fall is the largest in µV, among those that reach both thresholds if any does.
    """
    peaks_uv = np.fmax.accumulate(curve_uv)
    falls_uv = peaks_uv - curve_uv
    positive = (falls_uv >= min_uv) & (falls_uv >= min_share * peaks_uv)
    low = int(np.nanargmax(np.where(positive, falls_uv, np.nan) if positive.any() else falls_uv))
    return int(np.nanargmax(curve_uv[: low + 1])), low


@dataclass(frozen=True)
class CurvePoint:
    time_s: float
    total: BeatSum
    limits: Limits


def curve_points(inputs: Inputs, reader: BlockReader, rows: AveragedBeats) -> Iterator[CurvePoint]:
    """Yield for each block the sum of its own and its neighbours' beats.

    Averaging the beats, and not their RMS, lowers the noise as well as smoothing the curve.
    """
    settings = inputs.settings
    reach = int(settings.stress.smoothing_s / settings.hfqrs.block_s // 2)
    summed = ((block.start_s, block.end_s, block.limits, rows.add(block)) for block in reader)
    near: deque[_Summed | None] = deque([None] * (2 * reach + 1), maxlen=2 * reach + 1)
    for newest in chain(summed, repeat(None, reach)):
        near.append(newest)
        if middle := near[reach]:
            starts_s, ends_s, _, sums = zip(*filter(None, near), strict=True)
            yield CurvePoint((starts_s[0] + ends_s[-1]) / 2, reduce(BeatSum.plus, sums), middle[2])


def _judge_lead(
    time_s: Doubles, curve_uv: Doubles, min_uv: float, s: StressSettings
) -> dict[str, object]:
    if 100 * np.isfinite(curve_uv).sum() < s.min_clean_percent * curve_uv.size:
        return {"positive": False, "noisy": True}
    min_share = s.min_reduction_percent / 100
    high, low = largest_fall(curve_uv, min_uv, min_share)
    fall_uv = curve_uv[high] - curve_uv[low]
    return {
        "max_uv": curve_uv[high],
        "max_s": time_s[high],
        "min_uv": curve_uv[low],
        "min_s": time_s[low],
        "reduction_uv": fall_uv,
        "reduction_percent": 100 * fall_uv / curve_uv[high] if fall_uv else 0.0,
        "positive": bool(fall_uv >= min_uv and fall_uv >= min_share * curve_uv[high]),
        "noisy": False,
    }


def _lead_exclusions(inputs: Inputs, noisy: list[str]) -> list[Row]:
    settings = inputs.settings.stress
    detail = (
        f"Under {settings.min_clean_percent:g}% of the time curve has enough similar beats and "
        f"at most {settings.max_noise_uv:g} µV of noise, so the lead is noisy."
    )
    absent = "The recording lacks this lead, so it counts as noisy."
    missing = [lead for lead in STANDARD if lead not in inputs.ecg.leads]
    return [
        *(inputs.span.exclusion("noisy_lead", detail, lead) for lead in noisy),
        *(inputs.span.exclusion("missing_lead", absent, lead) for lead in missing),
    ]


def _without_verdict(inputs: Inputs, decimated: bool) -> dict[Table, Rows]:
    leads = inputs.ecg.leads
    return {
        STRESS: STRESS.of_dicts([{"verdict": NON_DIAGNOSTIC}]),
        STRESS_LEADS: STRESS_LEADS.of_columns(
            {"lead": leads, "decimated": [decimated] * len(leads)}
        ),
    }


def judge_stress(inputs: Inputs, decimated: bool = False) -> dict[Table, Rows]:
    settings, leads, span = inputs.settings.stress, inputs.ecg.leads, inputs.span
    try:
        reader = BlockReader(inputs)
    except Unmeasurable as why:
        return unmeasured(inputs, why) | _without_verdict(inputs, decimated)
    averages, meter, times_s = AveragedBeats(inputs, reader.band), HfqrsMeter(reader.band), []
    for point in curve_points(inputs, reader, averages):
        times_s.append(point.time_s)
        meter.add(point.total, point.limits)
    rows, exclusions = averages.finish()
    if (duration_s := span.end_s - span.start_s) < settings.min_duration_s - BLOCK_TOLERANCE_S:
        detail = f"A verdict needs {settings.min_duration_s:g} s; the test has {duration_s:.1f} s."
        excluded = EXCLUSIONS.of_dicts([span.exclusion("too_short", detail), *exclusions])
        return {HFQRS: rows, EXCLUSIONS: excluded} | _without_verdict(inputs, decimated)

    time_s, readings = np.array(times_s), meter.readings(inputs.settings.hfqrs.min_beats)
    curves_uv = np.where(readings.noise_uv <= settings.max_noise_uv, readings.hfqrs_uv, np.nan)
    factor = settings.factor_at_500hz if reader.band.reaches_half_rate else 1.0
    judged = {
        lead: _judge_lead(time_s, curve_uv, factor * settings.min_reduction_uv, settings)
        for lead, curve_uv in zip(leads, curves_uv, strict=True)
    }
    noisy = [lead for lead in leads if judged[lead]["noisy"]]
    n_positive = sum(bool(judged[lead]["positive"]) for lead in STANDARD if lead in judged)
    n_noisy = sum(lead in noisy or lead not in judged for lead in STANDARD)
    outcome = {"n_positive": n_positive, "n_noisy": n_noisy}
    curves = {
        "lead": [lead for lead in leads for _ in times_s],
        "decimated": np.full(curves_uv.size, decimated),
        "time_s": np.tile(time_s, len(leads)),
        "hfqrs_uv": curves_uv.ravel(),
        "noise_uv": readings.noise_uv.ravel(),
        "n_beats": readings.n_beats.ravel(),
    }
    return {
        HFQRS: rows,
        STRESS: STRESS.of_dicts([{"verdict": verdict(n_positive, n_noisy, settings), **outcome}]),
        STRESS_LEADS: STRESS_LEADS.of_dicts(
            {"lead": lead, "decimated": decimated, **row} for lead, row in judged.items()
        ),
        STRESS_CURVES: STRESS_CURVES.of_columns(curves),
        EXCLUSIONS: EXCLUSIONS.of_dicts(_lead_exclusions(inputs, noisy) + exclusions),
    }


STRESS_ANALYSIS = Analysis(
    "hfqrs_stress",
    4,
    judge_stress,
    (HFQRS, STRESS, STRESS_LEADS, STRESS_CURVES),
    (
        *AVERAGING_SETTINGS,
        *("stress.smoothing_s", "stress.min_duration_s", "stress.max_noise_uv"),
        *("stress.min_clean_percent", "stress.min_reduction_percent", "stress.min_reduction_uv"),
        *("stress.factor_at_500hz", "stress.min_positive_leads", "stress.min_noisy_leads"),
    ),
    needs=(MEASURES_ANALYSIS,),
    phases=averaged_by("stress_curve"),
)
