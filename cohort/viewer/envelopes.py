"""A signal at any zoom: its samples, or the lowest and highest of each run of them."""

import time
from dataclasses import dataclass

import numpy as np

from cohort.analyses.ecg import Ecg
from cohort.kernels.arrays import Floats

#: From this many samples a bin on, bins are made from kept ones: 90 MB for a day of 12 leads.
KEPT_BIN_SAMPLES = 128
#: A block is read at once. It has about this many values, over all leads.
BLOCK_VALUES = 1 << 22
#: One answer spends no longer than this on new blocks, so that a jump never waits for a whole day.
MAX_READING_S = 0.4


@dataclass(frozen=True)
class Trace:
    start_s: float
    step_s: float
    """The length of a bin."""
    extremes_uv: Floats
    """(lead, bin, 2): the lowest and the highest sample. NaN in gaps, and where not yet read."""
    read_share: float


class Envelopes:
    def __init__(self, ecg: Ecg) -> None:
        self.ecg = ecg
        self._block_bins = max(BLOCK_VALUES // len(ecg.leads) // KEPT_BIN_SAMPLES, 1)
        n_bins = -(-ecg.n_samples // KEPT_BIN_SAMPLES)
        # Its pages cost no memory until they are written.
        self._kept_uv = np.empty((2, len(ecg.leads), n_bins), np.float32)
        self._is_read = np.zeros(-(-n_bins // self._block_bins), bool)

    def trace(self, leads: list[str], start_s: float, end_s: float, n_bins: int) -> Trace:
        """Cover a span with ``n_bins`` to twice as many bins, or with each sample if fewer.

        Bins lie on a grid from the recording's start, so that a trace keeps still as it pans.
        """
        ecg, rows = self.ecg, [self.ecg.leads.index(lead) for lead in leads]
        size = 1 << max(int((end_s - start_s) * ecg.fs_hz / n_bins).bit_length() - 1, 0)
        start = min(max(int(start_s * ecg.fs_hz), 0), ecg.n_samples - 1) // size * size
        stop = min(max(int(end_s * ecg.fs_hz) // size * size, start) + size, ecg.n_samples)
        if size < KEPT_BIN_SAMPLES:
            signal_uv = ecg.read_uv(start, stop)[rows]
            extremes_uv, read_share = _extremes(signal_uv, signal_uv, size), 1.0
        else:
            first, last = start // KEPT_BIN_SAMPLES, -(-stop // KEPT_BIN_SAMPLES)
            is_read = self._read_blocks(first, last)
            kept_uv = self._kept_uv[:, rows, first:last]
            if not is_read.all():
                kept_uv[:, :, ~is_read] = np.nan
            extremes_uv = _extremes(kept_uv[0], kept_uv[1], size // KEPT_BIN_SAMPLES)
            read_share = float(is_read.mean())
        return Trace(start / ecg.fs_hz, size / ecg.fs_hz, np.stack(extremes_uv, -1), read_share)

    def _read_blocks(self, first: int, last: int) -> np.ndarray:
        """Read what time allows of these kept bins. Return which of them are there."""
        deadline_s = time.monotonic() + MAX_READING_S
        blocks = np.arange(first, last) // self._block_bins
        for block in range(blocks[0], blocks[-1] + 1):
            if self._is_read[block]:
                continue
            bins = slice(block * self._block_bins, (block + 1) * self._block_bins)
            stop = min(bins.stop * KEPT_BIN_SAMPLES, self.ecg.n_samples)
            signal_uv = self.ecg.read_uv(bins.start * KEPT_BIN_SAMPLES, stop)
            self._kept_uv[:, :, bins] = _extremes(signal_uv, signal_uv, KEPT_BIN_SAMPLES)
            self._is_read[block] = True
            if time.monotonic() > deadline_s:
                break
        return self._is_read[blocks]


def _extremes(lows_uv: Floats, highs_uv: Floats, size: int) -> tuple[Floats, Floats]:
    starts = np.arange(0, lows_uv.shape[1], size)
    return np.fmin.reduceat(lows_uv, starts, axis=1), np.fmax.reduceat(highs_uv, starts, axis=1)
