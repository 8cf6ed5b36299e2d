"""Writes the catalogue's versions again, over the parts that an erasure has left."""

import json
from collections.abc import Collection
from typing import Any

import polars as pl

from cohort.engine.erasure.edits import Edits
from cohort.engine.unchanged import PLANNED
from cohort.lake.catalogue import USE, Catalogue, member_rows, parts_from, uses_among, written_rows
from cohort.lake.delta_log import Rows
from cohort.lake.files import new_name
from cohort.lake.ingests import READING_STEPS, STUDY_STEP
from cohort.lake.parts import Result, Written, read_tables, write_tables
from cohort.lake.snapshot import PENDING
from cohort.lake.versions import prefix_of


def rewrite_versions(
    catalogue: Catalogue, edits: Edits, results: pl.DataFrame, moved: Written
) -> Rows:
    """Return all that the catalogue is to hold, given the recordings' results that remain."""
    log, before = catalogue.log, catalogue.results()
    study, study_members = _study_parts(catalogue, edits)
    new = written_rows(study)
    files = pl.concat(
        [catalogue.stored_files(), written_rows(moved)["file", ""], new["file", ""]], how="diagonal"
    )
    of_cohort = before.filter(pl.col("recording").is_null()).unique(["key", "part"])
    is_edited = pl.col("version").is_in(list(edits.versions))
    is_outdated = is_edited & pl.col("part").is_in(of_cohort["part"].implode())
    unchanged = {*results.filter(pl.col("part") == pl.col("old_part"))["part"], *of_cohort["part"]}
    is_moved = ~pl.col("part").is_in(list(unchanged))
    replacements = _replacements(log.rows("member", where=is_moved), results, files)

    rows: Rows = {}
    analysed: set[int] = set()
    used: set[str] = set(results["part"])
    for path in log.paths("member"):
        members = log.rows("member", in_file=path.__eq__).with_row_index()
        analysed.update(members.filter(~pl.col("step").is_in(READING_STEPS))["version"].unique())
        places = members.filter(is_moved).select("index", "version", "written_ms", use=USE)
        places = places.unique(["version", "use"], keep="first")
        times = members.group_by("version").agg(pl.col("written_ms", "index").max())
        pieces = [
            members.filter(~is_moved, ~is_outdated),
            places.join(replacements, on="use").drop("use"),
            times.join(study_members, on="version"),
        ]
        members = pl.concat(pieces, how="diagonal").sort("index", "path").drop("index")
        rows["member", prefix_of(path)] = members
        used.update(members["part"].unique())
    for path in log.paths("run"):
        runs = log.read_file(path)
        details = [
            json.dumps(_provenance(edits, version, json.loads(text), analysed))
            for version, text in runs["version", "detail"].iter_rows()
        ]
        rows["run", prefix_of(path)] = runs.with_columns(detail=pl.Series(details))
    kept = {
        "result": pl.concat(
            [results.drop("old_part"), of_cohort, new["result", ""]], how="diagonal"
        ),
        "file": files,
        "damage": log.rows("damage"),
    }
    return rows | {
        (kind, ""): r.filter(pl.col("part").is_in(list(used))) for kind, r in kept.items()
    }


def _study_parts(catalogue: Catalogue, edits: Edits) -> tuple[Written, pl.DataFrame]:
    """Write the edited versions' own tables. Return them, and their member rows."""
    members = catalogue.members_of_step(STUDY_STEP)
    old_parts = parts_from(members.unique("path"))
    written, new_parts, versions = Written(), dict[str, str](), []
    for version, old in members["version", "part"].unique().sort("version").iter_rows():
        if version in edits.versions:
            # Versions with the same tables hold the same recordings, so their edits are the same.
            if old not in new_parts:
                tables = edits.study(version, read_tables(catalogue.files, old_parts[old]))
                part = write_tables(catalogue.files, tables)
                written.extend(Written([part], [Result(new_name(), STUDY_STEP, part=part.id)]))
                new_parts[old] = part.id
            versions.append((version, new_parts[old]))
    rows = written_rows(written)
    listed = member_rows(rows["result", ""], rows["result", ""], rows["file", ""])
    schema = {"version": pl.Int32, "part": pl.String}
    return written, pl.DataFrame(versions, schema, orient="row").join(listed, on="part")


def _replacements(
    members: pl.DataFrame, results: pl.DataFrame, files: pl.DataFrame
) -> pl.DataFrame:
    """Return the new member rows for each ``use`` of a part that was written again."""
    nothing = results.clear()
    found = [member_rows(nothing, nothing, files).with_columns(use=pl.lit(""))]
    for old, recordings, use in uses_among(members).with_columns(use=USE).iter_rows():
        held = results.filter(old_part=old)
        chosen = held if recordings is None else held.filter(pl.col("recording").is_in(recordings))
        if chosen.height:
            found.append(member_rows(chosen, held, files).with_columns(use=pl.lit(use)))
    return pl.concat(found)


def _provenance(
    edits: Edits, version: int, provenance: dict[str, Any], analysed: Collection[int]
) -> dict[str, Any]:
    scrubbed = edits.provenance(provenance)
    if version in edits.versions and version in analysed:
        scrubbed[PENDING] = True
    is_same = scrubbed == provenance and version not in edits.versions
    if not is_same:
        scrubbed.pop(PLANNED, None)
    return provenance if is_same else scrubbed | {"digest": new_name()}
