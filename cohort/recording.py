"""A recording as files and the lake both present it: the stored numbers, and what they mean."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

MICROVOLT = "uV"


@dataclass(frozen=True)
class Scale:
    """From sample ``start`` on, a stored count means ``(count - baseline) * step`` units."""

    step: float
    baseline: float = 0.0
    start: int = 0


@dataclass(frozen=True)
class Channel:
    """One row of a signal. Every voltage has the unit ``MICROVOLT``."""

    name: str
    """The label in the file."""
    lead: str
    """The name in tables: standard where the label is one, and unique within the recording."""
    unit: str
    scales: tuple[Scale, ...]
    """Ordered by start, the first at 0. Only a record in segments has several."""
    is_ecg: bool = True
    highpass_hz: float | None = None
    lowpass_hz: float | None = None
    """The cut-offs of the recorder's filters, where the file states them."""

    @cached_property
    def text(self) -> str:
        """What is hashed of it. Filters count only if stated, as the first release had none."""
        return repr(self).replace(", highpass_hz=None, lowpass_hz=None", "")


@dataclass(frozen=True)
class Signal:
    """The channels of a recording that share one rate. Making one reads no samples."""

    fs_hz: float
    n_samples: int
    channels: tuple[Channel, ...]
    dtype: np.dtype[Any]
    """int16, int32, float32 or float64."""
    gap_count: int | None
    """The integer that marks a missing sample, if any does. Floats use NaN."""
    read: Callable[[int, int], NDArray[Any]]
    """Return the stored numbers of samples ``start`` to ``stop``, as (channel, sample)."""

    @property
    def duration_s(self) -> float:
        return self.n_samples / self.fs_hz

    def read_physical(
        self, rows: Sequence[int], start: int, stop: int, out: NDArray[np.float32] | None = None
    ) -> NDArray[np.float32]:
        """Return some channels in their units, as (channel, sample), with NaN in gaps."""
        counts = self.read(start, stop)
        if out is None:
            out = np.empty((len(rows), stop - start), np.float32)
        for target, row in zip(out, rows, strict=True):
            scales = self.channels[row].scales
            edges = [max(scale.start - start, 0) for scale in scales] + [stop - start]
            for scale, first, last in zip(scales, edges, edges[1:], strict=False):
                _calibrate(counts[row, first:last], scale, target[first:last])
            if self.gap_count is not None and (gaps := counts[row] == self.gap_count).any():
                target[gaps] = np.nan
            if self.dtype.kind == "f" and (infinite := np.isinf(target)).any():
                target[infinite] = np.nan
        return out


def _calibrate(counts: NDArray[Any], scale: Scale, out: NDArray[np.float32]) -> None:
    if counts.dtype == np.int16 and not scale.baseline:
        np.multiply(counts, np.float32(scale.step), out=out)
    elif counts.dtype == np.int16:
        np.subtract(counts, np.float32(scale.baseline), out=out)
        out *= np.float32(scale.step)
    elif counts.dtype == np.float32 and (scale.step, scale.baseline) == (1, 0):
        out[:] = counts
    else:  # wider counts do not fit float32 before their baseline is gone
        out[:] = (counts - np.float64(scale.baseline)) * scale.step


@dataclass(frozen=True)
class BeatAnnotations:
    """Beat times, with a WFDB beat symbol for each, that replace detection."""

    time_s: tuple[float, ...]
    symbols: tuple[str, ...]


@dataclass(frozen=True)
class HeaderFacts:
    """What is kept of a file's header: the columns of the table ``headers``, and nothing else."""

    age: int | None = None
    sex: str | None = None
    acquired_at: datetime | None = None
    start_clock_s: float | None = None
    device: str | None = None
    notch_hz: float | None = None
    machine_rate_bpm: float | None = None
    machine_pr_ms: float | None = None
    machine_qrs_ms: float | None = None
    machine_qt_ms: float | None = None
    machine_qtc_ms: float | None = None
    machine_p_axis_deg: float | None = None
    machine_qrs_axis_deg: float | None = None
    machine_t_axis_deg: float | None = None


@dataclass(frozen=True)
class Recording:
    signals: tuple[Signal, ...]
    """One for each sampling rate."""
    warnings: tuple[str, ...] = ()
    """What was odd about the file and how it was read anyway."""
    annotations: BeatAnnotations | None = None
    facts: HeaderFacts = HeaderFacts()

    @property
    def main_signal(self) -> Signal:
        """The signal that is analysed: the one with most ECG leads, then the fastest."""
        return max(self.signals, key=lambda s: (sum(c.is_ecg for c in s.channels), s.fs_hz))


def in_memory(signal_uv: NDArray[Any], fs_hz: float, leads: Sequence[str]) -> Signal:
    """Present a (lead, sample) array in µV as a signal."""
    channels = tuple(Channel(lead, lead, MICROVOLT, (Scale(1.0),)) for lead in leads)
    values = np.asarray(signal_uv, np.float32 if signal_uv.dtype == np.float32 else np.float64)
    return Signal(
        float(fs_hz), values.shape[1], channels, values.dtype, None, lambda a, b: values[:, a:b]
    )
