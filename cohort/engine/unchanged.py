"""Recognises a version that has the job's inputs and unchanged files, without making any key.

Keys follow from those two, so its results are the ones that a plan would find.
"""

from collections.abc import Collection, Mapping
from typing import Any

import polars as pl

from cohort import urls
from cohort.engine.keys import Keys
from cohort.engine.outcome import DONE_DETAILS, Outcome
from cohort.engine.subjects import Subjects
from cohort.lake.catalogue import Catalogue, results_in
from cohort.lake.choice import Choice, detached
from cohort.lake.ingests import INGEST_STEP, details, digest, rows_digest
from cohort.lake.result_index import ResultIndex

#: In a version's provenance: the digest of its inputs, its count of readings, and its key sums.
PLANNED = "planned"


def inputs_digest(keys: Keys, subjects: Subjects, erased_keys: Collection[str]) -> str:
    """Hash all that the recordings' keys are made from, but for their files."""
    frames = map(rows_digest, (subjects.sources, subjects.stretches))
    return digest(keys.digest, *frames, sorted(subjects.corrections.items()), sorted(erased_keys))


def note_of(inputs: str, outcome: Outcome) -> dict[str, Any]:
    """Return what a version keeps of the results of its recordings."""
    n_done = sum(map(len, outcome.done))
    return {"inputs": inputs, "n_done": n_done, "steps": outcome.choice.digests()}


def unchanged_results(catalogue: Catalogue, index: ResultIndex, inputs: str) -> Outcome | None:
    """Return the recordings that the newest version with these inputs did, if all still hold."""
    notes = ((number, run.get(PLANNED, {})) for number, run in reversed(catalogue.runs().items()))
    if not (found := next((each for each in notes if each[1].get("inputs") == inputs), None)):
        return None
    version, note = found
    is_planned = pl.col("step").is_in(list(note["steps"])) & pl.col("part").is_first_distinct()
    members = catalogue.members(version).filter(is_planned)
    if index.undamaged(members).height < members.height:
        return None
    done, ingests = [], members.filter(step=INGEST_STEP)
    for results in index.file_by_file(pl.col("part").is_in(ingests["part"].implode())):
        read = results_in(ingests, results).select(
            "recording",
            pl.col("key").alias("ingest_key"),
            details("files", "stamps", *DONE_DETAILS),
        )
        if not _have_their_stamps(read):
            return None
        done.append(detached(read.drop("files", "stamps")))
    if not (done and _is_whole(pl.concat(each["recording"] for each in done), note)):
        return None
    return Outcome(done=done, choice=Choice.of_members(members, note["steps"]))


def _have_their_stamps(read: pl.DataFrame) -> bool:
    if read["stamps"].has_nulls():  # the first release kept none
        return False
    files = read["files"].explode().to_list()
    now = urls.stamps(dict.fromkeys(files))
    return list(map(now.get, files)) == read["stamps"].explode().to_list()


def _is_whole(recordings: pl.Series, note: Mapping[str, Any]) -> bool:
    return bool(len(recordings) == recordings.n_unique() == note["n_done"])
