"""The marks that a reviewer moved, and the baseline knots that follow them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cohort.analyses.beats.analysis import automatic_beats
from cohort.analyses.beats.edits import NONE, named_beats
from cohort.analyses.declare import Inputs
from cohort.analyses.ledger import Ledger, beat_at, reach_s
from cohort.analyses.measures.delineation import KNOT_GUARD_S, MARGIN_S, Delineation, measured_leads
from cohort.analyses.measures.time_scale import time_scale
from cohort.errors import suggestion
from cohort.kernels.arrays import Doubles, Floats, Integers
from cohort.kernels.baseline import knot_levels
from cohort.kernels.waves.layout import QRS_END, QRS_ONSET, Q, S
from cohort.study import SHAPE, Correction
from cohort.tables.beats import BEATS
from cohort.tables.declare import Table
from cohort.tables.measures import INDICES, MARK_NAMES, MARKS, MEASURES
from cohort.tables.rows import Rows
from cohort.tables.study import WARNINGS

#: No mark lies further from its beat's time.
FURTHEST_S = 1.2
#: The automatic value of these is kept beside that of a single beat's mark.
FOLLOWERS = (*(index.name for index in INDICES), "r_prime_amp_uv", "pr_ms", "qt_ms")

Tables = dict[Table, Rows]


@dataclass(frozen=True)
class Moves:
    """New times for a few marks, and new knots, each with its lead's row and its beat."""

    marks: tuple[Integers, Integers, Integers]
    """The mark, row and beat of each."""
    marks_s: Doubles
    knots: tuple[Integers, Integers]
    knots_s: Doubles
    knots_uv: Floats

    def write_into(self, found: Delineation, beats: slice) -> None:
        """Write those of some beats into their marks, and their (lead, beat) knots."""
        for (*place, beat), new, old in (
            (self.marks, self.marks_s, found.marks_s),
            (self.knots, self.knots_s, found.knots_s),
            (self.knots, self.knots_uv, found.knots_uv),
        ):
            own = (beat >= beats.start) & (beat < beats.stop)
            old[(*(each[own] for each in place), beat[own] - beats.start)] = new[own]


def with_moves(inputs: Inputs, measure: Callable[[Moves | None], Tables]) -> Tables:
    """Measure the beats and, if a reviewer moved marks, measure them again with those."""
    tables, ledger = measure(None), Ledger(inputs.corrections, inputs.origin_s)
    if not any(ledger.of("move")):
        return tables
    mover = _Mover(inputs, tables.get(MEASURES, MEASURES.no_rows), ledger)
    if mover.owners:
        tables = measure(mover.moves())
        mover.account(tables[MEASURES])
    if ledger.warnings:
        own = tables.get(WARNINGS, WARNINGS.no_rows)
        pairs = zip(own["check"], own["message"], strict=True)
        earlier = [{"check": check, "message": message} for check, message in pairs]
        tables[WARNINGS] = WARNINGS.of_dicts([*earlier, *ledger.warnings])
    return tables | ledger.tables()


@dataclass
class _Wish:
    """What one correction still asks of one lead."""

    number: int
    mark: int
    row: int
    beats: Integers
    to_s: Doubles


class _Mover:
    def __init__(self, inputs: Inputs, automatic: Rows, ledger: Ledger) -> None:
        self._inputs, self._automatic, self._ledger = inputs, automatic, ledger
        self._leads = measured_leads(inputs.ecg)
        self._time_s = inputs.tables[BEATS.name]["time_s"]
        self._reach_s = reach_s(self._time_s)
        self._own_marks_s: dict[int, Doubles] = {}
        #: For a mark and a lead's row: the number of the correction that set it in each beat, or 0.
        self.owners: dict[tuple[int, int], NDArray[np.int32]] = {}
        wishes = {number: list(self._wishes(number, c)) for number, c in ledger.of("move")}
        n_asked = {number: sum(wish.beats.size for wish in own) for number, own in wishes.items()}
        # A mark may pass another that a later row moves out of its way, so the rest is tried again.
        while sum(self._grant(wish) for own in wishes.values() for wish in own):
            pass
        for number, own in wishes.items():
            if own:
                self._report(number, n_asked[number], [wish for wish in own if wish.beats.size])

    def moves(self) -> Moves:
        cells = [(key, np.flatnonzero(owner)) for key, owner in self.owners.items()]
        mark, row = np.concatenate([np.tile(key, (own.size, 1)) for key, own in cells]).T
        beat = np.concatenate([own for _, own in cells])
        to_s = np.concatenate([self._marks_s(key[1])[key[0], own] for key, own in cells])
        has_knot = (mark == QRS_ONSET) & (row < len(self._inputs.ecg.leads))
        knots = row[has_knot], beat[has_knot]
        return Moves((mark, row, beat), to_s, knots, *self._knots(*knots, to_s[has_knot]))

    def account(self, corrected: Rows) -> None:
        """Note the moved marks and, in a beat that was corrected alone, the indices that follow."""
        alone = [number for number, c in self._ledger.of("move") if c.scope != SHAPE]
        causes: dict[tuple[str, int], NDArray[np.int32]] = {}
        for (mark, row), owner in self.owners.items():
            causes[MARKS[mark].name, row] = owner
            single = owner * np.isin(owner, alone)
            for name in FOLLOWERS:
                causes[name, row] = np.maximum(causes.get((name, row), single), single)
        for (name, row), cause in causes.items():
            before, after = (self._column(rows, name, row) for rows in (self._automatic, corrected))
            differs = (before != after) & ~(np.isnan(before) & np.isnan(after))
            if (own := np.flatnonzero(differs & (cause > 0))).size:
                values = {"automatic": before[own], "corrected": after[own]}
                lead = self._leads[row]
                self._ledger.changed(cause[own], self._time_s[own], name, lead=lead, **values)

    def _column(self, measures: Rows, name: str, row: int) -> NDArray[Any]:
        return measures.part(name, slice(row * self._time_s.size, (row + 1) * self._time_s.size))

    @cached_property
    def _family(self) -> Integers:
        found = automatic_beats(self._inputs)
        family = dict(zip(found.time_s.tolist(), found.family.tolist(), strict=True))
        return np.array([family.get(time_s, NONE) for time_s in self._time_s.tolist()])

    def _marks_s(self, row: int) -> Doubles:
        """Return a lead's (mark, beat) times so far, without what only stands in for Q or S."""
        if row not in self._own_marks_s:
            marks_s = np.array([self._column(self._automatic, mark.name, row) for mark in MARKS])
            named = self._column(self._automatic, "qrs_pattern", row)
            patterns = [(pattern or "").replace("QS", "S") for pattern in named]
            for mark, letter in ((Q, "Q"), (S, "S")):
                marks_s[mark, [letter not in pattern for pattern in patterns]] = np.nan
            self._own_marks_s[row] = marks_s
        return self._own_marks_s[row]

    def _wishes(self, number: int, correction: Correction) -> Iterator[_Wish]:
        named = (correction.lead or "").casefold()
        rows = [row for row, lead in enumerate(self._leads) if named in ("", lead.casefold())]
        if not rows:
            hint = suggestion(correction.lead or "", self._leads)
            return self._ledger.unmatched(number, f"there is no lead {correction.lead}. {hint}")
        time_s, is_shape = self._time_s, correction.scope == SHAPE
        family = self._family if is_shape else np.empty(0, np.int64)
        beats = named_beats(time_s, family, correction, self._reach_s, self._ledger, number)
        if (anchor := beat_at(time_s, correction.start_s or 0.0, self._reach_s)) is None:
            return
        mark, is_asked = MARK_NAMES.index(correction.mark or ""), False
        for row in rows:
            own_s = self._column(self._automatic, MARKS[mark].name, row)
            if correction.to_s is None:
                to_s = own_s[beats] + (correction.by_ms or 0.0) / 1000
            else:  # where the named beat lacks the mark, it goes as far from each beat's time
                from_s = time_s if np.isnan(own_s[anchor]) else own_s
                to_s = correction.to_s + (from_s[beats] - from_s[anchor])
            if (known := ~np.isnan(to_s)).any():
                is_asked = True
                yield _Wish(number, mark, row, beats[known], to_s[known])
        if not is_asked:
            problem = f"the beat has no {correction.mark} to shift. Give to_s to supply one."
            self._ledger.unmatched(number, problem)

    def _limits_s(self, wish: _Wish) -> tuple[Doubles, Doubles]:
        """Return (limit, beat) times that the mark must follow, and those that it must precede."""
        marks_s, time_s, beats = self._marks_s(wish.row), self._time_s, wish.beats
        last, following = np.maximum(beats - 1, 0), np.minimum(beats + 1, time_s.size - 1)
        last_s = np.where(last < beats, np.fmax(marks_s[QRS_END, last], time_s[last]), np.nan)
        next_s = np.fmin(marks_s[QRS_ONSET, following], time_s[following])
        next_s[following == beats] = np.nan
        first_s = np.maximum(time_s[beats] - FURTHEST_S, 0)
        end_s = np.minimum(time_s[beats] + FURTHEST_S, self._inputs.ecg.duration_s)
        own_s = marks_s[:, beats]
        return (
            np.vstack([first_s, last_s, own_s[: wish.mark]]),
            np.vstack([own_s[wish.mark + 1 :], next_s, end_s]),
        )

    def _grant(self, wish: _Wish) -> int:
        """Move what keeps the marks' order, and return how much of the wish is settled."""
        if not wish.beats.size:
            return 0
        key, (earlier_s, later_s) = (wish.mark, wish.row), self._limits_s(wish)
        fits = ~np.vstack([earlier_s >= wish.to_s, later_s <= wish.to_s]).any(axis=0)
        if fits.any():
            owner = self.owners.setdefault(key, np.zeros(self._time_s.size, np.int32))
            wins = fits & (owner[wish.beats] < wish.number)
            self._marks_s(wish.row)[wish.mark, wish.beats[wins]] = wish.to_s[wins]
            owner[wish.beats[wins]] = wish.number
            wish.beats, wish.to_s = wish.beats[~fits], wish.to_s[~fits]
        return int(fits.sum())

    def _report(self, number: int, n_asked: int, left: list[_Wish]) -> None:
        n_left = sum(wish.beats.size for wish in left)
        if n_left == n_asked:
            self._ledger.refused(number, f"{self._obstacle(left[0])}.")
        elif left:
            detail = f"{n_left:,} of {n_asked:,} marks stay. For one, {self._obstacle(left[0])}."
            self._ledger.applied(number, n_asked - n_left, detail)
        else:
            self._ledger.applied(number, n_asked)

    def _obstacle(self, wish: _Wish) -> str:
        (earlier_s, later_s), to_s = (s[:, 0] for s in self._limits_s(wish)), wish.to_s[0]
        edge, own = "the limit for its beat", [f"its {name}" for name in MARK_NAMES]
        if (earlier_s >= to_s).any():
            side, place = "after", np.nanargmax(earlier_s)
            name, at_s = (edge, "the QRS complex before", *own)[place], earlier_s[place]
        else:
            side, place = "before", np.nanargmin(later_s)
            name, at_s = (
                (*own[wish.mark + 1 :], "the next QRS complex", edge)[place],
                later_s[place],
            )
        clock = self._ledger.clock
        return (
            f"the mark {MARK_NAMES[wish.mark]} at {clock(to_s)} in lead {self._leads[wish.row]} "
            f"would not lie {side} {name}, at {clock(at_s)}"
        )

    def _knots(self, rows: Integers, beats: Integers, onsets_s: Doubles) -> tuple[Doubles, Floats]:
        """Return the times and levels of the knots before moved QRS onsets.

        A knot precedes the earliest onset of all leads. So it stays, unless its lead's onset comes
        too near, or that earliest onset moves away from it.
        """
        ecg, settings = self._inputs.ecg, self._inputs.settings.measures
        levels_uv = np.empty(beats.size, np.float32)
        if not beats.size:
            return onsets_s, levels_uv
        is_normal = self._inputs.tables[BEATS.name]["label"] == "normal"
        scale = time_scale(ecg, self._time_s[is_normal], settings.time_scale)
        before_s = self._automatic.block(MARKS[QRS_ONSET].name, self._time_s.size)[: ecg.n_recorded]
        after_s = [
            self._own_marks_s[r][QRS_ONSET] if r in self._own_marks_s else own_s
            for r, own_s in enumerate(before_s)
        ]
        later_s = np.fmax(np.fmin.reduce(after_s) - np.fmin.reduce(before_s), 0)[beats]
        latest_s = onsets_s - (KNOT_GUARD_S + settings.knot_window_ms / 2000) / scale
        automatic_s = self._automatic.block("isoelectric_s", self._time_s.size)[rows, beats]
        knots_s = np.fmin(automatic_s + later_s, latest_s)
        samples = np.clip(knots_s * ecg.fs_hz, 0, ecg.n_samples - 1)
        for window in ecg.windows(MARGIN_S, start=int(samples.min()), stop=int(samples.max()) + 1):
            inside = (samples >= window.core_start) & (samples < window.core_stop)
            for row in np.unique(rows[inside]):
                own, lead_uv = inside & (rows == row), window.signal_uv[row : row + 1]
                where = window.start, float(ecg.fs_hz), knots_s[own]
                levels_uv[own] = knot_levels(lead_uv, *where, settings.knot_window_ms, scale)[0]
        return knots_s, levels_uv
