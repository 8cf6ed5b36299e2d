"""What people have said about a recording's beats: annotation files and reviewers' exclusions."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from cohort.analyses.beats.quality import Faults
from cohort.analyses.declare import Row
from cohort.analyses.ecg import Ecg
from cohort.analyses.ledger import Ledger
from cohort.errors import suggestion
from cohort.kernels.arrays import Doubles
from cohort.leads import LOOP
from cohort.recording import BeatAnnotations
from cohort.tables.beats import LABELS

#: WFDB's beat symbols. Its other symbols mark rhythms, waves and noise.
SYMBOLS = {
    "normal": "NLRBej",
    "ventricular": "VrEF",
    "premature": "AaJSn",
    "paced": "/f",
    "noisy": "Q?",
}


def annotated_beats(
    annotations: BeatAnnotations, duration_s: float, warnings: list[Row]
) -> tuple[Doubles, NDArray[np.int8]]:
    """Return the ordered times and the labels of the annotated beats inside the recording."""
    codes = {symbol: LABELS.index(label) for label, some in SYMBOLS.items() for symbol in some}
    labels = np.array([codes.get(symbol, -1) for symbol in annotations.symbols], np.int8)
    time_s = np.array(annotations.time_s, np.float64)[labels >= 0]
    inside = (time_s >= 0) & (time_s < duration_s)
    kept_s, first = np.unique(time_s[inside], return_index=True)
    if dropped := time_s.size - kept_s.size:
        message = (
            f"{dropped} of {time_s.size} annotated beats were left out, as they lie outside the "
            f"recording's {duration_s:g} s or repeat a time. Check that the file belongs to it."
        )
        warnings.append({"check": "annotations", "message": message})
    return kept_s, labels[labels >= 0][inside][first]


def exclude(ledger: Ledger, ecg: Ecg, found: Faults) -> Iterator[Row]:
    """Add the excluded spans to the faults, and yield their rows of ``exclusions``."""
    rows = {lead.casefold(): row for row, lead in enumerate(ecg.leads)}
    for number, correction in ledger.of("exclude"):
        start_s = max(correction.start_s or 0.0, 0.0)
        end_s = min(np.inf if correction.end_s is None else correction.end_s, ecg.duration_s)
        row = None if correction.lead is None else rows.get(correction.lead.casefold())
        if correction.lead is not None and row is None:
            problem = (
                f"there is no lead {correction.lead}. {suggestion(correction.lead, ecg.leads)}"
            )
            if correction.lead.casefold() == LOOP:
                problem = f"{LOOP} is formed from X, Y and Z. Exclude one of those."
            ledger.unmatched(number, problem)
        elif start_s >= end_s:
            problem = f"its span is empty or outside the recording's {ecg.duration_s:g} s."
            ledger.unmatched(number, problem)
        else:
            for target in range(ecg.n_recorded) if row is None else [row]:
                found.add(target, "review", np.array([[start_s, end_s]]))
            yield {
                "lead": None if row is None else ecg.leads[row],
                "start_s": start_s,
                "end_s": end_s,
                "reason": "review",
                "detail": correction.reason,
            }
