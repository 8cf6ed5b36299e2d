"""The ECG that analyses see: recorded and derived leads in µV, read window by window."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from cohort.errors import RecordingError
from cohort.kernels.arrays import Floats
from cohort.kernels.calibration import NO_GAP_COUNT, calibrate
from cohort.kernels.combine import combine_leads
from cohort.leads import Transform, derivations
from cohort.recording import Signal
from cohort.settings.leads import LeadSettings

#: How many samples, over all leads, a window holds before its margins. A recording of up to twice
#: as many is not cut.
WINDOW_VALUES = 5_000_000
MIN_WINDOW_S = 60.0


@dataclass(frozen=True)
class Window:
    """Samples from ``start`` on. Results count only between ``core_start`` and ``core_stop``."""

    signal_uv: Floats
    """(lead, sample), C-contiguous, NaN in gaps. Only read it, and only until the next window."""
    start: int
    core_start: int
    core_stop: int


class Ecg:
    """A signal's ECG leads: the recorded ones first, then those that follow from them."""

    def __init__(
        self, signal: Signal, settings: LeadSettings, window_values: int = WINDOW_VALUES
    ) -> None:
        self.signal = signal
        self.fs_hz = signal.fs_hz
        self.n_samples = signal.n_samples
        self.duration_s = signal.duration_s
        self._rows = [row for row, channel in enumerate(signal.channels) if channel.is_ecg]
        #: The channels of the recorded leads.
        self.channels = [signal.channels[row] for row in self._rows]
        recorded = [channel.lead for channel in self.channels]
        self.n_recorded = len(recorded)
        #: ``inputs`` has, for each lead, the rows of the recorded leads whose faults reach it.
        self.leads, self._weights, self.inputs = _derive(tuple(recorded), settings.transform)
        self._reference_rows = _find_electrodes(settings.wilson_electrodes, recorded)

        self._window_samples = max(
            window_values // max(len(self.leads), 1), round(MIN_WINDOW_S * self.fs_hz)
        )
        self.is_windowed = (
            self.n_samples > self._window_samples
            and self.n_samples * len(self.leads) > 2 * window_values
        )
        self._whole_uv: Floats | None = None

    @cached_property
    def lowpass_hz(self) -> dict[str, float]:
        """The lowest stated low-pass among each lead's inputs, for the leads that have one."""
        stated = {
            row: hz for row, channel in enumerate(self.channels) if (hz := channel.lowpass_hz)
        }
        return {
            lead: min(stated[row] for row in filtered)
            for lead, rows in self.inputs.items()
            if (filtered := rows & stated.keys())
        }

    def windows(
        self, margin_s: float, grid: int = 1, start: int = 0, stop: int | None = None
    ) -> Iterator[Window]:
        """Cover samples ``start`` to ``stop`` with cores, each inside at least ``margin_s`` more.

        A short recording is one window, which is read once for all analyses. Every window and
        every join starts at a multiple of ``grid`` samples, so that a kernel which works in blocks
        meets the same blocks however the recording is cut.
        """
        stop = self.n_samples if stop is None else min(stop, self.n_samples)
        if start >= stop:
            return
        if not self.is_windowed:
            if self._whole_uv is None:
                self._whole_uv = self.read_uv(0, self.n_samples)
            yield Window(self._whole_uv, 0, start, stop)
            return
        step = -(-self._window_samples // grid) * grid
        margin = int(np.ceil(margin_s * self.fs_hz / grid)) * grid
        signal_uv, held_stop = np.empty((len(self.leads), 0), np.float32), 0
        for edge in range(start // grid * grid, stop, step):
            core_stop = min(edge + step, stop)
            first = max(edge - margin, 0)
            last = min(-(-core_stop // grid) * grid + margin, self.n_samples)
            n_shared = max(held_stop - first, 0)
            signal_uv, held_stop = _slide(signal_uv, n_shared, last - first), last
            self._fill(signal_uv, first, n_shared)
            yield Window(signal_uv, first, max(edge, start), core_stop)

    def read_uv(self, start: int, stop: int) -> Floats:
        """Return a new (lead, sample) array of every lead, with NaN in gaps."""
        signal_uv = np.empty((len(self.leads), stop - start), np.float32)
        self._fill(signal_uv, start, 0)
        return signal_uv

    def _fill(self, signal_uv: Floats, start: int, n_filled: int) -> None:
        """Read the rest of an array that begins at sample ``start``."""
        recorded_uv = signal_uv[: self.n_recorded, n_filled:]
        stop = start + signal_uv.shape[1]
        if self.signal.dtype == np.int16 and all(len(c.scales) == 1 for c in self.channels):
            self._calibrate(self.signal.read(start + n_filled, stop), n_filled, signal_uv)
        else:
            self.signal.read_physical(self._rows, start + n_filled, stop, recorded_uv)
        if self._reference_rows:
            recorded_uv -= sum(recorded_uv[row] for row in self._reference_rows) / np.float32(3)
        combine_leads(signal_uv, self._weights, n_filled)

    def _calibrate(self, counts: NDArray[np.int16], first: int, signal_uv: Floats) -> None:
        """Do as ``read_physical`` does, for the commonest kind of signal and in one pass."""
        counts = np.ascontiguousarray(counts, np.int16).view()
        counts.flags.writeable = False  # as some are, and numba compiles for each kind of array
        if counts.shape[1] != signal_uv.shape[1] - first:
            raise RecordingError("The recording holds another number of samples than it states.")
        scales = [(c.scales[0].baseline, c.scales[0].step) for c in self.channels]
        gap = NO_GAP_COUNT if self.signal.gap_count is None else int(self.signal.gap_count)
        rows, table = np.array(self._rows, np.int64), np.array(scales, np.float32).reshape(-1, 2)
        calibrate(counts, rows, table, gap, first, signal_uv)


@lru_cache(maxsize=256)
def _derive(
    recorded: tuple[str, ...], transform: Transform
) -> tuple[tuple[str, ...], Floats, Mapping[str, frozenset[int]]]:
    """Return all leads, the (derived lead, lead) weights, and each lead's recorded inputs."""
    derived = derivations(recorded, transform)
    leads = (*recorded, *derived)
    weights = np.zeros((len(derived), len(leads)), np.float32)
    inputs = {lead: frozenset([row]) for row, lead in enumerate(recorded)}
    for own, (lead, terms) in zip(weights, derived.items(), strict=True):
        own[[leads.index(name) for name in terms]] = list(terms.values())
        inputs[lead] = frozenset(row for name, w in terms.items() if w for row in inputs[name])
    return leads, weights, inputs


def _slide(held_uv: Floats, n_shared: int, n_samples: int) -> Floats:
    """Return an array that opens with the last samples of ``held_uv``, in its memory if it fits.

    Fresh pages for each window would cost more than reading its samples.
    """
    shape = len(held_uv), n_samples
    moved_uv = held_uv if held_uv.shape == shape else np.empty(shape, np.float32)
    for target_uv, source_uv in zip(moved_uv, held_uv, strict=True):
        target_uv[:n_shared] = source_uv[source_uv.size - n_shared :]
    return moved_uv


def _find_electrodes(names: tuple[str, ...], recorded: list[str]) -> list[int]:
    rows = {lead.casefold(): row for row, lead in enumerate(recorded)}
    if missing := [name for name in names if name.casefold() not in rows]:
        raise RecordingError(
            f"leads.wilson_electrodes names {', '.join(missing)}, which this recording lacks. "
            f"Its leads are {', '.join(recorded)}."
        )
    return [rows[name.casefold()] for name in names]
