"""The catalogue: which results exist, in which files, and which of them make each version."""

import json
from collections.abc import Collection, Iterable, Mapping
from dataclasses import fields
from typing import Any

import polars as pl

from cohort.lake.delta_log import SCHEMA, CommitConflict, DeltaLog, ReplacedWhileRead, Rows
from cohort.lake.files import LakeFiles, StoredFile
from cohort.lake.parts import SIGNAL_STEP, Part, Result, Written, table_of
from cohort.lake.versions import version_rows, versions_in, without_versions

RESULT_COLUMNS = [field.name for field in fields(Result)]
RESULT_SCHEMA = {name: SCHEMA[name] for name in RESULT_COLUMNS}
FILE_COLUMNS = [field.name for field in fields(StoredFile)]
MEMBER_COLUMNS = ["part", "step", "recordings", "positions", "table_name", *FILE_COLUMNS]


class Catalogue:
    """The catalogue as it stood when opened or last refreshed, with this writer's own commits."""

    def __init__(self, files: LakeFiles, *, create: bool = False) -> None:
        files.check_format(create=create)
        self.files = files
        self.log = DeltaLog(files, create=create)

    def runs(self) -> dict[int, dict[str, Any]]:
        """Return each version's provenance, oldest first."""
        rows = self.log.rows("run").sort("version", maintain_order=True)
        return {version: json.loads(text) for version, text in rows["version", "detail"].rows()}

    def newest_ms(self) -> int:
        """Return when the newest version was made. Later results are those of a stopped run."""
        return max(self.log.rows("run")["written_ms"], default=0)

    def members(self, version: int, where: pl.Expr | bool = True) -> pl.DataFrame:
        """Return a row for each file of a version."""
        return self.log.rows(
            "member",
            where=(pl.col("version") == version) & where,
            in_file=lambda path: version in versions_in(path),
        )

    def members_of_step(self, step: str) -> pl.DataFrame:
        """Return a row for each version and file of one step."""
        return self.log.rows("member", where=pl.col("step") == step)

    def stored_files(self, where: pl.Expr | None = None) -> pl.DataFrame:
        """Return a row for each file, with its newest stamp."""
        return self.log.rows("file", where=where).unique("path", keep="last", maintain_order=True)

    def results(self) -> pl.DataFrame:
        return self.log.rows("result", columns=RESULT_COLUMNS)

    def undamaged_results(self) -> pl.DataFrame:
        """Return one result for each key, leaving out those in parts known to be damaged."""
        whole = self.results().join(
            self.log.rows("damage"), on="part", how="anti", maintain_order="left"
        )
        return whole.unique("key", keep="first", maintain_order=True)

    def parts(self) -> dict[str, Part]:
        return parts_from(self.stored_files())

    def part(self, part_id: str) -> Part:
        """Return a part, which has no files if its tables have no rows."""
        newest = self.stored_files(pl.col("part") == part_id)
        return parts_from(newest).get(part_id, Part(part_id, ()))

    def add(self, written: Written) -> None:
        self.log.commit(written_rows(written))

    def mark_damaged(self, parts: Collection[str]) -> None:
        known = set(self.log.rows("damage")["part"])
        new = pl.DataFrame({"part": sorted(set(parts) - known)}, {"part": pl.String})
        self.log.commit({("damage", ""): new})

    def publish(self, members: pl.DataFrame, provenance: Mapping[str, Any]) -> int:
        """Make a new version, unless another run has just made the same. Return its number."""
        while True:
            self.log.refresh()
            runs = self.runs()
            if runs and runs[max(runs)]["digest"] == provenance["digest"]:
                return max(runs)
            version = self.log.last_version() + 1
            try:
                self.log.commit(version_rows(version, members, provenance), version=version)
            except CommitConflict:
                continue
            return version

    def rewrite_version(
        self,
        version: int,
        members: pl.DataFrame,
        provenance: Mapping[str, Any],
        written: Written | None = None,
    ) -> None:
        """Give a version other files, or raise CommitConflict if another job has touched it."""
        try:
            repacked, old = without_versions(self.log, [version])
        except ReplacedWhileRead:
            raise CommitConflict from None
        rows = version_rows(version, members.drop("written_ms", strict=False), provenance)
        # The version keeps its time, by which gc knows the work of a stopped run.
        made_ms = self.log.rows("run").filter(version=version)["written_ms"][0]
        timed = {where: each.with_columns(written_ms=made_ms) for where, each in rows.items()}
        self.log.commit(repacked | timed | written_rows(written or Written()), old)

    def erased_keys(self) -> set[str]:
        """Return the keys of what was erased, from file names, which survive a damaged file."""
        return {path.rpartition("/")[2].partition("-")[0] for path in self.log.paths("erased")}


def parts_from(rows: pl.DataFrame) -> dict[str, Part]:
    """Group file or member rows into parts."""
    files: dict[str, list[StoredFile]] = {}
    for part, *file in rows.select("part", *FILE_COLUMNS).iter_rows():
        files.setdefault(part, [])
        if file[0] is not None:
            files[part].append(StoredFile(*file))
    return {part: Part(part, tuple(stored)) for part, stored in files.items()}


def files_from(rows: pl.DataFrame) -> list[StoredFile]:
    return [StoredFile(*row) for row in rows[FILE_COLUMNS].iter_rows()]


def written_rows(written: Written) -> Rows:
    files = [
        (part.id, table_of(file.path), file.path, file.size, file.checksum, file.stamp)
        for part in written.parts
        for file in part.files
    ]
    file_schema = {name: SCHEMA[name] for name in ("part", "table_name", *FILE_COLUMNS)}
    results = {name: [getattr(row, name) for row in written.results] for name in RESULT_COLUMNS}
    return {
        ("file", ""): pl.DataFrame(files, file_schema, orient="row"),
        ("result", ""): pl.DataFrame(results, RESULT_SCHEMA),
    }


def member_rows(chosen: pl.DataFrame, results: pl.DataFrame, files: pl.DataFrame) -> pl.DataFrame:
    """List the files of the chosen results. ``recordings`` is null where all their rows count."""
    sizes = results.group_by("part").agg(n_held=pl.col("key").n_unique())
    return with_files(uses_of(chosen, sizes), files)


def uses_of(chosen: pl.DataFrame, sizes: pl.DataFrame) -> pl.DataFrame:
    """Return a row for each part of the chosen results. ``sizes`` has the ``n_held`` of parts."""
    is_signal = pl.col("step") == SIGNAL_STEP
    uses = chosen.group_by("part", "step").agg(pl.len(), first=pl.min("recording"))
    is_whole = (pl.col("len") >= pl.col("n_held")).fill_null(False)
    listed = uses.join(sizes, on="part", how="left").filter(is_signal | ~is_whole)["part"]
    # Lists are made only where they count: one that is set to null would keep its memory.
    lists = (
        chosen.select("part", "step", "recording", "position")
        .filter(pl.col("part").is_in(listed.implode()))
        .sort("recording", "position")
        .group_by("part", "step")
        .agg(recordings="recording", positions="position")
        .with_columns(pl.when(is_signal).then("positions"))
    )
    uses = uses.join(lists, on=["part", "step"], how="left")
    return uses.select("part", "step", "recordings", "positions", "first")


def with_files(uses: pl.DataFrame, files: pl.DataFrame) -> pl.DataFrame:
    """Return the member rows of these uses of parts."""
    listed = uses.join(files.select("part", "table_name", *FILE_COLUMNS), on="part", how="left")
    return listed.sort("step", "first", "part", "path")[MEMBER_COLUMNS]


#: Tells apart the ways in which versions use a part: whole, or for some of its recordings.
USE = pl.concat_str("part", pl.col("recordings").list.join("\0").fill_null(""))


def uses_among(members: pl.DataFrame) -> pl.DataFrame:
    return members.select("part", "recordings").filter(USE.is_first_distinct())


def results_in(members: pl.DataFrame, results: pl.DataFrame) -> pl.DataFrame:
    """Return the results that member rows stand for: the inverse of ``member_rows``."""
    parts = uses_among(members)
    entire = parts.filter(pl.col("recordings").is_null())
    listed = parts.drop_nulls().explode("recordings").rename({"recordings": "recording"})
    return pl.concat(
        [
            results.join(entire, on="part", how="semi"),
            results.join(listed, on=["part", "recording"], how="semi"),
        ]
    ).unique(["key", "part"])


def erased_rows(keys: Iterable[str]) -> Rows:
    return {("erased", f"{key}-"): pl.DataFrame({"key": [key]}) for key in keys}
