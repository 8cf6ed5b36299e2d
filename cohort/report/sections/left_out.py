"""How many patients, leads and beats were left out, and why."""

from collections.abc import Iterator

import polars as pl

from cohort.report.blocks import Block, Grid, Text
from cohort.report.declare import Section
from cohort.report.exclusion_counts import exclusion_counts
from cohort.report.reader import Reader, collect
from cohort.report.sections.corrections import corrections, review_counts
from cohort.report.wording import MISSING, counted, duration, listed, percent, spoken

ANALYSIS_NAMES = {
    "study": "Whole study",
    "beats": "Signal quality",
    "measures": "Per-beat indices",
    "changes": "Δ and R",
    "st_episodes": "ST episodes",
    "st_hours": "ST burden by hour",
    "hfqrs": "HF-QRS",
    "hfqrs_changes": "HF-QRS Δ and R",
    "hfqrs_stress": "Stress test",
    "hfqrs_decimated": "Stress test, half rate",
    "hfqrs_raz": "HF-QRS at rest",
    "recovery_groups": "Recovery by group",
    "raz_groups": "Groups at rest",
}
MAX_LISTED_ROWS = 50


def analysis_name(analysis: str) -> str:
    return ANALYSIS_NAMES.get(analysis) or spoken(analysis).capitalize()


def counts(lake: Reader) -> Iterator[Block]:
    rows = [_patients(lake), _recordings(lake), _occlusions(lake), _leads(lake), _beats(lake)]
    lines = [
        (
            name,
            f"{total:,}",
            f"{sum(causes.values()):,}",
            percent(sum(causes.values()) / total),
            "; ".join(f"{n:,} {cause}" for cause, n in causes.items() if n) or MISSING,
        )
        for name, total, causes in rows
        if total
    ]
    note = ""
    if lake.has("quality"):
        share = pl.col("usable_share")
        n_partly = collect(lake.table("quality").select(((share > 0) & (share < 1)).sum())).item()
        if n_partly:
            note = f"Leads that lost only some spans, and are not counted here: {n_partly:,}. "
    if lake.has("exclusions"):
        note += "Single analyses left out more, as listed below."
    head = ("", "In all", "Left out", "Share", "Why")
    yield Grid("What no analysis used.", head, lines, "lrrrt", note)


Count = tuple[str, int, dict[str, int]]


def in_short(lake: Reader) -> str:
    """Sum up the patients, recordings and occlusions that no analysis used, and the warnings."""
    lost = [
        f"{sum(causes.values()):,} of {counted(total, name.lower()[:-1])}"
        for name, total, causes in (_patients(lake), _recordings(lake), _occlusions(lake))
        if any(causes.values())
    ]
    n_warnings = collect(lake.table("warnings").select(pl.len())).item()
    warned = f" The input drew {counted(n_warnings, 'warning')}." * (n_warnings > 0)
    return f"{listed(lost) or 'no whole patient or recording'}.{warned}"


def _patients(lake: Reader) -> Count:
    """Count each patient of whom nothing remains, by the furthest that a stretch of theirs got."""
    lost = lake.without_normal_beats
    place = ["recording", "start_s", "end_s"]
    stretches = lake.table("stretches").select("patient", *place)
    # Only a patient with such a recording can have nothing left.
    is_doubtful = pl.col("recording").is_in(
        pl.concat([lost["recording"], lake.reviewed["recording"]]).implode()
    )
    doubtful = collect(stretches.filter(is_doubtful).select("patient"))["patient"].implode()
    reviewed = lake.reviewed.select(*place, reviewed=True).unique()
    own = collect(stretches.filter(pl.col("patient").is_in(doubtful)))
    own = own.join(reviewed, place, "left", nulls_equal=True)
    unreadable = lost.filter(status="failed")["recording"]
    progress = (
        pl.when("reviewed")
        .then(0)
        .when(pl.col("recording").is_in(unreadable.implode()))
        .then(1)
        .when(pl.col("recording").is_in(lost["recording"].implode()))
        .then(2)
        .otherwise(3)
    )
    furthest = own.group_by("patient").agg(step=progress.max())["step"]
    causes = ("excluded by a reviewer", "without a readable recording", "without a normal beat")
    n_lost = {cause: int((furthest == step).sum()) for step, cause in enumerate(causes)}
    return "Patients", lake.n_patients, n_lost


def _recordings(lake: Reader) -> Count:
    rows = lake.without_normal_beats
    beatless = rows.filter(status="ok")
    n_reviewed = beatless.join(lake.reviewed, "recording", "semi").height
    causes = {
        "excluded by a reviewer": n_reviewed,
        "failed": rows.filter(status="failed").height,
        "without a normal beat": beatless.height - n_reviewed,
    }
    return "Recordings", lake.recordings.height, causes


def _occlusions(lake: Reader) -> Count:
    total = collect(lake.table("stretches").filter(phase="occlusion").select(pl.len())).item()
    n_measured = lake.end_sizes["episode"].n_unique()
    n_kept = lake.episodes.height
    causes = {"excluded by a reviewer": total - n_kept, "without any Δ": n_kept - n_measured}
    return "Occlusions", total, causes


def _leads(lake: Reader) -> Count:
    """Count the recorded leads that are unusable throughout, each by its longest fault."""
    quality, lead = lake.table("quality"), ["recording", "lead"]
    unusable = quality.filter(usable_share=0).select(lead)
    spans = lake.table("bad_spans").join(unusable, lead, "semi")
    lengths = spans.group_by(*lead, "reason").agg(s=(pl.col("end_s") - pl.col("start_s")).sum())
    longest = lengths.group_by(lead).agg(pl.col("reason").sort_by("s", "reason").last())
    causes = collect(longest.group_by("reason").len().sort("reason"))
    total = collect(quality.select(pl.len())).item()
    return "Recorded leads", total, {f"with {FAULTS.get(r, r)}": n for r, n in causes.iter_rows()}


FAULTS = {
    "gap": "missing samples",
    "flat": "a flat line",
    "clipped": "clipping",
    "overflow": "overflow",
    "mains": "mains interference",
    "review": "a reviewer's exclusion",
}


def _beats(lake: Reader) -> Count:
    labels = lake.beat_counts.group_by("label").agg(pl.col("n").sum()).sort("label")
    return "Beats", sum(labels["n"]), {label: n for label, n in labels.rows() if label != "normal"}


def missing_controls(lake: Reader) -> Iterator[Block]:
    episodes, told = lake.episodes, []
    if n := episodes["control_recording"].null_count():
        told.append(f"{counted(n, 'occlusion')} without a control, and so without R")
    if n := int(episodes["may_start_earlier"].sum()):
        told.append(
            f"{counted(n, 'occlusion')} at the very start of a recording, where the artery may "
            "have been closed before"
        )
    if told:
        yield Text(f"The cohort has {listed(told)}.")


def by_analysis(lake: Reader) -> Iterator[Block]:
    rows = exclusion_counts(lake).sort(pl.col("n_patients") == 0, "analysis", "reason")
    yield Grid.of(
        "What single analyses left out, in whole or in part.",
        rows.with_columns(pl.col("n_patients", "n_leads").replace(0, None)),
        ("Analysis", lambda row: analysis_name(row["analysis"])),
        ("Reason", lambda row: spoken(row["reason"])),
        ("Patients", "n_patients"),
        ("Leads", "n_leads"),
        ("Median span", lambda row: duration(row["median_s"])),
        ("For example", "detail"),
        align="llrrrt",
        note="A lead counts once for each recording, and derived leads count too. "
        "The table “exclusions” lists every case.",
    )


def failures(lake: Reader) -> Iterator[Block]:
    failed = lake.recordings.filter(status="failed").fill_null(MISSING)
    rows = failed["patient", "recording", "reason"].head(MAX_LISTED_ROWS).rows()
    head = ("Patient", "Recording", "Why")
    yield Grid("Recordings that failed.", head, rows, "llt", n_rows=failed.height)


def warnings(lake: Reader) -> Iterator[Block]:
    rows = lake.table("warnings")
    first = collect(rows.sort("recording", "check", "message").head(MAX_LISTED_ROWS))
    lines = [(name or "The job", spoken(check), message) for name, check, message in first.rows()]
    total = collect(rows.select(pl.len())).item()
    caption = "Doubts about the input, which was analysed all the same."
    yield Grid(caption, ("Recording", "Check", "Warning"), lines, "llt", n_rows=total)


_PARTS = counts, missing_controls, failures, review_counts, corrections, warnings, by_analysis
LEFT_OUT = Section("left-out", "What was left out", _PARTS, 20)
