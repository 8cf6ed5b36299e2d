"""A part of a long recording, which is analysed on its own with times that start at 0."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import polars as pl

from cohort.analyses.declare import Inputs, Span
from cohort.analyses.ecg import Ecg
from cohort.recording import BeatAnnotations, Scale, Signal
from cohort.study import Correction, Stretch
from cohort.tables import table_named
from cohort.tables.review import CORRECTED_VALUES

EXCERPT_S = 120.0


@dataclass(frozen=True)
class Excerpt:
    start_s: float
    end_s: float

    @classmethod
    def around(cls, time_s: float, ecg: Ecg) -> "Excerpt":
        start_s = max(min(round(time_s - EXCERPT_S / 2), ecg.duration_s - EXCERPT_S), 0)
        first = round(start_s * ecg.fs_hz)
        stop = min(first + round(EXCERPT_S * ecg.fs_hz), ecg.n_samples)
        return cls(first / ecg.fs_hz, stop / ecg.fs_hz)

    def holds(self, correction: Correction) -> bool:
        if correction.action in ("accept", "reject"):  # it is too short for an ST episode
            return False
        if correction.action in ("exclude", "swap") or correction.end_s is not None:
            return self._overlaps(correction.start_s, correction.end_s)
        return self.start_s <= (correction.start_s or 0.0) < self.end_s

    def inputs(self, whole: Inputs, corrections: Sequence[Correction]) -> Inputs:
        """Return what analyses get of the excerpt, given corrections that it ``holds``."""
        signal = whole.ecg.signal
        first, stop = (round(time_s * signal.fs_hz) for time_s in (self.start_s, self.end_s))
        values = signal.read_physical(range(len(signal.channels)), first, stop)
        channels = tuple(replace(channel, scales=(Scale(1.0),)) for channel in signal.channels)
        part = Signal(
            signal.fs_hz, stop - first, channels, values.dtype, None, lambda a, b: values[:, a:b]
        )
        if (beats := whole.annotations) is not None:
            pairs = zip(beats.time_s, beats.symbols, strict=True)
            own = {s - self.start_s: name for s, name in pairs if self.start_s <= s < self.end_s}
            beats = BeatAnnotations(tuple(own), tuple(own.values()))
        own_s = self._own_s
        shifted = tuple(
            replace(c, start_s=own_s(c.start_s), end_s=own_s(c.end_s), to_s=own_s(c.to_s))
            for c in corrections
        )
        ecg, span = Ecg(part, whole.settings.leads), Span("", 0.0, part.duration_s)
        return Inputs(ecg, whole.settings, span, {}, beats, shifted, self.start_s)

    def stretches(self, stretches: Sequence[Stretch]) -> list[Stretch]:
        return [
            replace(
                s, start_s=max((s.start_s or 0.0) - self.start_s, 0), end_s=self._own_s(s.end_s)
            )
            for s in stretches
            if self._overlaps(s.start_s, s.end_s)
        ]

    def in_recording(self, name: str, rows: pl.DataFrame) -> pl.DataFrame:
        """Count a table's times from the recording's start again."""
        times = [column.name for column in table_named(name).columns if column.unit == "s"]
        rows = rows.with_columns(pl.col(times) + self.start_s)
        if name == CORRECTED_VALUES.name:
            offset_s = pl.col("what").str.ends_with("_s") * self.start_s
            rows = rows.with_columns(pl.col("automatic", "corrected") + offset_s)
        return rows

    def _overlaps(self, start_s: float | None, end_s: float | None) -> bool:
        return (start_s or 0.0) < self.end_s and (end_s is None or end_s > self.start_s)

    def _own_s(self, time_s: float | None) -> float | None:
        return None if time_s is None else time_s - self.start_s
