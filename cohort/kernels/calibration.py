"""Stored counts as microvolts."""

import numpy as np
from numpy.typing import NDArray

from cohort.kernels.arrays import NAN, Floats, Integers
from cohort.kernels.compiled import kernel

#: No 16-bit count has this value.
NO_GAP_COUNT = 1 << 16


@kernel()
def calibrate(
    counts: NDArray[np.int16],
    rows: Integers,
    scales: Floats,
    gap_count: int,
    first: int,
    out: Floats,
) -> None:
    """Convert some channels in one pass.

    Parameters
    ----------
    counts, rows
        (channel, sample), and the (lead,) channels to convert.
    scales, gap_count
        Each (lead, 2) baseline and step in µV, and the count that becomes NaN.
    first, out
        The first sample to write, and (lead, sample) in µV.
    """
    gap = np.float32(gap_count)
    for lead in range(rows.size):
        own, out_uv = counts[rows[lead]], out[lead, first:]
        baseline, step_uv = scales[lead, 0], scales[lead, 1]
        for i in range(own.size):
            count = np.float32(own[i])
            out_uv[i] = NAN if count == gap else (count - baseline) * step_uv
