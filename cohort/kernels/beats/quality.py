"""Judges each lead's noise and mains against the size of its own beats."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cohort.kernels.arrays import Flags, Floats, Integers
from cohort.kernels.medians import medians, running_quantile

CLEAN, NOISE, MAINS = range(3)
#: A small lead is judged as if it had this share of the typical lead's size.
MIN_SIZE_SHARE = 0.8
#: A lead whose beats differ from their template by this many times its size shows no beats.
NO_QRS_NOISE_RATIO = 1.5
#: One beat alone marks a lead as noisy at this many times the limit.
ONE_BEAT_LIMIT_RATIO = 3.0
#: A lead's size and its mains are medians over this many beats, and blocks, on each side.
REACH_BEATS, REACH_BLOCKS = 4, 2


class Disturbance(NamedTuple):
    """What was seen in each lead. Voltages are RMS values."""

    size_uv: Floats
    """(lead, beat): of the beat's template."""
    residual_uv: Floats
    """(lead, beat): of the beat's difference from it; NaN where that says nothing about noise."""
    hiss_uv: Floats
    """(lead, block): of noise above the QRS band."""
    mains_uv: Floats
    """(lead, block)"""
    is_familiar: Flags
    """For each beat, whether it fitted a template; a new shape may be an ectopic beat."""


def usual_size(size_uv: Floats) -> Floats:
    """Return the (lead,) RMS of the beats, from their (lead, beat) ``size_uv``."""
    return medians(running_quantile(size_uv, REACH_BEATS, 0.5), upper=True)


def judge_blocks(
    seen: Disturbance,
    beat_block: Integers,
    usual_uv: Callable[[], Floats],
    max_noise: float,
    max_mains: float,
) -> NDArray[np.int8]:
    """Return ``CLEAN``, ``NOISE`` or ``MAINS`` for each (lead, block).

    Noise is what does not repeat from beat to beat, so neither ischemia nor a fast rate is noise.

    Parameters
    ----------
    seen
        The RMS of the beats and of what disturbs them.
    beat_block
        (beat,): the block of each. There must be one beat, which may lie outside the blocks.
    usual_uv
        Gives each lead's ``usual_size`` over the whole recording.
    max_noise, max_mains
        The limits, as ratios to the RMS of a lead's beats.
    """
    size_uv = running_quantile(seen.size_uv, REACH_BEATS, 0.5)
    # A lead that is absent for a while still counts toward the typical one.
    all_sizes_uv = size_uv
    if (is_absent := np.isnan(size_uv)).any():
        all_sizes_uv = np.where(is_absent, usual_uv()[:, None], size_uv)
    scale_uv = np.fmax(size_uv, MIN_SIZE_SHARE * medians(all_sizes_uv.T, upper=True))
    limit_uv = np.minimum(max_noise * scale_uv, max(NO_QRS_NOISE_RATIO, max_noise) * size_uv)
    is_noisy = running_quantile(seen.residual_uv, 2, 0.4) > limit_uv
    lone_limit_uv = ONE_BEAT_LIMIT_RATIO * max_noise * np.fmax(scale_uv, seen.size_uv)
    is_noisy |= (seen.residual_uv > lone_limit_uv) & seen.is_familiar

    blocks = np.arange(seen.hiss_uv.shape[1])
    after = np.minimum(beat_block.searchsorted(blocks), beat_block.size - 1)
    before = np.maximum(beat_block.searchsorted(blocks, "right") - 1, 0)
    block_scale_uv = scale_uv[:, after]
    codes = (is_noisy[:, before] & is_noisy[:, after]).astype(np.int8)
    rows, beats = (is_noisy & (beat_block >= 0) & (beat_block < blocks.size)).nonzero()
    codes[rows, beat_block[beats]] = NOISE
    hiss_uv = running_quantile(seen.hiss_uv, 1, 0.5)
    mains_uv = running_quantile(seen.mains_uv, REACH_BLOCKS, 0.5)
    # Mains looks like hiss in part, and strong hiss has some power at the mains frequencies.
    is_mains = (mains_uv > max_mains * block_scale_uv) & (mains_uv > 0.7 * hiss_uv) & (codes == 0)
    codes[hiss_uv > max_noise * block_scale_uv] = NOISE
    codes[is_mains] = MAINS
    return codes
