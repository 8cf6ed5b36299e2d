"""Takes mains out of the slopes that are delineated. A notch filter would ring beside the QRS."""

from functools import cache

import numpy as np

from cohort.kernels.arrays import ONE, ZERO, Floats
from cohort.kernels.beats.qrs_band import MAINS_HZ
from cohort.kernels.compiled import inner, kernel
from cohort.kernels.lanes import (
    NARROW,
    filled,
    load_part,
    pair_sums,
    store,
)
from cohort.kernels.waves.layout import GRID_HZ

#: This many samples at 250 Hz hold whole cycles of both 50 Hz and 60 Hz.
TILE_SAMPLES = 25
#: Mains is the median of five tiles, provided that three of them lie this near to it.
MAX_DEVIATION_SHARE = 0.4


@cache
def mains_waves(grid_hz: float) -> Floats:
    """Return (frequency, 2, sample): a tile of 50 and 60 Hz cosines and sines at ``grid_hz``."""
    phases = (
        2 * np.pi * np.outer(MAINS_HZ, np.arange(round(TILE_SAMPLES * grid_hz / GRID_HZ))) / grid_hz
    )
    return np.stack((np.cos(phases), np.sin(phases)), axis=1).astype(np.float32)


@kernel(fastmath={"reassoc"})
def remove_hum(slopes: Floats, waves: Floats) -> None:
    """Subtract steady mains from (lead, sample) ``slopes`` that begin with a tile of ``waves``."""
    size = waves.shape[2]
    n_tiles = slopes.shape[1] // size
    parts, steady = np.empty((4, n_tiles), np.float32), np.empty(n_tiles, np.bool_)
    sums = np.empty(NARROW, np.float32)
    for lead in range(slopes.shape[0]):
        for tile in range(n_tiles):
            cos50 = sin50 = cos60 = sin60 = filled(0, NARROW)
            for at in range(0, size, NARROW):
                rest = size - at
                values = load_part(slopes[lead], tile * size + at, rest, NARROW)
                cos50 += values * load_part(waves, at, rest, NARROW)
                sin50 += values * load_part(waves, size + at, rest, NARROW)
                cos60 += values * load_part(waves, 2 * size + at, rest, NARROW)
                sin60 += values * load_part(waves, 3 * size + at, rest, NARROW)
            halves = pair_sums(pair_sums(cos50, sin50), pair_sums(cos60, sin60))
            store(sums, 0, pair_sums(halves, halves))
            for k in range(4):
                parts[k, tile] = sums[k] if sums[0] == sums[0] else ZERO
        for mains in range(2):
            cosines, sines = parts[2 * mains], parts[2 * mains + 1]
            # Apart from the subtraction, which is rare, this vectorises.
            for first in range(n_tiles - 4):
                cosine, sine = _median_of_five(cosines, first), _median_of_five(sines, first)
                limit = np.float32(MAX_DEVIATION_SHARE**2) * (cosine * cosine + sine * sine)
                near = ZERO
                for k in range(5):
                    near_tile = np.uint64(first + k)
                    across, along = cosines[near_tile] - cosine, sines[near_tile] - sine
                    near += ONE if across * across + along * along < limit else ZERO
                steady[first] = near >= 3
            for first in range(n_tiles - 4):
                if steady[first]:
                    cosine, sine = _median_of_five(cosines, first), _median_of_five(sines, first)
                    tile_slopes = slopes[lead, (first + 2) * size :]
                    for i in range(size):
                        hum = cosine * waves[mains, 0, i] + sine * waves[mains, 1, i]
                        tile_slopes[i] -= hum * np.float32(2 / size)


@inner()
def _median_of_five(values: Floats, at: int) -> float:
    a, b, c = values[np.uint64(at)], values[np.uint64(at + 1)], values[np.uint64(at + 2)]
    d, e = values[np.uint64(at + 3)], values[np.uint64(at + 4)]
    low, high = max(min(a, b), min(c, d)), min(max(a, b), max(c, d))
    return max(min(low, high), min(max(low, high), e))
