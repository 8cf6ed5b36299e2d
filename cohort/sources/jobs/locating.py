"""Resolves a typed path to a file and its recording id."""

import os
import posixpath
import re
import unicodedata
from collections.abc import Iterable
from functools import cache
from itertools import repeat
from pathlib import PurePosixPath

import polars as pl

from cohort import urls
from cohort.errors import some_of
from cohort.sources.access import ListingError, list_folder
from cohort.sources.problems import Problems
from cohort.sources.signals.declare import LAST_RANK
from cohort.sources.signals.extensions import formats_by_extension, split_extension
from cohort.sources.signals.formats.wfdb.reader import DATA_EXTENSIONS

#: A path that has one of these needs tidying, or is not below the folder.
_UNTIDY = r"^[.~]|\\|\x00|\./|//"


def ending_in(extensions: Iterable[str]) -> str:
    """Return a pattern for polars that matches one of these extensions, in any letter case."""
    return f"(?i)(?:{'|'.join(map(re.escape, extensions))})$"


def folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


class Locator:
    """Resolves paths against a folder. Each file gets one id, and each id one file."""

    def __init__(self, folder: str) -> None:
        self._folder = folder
        self._formats = formats_by_extension()
        self._listing = cache(_listing)
        self._objects = cache(_objects)
        self._renamed: list[str] = []

    def locate_all(self, typed: pl.Series) -> pl.DataFrame:
        """Return each path's ``recording`` and ``url``, or ``fault``, and whether it ``is_seen``.

        Only a path that does not name its file plainly is looked at by itself.
        """
        whole = ending_in(e for e in self._formats if e not in DATA_EXTENSIONS)
        path = pl.col("path")
        rows = typed.to_frame("path").with_columns(
            url=pl.when(path.str.starts_with("/")).then(path).otherwise(f"{self._folder}/" + path),
            is_seen=path.str.contains(whole) & ~path.str.contains(_UNTIDY),
            fault=pl.lit(None, pl.String),
        )
        if not urls.is_remote(self._folder):
            plain = rows["url"].zip_with(rows["is_seen"], pl.Series([""]))
            exists = pl.Series(list(map(os.access, plain, repeat(os.F_OK))), dtype=pl.Boolean)
            rows = rows.with_columns(is_seen=exists)
        if len(others := (~rows["is_seen"]).arg_true()):
            found = zip(*map(self._located_or_fault, typed.gather(others)), strict=True)
            rows = rows.with_columns(
                rows[name].scatter(others, pl.Series(values, dtype=pl.String))
                for name, values in zip(("path", "url", "fault"), found, strict=True)
            )
        return rows.with_columns(recording=self.identify(rows)).drop("path")

    def _located_or_fault(self, typed: str) -> tuple[str | None, str | None, str | None]:
        try:
            return *self.locate(typed), None
        except ValueError as error:
            return None, None, str(error)

    def locate(self, typed: str) -> tuple[str, str]:
        """Return the path that gives a recording its id, and its location, existing or not."""
        if not typed:
            raise ValueError("name a recording in every row.")
        if "\0" in typed:
            raise ValueError("a path cannot hold a null character.")
        path = typed.replace("\\", "/")
        if "://" in path or path.startswith("~/"):
            path = urls.absolute(path)
        elif "./" in path or "//" in path or path[-1] in "./":
            path = self._tidied(path)
        if "../" in path:
            url = urls.join(self._folder, path)
        elif path.startswith(("/", "s3://")):
            url = path
        else:
            url = urls.join(self._folder, path) if path[0] == "." else f"{self._folder}/{path}"
        found = self._recording_at(url)
        if found != url:  # give the id the file's own spelling
            depth = len(path.rpartition("../")[2].split("/"))
            path = "/".join(path.split("/")[:-depth] + found.split("/")[-depth:])
        return path, found

    def _tidied(self, path: str) -> str:
        """Drop ``.`` and ``..``, unless a link makes that another file."""
        short = posixpath.normpath(path)
        if ".." not in path or urls.join(self._folder, short) == urls.join(self._folder, path):
            return short
        return str(PurePosixPath(path))

    def identify(self, files: pl.DataFrame) -> pl.Series:
        """Return the id for each row's ``path`` and ``url``. Earlier rows get the shorter ids."""
        stems = files["path"].str.replace(ending_in(self._formats), "")
        if stems.n_unique() == files["url"].n_unique() == files.height:
            return stems
        ids: dict[str, str] = {}
        taken = set()
        for recording, path, url in zip(stems, files["path"], files["url"], strict=True):
            if url is not None and url not in ids:
                if recording in taken:
                    recording = path
                    while recording in taken:
                        recording += "_"
                    self._renamed.append(recording)
                ids[url] = recording
                taken.add(recording)
        return pl.Series(list(map(ids.get, files["url"])), dtype=pl.String)

    def report(self, problems: Problems) -> None:
        if self._renamed:
            problems.warnings.append(
                "Files that differ only in their extension are separate recordings. "
                f"These keep the extension in their id: {some_of(self._renamed)}."
            )

    def _recording_at(self, url: str) -> str:
        stem, extension = split_extension(url)
        if extension in self._formats and not self._is_part_of_record(url):
            if urls.is_remote(url) or os.access(url, os.F_OK):
                return url
            spellings = [url]
        elif extension in DATA_EXTENSIONS:
            spellings = [f"{stem}.hea"]
        else:
            spellings = [url + ending for ending in dict.fromkeys((".hea", *self._formats))]
            spellings += [url] if extension else []
        if urls.is_remote(url):
            return spellings[0]
        existing = [path for path in spellings if os.path.isfile(path)]
        existing = existing or [path for path in map(self._in_any_case, spellings) if path]
        # WFDB wins, and the later formats give way to all the others.
        ranks = {path: self.rank(path) for path in existing}
        existing = [path for path in existing if ranks[path] < LAST_RANK] or existing
        if existing[1:] and not existing[0].lower().endswith(".hea"):
            names = some_of(map(os.path.basename, existing))
            raise ValueError(f"it could mean any of {names}. Add the extension.")
        return (existing or spellings)[0]

    def _is_part_of_record(self, url: str) -> bool:
        """A ``.mat`` stands for the WFDB header beside it, unless it is there alone."""
        stem, extension = split_extension(url)
        if extension not in DATA_EXTENSIONS:
            return False
        if urls.is_remote(url):
            present = self._objects(urls.parent(url))
            return url not in present or f"{stem}.hea" in present
        has_header = os.path.exists(f"{stem}.hea") or self._in_any_case(f"{stem}.hea")
        return bool(has_header or not (os.path.exists(url) or self._in_any_case(url)))

    def rank(self, path: str) -> int:
        file_format = self._formats.get(split_extension(path)[1])
        return file_format.rank if file_format else LAST_RANK

    def _in_any_case(self, path: str) -> str | None:
        """Find a path that was typed on a system where letter case does not matter."""
        folder, name = os.path.split(path)
        if name and not os.path.isdir(folder):
            folder = self._in_any_case(folder) or ""
        matches = self._listing(folder).get(folded(name), []) if folder else []
        return os.path.join(folder, matches[0]) if len(matches) == 1 else None


def _objects(folder: str) -> set[str]:
    try:
        return {f"{folder}/{name}" for name in list_folder(folder)[0]}
    except ListingError:  # objects may be readable in a bucket that is not listable
        return set()


def _listing(folder: str) -> dict[str, list[str]]:
    names: dict[str, list[str]] = {}
    try:
        for name in os.listdir(folder):
            names.setdefault(folded(name), []).append(name)
    except OSError:
        return {}
    return names
