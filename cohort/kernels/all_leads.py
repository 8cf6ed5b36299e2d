"""The baseline, the loop lead, the indices and the gains of every lead, in one call each."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cohort.kernels.arrays import ONE, ZERO, Doubles, Flags, Floats, Integers
from cohort.kernels.baseline import fit_baseline, subtract_baseline
from cohort.kernels.compiled import kernel
from cohort.kernels.indices import Windows, measure_beats
from cohort.kernels.loop import project_loop
from cohort.kernels.normalise import normalisation_gain
from cohort.kernels.waves.layout import N_MARKS, QRS_END, Q


@kernel()
def measure_leads(
    signal_uv: Floats,
    start: int,
    fs_hz: float,
    marks_s: Doubles,
    knots: tuple[Doubles, Floats, Flags],
    axes: Integers,
    first: int,
    paced: Flags,
    st_delays_s: Doubles,
    windows: Windows,
    rows: NDArray[Any],
    patterns: NDArray[np.uint8],
) -> None:
    """Remove each lead's baseline, and do as ``measure_beats`` on a run of beats.

    Parameters
    ----------
    signal_uv, start, fs_hz
        (lead, sample) as recorded, the sample at which it begins, and its rate.
    marks_s
        (mark, lead, beat) of the run and the beats around it, updated in the run. A lead beyond
        those of the signal is the loop lead.
    knots
        (lead, beat) times and levels of the baseline's knots, and whether each is trusted.
    axes
        (lead,): 0, 1 and 2 for X, Y and Z, and 3 for any other.
    first
        The run's first beat.
    paced, st_delays_s, windows
        As ``measure_beats`` takes them, for the run.
    rows, patterns
        (lead, beat of the run), written: the records of indices, and a bit for each of Q, R, S and
        R′ that the complex has. The loop lead has none, since its R is its tip in any order.
    """
    n_beats = rows.shape[1]
    leads_uv = np.empty((4, signal_uv.shape[1]), np.float32)
    # The next beat comes along, because its direction ends the last one's loop lead.
    own_s = np.empty((min(n_beats + 1, marks_s.shape[2] - first), N_MARKS))
    for lead in range(rows.shape[0]):
        is_signal, lead_uv = lead < signal_uv.shape[0], leads_uv[axes[lead]]
        for beat in range(own_s.shape[0]):
            for mark in range(N_MARKS):
                own_s[beat, mark] = marks_s[mark, lead, first + beat]
        for beat in range(n_beats):
            bits = 0
            for mark in range(Q, QRS_END):
                bits |= int(is_signal and own_s[beat, mark] == own_s[beat, mark]) << (mark - Q)
            patterns[lead, beat] = bits
        if is_signal:
            pieces = fit_baseline(knots[0][lead], knots[1][lead], knots[2][lead])
            subtract_baseline(signal_uv[lead], start, fs_hz, pieces, lead_uv)
        else:
            project_loop(leads_uv[:3], start, fs_hz, own_s, lead_uv)
        measure_beats(lead_uv, start, fs_hz, own_s, paced, st_delays_s, windows, rows[lead])
        for beat in range(n_beats):
            for mark in range(Q, QRS_END):
                marks_s[mark, lead, first + beat] = own_s[beat, mark]


@kernel()
def lead_gains(
    time_s: Doubles,
    amplitudes_uv: Floats,
    usable: Flags,
    window_s: float,
    min_r_share: float,
    gains: Floats,
    normalised: Flags,
) -> None:
    """Do as ``normalisation_gain`` in each lead.

    Parameters
    ----------
    time_s, window_s, min_r_share
        As ``normalisation_gain`` takes them.
    amplitudes_uv, usable
        (4, lead, beat) amplitudes of Q, R, S and R′, and (lead, beat) flags.
    gains, normalised
        (lead, beat), written: the gain, and whether there is one. Without one it is 1.
    """
    depth_uv = np.empty(time_s.size, np.float32)
    for lead in range(usable.shape[0]):
        r_uv = amplitudes_uv[1, lead]
        for beat in range(time_s.size):
            # A deep Q or a tall R′ dwarfs R as a deep S does.
            lowest_uv = np.fmin(amplitudes_uv[0, lead, beat], amplitudes_uv[2, lead, beat])
            depth_uv[beat] = lowest_uv - np.fmax(amplitudes_uv[3, lead, beat] - r_uv[beat], ZERO)
        gain = normalisation_gain(time_s, r_uv, depth_uv, usable[lead], window_s, min_r_share)
        for beat in range(time_s.size):
            normalised[lead, beat] = gain[beat] == gain[beat]
            gains[lead, beat] = gain[beat] if normalised[lead, beat] else ONE
