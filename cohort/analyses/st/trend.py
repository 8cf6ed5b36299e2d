"""Per-beat indices and the heart rate as smooth series on a grid of 5 s."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cohort.analyses.declare import Inputs, Span
from cohort.kernels.arrays import Doubles, Flags
from cohort.kernels.medians import medians, running_median
from cohort.leads import LIMB
from cohort.tables.lead_codes import lead_runs
from cohort.tables.measures import MEASURES
from cohort.tables.rows import Coded, Rows

STEP_S = 5.0
#: A running median of this many beats drops outliers, before three steps are averaged. That makes
#: about the 16 s over which the Long-Term ST Database averages beats.
MEDIAN_BEATS = 7
MIN_BEATS = 3
#: The scatter is the median difference between successive beats, among this many.
SCATTER_BEATS = 15
#: Turns that median into the SD of a beat (1.05), and allows for the running median's cost.
SCATTER_TO_SD = 1.2
#: A level with a larger standard error cannot be told from an episode's edge, and is not judged.
MAX_ERROR_UV = 50.0


@dataclass(frozen=True)
class Grid:
    """The whole steps that fit in a stretch."""

    start_s: float
    size: int

    @classmethod
    def over(cls, span: Span) -> "Grid":
        return cls(span.start_s, int(round(span.end_s - span.start_s, 1) / STEP_S))

    @cached_property
    def time_s(self) -> Doubles:
        """The middle of each step."""
        return self.start_s + STEP_S * (np.arange(self.size) + 0.5)

    @property
    def end_s(self) -> float:
        return self.start_s + STEP_S * self.size

    def sums(self, time_s: Doubles, values: Doubles | None = None) -> Doubles:
        """Add up the values, or count the times, in each step and its two neighbours."""
        steps = ((time_s - self.start_s) / STEP_S).astype(np.int64) + 1
        own = np.bincount(steps, values, self.size + 2).astype(np.float64)
        return own[:-2] + own[1:-1] + own[2:]

    def means(self, time_s: Doubles, values: Doubles, median_beats: int = MEDIAN_BEATS) -> Doubles:
        """Return the smoothed values, with NaN where beats are too few."""
        counts = self.sums(time_s)
        if not values.size:
            return np.full(self.size, np.nan)
        totals = self.sums(time_s, running_median(values, median_beats))
        return totals / np.where(counts < MIN_BEATS, np.nan, counts)


@dataclass(frozen=True)
class Level:
    """An ST level on the grid."""

    all_uv: Doubles
    """NaN only where beats are too few."""
    error_uv: Doubles

    @cached_property
    def judged_uv(self) -> Doubles:
        return np.where(self.error_uv <= MAX_ERROR_UV, self.all_uv, np.nan)


@dataclass(frozen=True)
class LeadBeats:
    """One lead's usable beats on the grid. Columns are read only as far as they are wanted."""

    lead: str
    grid: Grid
    measures: Rows
    """The lead's rows."""
    kept: Flags

    def between(self, start_s: float, end_s: float, columns: tuple[str, ...]) -> Doubles:
        """Return (beat, column), with NaN for null."""
        part = slice(*self.measures["time_s"].searchsorted((start_s, end_s)).tolist())
        values = np.array([self.measures.part(name, part) for name in columns], np.float64)
        return values[:, self.kept[part]].T

    def trend(self, index: str) -> Doubles:
        return self.grid.means(*self._series(index))

    def level(self, index: str) -> Level:
        time_s, values_uv = self._series(index)
        steps_uv = np.abs(np.diff(values_uv, prepend=values_uv[1:2] if time_s.size > 1 else 0))
        scatter_uv = SCATTER_TO_SD * self.grid.means(time_s, steps_uv, SCATTER_BEATS)
        error_uv = scatter_uv / np.sqrt(np.maximum(self.grid.sums(time_s), 1))
        return Level(self.grid.means(time_s, values_uv), error_uv)

    def _series(self, index: str) -> tuple[Doubles, Doubles]:
        values = self.measures[index]
        known = self.kept & ~np.isnan(values)
        return self.measures["time_s"][known], values[known].astype(np.float64)


def judged_leads(inputs: Inputs, grid: Grid) -> list[LeadBeats]:
    """Return the recorded leads and the derived limb leads. No ST rule is stated for the others."""
    ecg, measures = inputs.ecg, inputs.tables[MEASURES.name]
    runs, found = lead_runs(measures), []
    for place, lead in enumerate(ecg.leads):
        if place < ecg.n_recorded or lead in LIMB:
            own = measures.take(runs.get(lead, slice(0)))
            time_s = own["time_s"]
            kept = (own["usable"] == np.True_) & (time_s >= grid.start_s) & (time_s < grid.end_s)
            found.append(LeadBeats(lead, grid, own, kept))
    return found


def heart_rate_bpm(beats: Rows, grid: Grid) -> Doubles:
    """Return the rate on the grid, from all beats, so that it holds in bigeminy too."""
    time_s, rr_ms = beats["time_s"], beats["rr_ms"].astype(np.float64)
    # A premature beat and its pause cancel within a pair of intervals.
    time_s, rr_ms = time_s[:-1], (rr_ms[:-1] + rr_ms[1:]) / 2
    kept = (time_s >= grid.start_s) & (time_s < grid.end_s) & (rr_ms > 0)
    return 60_000 / grid.means(time_s[kept], rr_ms[kept])


def trend_columns(leads: list[LeadBeats], rate_bpm: Doubles) -> dict[str, Coded | Doubles]:
    """Return the columns that a table with a row for each lead and step opens with."""
    return {
        "lead": Coded.repeating([lead.lead for lead in leads], rate_bpm.size),
        "time_s": np.tile(leads[0].grid.time_s, len(leads)),
        "rate_bpm": np.tile(rate_bpm, len(leads)),
    }


def median(values: Doubles) -> float:
    """Return the median of the known values, or NaN without any."""
    return float(medians(values)) if values.size else np.nan
