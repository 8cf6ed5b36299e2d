"""Scans a recording for a sustained change, knowing neither the inflation time nor the control."""

import math

import numpy as np

from cohort.kernels.arrays import Doubles
from cohort.kernels.onset import sustained_changes
from cohort.settings.prediction import OnsetSettings
from cohort.stats.beat_series import BeatSeries
from cohort.stats.declare import EpisodeInputs, EpisodeStatistic
from cohort.stats.indices import profile_leads, unknown_indices
from cohort.stats.inference.intervals import divide
from cohort.stats.windows import Windows
from cohort.tables.declare import Table
from cohort.tables.prediction import ONSET_SCORES
from cohort.tables.rows import Coded, Rows
from cohort.tables.study import EXCLUSIONS

STEP_S = 5.0
#: A lead's level is its median over this long, which breathing and single beats do not move.
LEVEL_WINDOW_S = 15.0
MIN_LEVEL_BEATS = 5
REFERENCE_WINDOW_S = 60.0
#: An alarm lasts until the score has been under the threshold for this long.
ALARM_RELEASE_S = 30.0
#: About two months. Beats that span more are timed in the wrong unit, and would fill the memory.
MAX_STEPS = 1_000_000
#: Half an hour. Of a trace that an earlier episode holds whole, so much is kept on each side.
REPEATED_STEPS = 360

PARTS = ("before", "during", "after", "control")

#: Columns of `onset_scores`, with the index and the part as numbers.
Trace = dict[str, np.ndarray]


def scan(
    series: BeatSeries, index: str, settings: OnsetSettings, start_s: float = 0.0
) -> tuple[Doubles, Doubles]:
    """Return times 5 s apart, and the score at each from the beats between ``start_s`` and then.

    In each of the papers' leads, the change is the least distance that the level has kept from
    an earlier reference throughout ``hold_s``. Ischemia lasts, whereas an injection of contrast
    or a movement passes. The score is the RMS of that over leads, in the index's unit, and NaN
    while under half of the leads have one.
    """
    first_s, last_s = series.time_s.min(initial=np.inf), series.time_s.max(initial=-np.inf)
    if not 0 <= last_s - first_s <= MAX_STEPS * STEP_S:
        return np.empty(0), np.empty(0)
    first, last = (np.floor((own_s - start_s) / STEP_S) for own_s in (first_s, last_s))
    time_s = start_s + STEP_S * np.arange(max(first, 0) + 1, last + 2)
    windows = Windows(series, profile_leads(series.leads), [index], normalise=False)
    starts_s = np.maximum(time_s - LEVEL_WINDOW_S, start_s)
    levels = windows.medians(starts_s, time_s, MIN_LEVEL_BEATS)[:, 0]
    steps = (
        round(span_s / STEP_S)
        for span_s in (settings.hold_s, settings.memory_s, REFERENCE_WINDOW_S)
    )
    hold, memory, reference = steps
    changes = sustained_changes(levels, hold + 1, memory, reference)
    present = (~np.isnan(changes)).sum(axis=0)
    enough = 2 * present >= (~np.isnan(levels)).any(axis=1).sum()
    return time_s, np.sqrt(divide(np.nansum(changes**2, axis=0), present * enough))


def _trace(
    index: int, time_s: Doubles, score: Doubles, part: np.ndarray, t_s: Doubles, kept: slice
) -> Trace:
    prior = np.full(score.size, math.nan)
    for lag in range(1, round(ALARM_RELEASE_S / STEP_S) + 1):
        prior[lag:] = np.fmax(prior[lag:], score[:-lag])
    columns = {"index": np.full(score.size, index), "part": part, "time_s": time_s, "t_s": t_s}
    columns |= {"score": score, "prior_score": prior}
    return {name: values[kept] for name, values in columns.items()}


def _rows(traces: list[Trace], indices: list[str]) -> Rows:
    if not traces:
        return ONSET_SCORES.no_rows
    columns = {name: np.concatenate([trace[name] for trace in traces]) for name in traces[0]}
    texts = {
        "index": Coded(tuple(indices), columns["index"]),
        "part": Coded(PARTS, columns["part"]),
    }
    return ONSET_SCORES.of_columns({**columns, **texts})


def _run(inputs: EpisodeInputs) -> dict[Table, Rows]:
    occlusion, control, settings = inputs.occlusion, inputs.control, inputs.settings.onset
    if not settings.indices:
        return {}
    series = occlusion.beats
    resting = control.beats.until(control.end_s) if control else None
    indices = list(filter(series.has, dict.fromkeys(settings.indices)))
    exclusions: list[dict] = unknown_indices(settings.indices, indices, "onset.indices")
    traces = []
    for number, index in enumerate(indices):
        time_s, score = scan(series, index, settings)
        stage = (time_s > occlusion.start_s).astype(int) + (time_s > occlusion.end_s)
        first, stop = np.searchsorted(stage, [1, 2])
        near = slice(max(first - REPEATED_STEPS, 0), stop + REPEATED_STEPS)
        kept = near if inputs.repeats_recording else slice(None)
        traces.append(_trace(number, time_s, score, stage, time_s - occlusion.start_s, kept))
        if np.isnan(score[stage == 1]).all():
            detail = (
                f"No onset score for {index}: the occlusion is too short, or has too few beats."
            )
            span = {"start_s": occlusion.start_s, "end_s": occlusion.end_s}
            exclusions.append({"reason": "too_few_beats", "detail": detail} | span)
        if control and resting:
            time_s, score = scan(resting, index, settings, control.start_s)
            part = np.full(score.size, PARTS.index("control"))
            kept = slice(REPEATED_STEPS if inputs.repeats_control else None)
            traces.append(_trace(number, time_s, score, part, time_s * math.nan, kept))
    return {
        ONSET_SCORES: _rows(traces, indices),
        EXCLUSIONS: EXCLUSIONS.of_dicts(exclusions),
    }


ONSET_SCAN = EpisodeStatistic(
    "onset_scores",
    2,
    _run,
    (ONSET_SCORES,),
    settings=("onset.indices", "onset.hold_s", "onset.memory_s"),
)
