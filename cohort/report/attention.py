"""The recordings that most need a look, and why, in words."""

from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from cohort.lake.snapshot import Snapshot
from cohort.report.wording import counted, in_sentence, index_name, percent, spoken
from cohort.stats.review_queue import POINTS, review_queue
from cohort.tables.review_queue import REVIEW_QUEUE


def ranked_recordings(lake: Snapshot) -> pl.DataFrame:
    """Return the table ``review_queue``. A version that lacks it is ranked now."""
    if lake.has_rows(REVIEW_QUEUE.name):
        return lake.table(REVIEW_QUEUE.name).collect()
    return review_queue(lake._as_stored, analysed=lake.provenance.get("analysed", True))


def reasons(ranked: pl.DataFrame) -> list[str]:
    """Return a sentence for each of those rows, the weightiest doubt first. It may be empty."""
    points = ranked.select(**POINTS).fill_null(0).iter_rows(named=True)
    sentences = []
    for row, weights in zip(ranked.iter_rows(named=True), points, strict=True):
        doubts = sorted((name for name in weights if weights[name]), key=lambda n: -weights[n])
        text = "; ".join(words for doubt in doubts for words in _in_words(doubt, row))
        sentences.append(text[:1].upper() + text[1:])
    return sentences


def _in_words(doubt: str, row: Mapping[str, Any]) -> Iterator[str]:
    match doubt:
        case "failed":
            yield "it failed"
        case "no_normal_beat":
            yield "no normal beat"
        case "rejected_share":
            yield f"{percent(row[doubt])} of beats rejected"
        case "unusable_share":
            leads = counted(row["n_unusable_leads"], "lead")
            yield f"{percent(row[doubt])} of signal unusable, in {leads}"
        case "checks":
            yield from (f"a warning from the {spoken(name)} check" for name in row[doubt].split())
        case "no_change":
            yield "an occlusion without any Δ"
        case "non_diagnostic":
            yield "a non-diagnostic stress test"
        case "outlier_index":
            yield f"a change of {in_sentence(index_name(row[doubt]))} far above its group's"
