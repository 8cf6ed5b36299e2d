"""Sums of aligned beats, and what is measured on their averages."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cohort.analyses.hfqrs.band import Band, rms_uv
from cohort.analyses.hfqrs.blocks import Block
from cohort.analyses.hfqrs.plan import Limits
from cohort.kernels.arrays import Doubles, Flags, Floats
from cohort.kernels.hfqrs.similar import weighted_sum


@dataclass(frozen=True)
class BeatSum:
    """A weighted sum of aligned beats, and for each lead the sums that describe it."""

    beats_uv: Floats
    terms: Doubles
    """(term, lead): the weights, their squares, the weighted times and the noise power."""

    @classmethod
    def of(cls, block: Block, weights: Floats) -> "BeatSum":
        beats_uv = np.zeros((len(weights), block.beats_uv.shape[2]), np.float32)
        terms = np.zeros((4, len(weights)))
        weighted_sum(block.beats_uv, weights, block.time_s, block.noise_uv, beats_uv, terms)
        return cls(beats_uv, terms)

    @classmethod
    def stacked(cls, sums: Sequence["BeatSum"]) -> "BeatSum":
        """Join several, as if their leads were all of one."""
        beats_uv = np.concatenate([each.beats_uv for each in sums])
        return cls(beats_uv, np.concatenate([each.terms for each in sums], axis=1))

    @property
    def weight(self) -> Doubles:
        return self.terms[0]

    def plus(self, earlier: "BeatSum", factor: float = 1.0) -> "BeatSum":
        factors = np.array([[factor], [factor**2], [factor], [factor**2]])
        beats_uv = self.beats_uv + np.float32(factor) * earlier.beats_uv
        return BeatSum(beats_uv, self.terms + factors * earlier.terms)

    def mean_uv(self) -> Floats:
        return self.beats_uv / np.maximum(self.weight, 1e-30).astype(np.float32)[:, None]


@dataclass(frozen=True)
class Readings:
    """Measures of averaged beats, each (lead, reading), NaN where an average has too few beats."""

    hfqrs_uv: Doubles
    noise_uv: Doubles
    expected_noise_uv: Doubles
    """What the single beats' noise predicts, which is steadier than one window's RMS."""
    n_beats: NDArray[np.int32]
    centre_s: Doubles
    qrs_ms: Doubles


class HfqrsMeter:
    """Filters and measures a stretch's averages, many at a time, which is quicker."""

    AT_ONCE = 16

    def __init__(self, band: Band) -> None:
        self._band = band
        self._waiting: list[tuple[BeatSum, Limits]] = []
        self._measured: list[Doubles] = []

    def add(self, total: BeatSum, limits: Limits) -> None:
        if len(self._waiting) == self.AT_ONCE:
            self._measure()
        self._waiting.append((total, limits))

    def readings(self, min_beats: int, fresh: Flags | bool = True) -> Readings:
        """Return them all, once. One that is not ``fresh`` counts as having no beats."""
        self._measure()
        columns = np.concatenate(self._measured, axis=1).transpose(0, 2, 1) * fresh
        n_beats = np.rint(columns[-1]).astype(np.int32)
        hfqrs, noise, expected, centre, qrs = np.where(n_beats < min_beats, np.nan, columns[:-1])
        return Readings(hfqrs, noise, expected, n_beats, centre, qrs)

    def _measure(self) -> None:
        totals, limits = zip(*self._waiting, strict=True)
        total, self._waiting = BeatSum.stacked(totals), []
        filtered_uv = self._band.filter(total.mean_uv())
        first = np.concatenate([own.qrs_first for own in limits])
        stop = np.concatenate([own.qrs_stop for own in limits])
        quiet = np.array([(own.noise_first, own.noise_stop) for own in limits])
        weight, (_, squared_weight, time_s, noise_uv2) = (
            np.maximum(total.weight, 1e-30),
            total.terms,
        )
        columns = [
            rms_uv(filtered_uv, first, stop),
            rms_uv(filtered_uv, *quiet.repeat(totals[0].weight.size, axis=0).T),
            np.sqrt(noise_uv2) / weight,
            time_s / weight,
            (stop - first) * 1000 / self._band.fs_hz,
            total.weight**2 / np.maximum(squared_weight, 1e-60),
        ]
        self._measured.append(np.array(columns).reshape(len(columns), len(totals), -1))
