"""A signal whose leads, or limb electrodes, are exchanged as a reviewer asks."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from cohort.analyses.ledger import Ledger
from cohort.errors import some_of
from cohort.kernels.arrays import Floats
from cohort.leads import LIMB, LIMB_ELECTRODES, LIMB_WEIGHTS
from cohort.recording import Scale, Signal
from cohort.study import Correction

#: Each lead that changes, as weights of the leads before.
Mixing = dict[str, dict[str, float]]

_WEIGHTS = {**LIMB_WEIGHTS, "-aVR": (0.5, 0.5)}
#: I and II as weights of the potentials of ``LIMB_ELECTRODES``.
_FROM_POTENTIALS = np.array([[-1.0, 1.0, 0.0], [-1.0, 0.0, 1.0]])


def swapped(signal: Signal, corrections: Iterable[Correction]) -> Signal:
    """Return the signal after each swap that can be done. Derived leads follow from it."""
    for correction in (c for c in corrections if c.action == "swap"):
        leads = [channel.lead for channel in signal.channels if channel.is_ecg]
        if isinstance(mixing := _mixing(leads, correction), dict):
            signal = _mixed(signal, mixing)
    return signal


def note_swaps(recorded: Sequence[str], ledger: Ledger) -> None:
    for number, correction in ledger.of("swap"):
        if isinstance(mixing := _mixing(recorded, correction), dict):
            ledger.applied(number, len(mixing))
        else:
            ledger.refused(number, mixing)


def named_leads(leads: Iterable[str], correction: Correction) -> list[str]:
    """Return those of a swap's two leads that are there, in their own spelling."""
    known = {lead.casefold(): lead for lead in leads}
    typed = (correction.lead or "", correction.with_lead or "")
    return [known[name.casefold()] for name in typed if name.casefold() in known]


def _mixing(recorded: Sequence[str], correction: Correction) -> Mixing | str:
    """Return what the swap does, or why it cannot be done."""
    if len(pair := named_leads(recorded, correction)) == 2:
        return {pair[0]: {pair[1]: 1.0}, pair[1]: {pair[0]: 1.0}}
    if len(pair := named_leads(LIMB_ELECTRODES, correction)) == 2:
        return _exchanged_electrodes(recorded, pair)
    hint = " For exchanged electrodes, name two of RA, LA and LL."
    return (
        f"{correction.lead} and {correction.with_lead} are not both among the recorded leads, "
        f"{some_of(recorded, 12)}.{hint * bool(named_leads(LIMB, correction))}"
    )


def _exchanged_electrodes(recorded: Sequence[str], pair: Sequence[str]) -> Mixing | str:
    """The chest leads stay, since the mean of the three electrodes is their reference."""
    one, other = map(LIMB_ELECTRODES.index, pair)
    order = [{one: other, other: one}.get(place, place) for place in range(3)]
    # Against RA, the potentials of LA and LL are I and II.
    turn = _FROM_POTENTIALS[:, order][:, 1:]
    limb = {lead: np.array(_WEIGHTS[lead]) for lead in recorded if lead in _WEIGHTS}
    basis = [lead for lead in LIMB if lead in limb][:2]
    mixing: Mixing = {}
    for lead, weights in limb.items():
        wanted = weights @ turn
        same = [{x: s} for s in (1.0, -1.0) for x, w in limb.items() if (s * w == wanted).all()]
        if not same and len(basis) == 2:
            solved = np.linalg.solve(np.array([limb[x] for x in basis]).T, wanted)
            same = [dict(zip(basis, solved.tolist(), strict=True))]
        if not same:
            return f"lead {lead} cannot be formed again from one limb lead."
        if same[0] != {lead: 1.0}:
            mixing[lead] = same[0]
    return mixing if limb else "the recording has no limb lead."


def _mixed(signal: Signal, mixing: Mixing) -> Signal:
    rows = {channel.lead: row for row, channel in enumerate(signal.channels)}

    def read(start: int, stop: int) -> Floats:
        values = signal.read_physical(range(len(signal.channels)), start, stop)
        formed = {
            lead: sum(np.float32(weight) * values[rows[x]] for x, weight in terms.items())
            for lead, terms in mixing.items()
        }
        for lead, lead_uv in formed.items():
            values[rows[lead]] = lead_uv
        return values

    channels = []
    for own in signal.channels:  # the recorder's filters go with the samples
        source = signal.channels[rows[next(iter(mixing.get(own.lead, [own.lead])))]]
        channels.append(replace(source, name=own.name, lead=own.lead, scales=(Scale(1.0),)))
    return Signal(signal.fs_hz, signal.n_samples, tuple(channels), np.dtype("f4"), None, read)
