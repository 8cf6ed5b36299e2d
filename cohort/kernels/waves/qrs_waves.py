"""Names the waves of one QRS complex by their order and a minimum size, as cardiologists do.

R is the first positive wave, Q a negative one before it, S one after it and R′ the next positive
one. A complex without R is QS, and its trough takes the place of S.

A complex is given as its levels: µV above the PR segment, a sample apart, from onset to end.
"""

from cohort.kernels.arrays import INFINITY, ONE, ZERO, Floats, Integers
from cohort.kernels.compiled import inner

#: The place of each wave in an array of samples, which holds −1 for a wave that is absent.
Q_WAVE, R_WAVE, S_WAVE, R_PRIME_WAVE = range(4)
N_WAVES = 4
#: A wave stays beyond the minimum size for this many samples: 6 ms.
MIN_SAMPLES = 1.5
#: It is also this share of the largest of its sign, so that a ripple cannot rename a tall wave.
MIN_SHARE = 0.03


@inner()
def sign_of(wave: int) -> float:
    """Return 1 if ``wave`` is R or R′, and −1 if it is Q or S."""
    return ONE if wave % 2 else -ONE


@inner()
def name_in_order(levels: Floats, least_uv: float, out: Integers, least_samples: float) -> None:
    """Find the peak of each wave. A notch that is no wave does not split one.

    Parameters
    ----------
    levels, least_uv
        The (sample,) complex in µV, and the minimum size of a wave.
    out
        (wave,) samples, written.
    least_samples
        How long a wave stays beyond that size.
    """
    for wave in range(N_WAVES):
        out[wave] = -1
    wave = Q_WAVE
    for i in range(1, levels.size - 1):
        if not is_wave(levels, i, least_uv, least_samples):
            continue
        if sign_of(wave) * levels[i] < 0:
            wave += 1
            if wave == N_WAVES:
                break
        if out[wave] < 0 or abs(levels[i]) > abs(levels[out[wave]]):
            out[wave] = i
    if out[R_WAVE] < 0:
        out[Q_WAVE], out[S_WAVE] = -1, out[Q_WAVE]


@inner()
def is_wave(levels: Floats, at: int, least_uv: float, least_samples: float) -> bool:
    """Whether sample ``at`` of ``levels`` is the peak of a long enough deflection of ``least_uv``.

    It must last ``least_samples``, and come back by as much, which a J point that is raised or
    depressed does not.
    """
    sign = ONE if levels[at] > 0 else -ONE
    if not (sign * levels[at] >= least_uv and prominence(levels, at, sign) >= least_uv):
        return False
    for i in range(levels.size):
        if sign * levels[at] < MIN_SHARE * sign * levels[i]:
            return False
    beyond = 0.0
    for step in (-1, 1):
        i = at
        while beyond < least_samples and 0 <= i + step < levels.size:
            here, further = sign * levels[i], sign * levels[i + step]
            if further < least_uv:
                beyond += (here - least_uv) / (here - further)
                break
            beyond, i = beyond + 1, i + step
    return beyond >= least_samples


@inner()
def prominence(levels: Floats, at: int, sign: float) -> float:
    """Return by how many µV sample ``at`` of ``levels`` stands out on its lesser side, or 0.

    ``sign`` is 1 for a peak and −1 for a trough. Each side ends where the signal passes the peak,
    so a ripple on a slope stands out little.
    """
    peak, lesser = sign * levels[at], INFINITY
    for step in (-1, 1):
        i, drop = at + step, ZERO
        while 0 <= i < levels.size and sign * levels[i] <= peak:
            drop, i = max(drop, peak - sign * levels[i]), i + step
        lesser = min(lesser, drop)
    return lesser
