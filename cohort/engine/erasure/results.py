"""Writes the parts that held an erased patient again, without them."""

from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from cohort.engine.episode_keys import episode_statistics
from cohort.engine.erasure.edits import Edits
from cohort.engine.erasure.ownership import ErasurePlan
from cohort.lake.catalogue import RESULT_COLUMNS, Catalogue, results_in, written_rows
from cohort.lake.ingests import ingests_among, signal_keys
from cohort.lake.parts import SIGNAL_STEP, Result, Written, read_tables, write_tables
from cohort.lake.segment_writer import write_segment
from cohort.lake.segments import Segment

_RESULT_ID = ["key", "part"]


def rewrite_results(
    catalogue: Catalogue, plan: ErasurePlan, edits: Edits
) -> tuple[pl.DataFrame, Written]:
    """Return the recordings' results that remain, each with its ``old_part``, and the new parts."""
    results = _with_removals_and_owners(catalogue, plan, edits)
    changes = pl.col("goes") | (pl.col("owner").is_not_null() & (pl.col("step") != SIGNAL_STEP))
    is_touched = changes.any().over("part")
    written, moved = Written(), []
    for (old,), rows in results.filter(is_touched).group_by("part"):
        if (staying := rows.filter(~pl.col("goes"))).height:
            new = _rewritten(catalogue, old, staying, set(rows.filter("goes")["recording"]), edits)
            written.extend(new)
            placed = written_rows(new)["result", ""].select("part", "position")
            moved.append(staying.with_columns(*placed, old_part=pl.lit(old)))
    remaining = pl.concat([results.filter(~is_touched).with_columns(old_part="part"), *moved])
    owner = pl.col("recording").replace_strict(plan.owners, default=None, return_dtype=pl.String)
    is_mistaken = pl.col("patient").is_in(list(plan.spellings))
    patient = pl.when(is_mistaken).then(pl.coalesce("owner", owner)).otherwise("patient")
    return remaining.with_columns(patient=patient).drop("goes", "owner"), written


def _with_removals_and_owners(
    catalogue: Catalogue, plan: ErasurePlan, edits: Edits
) -> pl.DataFrame:
    """Add whether each result ``goes``, and the ``owner`` that its rows are to name."""
    results = catalogue.results().drop_nulls("recording").unique(_RESULT_ID, maintain_order=True)
    members = catalogue.log.rows("member", ("version", "part", "recordings"))
    concerned = [*plan.related, *(recording for _, recording in edits.uncontrolled)]
    uses = members.join(results.filter(pl.col("recording").is_in(concerned)), on="part").filter(
        pl.col("recordings").is_null() | pl.col("recordings").list.contains(pl.col("recording"))
    )
    of_episodes = {statistic.name for statistic in episode_statistics()}
    going, owners = set(), {}
    for version, recording, step, key in (
        uses["version", "recording", "step", "key"].unique().rows()
    ):
        if recording in edits.dropped.get(version, ()) or (
            step in of_episodes and (version, recording) in edits.uncontrolled
        ):
            going.add(key)
        elif owner := edits.reowned.get(version, {}).get(recording):
            owners[key] = owner

    in_version = results_in(members, results).select(*_RESULT_ID, in_version=True)
    # Of a result that no version holds, it is not known which samples it was computed from.
    is_unfinished = (
        (pl.col("written_ms") > catalogue.newest_ms())
        & ~pl.col("recording").is_in(concerned)
        & ~pl.col("patient").is_in(list(edits.labels))
    )
    is_spared = is_unfinished | pl.col("key").is_in(_others_samples(results, plan))
    is_whole = ~pl.col("part").is_in(catalogue.log.rows("damage")["part"].implode())
    stays = pl.col("in_version").fill_null(False) | (is_spared & is_whole)
    return (
        results.join(in_version, on=_RESULT_ID, how="left", maintain_order="left")
        .with_columns(
            goes=pl.col("key").is_in(list(going)) | ~stays.fill_null(False),
            owner=pl.col("key").replace_strict(owners, default=None, return_dtype=pl.String),
        )
        .drop("in_version")
    )


def _others_samples(results: pl.DataFrame, plan: ErasurePlan) -> list[str]:
    """Return the keys of the readings and signals that are not erased."""
    erased = {(holding.recording, holding.content_hash) for holding in plan.dropped}
    readings = ingests_among(results).select("key", "recording", "content_hash", "n_signals")
    return [
        key
        for ingest_key, recording, content_hash, n_signals in readings.iter_rows()
        if (recording, content_hash) not in erased
        for key in (ingest_key, *signal_keys(recording, content_hash, n_signals))
    ]


def _rewritten(
    catalogue: Catalogue, old: str, staying: pl.DataFrame, dropped: set[str], edits: Edits
) -> Written:
    files, others = catalogue.files, [Result(*row) for row in staying[RESULT_COLUMNS].iter_rows()]
    if others[0].step == SIGNAL_STEP:
        segment = Segment(files, catalogue.part(old))
        part = write_segment(files, [segment.signal(result.position or 0) for result in others])
        others = [replace(result, position=position) for position, result in enumerate(others)]
    else:
        owners: Mapping[str, str] = dict(staying.drop_nulls("owner")["recording", "owner"].rows())
        tables = read_tables(files, catalogue.part(old))
        part = write_tables(files, {n: edits.rows(r, dropped, owners) for n, r in tables.items()})
    return Written([part], [replace(result, part=part.id) for result in others])
