"""The effect of the group, of other columns and of the phase on levels, differences and Δ."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cohort.errors import some_of
from cohort.kernels.arrays import Doubles
from cohort.phases import OCCLUSION
from cohort.settings.occlusion import GroupSettings
from cohort.stats.declare import CohortInputs, CohortStatistic, Tables
from cohort.stats.designs.families import Family, families, families_in
from cohort.stats.designs.manifest import STRETCH_KEYS, measured_stretches, spooled_levels
from cohort.stats.designs.pairs import Pairs
from cohort.stats.designs.questions import Contrast, Question, Questions
from cohort.stats.inference.least_squares import REASONS
from cohort.stats.inference.regression import Regression
from cohort.stats.results import no_rows, stacked
from cohort.tables.designs import DELTA, DIFFERENCE, EFFECTS, EFFECTS_LEFT_OUT, LEVEL, LEVELS
from cohort.tables.occlusion import CHANGES
from cohort.tables.study import EPISODES, EXCLUSIONS, STRETCHES

_COUNTS = ("n", "n_compared", "n_reference")
_NO_EFFECT = {
    "too_few_patients": "there are too few patients for the model, or in a group",
    "collinear": "it and the columns of groups.adjust_for are collinear",
    "constant": "the outcome does not vary",
}


class _Answers:
    """One question's rows, gathered family by family."""

    def __init__(self, question: Question, settings: GroupSettings) -> None:
        self.question = question
        self._regression = Regression(
            question.design,
            robust=settings.errors == "robust",
            confidence=settings.confidence,
            resamples=settings.resamples,
            seed=settings.seed,
        )
        self._pairs: list[tuple[str, str | None]] = []
        self._found: list[dict[str, Doubles]] = []

    def add(self, family: Family, values: NDArray[np.floating]) -> None:
        values = values.take(self.question.rows, axis=1)
        if leads := [lead for lead, own in enumerate(values) if not np.isnan(own).all()]:
            self._pairs += [(family.name, family.leads[lead]) for lead in leads]
            is_whole = len(leads) == len(values)
            self._found.append(self._regression.effects(values if is_whole else values[leads]))

    def rows(self) -> pl.DataFrame:
        if not self._found:
            return EFFECTS.frame({})
        question = self.question
        found = {name: np.hstack([f[name] for f in self._found]).ravel() for name in self._found[0]}
        about = {name: getattr(question, name) for name in ("outcome", "phase", "term")}
        about["adjusted_for"] = ", ".join(question.adjusted_for) or None
        named = [(*contrast, *pair) for contrast in question.contrasts for pair in self._pairs]
        names = (*Contrast._fields, "index", "lead")
        return EFFECTS.frame(
            found
            | dict(zip(names, map(list, zip(*named, strict=True)), strict=True))
            | {name: [value] * len(named) for name, value in about.items()}
            | {name: pl.Series(found[name], nan_to_null=True) for name in _COUNTS}
            | {"reason": [REASONS[int(reason)] for reason in found["reason"]]}
        )


def estimate_effects(inputs: CohortInputs) -> Tables:
    """Return ``effects``, the stretches that an empty cell kept out, and ``exclusions``."""
    settings, phases = inputs.settings.groups, inputs.settings.design.phases
    columns = (*settings.compare_by, *settings.adjust_for)
    kinds = inputs.stream(STRETCHES.name).select("group", "phase").unique()
    listed = kinds.collect(engine="streaming")
    has_terms = listed["group"].count() or set(settings.compare_by) - {"group"}
    if not (has_terms or len(phases) > 1 or OCCLUSION in listed["phase"]):
        detail = "groups.adjust_for has no effect to adjust: the manifest names no groups."
        return no_rows("no_term", detail) if settings.adjust_for else {}

    levels = spooled_levels(inputs, ["level"])
    stretches = measured_stretches(inputs, columns, levels)
    pairs = Pairs(stretches, phases) if len(phases) > 1 else None
    questions = Questions(stretches, settings)
    answers = [_Answers(each, settings) for each in _asked(questions, stretches, phases, pairs)]
    of = {o: [a for a in answers if a.question.outcome == o] for o in (LEVEL, DIFFERENCE, DELTA)}
    if of[LEVEL] or of[DIFFERENCE]:
        for family in families_in(levels, stretches[STRETCH_KEYS]):
            _answer(of[LEVEL], family, family.values[0])
            if pairs:
                _answer(of[DIFFERENCE], family, pairs.changes(family.values[0]))
            del family  # before the next is read
    if of[DELTA]:
        episodes = inputs.table(EPISODES.name).select(*STRETCH_KEYS, "episode").collect()
        units = stretches[STRETCH_KEYS].join(episodes, STRETCH_KEYS, "left", maintain_order="left")
        ends = inputs.stream(CHANGES.name).filter("is_end")
        for family in families(ends, units.select("episode"), ["delta"]):
            _answer(of[DELTA], family, family.values[0])

    effects = stacked(EFFECTS, (each.rows() for each in answers))
    left_out = stacked(EFFECTS_LEFT_OUT, _left_out(stretches, questions))
    notes = [*questions.notes, *_missing_notes(left_out), *_null_notes(effects)]
    exclusions = EXCLUSIONS.from_rows({"reason": r, "detail": detail} for r, detail in notes)
    return {EFFECTS: effects, EFFECTS_LEFT_OUT: left_out, EXCLUSIONS: exclusions}


def _asked(
    questions: Questions, stretches: pl.DataFrame, phases: Sequence[str], pairs: Pairs | None
) -> Iterator[Question]:
    present = stretches["phase"].unique(maintain_order=True)
    rows = {
        phase: np.flatnonzero((stretches["phase"] == phase).to_numpy())
        for phase in dict.fromkeys([*(phase for phase in phases if phase in present), *present])
    }
    for phase, own in rows.items():
        yield from questions.of_columns(LEVEL, phase, own)
    if pairs:
        yield from questions.between_phases(LEVEL, phases)
        for phase in (phase for phase in phases[1:] if phase in rows):
            if (own := np.intersect1d(rows[phase], pairs.later_rows)).size:
                yield from questions.within_patients(pairs, Contrast.of(phase, phases[0]), own)
                yield from questions.of_columns(DIFFERENCE, phase, own)
    if OCCLUSION in rows:
        yield questions.mean(DELTA, OCCLUSION, Contrast.of("end", "start"), rows[OCCLUSION])
        yield from questions.of_columns(DELTA, OCCLUSION, rows[OCCLUSION])


def _answer(answers: Sequence[_Answers], family: Family, values: NDArray[np.floating]) -> None:
    for each in answers:
        each.add(family, values)


def _left_out(stretches: pl.DataFrame, questions: Questions) -> Iterator[pl.DataFrame]:
    for name, is_missing in questions.missing.items():
        about = stretches.select("patient", *STRETCH_KEYS, "phase").filter(is_missing)
        yield EFFECTS_LEFT_OUT.conform(about.with_columns(column=pl.lit(name)))


def _missing_notes(left_out: pl.DataFrame) -> Iterator[tuple[str, str]]:
    for (name,), rows in left_out.group_by("column", maintain_order=True):
        patients = rows["patient"].unique().sort().to_list()
        detail = (
            f"Effects leave out the stretches that have no {name}, of {len(patients):,} "
            f"patient{'s' * (len(patients) > 1)}: {some_of(patients)}. "
            f"The table `{EFFECTS_LEFT_OUT.name}` lists them."
        )
        yield "missing_value", detail


def _null_notes(effects: pl.DataFrame) -> Iterator[tuple[str, str]]:
    """Say why a contrast has no test in any lead and index. A single null has its ``reason``."""
    keys = ["outcome", "phase", "term", "contrast"]
    empty = effects.filter(pl.col("p_value").count().over(keys) == 0)
    reasons = empty.group_by(keys, maintain_order=True).agg(pl.col("reason").mode().min())
    for (term, reason), own in reasons.group_by("term", "reason", maintain_order=True):
        where = [
            f"{contrast} ({outcome}{f' in {phase}' if phase else ''})"
            for outcome, phase, _, contrast, _ in own.iter_rows()
        ]
        yield reason, f"No effect of {term}, as {_NO_EFFECT[reason]}: {some_of(where)}."


STUDY_EFFECTS = CohortStatistic(
    "effects",
    2,
    estimate_effects,
    (EFFECTS, EFFECTS_LEFT_OUT),
    reads=(LEVELS, CHANGES),
    settings=(
        *("design.phases", "groups.episodes", "groups.compare_by", "groups.adjust_for"),
        *("groups.reference", "groups.errors", "groups.confidence"),
        *("groups.resamples", "groups.seed"),
    ),
    own_indices=True,
)
