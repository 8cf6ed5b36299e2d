"""Merges the catalogue's small files, so that a lake's age does not slow it."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress

import polars as pl

from cohort.errors import LakeError
from cohort.lake.delta_log import (
    MAX_RESULTS_IN_FILE,
    CommitConflict,
    DeltaLog,
    ReplacedWhileRead,
    Rows,
)
from cohort.lake.versions import KINDS, pack_of, pack_prefix, versions_in

MAX_LOOSE_VERSIONS = 8
MAX_LOOSE_FILES = 64

#: Files to merge, by their kind and the prefix of the new file.
Groups = dict[tuple[str, str], list[str]]


def compact(log: DeltaLog) -> None:
    """No row changes, so this is safe beside readers and other runs."""
    with suppress(CommitConflict, ReplacedWhileRead):  # another run has done it
        _merge(log, _old_versions(log) | _small_files(log))
        for paths in _small_results(log):
            _merge(log, {("result", ""): paths})


def _merge(log: DeltaLog, groups: Groups) -> None:
    def rows_of(paths: list[str]) -> pl.DataFrame:
        rows = pl.concat(pl.read_parquet(log.content(path)) for path in paths)
        return rows.sort("written_ms", maintain_order=True)

    rows: Rows = {where: rows_of(paths) for where, paths in groups.items()}
    merged = [path for paths in groups.values() for path in paths]
    log.commit(rows, merged)
    if merged:
        with suppress(LakeError):  # a job need not have the right to delete; gc does it then
            log.files.remove(set(merged) - set(log.paths()))


def _old_versions(log: DeltaLog) -> Groups:
    loose = sorted(span[0] for span in map(versions_in, log.paths("run")) if len(span) == 1)
    if len(loose) <= MAX_LOOSE_VERSIONS:
        return {}
    packs = {pack_of(version) for version in loose[:-1]}
    groups = defaultdict(list)
    for kind in KINDS:
        for path in log.paths(kind):
            span = versions_in(path)
            if pack_of(span[0]) in packs and list(span) != loose[-1:]:
                groups[kind, pack_prefix(pack_of(span[0]))].append(path)
    return groups


def _small_files(log: DeltaLog) -> Groups:
    paths = {kind: log.paths(kind) for kind in ("file", "damage")}
    return {(kind, ""): its for kind, its in paths.items() if len(its) > MAX_LOOSE_FILES}


def _small_results(log: DeltaLog) -> Iterator[list[str]]:
    """Yield as many files as fill one. Those of one time hold neighbouring recordings."""
    if len(log.paths("result")) <= MAX_LOOSE_FILES:
        return
    small = {p: n for p, n in log.row_counts("result").items() if n < MAX_RESULTS_IN_FILE // 8}
    if len(small) <= MAX_LOOSE_FILES:
        return
    group: list[str] = []
    n_rows = 0
    for path, n_more in small.items():
        if n_rows + n_more > MAX_RESULTS_IN_FILE:
            yield group
            group, n_rows = [], 0
        group.append(path)
        n_rows += n_more
    yield group
