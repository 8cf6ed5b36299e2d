"""The resting ECG: intervals, axes and findings, for the cohort and for one patient."""

from collections import Counter
from collections.abc import Iterator
from functools import partial

import polars as pl

from cohort.report.blocks import Block, Drawing, Grid, Text
from cohort.report.declare import Section
from cohort.report.figures.resting import median_beats, resting_rows, twelve_leads, whole
from cohort.report.reader import Reader, Row, collect, of_group
from cohort.report.wording import (
    MISSING,
    counted,
    in_sentence,
    index_name,
    listed,
    median_quartiles,
    number,
    percent,
    spoken,
    with_unit,
)
from cohort.tables.findings import FINDING_NAMES, FINDINGS
from cohort.tables.resting import GRADES

SHOWN = (
    *("rate_bpm", "p_ms", "pr_ms", "qrs_ms", "qt_ms", "qtc_bazett_ms", "qtc_fridericia_ms"),
    *("p_axis_deg", "qrs_axis_deg", "t_axis_deg", "sokolow_lyon_mv", "cornell_mv"),
    *("qrst_peak_angle_deg", "qrst_area_angle_deg", "gradient_mv_ms"),
)
#: The tables have a column for each of this many groups.
MAX_GROUPS = 4
MAX_ROWS_OF_AN_ECG = 20
NO_DIAGNOSIS = "They are measurements against a published rule, not a diagnosis."


def values(lake: Reader) -> Iterator[Block]:
    if not lake.has("resting_leads"):
        return
    groups, note = lake.groups_in("resting", MAX_GROUPS)
    own = lake.of_groups("resting", groups)
    numbers = collect(own.select(pl.col("group", "quality").cast(pl.Categorical), *SHOWN))
    grades = {grade: (pl.col("quality") == grade).sum() for grade in GRADES}
    quartiles = {
        f"{name}_{part}": pl.col(name).quantile(share, "linear")
        for name in SHOWN
        for part, share in (("q1", 0.25), ("median", 0.5), ("q3", 0.75))
    }
    found = pl.concat(of_group(numbers, group).select(**quartiles, **grades) for group in groups)
    rows = found.rows(named=True)
    lines = [
        (with_unit(index_name(name), name), *(median_quartiles(row, name) for row in rows))
        for name in SHOWN
        if found[f"{name}_median"].count()
    ]
    lines += [(f"ECGs of {x} quality", *(f"{row[x]:,}" for row in rows)) for x in GRADES[:-1]]
    lines += [("ECGs without a median beat", *(f"{row[GRADES[-1]]:,}" for row in rows))]
    yield Grid(
        "The resting ECGs, measured on their median beats.",
        ("", *map(lake.group_name, groups)),
        lines,
        note=f"Median [quartiles]. A patient counts once for each resting stretch. {note}",
    )


def finding_counts(lake: Reader) -> Iterator[Block]:
    if not (lake.has("resting_leads") and lake.has("findings")):
        return
    groups, note = lake.groups_in("resting", MAX_GROUPS)
    grouped = lake.of_groups("findings", groups).group_by("finding", "territory", "group")
    counts = collect(grouped.agg(n_met=pl.col("met").sum(), n_judged=pl.col("met").count()))
    ordered = counts.sort(pl.col("finding").cast(pl.Enum(list(FINDING_NAMES))), "territory")
    lines = [
        (FINDING_NAMES[finding], territory, *(_share(of_group(own, group)) for group in groups))
        for (finding, territory), own in ordered.group_by(
            "finding", "territory", maintain_order=True
        )
        if own["n_judged"].sum()
    ]
    yield Grid(
        "Findings by the Fourth Universal Definition, among the ECGs that could be judged.",
        ("Finding", "Territory", *map(lake.group_name, groups)),
        lines,
        "llr",
        f"{NO_DIAGNOSIS} {note}",
    )


def _share(counts: pl.DataFrame) -> str:
    n_met, n_judged = int(counts["n_met"].sum()), int(counts["n_judged"].sum())
    return f"{n_met:,} of {n_judged:,} ({percent(n_met / n_judged)})" if n_judged else MISSING


def findings(lake: Reader) -> Iterator[str]:
    if not lake.has("findings"):
        return
    counts: Counter[str] = Counter()
    before = pl.DataFrame(schema=FINDINGS.schema)["recording", "stretch", "finding"]
    for piece in lake.table("findings").filter("met").select(before.columns).collect_batches():
        # An ECG's rows lie together, so only a piece's last ones can go on in the next.
        own = piece.unique()
        counts.update(dict(own.join(before, own.columns, "anti")["finding"].value_counts().rows()))
        before = pl.concat([before, piece]).tail(MAX_ROWS_OF_AN_ECG)
    if named := [
        f"{in_sentence(x)} in {counts[f]:,}" for f, x in FINDING_NAMES.items() if f in counts
    ]:
        n_ecgs = collect(lake.table("resting").select(pl.len())).item()
        yield f"The published rules find, in {counted(n_ecgs, 'resting ECG')}: {listed(named)}."


def methods(lake: Reader) -> Iterator[str]:
    if lake.has("resting_leads"):
        yield (
            "Each resting ECG was measured on the median of up to "
            f"{lake.settings.resting.max_beats} "
            "consecutive beats of its dominant shape. Its QRS and T limits were the outer quartile "
            "of the leads' own, and amplitudes were read from the level at the QRS onset. Vector "
            "leads that had not been recorded were made with the "
            f"{lake.settings.resting.transform.capitalize()} matrix."
        )
    if lake.has("resting_leads") and lake.has("findings"):
        yield (
            "ST elevation, ST depression, T inversion and Q waves were judged by the Fourth "
            "Universal Definition [thygesen], unless the QRS complex was paced or lasted 120 ms or "
            "more."
        )


def patient_blocks(most: int, patient: str, lake: Reader) -> Iterator[Block]:
    """Yield the resting ECGs of a patient's page, each with its findings."""
    rows = resting_rows(lake, patient)
    for place, row in enumerate(rows.head(most).iter_rows(named=True), 1):
        for draw in (twelve_leads, median_beats):
            yield Drawing(draw, patient, *[place] * (place > 1))
        yield from _own_findings(lake, row)
    yield Grid.of(
        "The patient's resting ECGs.",
        rows,
        ("Recording", "recording"),
        ("Rhythm", lambda row: spoken(row["rhythm"])),
        ("Quality", "quality"),
        *((head, partial(_whole_cell, name)) for name, head in _HEADINGS.items()),
        ("Sokolow-Lyon (mV)", lambda row: number(row["sokolow_lyon_mv"])),
        align="tllr",
    )


_HEADINGS = {
    "pr_ms": "PR (ms)",
    "qrs_ms": "QRS (ms)",
    "qtc_fridericia_ms": "QTc (ms)",
    "qrst_area_angle_deg": "QRS-T angle (°)",
}


def _whole_cell(name: str, row: Row) -> str:
    return whole(row[name])


def _own_findings(lake: Reader, row: Row) -> Iterator[Block]:
    rows = lake.stretch_rows("findings", row)
    if rows.is_empty():
        return
    shown = rows.filter(pl.col("met").fill_null(True))
    if shown.is_empty():
        yield Text("This ECG meets no rule for ST elevation, depression, T inversion or Q waves.")
    elif not rows["met"].count():
        yield Text(f"Findings. {rows['detail'][0]}")
    else:
        yield Grid.of(
            "This ECG's findings, and those that cannot be judged.",
            shown,
            ("Finding", lambda own: FINDING_NAMES[own["finding"]]),
            ("Territory", "territory"),
            ("Leads and values", "detail"),
            align="llt",
            note=NO_DIAGNOSIS,
        )


RESTING = Section("resting", "The resting ECG", (values, finding_counts), 65, findings, methods)
