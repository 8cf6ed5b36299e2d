"""Fit the delineator's constants to cardiologists' marks.

    python -m benchmarks.fit onset end       # or t, p; --only NAME... frees just those constants

It starts from the values in the package, moves one constant at a time while the loss falls, and
prints what to type into `cohort/kernels/waves/`. It reads only the fitted half of each database.
"""

import argparse
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.pages import DATA
from benchmarks.validation.wave_changes import WIDESPREAD, common_marks, elevated, st_episode
from benchmarks.validation.wave_marks import (
    FITTED,
    MATCH_S,
    Record,
    annotated,
    half_of,
    marks_of,
    measure_inputs,
    read,
    score,
)
from cohort.analyses.measures.analysis import measure
from cohort.kernels.waves.delineate import Rules
from cohort.tables.measures import MEASURES

#: The marks that judge each rule.
JUDGED = {
    "onset": ("qrs_onset_s",),
    "end": ("qrs_end_s",),
    "t": ("t_peak_s", "t_end_s"),
    "p": ("p_onset_s", "p_peak_s", "p_end_s"),
}
#: LUDB has ten times the patients of the QT database.
DATABASE_WEIGHTS = {"ludb": 1.0, "qtdb": 0.5}
#: What a millisecond counts by which an ST change moves the QRS limits, which it should not.
ST_WEIGHT = 0.05
#: The direction of a walk, and times that size arrays, are not free.
FIXED = ("step", "overrun", "half", "earliest")
#: A constant is first moved by this share, which halves in each round.
FIRST_STEP = 0.2
#: A move must gain this many milliseconds, or the fit would follow single records.
LEAST_GAIN_MS = 0.02


@dataclass(frozen=True)
class Case:
    """A recording whose beats are found once, and delineated under many rules."""

    record: Record

    @cached_property
    def _inputs(self):
        return measure_inputs(self.record)

    def measures(self, rules: Rules) -> pl.DataFrame:
        return measure(self._inputs, rules).get(MEASURES, MEASURES.no_rows).frame()


class Loss:
    """The RMS error in ms, in which a missed mark counts as the furthest match."""

    def __init__(self, data: Path, marks: Sequence[str]) -> None:
        self._marks = marks
        self._labelled = {
            name: [(Case(record), truth) for record, truth in annotated(data / name, FITTED)]
            for name in DATABASE_WEIGHTS
        }
        self._episodes: list[Case] = []
        self._steps: list[tuple[Case, Case]] = []
        if any(mark.startswith("qrs") for mark in marks):
            paths = half_of(data / "qtdb", FITTED)
            self._episodes = [Case(read(p)) for p in paths if p.name.startswith("sele")]
            self._steps = [_with_st_step(path) for path in half_of(data / "ptb", FITTED)]

    def __call__(self, rules: Rules) -> float:
        total = 0.0
        for name, cases in self._labelled.items():
            scores = score(cases, lambda case, leads: marks_of(case.measures(rules), leads))
            for found in (scores[mark] for mark in self._marks):
                matched = found.found * (found.mean_ms**2 + found.sd_ms**2)
                missed = (1 - found.found) * (MATCH_S * 1000) ** 2
                total += DATABASE_WEIGHTS[name] * np.sqrt(matched + missed)
        episodes_ms = [st_episode(case.measures(rules))[1] for case in self._episodes]
        steps_ms = [np.diff([c.measures(rules)["qrs_ms"].median() for c in p]) for p in self._steps]
        moved_ms = (np.sqrt(np.mean(np.square(ms))) for ms in (episodes_ms, steps_ms) if ms)
        return total + ST_WEIGHT * sum(moved_ms)


def _with_st_step(path: Path) -> tuple[Case, Case]:
    record = read(path, 0, 14_000)
    plain = Case(replace(record, signal_uv=record.signal_uv[:12], leads=record.leads[:12]))
    heights_uv = {lead: 1000 * share for lead, share in WIDESPREAD.items()}
    beats = common_marks(plain.measures(Rules()))
    return plain, Case(elevated(plain.record, beats, heights_uv, (0, 40)))


def descend(
    loss: Callable[[Rules], float], rules: Rules, free: Iterable[tuple[str, str]], rounds: int
) -> Rules:
    """Move each free (rule, constant) up or down for as long as that lowers the loss."""
    best, free = loss(rules), list(free)
    for share in FIRST_STEP / 2 ** np.arange(rounds):
        for rule, name in free:
            for sign in (1, -1):
                while (found := loss(tried := moved(rules, rule, name, sign * share))) < (
                    best - LEAST_GAIN_MS
                ):
                    rules, best = tried, found
    return rules


def moved(rules: Rules, rule: str, name: str, share: float) -> Rules:
    value = getattr(getattr(rules, rule), name)
    step = share * (abs(value) or 1.0)
    new = (
        value + int(np.sign(step) * np.ceil(abs(step))) if isinstance(value, int) else value + step
    )
    rounded = type(value)(f"{new:.3g}")
    return rules._replace(**{rule: getattr(rules, rule)._replace(**{name: rounded})})


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("rules", nargs="+", choices=JUDGED)
    parser.add_argument("--only", nargs="+", metavar="NAME")
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--data", type=Path, default=DATA)
    arguments = parser.parse_args()
    start = Rules()
    free = [
        (rule, name)
        for rule in arguments.rules
        for name in getattr(start, rule)._fields
        if name not in FIXED and name in (arguments.only or [name])
    ]
    if unknown := set(arguments.only or ()) - {name for _, name in free}:
        parser.error(f"these rules have no free constant {', '.join(sorted(unknown))}")
    for name in DATABASE_WEIGHTS:
        print(f"{name}:", *(path.name for path in half_of(arguments.data / name, FITTED)))
    loss = Loss(arguments.data, [mark for rule in arguments.rules for mark in JUDGED[rule]])
    fitted = descend(loss, start, free, arguments.rounds)
    print(f"The loss went from {loss(start):.2f} to {loss(fitted):.2f} ms.")
    for rule, name in free:
        old, new = (getattr(getattr(rules, rule), name) for rules in (start, fitted))
        if new != old:
            print(f"{rule}.{name}: {old} -> {new}")


if __name__ == "__main__":
    main()
