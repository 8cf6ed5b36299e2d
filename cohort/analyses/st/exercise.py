"""Rest, peak and recovery of an exercise test, and the ST level's response in each lead."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cohort.analyses.declare import Analysis, Inputs, Row
from cohort.analyses.measures import MEASURES_ANALYSIS
from cohort.analyses.st.rate_relation import hysteresis_uv, steepest_slope
from cohort.analyses.st.trend import STEP_S, Grid, heart_rate_bpm, judged_leads, trend_columns
from cohort.kernels.arrays import Doubles
from cohort.kernels.medians import medians
from cohort.phases import STRESS
from cohort.settings import Settings
from cohort.settings.st import ExerciseSettings
from cohort.tables.beats import BEATS
from cohort.tables.declare import Table
from cohort.tables.exercise import EXERCISE, EXERCISE_LEADS, EXERCISE_TREND, POSITIVE, RESPONSES
from cohort.tables.rows import Rows
from cohort.tables.study import EXCLUSIONS, WARNINGS

#: Okin and Kligfield leave these out of a test's result.
LEFT_OUT_LEADS = ("aVR", "aVL", "V1")
REST_STEPS, PEAK_STEPS, MINUTE_STEPS = 6, 4, round(60 / STEP_S)
#: The peak is sought in a median over this many steps, which a short arrhythmia does not move.
STEADY_STEPS = 13
#: Exercise lasts for as long as the rate stays this near to its highest.
PLATEAU_BPM = 2.0
MIN_STAGES = 4
#: Rest is doubted if it is this much faster than the end of recovery.
RESTLESS_BPM = 5.0

_MISSING = {
    "added_depression_uv": "the ST level could not be judged at rest or at the peak",
    "st_hr_index_uv_bpm": "the rate rose by less than exercise.min_rise_bpm",
    "st_hr_slope_uv_bpm": "no regression over the last stages is significant",
    "hysteresis_uv": "exercise and recovery share too few rates",
}


@dataclass(frozen=True)
class Course:
    """A test's heart rate, and the steps of the grid that stand for its three moments."""

    rate_bpm: Doubles
    rest: slice
    peak: slice
    recovery: slice
    """Empty if the test ends before."""

    @property
    def last(self) -> int:
        """The last step of exercise."""
        return self.peak.stop - 1

    def stages(self, stage_s: float) -> list[slice]:
        """Return the rest, and then equal stages that end at the peak."""
        n_steps = self.peak.stop - self.rest.stop
        length = max(min(round(stage_s / STEP_S), n_steps // MIN_STAGES), PEAK_STEPS)
        edges = range(self.peak.stop, self.rest.stop - 1, -length)[::-1]
        return [self.rest, *(slice(*pair) for pair in pairwise(edges))]


def find_course(rate_bpm: Doubles, settings: ExerciseSettings) -> Course | None:
    """Return the course, or None if the rate is not highest after a rest."""
    if np.isnan(rate_bpm).all():
        return None
    reach = STEADY_STEPS // 2
    padded = np.pad(rate_bpm, reach, constant_values=np.nan)
    steady_bpm = medians(sliding_window_view(padded, STEADY_STEPS))
    top = int(np.nanargmax(np.where(np.isnan(rate_bpm), np.nan, steady_bpm)))
    first = max(top - reach, 0)
    top = first + int(np.nanargmax(rate_bpm[first : top + reach + 1]))
    last = top
    for step in range(top + 1, rate_bpm.size):
        if rate_bpm[step] >= rate_bpm[top] - PLATEAU_BPM:
            last = step
        elif step - last > reach:
            break
    if last + 1 < REST_STEPS + PEAK_STEPS:
        return None
    before_bpm = sliding_window_view(rate_bpm[: last + 1 - PEAK_STEPS], REST_STEPS).mean(axis=1)
    if np.isnan(before_bpm).all():
        return None
    rest, later = int(np.nanargmin(before_bpm)), last + round(settings.recovery_s / STEP_S)
    return Course(
        rate_bpm,
        slice(rest, rest + REST_STEPS),
        slice(last + 1 - PEAK_STEPS, last + 1),
        slice(later - 1, later + 2) if later < rate_bpm.size else slice(0, 0),
    )


def measure_exercise(inputs: Inputs) -> dict[Table, Rows]:
    settings, span, grid = inputs.settings, inputs.span, Grid.over(inputs.span)
    beats = inputs.tables[BEATS.name]
    rate_bpm = heart_rate_bpm(beats, grid)
    if (course := find_course(rate_bpm, settings.exercise)) is None:
        detail = "No ST response: the heart rate has no peak with 30 s of beats before it."
        excluded = EXCLUSIONS.of_dicts([span.exclusion("no_exercise", detail)])
        return {EXERCISE: EXERCISE.of_dicts([{}]), EXCLUSIONS: excluded}
    leads = judged_leads(inputs, grid)
    trends_uv = [lead.level(settings.exercise.st_index).judged_uv for lead in leads]
    rows = [
        {"lead": lead.lead} | _response(st_uv, lead.trend("st_slope_uv_ms"), course, settings)
        for lead, st_uv in zip(leads, trends_uv, strict=True)
    ]
    test = _rates(course, grid) | _largest([r for r in rows if r["lead"] not in LEFT_OUT_LEADS])
    trend = trend_columns(leads, rate_bpm) | {"st_uv": np.concatenate(trends_uv)}
    return {
        EXERCISE: EXERCISE.of_dicts([test]),
        EXERCISE_LEADS: EXERCISE_LEADS.of_dicts(rows),
        EXERCISE_TREND: EXERCISE_TREND.of_columns(trend),
        EXCLUSIONS: EXCLUSIONS.of_dicts(_exclusions(inputs, test, rows)),
        WARNINGS: WARNINGS.of_dicts(_doubts(course, test)),
    }


def _mean(values: Doubles) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if known.size else np.nan


def _rates(course: Course, grid: Grid) -> Row:
    rate_bpm, minute_later = course.rate_bpm, course.last + MINUTE_STEPS
    peak_bpm = np.nanmax(rate_bpm[max(course.last - STEADY_STEPS, 0) : course.peak.stop])
    return {
        "rest_s": grid.time_s[course.rest].mean(),
        "peak_s": grid.time_s[course.last],
        "recovery_s": _mean(grid.time_s[course.recovery][1:2]),
        "rest_bpm": _mean(rate_bpm[course.rest]),
        "peak_bpm": peak_bpm,
        "recovery_bpm": _mean(rate_bpm[course.recovery]),
        "rate_recovery_bpm": peak_bpm - _mean(rate_bpm[minute_later : minute_later + 1]),
    }


def _response(st_uv: Doubles, slope_uv_ms: Doubles, course: Course, settings: Settings) -> Row:
    # The rate counts only where the level does, so that each pair stands for the same beats.
    both = np.array([course.rate_bpm, -st_uv])
    both[:, np.isnan(both).any(axis=0)] = np.nan
    stages = (course.peak, *course.stages(settings.exercise.stage_s))
    points = np.array([[_mean(values[steps]) for steps in stages] for values in both])
    (peak_bpm, peak_uv), (rest_bpm, rest_uv) = points[:, 0], points[:, 1]
    added_uv = np.maximum(peak_uv, 0) - np.maximum(rest_uv, 0)
    row: Row = {
        "rest_uv": -rest_uv,
        "peak_uv": -peak_uv,
        "recovery_uv": _mean(st_uv[course.recovery]),
        "peak_slope_uv_ms": _mean(slope_uv_ms[course.peak]),
        "added_depression_uv": added_uv,
    }
    if not np.isnan(added_uv + row["peak_slope_uv_ms"]):
        is_flat = row["peak_slope_uv_ms"] <= settings.st.flat_slope_uv_ms
        row[POSITIVE.name] = bool(is_flat and added_uv >= settings.exercise.depression_uv)
    if peak_bpm - rest_bpm >= (min_rise_bpm := settings.exercise.min_rise_bpm):
        row["st_hr_index_uv_bpm"] = (peak_uv - rest_uv) / (peak_bpm - rest_bpm)
    if not np.isnan(points[0, -1]):
        staged = points[:, 1:][:, ~np.isnan(points[0, 1:])]
        row["st_hr_slope_uv_bpm"] = steepest_slope(staged[0], staged[1], min_rise_bpm)
    if not np.isnan(row["recovery_uv"] + peak_uv):
        exercise = both[:, course.rest.start : course.peak.stop]
        row["hysteresis_uv"] = hysteresis_uv(
            exercise, both[:, course.last : course.recovery.stop - 1]
        )
    return row


def _largest(rows: list[Row]) -> Row:
    verdicts = [row[POSITIVE.name] for row in rows if POSITIVE.name in row]
    return {POSITIVE.name: max(verdicts, default=None)} | {
        column.name: np.fmax.reduce([np.nan, *(row.get(column.name, np.nan) for row in rows)])
        for column in RESPONSES
    }


def _exclusions(inputs: Inputs, test: Row, rows: list[Row]) -> list[Row]:
    span, noisy = inputs.span, _MISSING["added_depression_uv"]
    found = [
        span.exclusion("not_judged", f"No ST response: {noisy}.", row["lead"])
        for row in rows
        if np.isnan(row["added_depression_uv"])
    ]
    lacking = [name for name in _MISSING if np.isnan(test[name])]
    if np.isnan(test["recovery_s"]):
        needed = f"{inputs.settings.exercise.recovery_s:g} s"
        detail = f"No recovery values or hysteresis: the test ends within {needed} of its peak."
        found.append(span.exclusion("short_recovery", detail))
        lacking.remove("hysteresis_uv")
    if "added_depression_uv" not in lacking:
        found += [span.exclusion("no_relation", f"No {n}: {_MISSING[n]}.") for n in lacking]
    return found


def _doubts(course: Course, test: Row) -> list[Row]:
    late_bpm = _mean(course.rate_bpm[-MINUTE_STEPS:])
    if not test["rest_bpm"] > late_bpm + RESTLESS_BPM:
        return []
    message = (
        f"The rate before the peak is never below {test['rest_bpm']:.0f} a minute, and recovery "
        f"ends at {late_bpm:.0f}. The test probably starts during exercise, so its values at rest, "
        "the added depression and the ST/HR index are not from rest."
    )
    return [{"check": "exercise_rest", "message": message}]


EXERCISE_ANALYSIS = Analysis(
    "exercise",
    1,
    measure_exercise,
    (EXERCISE, EXERCISE_LEADS, EXERCISE_TREND),
    ("exercise", "st.flat_slope_uv_ms"),
    needs=(MEASURES_ANALYSIS,),
    phases=(STRESS,),
)
