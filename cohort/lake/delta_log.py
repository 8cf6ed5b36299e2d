"""The Delta table under the catalogue. Its files are named after their checksums."""

import io
import json
import os
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import PurePosixPath
from typing import Any, NamedTuple

import polars as pl
from deltalake import CommitProperties, DeltaTable, Schema, Transaction
from deltalake.exceptions import CommitFailedError, TableNotFoundError
from deltalake.transaction import AddAction, RemoveAction

from cohort import urls
from cohort.errors import DamagedLakeError, LakeError
from cohort.lake.files import LakeFiles, checksum

FOLDER = "catalogue"
#: storage/README.md says which columns each kind of row fills.
SCHEMA: dict[str, Any] = {
    "key": pl.String,
    "recording": pl.String,
    "patient": pl.String,
    "step": pl.String,
    "part": pl.String,
    "position": pl.Int32,
    "table_name": pl.String,
    "path": pl.String,
    "size": pl.Int64,
    "checksum": pl.String,
    "stamp": pl.String,
    "version": pl.Int32,
    "recordings": pl.List(pl.String),
    "positions": pl.List(pl.Int32),
    "detail": pl.String,
    "written_ms": pl.Int64,
}
_NO_ROWS = pl.DataFrame(schema=SCHEMA)
_VERSIONS_APP = "versions"
#: One page for each column lets zstd find the lists that versions repeat.
_LONG_PAGES: dict[str, Any] = {"row_group_size": 1 << 24, "data_page_size": 1 << 27}
#: A run reads the results a file or two at a time, so a file holds at most about this many.
MAX_RESULTS_IN_FILE = 150_000
#: Files that were checked are kept up to this size in all, and otherwise fetched again.
_MAX_KEPT_BYTES = 16 << 20

#: Rows to commit, by kind and by the prefix of their file's name.
Rows = dict[tuple[str, str], pl.DataFrame]


class Encoded(NamedTuple):
    """A file of the catalogue, ready to be committed."""

    kind: str
    prefix: str
    content: bytes
    n_rows: int


def now_ms() -> int:
    return round(time.time() * 1000)


def encode(kind: str, prefix: str, rows: pl.DataFrame, written_ms: int) -> Iterator[Encoded]:
    """Yield the files that hold these rows. Those without a time get this one."""
    whole = pl.concat([_NO_ROWS, rows], how="diagonal_relaxed").cast(pl.Schema(SCHEMA))
    whole = whole.with_columns(pl.col("written_ms").fill_null(written_ms))
    pieces = [whole] if whole.height else []
    if kind == "result" and whole.height > MAX_RESULTS_IN_FILE:
        pieces = _cut_between_parts(whole)
    level = 1 if kind == "result" else None  # hashes, which no effort makes shorter
    for piece in pieces:
        piece.write_parquet(buffer := io.BytesIO(), compression_level=level, **_LONG_PAGES)
        yield Encoded(kind, prefix, buffer.getvalue(), piece.height)


def _cut_between_parts(results: pl.DataFrame) -> list[pl.DataFrame]:
    """Give each file neighbouring recordings, and all or none of a part's results.

    If a file with only some were lost, the rest would pass for the whole part.
    """
    parts = results.group_by("part").agg(pl.len(), first=pl.min("recording")).sort("first", "part")
    numbers = (parts["len"].cum_sum() - 1) // MAX_RESULTS_IN_FILE
    numbered = results.with_columns(file=pl.col("part").replace_strict(parts["part"], numbers))
    return numbered.partition_by("file", include_key=False)


def merged(files: Sequence[Encoded]) -> list[Encoded]:
    """Return the rows of files of one kind in as few as hold them."""
    rows = pl.concat(pl.read_parquet(file.content) for file in files)
    return list(encode(files[0].kind, files[0].prefix, rows, now_ms()))


class CommitConflict(Exception):
    """Another run took this version's number, or replaced these files, first."""


class ReplacedWhileRead(LakeError):
    """A file left the catalogue while it was being read. Its rows are in newer files."""


def storage_options(files: LakeFiles) -> dict[str, str] | None:
    """Options for deltalake and polars, which find credentials in the environment themselves."""
    if not files.is_remote:
        return None
    options = {"aws_conditional_put": "etag"}
    if endpoint := os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL"):
        options |= {
            "aws_endpoint_url": endpoint,
            "aws_allow_http": str("http://" in endpoint).lower(),
        }
    if region := urls.s3_region() or (endpoint and "us-east-1"):
        options["aws_region"] = region
    return options


class DeltaLog:
    """Rows of several kinds, each kind a partition, added and replaced in atomic commits."""

    def __init__(self, files: LakeFiles, *, create: bool = False) -> None:
        self.files = files
        table = files.attempt("open", lambda: self._open(create))
        if table is None:
            raise LakeError(f"The lake at {files.url} holds no finished run.")
        self._table = table
        self._read: dict[str, pl.DataFrame] = {}
        self._checked: dict[str, bytes] = {}
        self._listed: tuple[int, list[str]] = -1, []

    def _open(self, create: bool) -> DeltaTable | None:
        location, options = self.files.locate(FOLDER), storage_options(self.files)
        try:
            return DeltaTable(location, storage_options=options)
        except TableNotFoundError:
            if not create:
                return None
        columns = pl.DataFrame(schema={"kind": pl.String, **SCHEMA}).to_arrow().schema
        try:
            return DeltaTable.create(
                location,
                Schema.from_arrow(columns),
                mode="ignore",
                partition_by="kind",
                storage_options=options,
            )
        except CommitFailedError:  # another run made it at the same moment
            return DeltaTable(location, storage_options=options)

    def refresh(self) -> None:
        self.files.attempt("read", self._table.update_incremental)

    def paths(self, kind: str | None = None) -> list[str]:
        """Return the live files, relative to the lake."""
        if self._listed[0] != self._table.version():
            found = ("/".join([FOLDER, *uri.split("/")[-2:]]) for uri in self._table.file_uris())
            self._listed = self._table.version(), sorted(found)
        return [path for path in self._listed[1] if kind is None or f"/kind={kind}/" in path]

    def read_file(self, path: str) -> pl.DataFrame:
        if path not in self._read:
            self._read[path] = pl.read_parquet(self.content(path))
            self._checked.pop(path, None)
        return self._read[path]

    def row_counts(self, kind: str) -> dict[str, int]:
        """Return the number of rows in each live file of one kind, oldest first."""
        added = pl.DataFrame(self._table.get_add_actions()).sort("modification_time", "path")
        own = added.filter(pl.col("path").str.starts_with(f"kind={kind}/"))
        return {f"{FOLDER}/{path}": n_rows for path, n_rows in own["path", "num_records"].rows()}

    def content(self, path: str) -> bytes:
        if path not in self._checked:
            try:
                data = self.files.get(path)
            except FileNotFoundError:
                self.refresh()
                if path not in self.paths():
                    raise ReplacedWhileRead(
                        f"The lake at {self.files.url} changed. Try again."
                    ) from None
                raise self.files.damage(path, "missing") from None
            if checksum(data) != PurePosixPath(path).stem.rpartition("-")[2]:
                raise self.files.damage(path, "altered")
            if len(data) + sum(map(len, self._checked.values())) > _MAX_KEPT_BYTES:
                return data
            self._checked[path] = data
        return self._checked[path]

    def rows(
        self,
        kind: str,
        columns: Sequence[str] = (),
        *,
        where: pl.Expr | None = None,
        in_file: Callable[[str], bool] = bool,
    ) -> pl.DataFrame:
        """Return the rows of one kind, oldest first, from the files whose path is accepted."""

        def chosen(rows: pl.LazyFrame) -> pl.DataFrame:
            return rows.filter(True if where is None else where).select(kept).collect()

        kept = [*columns, "written_ms"] if columns else list(SCHEMA)
        while True:
            with suppress(ReplacedWhileRead):
                paths = filter(in_file, self.paths(kind))
                if kind == "member":  # too long to keep
                    packs = (chosen(pl.scan_parquet(self.content(path))) for path in paths)
                    found = pl.concat([_NO_ROWS[kept], *packs])
                else:
                    found = chosen(pl.concat([_NO_ROWS, *map(self.read_file, paths)]).lazy())
                return found.sort("written_ms", maintain_order=True)

    def damaged_paths(self) -> dict[str, str]:
        faults = {}
        for path in self.paths():
            try:
                if path not in self._read:
                    self.content(path)
            except DamagedLakeError as error:
                faults[path] = error.fault
            except ReplacedWhileRead:
                return self.damaged_paths()
        return faults

    def last_version(self) -> int:
        """Return the highest number that a version was ever given."""
        return (
            self.files.attempt("read", lambda: self._table.transaction_version(_VERSIONS_APP)) or 0
        )

    def commit(
        self,
        added: Mapping[tuple[str, str], pl.DataFrame],
        removed: Collection[str] = (),
        version: int | None = None,
        *,
        encoded: Sequence[Encoded] = (),
    ) -> None:
        """Add rows, by kind and file prefix, and drop files, all at once.

        Raise CommitConflict if another commit took ``version``, or dropped one of those files.
        """
        time_ms = now_ms()
        new = [*encoded, *(f for at, rows in added.items() for f in encode(*at, rows, time_ms))]
        adds = [_addition(file, time_ms) for file in new]
        kept = {add.path for add in adds}
        dropped = [path.removeprefix(f"{FOLDER}/") for path in removed]
        removes = [_removal(path) for path in dropped if path not in kept]
        if not adds and not removes:
            return

        may_have_landed = False

        def try_commit() -> bool:
            nonlocal may_have_landed
            # With each try: if an answer was lost, another run may have merged the files since.
            for add, file in zip(adds, new, strict=True):
                self.files.put(f"{FOLDER}/{add.path}", file.content)
            while True:
                self._table.update_incremental()
                if removes or may_have_landed:  # the usual commit need not list the catalogue
                    live = {path.removeprefix(f"{FOLDER}/") for path in self.paths()}
                    n_gone = sum(removal.path not in live for removal in removes)
                    if kept <= live and n_gone == len(removes):
                        return True
                    if n_gone:
                        return False
                may_have_landed = True  # even if its answer is lost
                if version and version <= (self._table.transaction_version(_VERSIONS_APP) or 0):
                    return False
                claim = [Transaction(_VERSIONS_APP, version)] if version else None
                try:
                    self._table.create_write_transaction(
                        [*adds, *removes],
                        "append",
                        self._table.schema(),
                        partition_by=["kind"],
                        # deltalake would retry without the checks above.
                        commit_properties=CommitProperties(
                            app_transactions=claim, max_commit_retries=0
                        ),
                    )
                except CommitFailedError:
                    before = self._table.version()
                    self._table.update_incremental()
                    if self._table.version() == before:  # it did not lose a race
                        raise
                else:
                    return True

        if not self.files.attempt("write", try_commit):
            raise CommitConflict
        self.refresh()


def _addition(file: Encoded, time_ms: int) -> AddAction:
    path = f"kind={file.kind}/{file.prefix}{checksum(file.content)}.parquet"
    # No column statistics: they would copy patients' names into a log that is never rewritten.
    statistics = json.dumps({"numRecords": file.n_rows})
    return AddAction(path, len(file.content), {"kind": file.kind}, time_ms, True, statistics)


def _removal(path: str) -> RemoveAction:
    kind = path.partition("/")[0].removeprefix("kind=")
    return RemoveAction(path, True, now_ms(), partition_values={"kind": kind})
