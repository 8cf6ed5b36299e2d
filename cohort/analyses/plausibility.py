"""Warns when a recording has wrong limb leads, a wrong unit, or filters that bend its waves."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from cohort.analyses.arm_reversal import arm_reversal
from cohort.analyses.beats import BEATS_ANALYSIS
from cohort.analyses.declare import Analysis, Inputs
from cohort.analyses.ecg import Ecg
from cohort.kernels.arrays import Doubles, Floats, Integers
from cohort.kernels.medians import upper_median
from cohort.kernels.wiring import limb_misfits
from cohort.leads import LIMB, derivations
from cohort.recording import Channel
from cohort.tables.beats import BEATS
from cohort.tables.declare import Table
from cohort.tables.rows import Rows
from cohort.tables.study import WARNINGS

#: A few blocks, each long enough for a beat, are spread over the recording.
N_BLOCKS, BLOCK_S = 3, 2.0
#: Changes over this lag are compared, which ignores offsets and baseline wander.
LAG_S = 0.015
#: The share of the limb leads' activity that Einthoven's law may leave unexplained.
MAX_MISFIT = 0.2
#: The usual height of a beat, from peak to trough, lies well inside this range.
PLAUSIBLE_UV = (50.0, 25_000.0)
#: The band of a diagnostic ECG. A time constant of 3 s counts as 0.05 Hz.
MOST_HIGHPASS_HZ, LEAST_LOWPASS_HZ = 0.055, 150.0


def _check(inputs: Inputs) -> dict[Table, Rows]:
    ecg = inputs.ecg
    messages = {}
    if blocks_uv := list(_blocks(ecg)):
        stacked_uv = np.array(blocks_uv)
        messages["einthoven"] = _einthoven(stacked_uv, ecg.leads[: ecg.n_recorded], ecg.fs_hz)
        messages["unit"] = _unit(stacked_uv)
    messages["arm_reversal"] = arm_reversal(ecg, inputs.tables[BEATS.name])
    messages["filters"] = _filters(ecg.channels)
    rows = [{"check": check, "message": text} for check, text in messages.items() if text]
    return {WARNINGS: WARNINGS.of_dicts(rows)} if rows else {}


def _blocks(ecg: Ecg) -> Iterator[Floats]:
    length = round(BLOCK_S * ecg.fs_hz)
    count = min(ecg.n_samples // max(length, 1), N_BLOCKS) if ecg.n_recorded else 0
    for block in range(count):
        start = (2 * block + 1) * ecg.n_samples // (2 * count) - length // 2
        # A block is shorter than any window, so one window holds it.
        window = next(ecg.windows(0.0, start=start, stop=start + length))
        yield window.signal_uv[: ecg.n_recorded, start - window.start :][:, :length]


def _einthoven(blocks_uv: Floats, leads: tuple[str, ...], fs_hz: float) -> str | None:
    """Any two limb leads determine the other four."""
    limb, rows, weights = _limb_leads(leads)
    if len(limb) < 3:
        return None
    misfits = limb_misfits(blocks_uv, rows, weights, max(round(LAG_S * fs_hz), 1))
    if not (misfits > MAX_MISFIT).any():
        return None
    typical = (upper_median(own[own == own]) for own in misfits)
    broken = {lead: x for lead, x in zip(limb[2:], typical, strict=True) if x > MAX_MISFIT}
    if not broken:
        return None
    return (
        f"The limb leads break Einthoven's law: what {limb[0]} and {limb[1]} imply differs from "
        f"{', '.join(broken)} by up to {max(broken.values()):.0%} of the limb leads' activity. "
        "Check their labels, gains and polarity."
    )


@lru_cache(maxsize=256)
def _limb_leads(leads: tuple[str, ...]) -> tuple[list[str], Integers, Doubles]:
    """Return the limb leads, their rows, and how the first two give each of the others."""
    limb = [lead for lead in LIMB if lead in leads]
    derived = derivations(limb[:2], "dower")
    weights = np.array([list(derived[lead].values()) for lead in limb[2:]], np.float64)
    return limb, np.array([leads.index(lead) for lead in limb]), weights


def _filters(channels: list[Channel]) -> str | None:
    highs = {c.lead: hz for c in channels if (hz := c.highpass_hz) and hz > MOST_HIGHPASS_HZ}
    lows = {c.lead: hz for c in channels if (hz := c.lowpass_hz) and hz < LEAST_LOWPASS_HZ}
    effects = (
        (highs, "high-pass", "can shift the ST level and bend the T wave"),
        (lows, "low-pass", "flattens the QRS slopes, lowers R and S, and removes HF-QRS"),
    )
    stated = []
    for cutoffs_hz, name, effect in effects:
        if cutoffs_hz:
            values = " or ".join(f"{hz:g}" for hz in sorted(set(cutoffs_hz.values())))
            where = "" if len(cutoffs_hz) == len(channels) else f" in {', '.join(cutoffs_hz)}"
            stated.append(f"a {values} Hz {name}{where}, which {effect}")
    if not stated:
        return None
    return (
        f"The file states {'; and '.join(stated)}. A diagnostic ECG keeps 0.05 to 150 Hz. Export "
        "it unfiltered, or compare it only with recordings that were filtered alike."
    )


def _unit(blocks_uv: Floats) -> str | None:
    by_lead = (blocks_uv.max(axis=2) - blocks_uv.min(axis=2)).T.tolist()
    known = (sorted([height for height in blocks if height > 0]) for blocks in by_lead)
    heights_uv = [own[len(own) // 2] for own in known if own]
    least_uv, most_uv = PLAUSIBLE_UV
    if heights_uv and max(heights_uv) < least_uv:
        seen = f"Its largest lead spans only {max(heights_uv):.3g} µV"
    elif upper_median(heights_uv) > most_uv:
        seen = f"A typical lead spans {upper_median(heights_uv) / 1000:,.0f} mV"
    else:
        return None
    return (
        f"{seen} in {BLOCK_S:g} s, where an ECG spans about 0.5 to 3 mV. "
        "Check the unit and gain in the header or manifest: every amplitude depends on them."
    )


PLAUSIBILITY = Analysis(
    "plausibility", 2, _check, tables=(), settings=("leads",), needs=(BEATS_ANALYSIS,)
)
