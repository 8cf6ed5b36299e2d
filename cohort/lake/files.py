"""The lake's files, on a disk or in a bucket: written atomically, and checked when read."""

import hashlib
import io
import json
import os
import re
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

import xxhash

from cohort import urls
from cohort.errors import DamagedLakeError, JobError, LakeError
from cohort.outages import PASSING_CODES

T = TypeVar("T")

FORMAT = 1
MARKER = "cohort-lake.json"
#: A larger file leaves the page cache once written, so that the next one can have its warm pages.
UNCACHED_BYTES = 1 << 19
MAX_UNSYNCED_BYTES = 32 << 20
MAX_KEYS_PER_DELETE = 1000


@dataclass(frozen=True, slots=True)
class StoredFile:
    path: str
    """Relative to the lake."""
    size: int
    checksum: str
    stamp: str
    """As ``urls.stamps`` gave it when the checksum was last known to hold."""


def checksum(data: bytes) -> str:
    return xxhash.xxh3_128_hexdigest(data)


def new_name() -> str:
    return uuid.uuid4().hex


class LakeFiles:
    """Reads and writes below one folder or ``s3://`` URL."""

    def __init__(self, url: str | os.PathLike[str]) -> None:
        self.url = urls.absolute(url)
        self.is_remote = urls.is_remote(self.url)
        self._unsynced: dict[str, int] | None = None
        """The sizes of files by location, while ``syncing_together``."""
        # deltalake follows links, decodes the one and takes the other for a slash.
        for place in (self.url,) if self.is_remote else (self.url, os.path.realpath(self.url)):
            if found := re.search(r"%[0-9a-fA-F]{2}|\\", place):
                what = "a backslash" if found[0] == "\\" else found[0]
                raise JobError(f"A lake's location cannot hold {what}. Rename it: {place}")

    def locate(self, path: str) -> str:
        return f"{self.url}/{path}"

    def check_format(self, *, create: bool = False) -> None:
        """Refuse what is not a lake, or is newer than this package."""
        try:
            found = json.loads(self.get(MARKER))["format"]
        except FileNotFoundError:
            if not create:
                raise LakeError(f"There is no lake at {self.url}: it has no {MARKER}.") from None
            # Another run may be making the same lake, and it writes the marker first.
            present = [path for path in self.list("") if not path.endswith(".partial")]
            if present and MARKER not in present and MARKER not in self.list(""):
                raise LakeError(
                    f"{self.url} holds other files and is not a lake. Choose an empty place."
                ) from None
            self.put(MARKER, json.dumps({"format": FORMAT}).encode())
            return
        except (ValueError, KeyError, TypeError):
            raise DamagedLakeError(f"{self.locate(MARKER)} does not state a format.") from None
        if found != FORMAT:
            raise LakeError(
                f"The lake at {self.url} has format {found}, and this version of ecg-cohort "
                f"reads format {FORMAT}. Upgrade ecg-cohort."
            )

    def put(self, path: str, content: bytes | Path) -> StoredFile:
        """Write bytes, or the content of a local file, which need not fit in memory."""
        location = self.locate(path)
        write = _upload if self.is_remote else partial(_write, sync=self._unsynced is None)
        self.attempt("write", lambda: write(location, content))
        if isinstance(content, bytes):
            size, found = len(content), checksum(content)
        else:
            with content.open("rb") as file:
                found, size = hashlib.file_digest(file, xxhash.xxh3_128).hexdigest(), file.tell()
        if self._unsynced is not None:
            self._unsynced[location] = size
            if sum(self._unsynced.values()) > MAX_UNSYNCED_BYTES:
                self._sync()
        return StoredFile(path, size, found, self.stamps([path]).get(path, ""))

    @contextmanager
    def syncing_together(self) -> Iterator[None]:
        """Wait for the disk once for many files. Nothing may name them until this has ended."""
        self._unsynced = None if self.is_remote else {}
        try:
            yield
            self._sync()
        finally:
            self._unsynced = None

    def _sync(self) -> None:
        while self._unsynced:
            self.attempt("write", partial(_sync_file, self._unsynced.popitem()[0]))

    def get(self, path: str) -> bytes:
        """Return a file's bytes, or raise FileNotFoundError."""
        location = self.locate(path)
        return self.attempt("read", lambda: urls.filesystem(location).cat_file(location))

    def get_checked(self, file: StoredFile) -> bytes:
        try:
            data = self.get(file.path)
        except FileNotFoundError:
            raise self.damage(file.path, "missing") from None
        if checksum(data) != file.checksum:
            raise self.damage(file.path, "truncated" if len(data) < file.size else "altered")
        return data

    def faults(self, files: Iterable[StoredFile], *, read_all: bool) -> dict[str, str]:
        """Return `missing`, `truncated` or `altered` by path, for the files that are.

        Unless ``read_all``, a file whose stamp is unchanged is taken to be whole.
        """
        files = list(files)
        stamps = self.stamps([file.path for file in files])
        found = {}
        for file in files:
            # Reading tells a file that is gone from one that is out of reach, which raises.
            if read_all or stamps.get(file.path) != file.stamp:
                try:
                    self.get_checked(file)
                except DamagedLakeError as error:
                    found[file.path] = error.fault
        return found

    def refuse_damaged(self, files: Iterable[StoredFile], *, read_all: bool) -> None:
        for path, fault in self.faults(files, read_all=read_all).items():
            raise self.damage(path, fault)

    def damage(self, path: str, fault: str) -> DamagedLakeError:
        return DamagedLakeError(
            f"{self.locate(path)} is {fault}. `cohort verify` names the recordings affected, "
            "and running the job again repairs them.",
            fault,
        )

    def stamps(self, paths: Iterable[str]) -> dict[str, str]:
        by_location = {self.locate(path): path for path in paths}
        found = self.attempt("read", lambda: urls.stamps(by_location, with_inode=False))
        return {by_location[location]: stamp for location, stamp in found.items()}

    def list(self, folder: str) -> dict[str, int]:
        """Return the size of every file below a folder, by its path."""
        system = urls.filesystem(self.url)
        options = {} if self.is_remote else {"on_error": _raise_unless_gone}
        try:
            infos = self.attempt(
                "list", lambda: system.find(self.locate(folder), detail=True, **options)
            )
        except FileNotFoundError:
            return {}
        root = self.url.removeprefix("s3://") + "/"
        return {
            path.removeprefix(root): info["size"]
            for path, info in infos.items()
            if info["type"] == "file" and not path.endswith("/")
        }

    def remove(self, paths: Iterable[str]) -> None:
        locations = [self.locate(path) for path in paths]
        self._sync()  # while its files are still there
        if not self.is_remote:
            self.attempt("delete from", lambda: _remove_with_folders(locations, Path(self.url)))
            return
        for first in range(0, len(locations), MAX_KEYS_PER_DELETE):
            some = locations[first : first + MAX_KEYS_PER_DELETE]
            self.attempt("delete from", partial(_delete_objects, some))

    def attempt(self, verb: str, action: Callable[[], T]) -> T:
        """Do something to the lake, waiting for an object store that is away."""
        try:
            return urls.retrying_outages(self.url, action)
        except LakeError:
            raise
        except Exception as error:
            if isinstance(error, FileNotFoundError) and verb not in ("write", "delete from"):
                raise
            raise LakeError(f"Cannot {verb} the lake at {self.url}: {error}") from error


def _raise_unless_gone(error: OSError) -> None:
    if not isinstance(error, FileNotFoundError):
        raise error


def _delete_objects(locations: list[str]) -> None:
    """s3fs's own ``rm`` takes names for globs, and passes over the keys that were refused."""
    bucket = locations[0].split("/")[2]
    keys = [{"Key": location.split("/", 3)[3]} for location in locations]
    answer = urls.filesystem(locations[0]).call_s3(
        "delete_objects", Bucket=bucket, Delete={"Objects": keys, "Quiet": True}
    )
    if refused := [each for each in answer.get("Errors", ()) if each["Code"] != "NoSuchKey"]:
        first = refused[0]
        kind = ConnectionError if first["Code"] in PASSING_CODES else PermissionError
        raise kind(
            f"the store kept {len(refused)} files, such as {first['Key']} ({first['Code']}). "
            "Allow their deletion, and repeat the command."
        )


def _opened(content: bytes | Path) -> Any:
    return io.BytesIO(content) if isinstance(content, bytes) else content.open("rb")


def _upload(url: str, content: bytes | Path) -> None:
    if isinstance(content, bytes):
        urls.filesystem(url).pipe_file(url, content)
    else:
        urls.filesystem(url).put_file(str(content), url, chunksize=16 << 20, max_concurrency=1)


def _write(location: str, content: bytes | Path, *, sync: bool) -> None:
    unfinished = Path(f"{location}.{new_name()}.partial")
    unfinished.parent.mkdir(parents=True, exist_ok=True)
    try:
        with _opened(content) as source, unfinished.open("wb") as file:
            shutil.copyfileobj(source, file, 1 << 24)
            file.flush()
            if sync:
                os.fsync(file.fileno())  # the catalogue must never name what a power cut can lose
            _uncache(file)
        unfinished.replace(location)
    except BaseException:
        unfinished.unlink(missing_ok=True)
        raise


def _sync_file(location: str) -> None:
    with open(location, "r+b", buffering=0) as file:
        os.fsync(file.fileno())
        _uncache(file)


def _uncache(file: BinaryIO) -> None:
    """Drop the pages that are on the disk, and start writing the others."""
    if hasattr(os, "posix_fadvise") and file.seek(0, os.SEEK_END) > UNCACHED_BYTES:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def _remove_with_folders(locations: Iterable[str], root: Path) -> None:
    for path in map(Path, locations):
        path.unlink(missing_ok=True)
        with suppress(OSError):  # the first folder that is not empty ends the climb
            for folder in path.parents:
                if folder == root or folder.parent == root:
                    break
                folder.rmdir()
