"""What a reviewer corrected, and how much that changed."""

from collections.abc import Iterator

import polars as pl

from cohort.report.blocks import MAX_ROWS, Block, Grid, Text
from cohort.report.reader import Reader, Row, collect
from cohort.report.wording import MISSING, counted, listed, spoken
from cohort.study import SHAPE
from cohort.tables.measures import MARKS
from cohort.tables.review import APPLIED, UNMATCHED
from cohort.tables.st_episodes import REJECTED

_IS_REVIEWED = pl.col("action") == "reviewed"


def review_in_short(lake: Reader) -> Iterator[str]:
    """Yield sentences that count the corrections and what they changed."""
    rows = collect(_with_outcomes(lake))
    if n_reviewed := rows.filter(_IS_REVIEWED)["recording"].n_unique():
        of_all = f"{n_reviewed:,} of {counted(lake.recordings.height, 'recording')}"
        yield f"{of_all} {'was' if n_reviewed == 1 else 'were'} marked as reviewed."
    n_idle = rows["outcome"].count()
    if n := rows.filter(~_IS_REVIEWED).height - n_idle:
        yield f"After review, {counted(n, 'correction')} {'was' if n == 1 else 'were'} applied."
    if changes := _changes(lake):
        yield f"{'It' if n == 1 else 'They'} {listed(changes)}."
    if n_idle:
        yield f"{counted(n_idle, 'correction')} matched nothing or could not be done."


def review_counts(lake: Reader) -> Iterator[Block]:
    if lake.has("corrections"):
        where = " The table “corrected_values” keeps the automatic values."
        yield Text(" ".join(review_in_short(lake)) + where * lake.has("corrected_values"))


def corrections(lake: Reader, *filters: pl.Expr) -> Iterator[Block]:
    rows = collect(_with_outcomes(lake).filter(~_IS_REVIEWED, *filters))
    lines = [
        (
            row["patient"] or MISSING,
            row["recording"] or "all",
            _action(row) + (f" ({remark})" if (remark := row["outcome"] or row["detail"]) else ""),
            row["reason"],
        )
        for row in rows.head(MAX_ROWS).iter_rows(named=True)
    ]
    head = ("Patient", "Recording", "Correction", "Reason")
    caption = "A reviewer's corrections, which this run applied."
    note = "One that is unmatched or refused did nothing." * (rows["outcome"].count() > 0)
    yield Grid(caption, head, lines, "lltt", note, n_rows=rows.height)


def _with_outcomes(lake: Reader) -> pl.LazyFrame:
    """Return ``corrections``, with the ``outcome`` of each that did nothing, and any ``detail``."""
    is_whole = pl.all_horizontal(pl.col("lead", "start_s", "end_s").is_null())
    counts = ~_IS_REVIEWED & ~(is_whole & (pl.col("action") == "exclude"))
    number = pl.when(counts).then(counts.cum_sum().over("recording")).cast(pl.Int32)
    keys = ["recording", "number"]
    outcomes = (
        lake.table("correction_outcomes")
        .sort(pl.col("outcome") != APPLIED, maintain_order=True)  # stretches may overlap
        .unique(keys, keep="first")
        .select(*keys, "outcome", "detail")
    )
    rows = lake.table("corrections").with_columns(number=number)
    # No analysis saw the corrections of a recording that failed, or that is excluded as a whole.
    is_study = (pl.col("analysis") == "study") & pl.col("reason").is_in(["failed", "review"])
    unseen = collect(lake.table("exclusions").filter(is_study).select("recording"))["recording"]
    is_unseen = pl.col("recording").is_in(unseen.implode()) & (pl.col("action") != "exclude")
    outcome = pl.coalesce("outcome", pl.when(counts & is_unseen).then(pl.lit(UNMATCHED)))
    rows = rows.join(outcomes, keys, "left", maintain_order="left")
    return rows.with_columns(outcome=pl.when(outcome != APPLIED).then(outcome))


def _changes(lake: Reader) -> list[str]:
    what, label = pl.col("what"), pl.col("corrected_label")
    kinds = {
        ("added", "beat"): (what == "beat") & label.is_not_null(),
        ("deleted", "beat"): (what == "beat") & label.is_null(),
        ("relabelled", "beat"): what == "label",
        ("moved", "mark"): what.is_in([mark.name for mark in MARKS]),
        ("rejected", "ST episode"): label == REJECTED,
        ("reclassified", "ST episode"): (what == "st_episode") & (label != REJECTED),
    }
    sums = (is_kind.sum().alias(verb) for (verb, _), is_kind in kinds.items())
    counts = dict(
        zip(kinds, collect(lake.table("corrected_values").select(sums)).row(0), strict=True)
    )
    swaps = lake.table("correction_outcomes").filter(action="swap", outcome=APPLIED)
    n_swapped = collect(swaps.select(pl.col("recording").n_unique())).item()
    counts["swapped leads in", "recording"] = n_swapped
    return [f"{verb} {counted(n, noun)}" for (verb, noun), n in counts.items() if n]


def _action(row: Row) -> str:
    action, start_s, end_s = row["action"], row["start_s"], row["end_s"]
    span = "" if start_s is None else f" from {start_s:,.10g} s"
    span += "" if end_s is None else f" to {end_s:,.10g} s"
    leads = f"lead {row['lead']}" if row["lead"] else "all leads"
    if action == "exclude":
        whole = "the recording" if row["recording"] else "the patient"
        return f"Exclude {leads if span or row['lead'] else whole}{span}"
    if action == "swap":
        return f"Swap {row['lead']} and {row['with_lead']}"
    at, label = f"at {start_s:,.3f} s", f" as {spoken(row['label'])}" if row["label"] else ""
    if action in ("accept", "reject"):
        return f"{action.capitalize()} the ST episode {at} in {leads}{label}"
    beats = f"the beats{span}" if end_s else f"{'a' if action == 'add' else 'the'} beat {at}"
    alike = ", with all of its shape" * (row["scope"] == SHAPE)
    if action == "move":
        where = f"by {row['by_ms']:+g} ms" if row["to_s"] is None else f"to {row['to_s']:,.3f} s"
        return f"Move {row['mark']} of {beats} in {leads} {where}{alike}"
    return f"{action.capitalize()} {beats}{label}{alike}"
