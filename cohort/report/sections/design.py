"""The study's own question: who was studied, the effects, and why any are missing."""

from collections.abc import Iterator

import polars as pl

from cohort.report import questions
from cohort.report.blocks import Block, Drawing, Grid, Notice
from cohort.report.declare import Section
from cohort.report.figures import canvas, effects, levels
from cohort.report.indices import papers_indices
from cohort.report.questions import BY_PHASE, Question
from cohort.report.reader import Reader, Row, collect
from cohort.report.sections.characteristics import table_1
from cohort.report.wording import (
    MISSING,
    Lines,
    counted,
    in_sentence,
    index_name,
    index_unit,
    interval,
    lead_name,
    listed,
    number,
    p_cell,
    p_value,
    shortened,
    with_unit,
)
from cohort.tables.designs import DELTA, DIFFERENCE, LEVEL

STATISTICS = ("effects", "differences", "characteristics")
MAX_LEADING, MAX_TABULATED_QUESTIONS, MAX_TABULATED_CONTRASTS = 3, 8, 3
MAX_NOTICES, MAX_LISTED_PATIENTS = 8, 50


def leading(lake: Reader) -> list[Question]:
    """Return the first question, and those about the same outcome that the user set up too."""
    found = questions.questions(lake)
    first = found[0] if found else None
    return [
        each
        for each in found
        if first
        and each.outcome == first.outcome
        and (each == first or each.outcome == DIFFERENCE or each.term != BY_PHASE)
    ][:MAX_LEADING]


def obstacles(lake: Reader) -> list[str]:
    """Return why the design gave nothing, or less than it was asked for."""
    steps = lake.table("warnings").filter(check="design").select(detail="message")
    own = pl.col("analysis").is_in(STATISTICS) & pl.col("recording").is_null()
    rows = pl.concat([steps, lake.table("exclusions").filter(own).select("detail")])
    texts = collect(rows.drop_nulls().unique(maintain_order=True).head(MAX_NOTICES))["detail"]
    return [shortened(text.replace("`", ""), 600) for text in texts]


def notices(lake: Reader) -> Iterator[Block]:
    yield from map(Notice, obstacles(lake))


def figures(lake: Reader) -> Iterator[Block]:
    asked = leading(lake)
    for question in asked:
        arguments = tuple(filter(None, question))
        yield Drawing(effects.effects, *arguments)
        yield Drawing(effects.effect_map, *arguments)
    if lake.has("differences"):
        yield Drawing(levels.paired)
    for question in asked:
        if (question.outcome, question.term) == (LEVEL, "group"):
            yield Drawing(levels.levels, question.phase)
            break


def tables(lake: Reader) -> Iterator[Block]:
    asked = questions.questions(lake)
    for question in asked[:MAX_TABULATED_QUESTIONS]:
        rows = question.rows(lake)
        named = questions.contrasts(rows)
        own = [rows.filter(pl.col("contrast") == name) for name in named[:MAX_TABULATED_CONTRASTS]]
        yield Grid.of(
            f"{question.title}, {questions.adjustment(rows)}: each index's smallest p",
            pl.concat(map(questions.strongest_leads, own)),
            ("Contrast", questions.contrast_name),
            ("Index", lambda row: with_unit(index_name(row["index"]), row["index"])),
            ("Lead", lambda row: lead_name(row["lead"]) if row["lead"] else MISSING),
            ("n", "n"),
            (f"Effect, {lake.confidence} CI", lambda row: Lines(_estimate(row, "\n"))),
            ("In SDs", lambda row: number(row["standardised"], beside=1)),
            ("p", p_cell("p_value")),
            ("Corrected", p_cell("p_corrected")),
            align="tllr",
            note="A lead that is picked for its p overstates the effect. The correction covers the "
            "leads, but not the indices or contrasts. The table “effects” has all "
            f"{counted(len(asked), 'question')}, and this one's {counted(len(named), 'contrast')}.",
            folded=True,
        )


def _estimate(row: Row, between: str) -> str:
    reach = 0.0 if row["low"] is None else row["high"] - row["estimate"]
    return f"{number(row['estimate'], True, reach)}{between}{interval(row['low'], row['high'])}"


def left_out(lake: Reader) -> Iterator[Block]:
    listed_rows = lake.table("effects_left_out")
    patients = collect(listed_rows.select("patient"))["patient"].unique()
    first = patients.bottom_k(MAX_LISTED_PATIENTS).implode()
    grouped = listed_rows.filter(pl.col("patient").is_in(first)).group_by("patient")
    rows = collect(grouped.agg(pl.col("phase", "column").unique().sort().str.join(", ")))
    yield Grid.of(
        "Patients whom an empty cell of the manifest kept out of an effect",
        rows.sort("patient"),
        ("Patient", "patient"),
        ("Phases", "phase"),
        ("Columns without a value", "column"),
        align="lt",
        folded=True,
        n_rows=patients.len(),
    )


def _usual(rows: pl.DataFrame) -> pl.DataFrame:
    """Keep what the forest plot shows."""
    leads = canvas.some_leads(rows["lead"].drop_nulls().unique().to_list(), None)
    rows = rows.filter(pl.col("lead").is_in(leads))
    return rows.filter(pl.col("index").is_in(papers_indices(rows["index"])))


def findings(lake: Reader) -> Iterator[str]:
    for question in leading(lake):
        is_usual = question.term in ("group", BY_PHASE) and not lake.settings.groups.adjust_for
        if question.outcome == DELTA and is_usual:  # the lead profiles tell this better
            continue
        rows = question.rows(lake)
        rows = rows.filter(pl.col("contrast") == questions.contrasts(rows)[0]).drop_nulls(
            "p_corrected"
        )
        if rows.is_empty():
            continue
        best = questions.strongest_leads(rows)
        row, n_passing = best.row(0, named=True), best.filter(questions.passes(lake)).height
        usual = questions.strongest_leads(_usual(rows))
        among = ""
        if usual.filter(questions.passes(lake)).height:
            row, among = usual.row(0, named=True), " among the usual indices and leads"
        name = questions.contrast_name(row)
        what = in_sentence(index_name(row["index"]))
        what += f" in {lead_name(row['lead'])}" if row["lead"] else ""
        estimate = _estimate(row, f" {index_unit(row['index'])} ({lake.confidence} CI ")
        p = p_value(row["p_corrected"])
        yield (
            f"{question.title} ({name}, {questions.adjustment(rows)}): {n_passing or 'none'} of "
            f"{counted(best.height, 'index', 'indices')} passed the test corrected across leads, "
            f"where chance alone gives about {questions.alpha(lake) * best.height:.1f}. "
            f"The smallest p{among} was that of the {what}: {estimate}; corrected p "
            f"{'= ' * (p[0] != '<')}{p}; n = {row['n']:,})."
        )


def methods(lake: Reader) -> Iterator[str]:
    asked, groups, design = questions.questions(lake), lake.settings.groups, lake.settings.design
    if not asked and not lake.has("differences"):
        return
    yield (
        f"A stretch's level was the median of each index over its usable beats, if there were "
        f"{design.min_beats} or more, without normalisation."
    )
    if lake.has("differences"):
        first, *later = (f"“{phase}”" for phase in design.phases)
        yield f"Each patient's mean level in {listed(later)} was compared with that in {first}."
    if asked:
        names = {LEVEL: "levels", DIFFERENCE: "these differences", DELTA: "Δ"}
        outcomes = [
            name for outcome, name in names.items() if outcome in {q.outcome for q in asked}
        ]
        rows = lake.table("effects").select("adjusted_for").drop_nulls().head(1)
        adjusted = (
            f"adjusted for {listed(groups.adjust_for)}" if collect(rows).height else "unadjusted"
        )
        terms = listed(list(dict.fromkeys(question.term for question in asked)))
        errors = {
            "robust": "allowed for unequal variances (HC2, or CR2 where a patient had several "
            "rows), with Bell and McCaffrey's degrees of freedom [bell]",
            "classical": "assumed equal variances, or were clustered by patient",
        }[groups.errors]
        yield (
            f"Effects of {terms} on {listed(outcomes)} "
            f"were estimated in each lead by least squares, {adjusted}, with {lake.confidence} "
            "confidence intervals. The patient was the unit: their stretches in a phase were "
            f"averaged first. Standard errors {errors}. p was corrected across the leads of each "
            f"index and contrast by the maximum statistic over {groups.resamples:,} permutations, "
            f"sign flips or, in large cohorts, normal draws (seed {groups.seed}) [westfall], and "
            "not across indices."
        )
    if lake.has("effects_left_out"):
        n = collect(lake.table("effects_left_out").select(pl.col("patient").n_unique())).item()
        yield f"Stretches with a missing value were left out, for {counted(n, 'patient')}."
    if collect(lake.table("characteristics").drop_nulls("p_value").head(1)).height:
        yield "Baseline characteristics were compared by Welch's t-test or Fisher's exact test."


_PARTS = notices, table_1, figures, tables, left_out
DESIGN = Section("effects", "Patients and effects", _PARTS, 10, findings, methods, is_open=True)
