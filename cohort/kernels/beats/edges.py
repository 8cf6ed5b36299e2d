"""Which leads show a beat, where the signal ends or a lead has a hole."""

import numpy as np

from cohort.kernels.arrays import ZERO, Flags, Floats, Integers
from cohort.kernels.beats.strength import Strength
from cohort.kernels.compiled import inner, kernel

#: A beat closer than this to the end of the signal may be cut off.
EDGE_S = 0.08
#: A peak this soon after the start of the signal may be the T wave of an unseen beat.
AFTER_EDGE_S = 0.4


@kernel()
def trust_at_beats(
    envelope: Floats, strength: Strength, at: Integers, block: int, adult_hz: float, flags: Flags
) -> Floats:
    """Return the (beat, lead) trust in the leads that show a beat, and 0 in the others.

    A lead shows it if it holds the whole QRS complex or, where none does, its middle.

    Parameters
    ----------
    envelope, strength
        (lead, working sample), negative where a lead has no signal, and the leads' joint strength.
    at, block, adult_hz
        (beat,) working samples, and how many of them a block and an adult's second have.
    flags
        (2, beat), written: whether it may be cut off, and whether no signal came shortly before.
    """
    edge, after_edge = int(np.rint(EDGE_S * adult_hz)), int(np.rint(AFTER_EDGE_S * adult_hz))
    trust, curve = np.empty((at.size, envelope.shape[0]), np.float32), strength.curve
    for beat in range(at.size):
        middle, is_split = at[beat], True
        before, after = max(middle - edge, 0), min(middle + edge, curve.size - 1)
        for lead in range(envelope.shape[0]):
            shows = envelope[lead, middle] >= 0
            trust[beat, lead] = strength.trust[lead, middle // block] if shows else ZERO
            is_split &= not (shows and envelope[lead, before] >= 0 and envelope[lead, after] >= 0)
        for lead in range(0 if is_split else envelope.shape[0]):
            if not (envelope[lead, before] >= 0 and envelope[lead, after] >= 0):
                trust[beat, lead] = ZERO
        flags[0, beat] = (
            is_split or _is_blind(curve, middle - edge) or _is_blind(curve, middle + edge)
        )
        flags[1, beat] = _is_blind(curve, middle - after_edge)
    return trust


@inner()
def _is_blind(curve: Floats, at: int) -> bool:
    return at < 0 or at >= curve.size or curve[at] == 0
