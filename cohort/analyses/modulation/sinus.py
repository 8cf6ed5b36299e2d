"""Keeps the beats that the sinus node does not drive out of HRV and the slope spectra."""

from cohort.analyses.declare import Row
from cohort.kernels.arrays import Flags
from cohort.kernels.spans import runs
from cohort.tables.rows import Rows

EPISODES = {
    "atrial_run": "a run of atrial beats",
    "fibrillation": "atrial fibrillation",
    "flutter": "atrial flutter",
}


def sinus_beats(beats: Rows) -> tuple[Flags, list[Row]]:
    """Say which rows of ``beats`` are normal and in no episode, and give each episode's exclusion.

    A beat of unknown rhythm counts, as where noise hides the P wave.
    """
    is_sinus, rhythms = beats["label"] == "normal", beats["rhythm"]
    time_s, exclusions = beats["time_s"], []
    present = set(rhythms)
    for rhythm, words in EPISODES.items():
        for first, stop in runs(rhythms == rhythm).tolist() if rhythm in present else ():
            is_sinus[first:stop] = False
            detail = f"{stop - first} beats in {words} are left out of HRV and modulation."
            span = {"start_s": time_s[first], "end_s": time_s[stop - 1]}
            exclusions.append({**span, "reason": rhythm, "detail": detail})
    return is_sinus, exclusions
