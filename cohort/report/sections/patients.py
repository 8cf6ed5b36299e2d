"""The recordings that most need a look, and a page for each of some patients."""

from collections.abc import Iterator
from functools import partial

import polars as pl

from cohort.leads import in_profile_order
from cohort.report.attention import ranked_recordings, reasons
from cohort.report.blocks import Block, Builder, Drawing, Failure, Grid, Link, PageSection, Text
from cohort.report.figures import beats, exercise, modulation, stress, strip, trends, zones
from cohort.report.figures.stretches import MAX_REANALYSED_S, arguments_for, numbered, stretches_in
from cohort.report.reader import Reader, Row, collect
from cohort.report.sections import resting, st_episodes
from cohort.report.sections.corrections import corrections
from cohort.report.sections.left_out import analysis_name
from cohort.report.wording import (
    MISSING,
    counted,
    lead_name,
    patient_name,
    percent,
    shortened,
    spoken,
)

MAX_RANKED_RECORDINGS = 30
#: How many of a patient's occlusions or stretches are drawn in the report, and on their own page.
MAX_FIGURES_IN_REPORT, MAX_FIGURES_ON_OWN_PAGE = 1, 12
#: The report computes envelopes again only for recordings of up to this many samples in all.
MAX_SAMPLES_IN_REPORT = 4_000_000
MAX_NAMED_LEADS = 8
CANDIDATES_AT_ONCE = 10_000
#: A strip starts this long before the beat or span that it shows.
SHOWN_BEFORE_S = 3.0


def review_sections(builder: Builder) -> list[PageSection]:
    lake = builder.lake
    ranked = builder.attempt("ranking", lambda: [_doubtful(lake)])[0]
    if isinstance(ranked, Failure):
        return [PageSection("review", "Recordings to review", [ranked])]
    shown = _patients_with_pages(lake, ranked)
    # Anchors hold no name, which might be anything.
    anchors = {patient: f"patient-{place}" for place, patient in enumerate(shown, 1)}
    own = (_readable(lake.stretches_of(patient))["recording"] for patient in shown)
    lake.read_ahead(sorted({recording for recordings in own for recording in recordings}))
    review = builder.blocks(partial(ranking, ranked, anchors))
    return [
        PageSection("review", "Recordings to review", review),
        *(
            _section(builder, patient, anchor, MAX_FIGURES_IN_REPORT)
            for patient, anchor in anchors.items()
        ),
    ]


def _doubtful(lake: Reader) -> pl.DataFrame:
    is_stored = lake.has("review_queue")
    ranked = lake.table("review_queue") if is_stored else ranked_recordings(lake.lake).lazy()
    return collect(ranked.filter(pl.col("points") > 0))


def _readable(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.filter(pl.col("duration_s") > 0, status="ok")


def _patients_with_pages(lake: Reader, ranked: pl.DataFrame) -> list[str]:
    """Return the first who can be drawn: the most doubtful, then as the manifest has them."""
    reviewed = collect(lake.table("corrections").filter(pl.col("recording").is_null()))
    readable = _readable(lake.recordings["patient", "duration_s", "status"])["patient"]
    listed = collect(lake.table("stretches").select("patient"))["patient"]
    most, shown = lake.settings.report.patient_pages, dict[str, None]()
    for some in pl.concat([ranked["patient"], listed]).to_frame().iter_slices(CANDIDATES_AT_ONCE):
        if len(shown) >= most:
            break
        drawable = readable.filter(readable.is_in(some["patient"].implode()))
        some = some.filter(pl.col("patient").is_in(drawable.implode()))
        shown |= dict.fromkeys(
            some.join(reviewed, "patient", "anti", maintain_order="left")["patient"]
        )
    return list(shown)[:most]


def whole_section(builder: Builder, patient: str) -> PageSection:
    builder.lake.read_ahead(builder.lake.stretches_of(patient)["recording"].unique().to_list())
    section = _section(builder, patient, "patient", MAX_FIGURES_ON_OWN_PAGE)
    figures = Drawing(modulation.spectra, patient), Drawing(modulation.coherence, patient)
    section.blocks.extend(builder.blocks(*figures))
    return section


def ranking(ranked: pl.DataFrame, anchors: dict[str, str], lake: Reader) -> Iterator[Block]:
    n_patients = lake.n_patients
    text = "" if ranked.height else "No check speaks against any recording. "
    if anchors:
        who = "every patient" if len(anchors) == n_patients else f"{len(anchors)} of {n_patients:,}"
        text += f"Pages follow for {who}{' patients' * (len(anchors) < n_patients)}. "
    yield Text(
        f"{text}The command “cohort report LAKE --patient ID” draws any patient in full. To "
        "correct beats, marks or leads, use “cohort view LAKE” or run again with a corrections "
        "file."
    )
    first = ranked.head(MAX_RANKED_RECORDINGS)
    lines = [
        (
            Link(shortened(patient, 200), anchors[patient]) if patient in anchors else patient,
            recording,
            why,
        )
        for (recording, patient, *_), why in zip(first.iter_rows(), reasons(first), strict=True)
    ]
    caption = "The recordings that most need a look, the most doubtful first."
    yield Grid(caption, ("Patient", "Recording", "Why"), lines, "llt", n_rows=ranked.height)


def _section(builder: Builder, patient: str, anchor: str, most: int) -> PageSection:
    figures = partial(resting.patient_blocks, most), partial(signal_figures, most)
    parts = (stretch_table, *figures, rejected_signal, notices)
    blocks = builder.blocks(*(partial(part, patient) for part in parts))
    return PageSection(anchor, patient_name(patient, 200), blocks, is_patient=True)


def stretch_table(patient: str, lake: Reader) -> Iterator[Block]:
    stretches = lake.stretches_of(patient)
    lines = [
        (
            row["recording"],
            row["phase"],
            row["group"] or MISSING,
            f"{row['start_s']:,.1f} to {row['end_s']:,.1f}" if row["end_s"] else MISSING,
            f"{row['fs_hz']:,g}" if row["fs_hz"] else MISSING,
            *(_beat_cells(lake, row) if row["status"] == "ok" else ("failed", MISSING)),
        )
        for row in stretches.head(MAX_RANKED_RECORDINGS).iter_rows(named=True)
    ]
    head = ("Recording", "Phase", "Group", "Span (s)", "Rate (Hz)", "Beats", "Normal")
    yield Grid("The patient's stretches.", head, lines, "lllr", n_rows=stretches.height)


def _beat_cells(lake: Reader, stretch: Row) -> tuple[str, str]:
    if lake.is_excluded(stretch["recording"]):
        return "excluded", MISSING
    inside = pl.col("time_s").is_between(stretch["start_s"], stretch["end_s"] or float("inf"))
    found = lake.rows("beats", stretch["recording"]).filter(inside)
    n, share = collect(found.select(pl.len(), (pl.col("label") == "normal").mean())).row(0)
    return f"{n:,}", percent(share)


def signal_figures(most: int, patient: str, lake: Reader) -> Iterator[Block]:
    numbers = lake.episodes.filter(patient=patient)["number"].to_list()
    numbers = numbers or list(range(1, lake.stretches_of(patient).height + 1))
    for number in numbers[:most]:
        yield Drawing(beats.beats, patient, *[number] * (number > 1))
    yield Drawing(trends.trends, patient)
    yield from st_episodes.drawings(lake, stretches_in(lake, "st_burden", patient)[:most])
    tests = stretches_in(lake, "exercise_leads", patient)[:most]
    for arguments in arguments_for(lake, "exercise_leads", tests):
        yield Drawing(exercise.st_hr_loops, *arguments)
    for arguments, _ in numbered(lake, "stress_curves", patient)[:most]:
        yield Drawing(stress.stress_curves, *arguments)
    for arguments, stretch in numbered(lake, "raz", patient)[:most]:
        n_values = stretch["duration_s"] * stretch["fs_hz"] * stretch["n_leads"]
        is_quick = most > MAX_FIGURES_IN_REPORT or n_values <= MAX_SAMPLES_IN_REPORT
        if is_quick and stretch["duration_s"] <= MAX_REANALYSED_S:
            yield Drawing(zones.envelopes, *arguments)
        else:
            yield Text(
                "The HF-QRS envelopes of so large a recording take long to compute again, so they "
                "are left to cohort.plot.envelopes."
            )
    if len(numbers) > most:
        yield Text(f"The beats above are from the first {most} of {len(numbers):,}.")


def rejected_signal(patient: str, lake: Reader) -> Iterator[Block]:
    """Show a recording without beats, else the longest bad span's start, else a rejected beat."""
    stretches = _readable(lake.stretches_of(patient))
    candidates = []
    for recording in (
        stretches.filter(kind="signal")["recording"].unique().sort()[:MAX_RANKED_RECORDINGS]
    ):
        length_s = pl.col("end_s") - pl.col("start_s")
        spans = lake.rows("bad_spans", recording).select("start_s", weight=length_s)
        found = lake.rows("beats", recording)
        odd = found.filter(pl.col("label") != "normal").select(start_s="time_s", weight=0.0)
        none = found.select(pl.len()).filter(len=0).select(start_s=pl.col("len") * 0.0, weight=1e9)
        worst = pl.concat([spans, odd, none]).sort(-pl.col("weight"), "start_s").head(1)
        candidates += [(-weight, recording, start_s) for start_s, weight in collect(worst).rows()]
    if candidates:
        _, recording, start_s = min(candidates)
        yield Drawing(strip.strip, recording, max(int(start_s - SHOWN_BEFORE_S), 0))


def notices(patient: str, lake: Reader) -> Iterator[Block]:
    recordings = lake.stretches_of(patient)["recording"].unique(maintain_order=True).to_list()
    named = pl.col("recording").is_in(recordings) | (pl.col("patient") == patient)
    yield from corrections(lake, named)
    lines = []
    for recording in recordings[:MAX_RANKED_RECORDINGS]:
        for _, check, message in collect(lake.rows("warnings", recording)).iter_rows():
            lines.append((recording, f"Warning: {spoken(check)}", MISSING, message))
        grouped = lake.rows("exclusions", recording).group_by("analysis", "reason")
        rows = grouped.agg(pl.col("lead").drop_nulls().unique(), pl.col("detail").min())
        for analysis, reason, leads, detail in collect(rows.sort("analysis", "reason")).iter_rows():
            what = f"{analysis_name(analysis)}: {spoken(reason)}"
            lines.append((recording, what, _lead_names(leads), detail or MISSING))
    head = ("Recording", "What", "Leads", "For example")
    yield Grid("Warnings, and what was left out in whole or in part.", head, lines, "lllt")


def _lead_names(leads: list[str]) -> str:
    if len(leads) > MAX_NAMED_LEADS:
        return counted(len(leads), "lead")
    return ", ".join(map(lead_name, in_profile_order(leads))) or "all"
