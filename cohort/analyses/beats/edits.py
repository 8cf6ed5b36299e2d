"""A beat list with the beats that a reviewer added, deleted and relabelled."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cohort.analyses.beats.placing import placed_s
from cohort.analyses.ecg import Ecg
from cohort.analyses.ledger import Ledger, beat_at, reach_s
from cohort.kernels.arrays import Doubles, Integers
from cohort.study import SHAPE, Correction
from cohort.tables.beats import LABELS

BEAT_ACTIONS = ("add", "delete", "relabel")
#: ``relabel`` looks this many times as far for its beat as the other actions.
RELABEL_REACH = 1.5
#: A beat that is deleted and added again returns this near to its time.
SAME_TIME_S = 0.005
#: An added beat's place in the automatic list and its family, and a label that nobody gave.
NONE = -1

Labels = NDArray[np.int8]

_NAMES = np.array(LABELS, object)


@dataclass(frozen=True)
class AutomaticBeats:
    time_s: Doubles
    labels: Labels
    family: Integers
    """Beats of one shape have the same number."""


class EditedBeats:
    """Beats are added and deleted first, row by row. Labels then go to the beats that are left."""

    def __init__(self, ecg: Ecg, automatic: AutomaticBeats, ledger: Ledger) -> None:
        self._ecg, self._automatic, self._ledger = ecg, automatic, ledger
        self._reach_s = reach_s(automatic.time_s)
        self.time_s = automatic.time_s
        #: Each beat's place in the automatic list.
        self.origin = np.arange(self.time_s.size)
        self._added_s: dict[int, float] = {}
        self._moments: list[tuple[float, int]] = []
        for number, correction in ledger.of("add", "delete"):
            (self._add if correction.action == "add" else self._delete)(number, correction)
        self._given = np.full(self.time_s.size, NONE, np.int8)
        self._giver = np.zeros(self.time_s.size, np.int64)
        for number, correction in ledger.of("add", "relabel"):
            self._label(number, correction)

    @property
    def has_other_beats(self) -> bool:
        return bool(self._moments)

    @property
    def stand_ins(self) -> Integers:
        """Each beat's place in the automatic list. An added one has that of the beat before."""
        return np.maximum.accumulate(self.origin).clip(0)

    def labelled(self, labels: Labels) -> Labels:
        """Return the labels, with the reviewer's in their place."""
        return np.where(self._given == NONE, labels, self._given)

    def account(self, labels: Labels) -> None:
        """Note the final labels that are not automatic, also of beats whose neighbour changed."""
        is_added = self.origin == NONE
        given = {"corrected_label": _NAMES[labels[is_added]]}
        adders = {time_s: number for number, time_s in self._added_s.items()}
        added_s = self.time_s[is_added]
        self._ledger.changed([adders[s] for s in added_s.tolist()], added_s, "beat", **given)

        kept = np.flatnonzero(~is_added)
        before = self._automatic.labels[self.origin[kept]]
        changed, before = kept[before != labels[kept]], before[before != labels[kept]]
        causes = self._giver[changed]
        moments = self._moments or [(0.0, int(self._giver.max(initial=0)))]
        for place in np.flatnonzero(causes == 0):
            apart_s = np.abs(np.array(moments)[:, 0] - self.time_s[changed[place]])
            causes[place] = moments[apart_s.argmin()][1]
        given = {"automatic_label": _NAMES[before], "corrected_label": _NAMES[labels[changed]]}
        self._ledger.changed(causes, self.time_s[changed], "label", **given)

    def doubt_pauses(self, rr_s: Doubles, longest_s: float) -> None:
        """Warn of each deletion that leaves a longer interval, as it counts in the heart rate."""
        deleting = {number for number, _ in self._ledger.of("delete")}
        pauses: dict[int, int] = {}
        for at_s, number in self._moments:
            beat = int(self.time_s.searchsorted(at_s))
            if number in deleting and beat < rr_s.size and rr_s[beat] > longest_s:
                pauses[number] = max(beat, pauses.get(number, beat), key=rr_s.item)
        for number, beat in pauses.items():
            self._ledger.doubted(
                number,
                f"leaves an RR interval of {rr_s[beat]:.1f} s before the beat at "
                f"{self._ledger.clock(self.time_s[beat])}, which counts in the heart rate and QTc. "
                "If the heart was beating then, exclude that time as well.",
            )

    def _add(self, number: int, correction: Correction) -> None:
        at_s, duration_s = correction.start_s or 0.0, self._ecg.duration_s
        clock = self._ledger.clock
        if at_s >= duration_s:
            problem = f"{at_s:.10g} s is outside the recording's {duration_s:g} s."
            return self._ledger.unmatched(number, problem)
        found_s: float | None = at_s
        if beat_at(self.time_s, at_s, self._reach_s) is None:
            found_s = placed_s(self._ecg, at_s, self.time_s, self._reach_s)
        if found_s is None:
            return self._ledger.refused(number, f"no lead has a signal at {clock(at_s)}.")
        if (there := beat_at(self.time_s, found_s, self._reach_s)) is not None:
            found_s = self.time_s.item(there)
            self._ledger.applied(number, 0, f"There is a beat at {clock(found_s)} already.")
        else:
            place = self.time_s.searchsorted(found_s)
            self.time_s = np.insert(self.time_s, place, found_s)
            self.origin = np.insert(self.origin, place, NONE)
            self._moments.append((found_s, number))
            self._ledger.applied(number, 1)
        self._added_s[number] = found_s

    def _delete(self, number: int, correction: Correction) -> None:
        beats = self._named(number, correction, self._reach_s)
        if not beats.size:
            return
        automatic = self.origin[beats][self.origin[beats] != NONE]
        labels = _NAMES[self._automatic.labels[automatic]]
        time_s = self._automatic.time_s[automatic]
        self._ledger.changed(number, time_s, "beat", automatic_label=labels)
        self._ledger.applied(number, beats.size)
        self._moments += [(at_s, number) for at_s in self.time_s[beats].tolist()]
        self.time_s, self.origin = np.delete(self.time_s, beats), np.delete(self.origin, beats)

    def _label(self, number: int, correction: Correction) -> None:
        label = correction.label
        if correction.action == "add":
            beats = np.flatnonzero(self.time_s == self._added_s.get(number, np.nan))
            if label is None:  # a beat that is found after all keeps its own
                beats, label = beats[self.origin[beats] == NONE], "normal"
        elif label not in LABELS or correction.start_s is None:
            problem = f"it needs a time and one of the labels {', '.join(LABELS)}."
            return self._ledger.refused(number, problem)
        elif (beats := self._named(number, correction, RELABEL_REACH * self._reach_s)).size:
            automatic = np.append(self._automatic.labels, NONE)[self.origin[beats]]
            before = np.where(self._given[beats] == NONE, automatic, self._given[beats])
            self._ledger.applied(number, (before != LABELS.index(label)).sum())
        self._given[beats], self._giver[beats] = LABELS.index(label), number

    def _named(self, number: int, correction: Correction, within_s: float) -> Integers:
        family = np.append(self._automatic.family, NONE)[self.origin]
        if correction.scope == SHAPE and (gone := self._deleted(correction, within_s)) is not None:
            beats = np.flatnonzero(family == self._automatic.family[gone])
            if not beats.size:
                self._ledger.unmatched(number, "every beat of that shape is deleted.")
            return beats
        return named_beats(self.time_s, family, correction, within_s, self._ledger, number)

    def _deleted(self, correction: Correction, within_s: float) -> int | None:
        """Return the automatic beat that it names, if that is deleted. It still names its shape."""
        at_s, automatic_s = correction.start_s or 0.0, self._automatic.time_s
        if (beat := beat_at(automatic_s, at_s, within_s)) is None or beat in self.origin:
            return None
        apart_s = abs(automatic_s[beat] - at_s)
        return None if (np.abs(self.time_s - at_s) < apart_s - SAME_TIME_S).any() else beat


def named_beats(
    time_s: Doubles,
    family: Integers,
    correction: Correction,
    within_s: float,
    ledger: Ledger,
    number: int,
) -> Integers:
    """Return a correction's beat, the beats of its shape, or those of its span. Note if none is."""
    at_s, end_s = correction.start_s or 0.0, correction.end_s
    if end_s is not None:
        beats = np.flatnonzero((time_s >= at_s) & (time_s <= end_s))
        if not beats.size:
            span = f"{ledger.clock(at_s)} and {ledger.clock(end_s)}"
            ledger.unmatched(number, f"no beat lies between {span}.")
        return beats
    if (beat := beat_at(time_s, at_s, within_s)) is None:
        ledger.unmatched(number, f"no beat is within {within_s:.2g} s of {ledger.clock(at_s)}.")
        return np.empty(0, np.int64)
    if correction.scope == SHAPE and family[beat] != NONE:
        return np.flatnonzero(family == family[beat])
    return np.array([beat])


def changes_rhythm(correction: Correction) -> bool:
    """One beat's label does not, since a rhythm is the majority's."""
    is_single = correction.end_s is None and correction.scope != SHAPE
    return correction.action == "relabel" and not is_single
